namespace Scvm.Experiments

open System.ComponentModel
open MathNet.Numerics.LinearAlgebra
open Scvm

/// The types that `expr` accepts.
[<Sealed; EditorBrowsable(EditorBrowsableState.Never)>]
type Operand private () =
    static member ToExpr(value: Expr) : Expr = value
    static member ToExpr(value: float) : Expr = Expr.Constant value
    static member ToExpr(value: int) : Expr = Expr.Constant(float value)
    static member ToExpr(values: float[]) : Expr = Expr.Vector values
    static member ToExpr(values: float list) : Expr = Expr.Vector(List.toArray values)
    static member ToExpr(values: Vector<float>) : Expr = Expr.Vector(values.ToArray())
    static member ToExpr(parts: Expr list) : Expr = Expr.Stack(List.toArray parts)
    static member ToExpr(rows: float[][]) : Expr = Expr.Matrix rows
    static member ToExpr(rows: float list list) : Expr = Expr.Matrix [| for row in rows -> List.toArray row |]
    static member ToExpr(matrix: Matrix<float>) : Expr = Expr.Matrix(matrix.ToRowArrays())

    static member ToExpr(rows: Expr list list) : Expr =
        match rows with
        | first :: others when others |> List.forall (fun row -> row.Length = first.Length) ->
            Operand.ToExpr(List.concat rows).Reshape(rows.Length, first.Length)
        | _ -> raise (InputException "A matrix needs at least one row, and rows of equal length.")

    static member inline Resolve(_: ^Operand, value: ^T) : Expr =
        ((^Operand or ^T): (static member ToExpr: ^T -> Expr) value)

/// <summary>Variables. An equation is written in the time, the position and, for some terms, the last three.</summary>
/// <example><code>
/// let position = Var.position 2
/// let movingTrap = Equation.drift (sin Var.time - position)
/// let attraction = Equation.interaction (sum (Var.difference 2 ** 2.0))
/// </code></example>
[<RequireQualifiedAccess>]
module Var =
    /// <summary>A scalar variable. Two variables with the same name and shape are the same variable.</summary>
    /// <example><code>
    /// let a = Var.scalar "a"
    /// let nine = a * a |> valueAt [ (a, [| 3.0 |]) ]
    /// </code></example>
    let scalar (name: string) : Expr = Expr.Variable name

    /// A vector variable. The one called "x" is the position.
    let vector (name: string) (size: int) : Expr = Expr.Variable(name, size)

    /// A matrix variable.
    let matrix (name: string) (rows: int) (columns: int) : Expr = Expr.Variable(name, rows, columns)

    /// The time t.
    let time: Expr = Variables.Time

    /// The position x.
    let position (dimension: int) : Expr = Variables.Position dimension

    /// The solution's density p, for a velocity or an internal energy.
    let density: Expr = Variables.Density

    /// <summary>The gradient of the solution's log density, for a velocity.</summary>
    /// <example><code>let heat = Equation.velocity (-0.5 * Var.score 2)</code></example>
    let score (dimension: int) : Expr = Variables.Score dimension

    /// The difference r between two positions, for an interaction.
    let difference (dimension: int) : Expr = Variables.Difference dimension

/// <summary>
/// Functions of expressions. F#'s own arithmetic, `**`, `exp`, `log`, `sqrt`, `abs`, `sin` and so on work too.
/// </summary>
/// <example><code>
/// let energy = sum (x ** 4.0) / 4.0 - dot x x + softplus x[0]
/// let atOnePoint = energy |> valueAt [ (x, [| 1.0; 2.0 |]) ]
/// </code></example>
[<AutoOpen>]
module Expressions =
    /// <summary>
    /// A number, a list or array of numbers or of rows, a list of expressions, or a Math.NET vector or matrix.
    /// </summary>
    /// <example><code>
    /// let rotation = expr [ [ 0.0; -1.0 ]; [ 1.0; 0.0 ] ]
    /// let swirl = matmul rotation x + expr [ x[1]; sin x[0] ]
    /// </code></example>
    let inline expr (value: ^T) : Expr = Operand.Resolve(Unchecked.defaultof<Operand>, value)

    /// <summary>
    /// The entries of an expression, row by row, given those of its variables. See also `CompiledFunction`.
    /// </summary>
    /// <example><code>let five = norm x |> valueAt [ (x, [| 3.0; 4.0 |]) ]</code></example>
    let valueAt (bindings: (Expr * float[]) list) (value: Expr) : float[] =
        value.Evaluate [| for variable, entries in bindings -> struct (variable, entries) |]

    /// The sum of the components.
    let sum (x: Expr) : Expr = Expr.Sum x

    /// The mean of the components.
    let mean (x: Expr) : Expr = Expr.Mean x

    /// The inner product.
    let dot (a: Expr) (b: Expr) : Expr = Expr.Dot(a, b)

    /// The Euclidean norm, with a finite gradient at zero.
    let norm (x: Expr) : Expr = Expr.Norm x

    /// The matrix product.
    let matmul (a: Expr) (b: Expr) : Expr = Expr.MatMul(a, b)

    /// The transpose.
    let transpose (matrix: Expr) : Expr = Expr.Transpose matrix

    /// log Σ exp xᵢ, without overflow.
    let logsumexp (x: Expr) : Expr = Expr.LogSumExp x

    /// exp x, scaled to sum to 1.
    let softmax (x: Expr) : Expr = Expr.Softmax x

    /// 1 / (1 + exp(−x)).
    let sigmoid (x: Expr) : Expr = Expr.Sigmoid x

    /// log(1 + exp x), without overflow.
    let softplus (x: Expr) : Expr = Expr.Softplus x

    /// The error function.
    let erf (x: Expr) : Expr = Expr.Erf x

    /// 1 − erf x.
    let erfc (x: Expr) : Expr = Expr.Erfc x

    /// The smaller of two, entry by entry.
    let minimum (a: Expr) (b: Expr) : Expr = Expr.Min(a, b)

    /// The larger of two, entry by entry.
    let maximum (a: Expr) (b: Expr) : Expr = Expr.Max(a, b)

    /// The nearest value between two limits.
    let clamp (low: float) (high: float) (x: Expr) : Expr = Expr.Clamp(x, Expr.Constant low, Expr.Constant high)

    /// 1 where the value is below the limit and 0 elsewhere, as in `x |> below 0.0`. `Expr` has more conditions.
    let below (limit: float) (x: Expr) : Expr = Expr.IsLess(x, Expr.Constant limit)

    /// 1 where the value is above the limit, and 0 elsewhere.
    let above (limit: float) (x: Expr) : Expr = Expr.IsGreater(x, Expr.Constant limit)

    /// <summary>
    /// The first value where the condition holds, and the second elsewhere. The one not chosen may be undefined.
    /// </summary>
    /// <example><code>let diffusivity = where (x[0] |> below 0.0) (expr 0.1) (expr 1.0)</code></example>
    let where (condition: Expr) (chosen: Expr) (otherwise: Expr) : Expr = Expr.If(condition, chosen, otherwise)

    /// <summary>
    /// The function through points (x, y), by cubics that never overshoot. See also `TabulatedFunction`.
    /// </summary>
    /// <example><code>
    /// let forcing = tabulated [ 0.0, 1.0; 1.0, 3.0; 2.0, 2.0 ]
    /// let driven = Equation.drift (forcing Var.time - x)
    /// </code></example>
    let tabulated (points: (float * float) seq) : Expr -> Expr =
        let table = points |> Array.ofSeq |> Array.unzip |> TabulatedFunction.Cubic
        table.At

    /// <summary>The mean under the solution at the current time.</summary>
    /// <example><code>let towardsTheMean = Equation.drift (expect x - x)</code></example>
    let expect (value: Expr) : Expr = Expr.Expect value

    /// <summary>The derivative of a function of a scalar. Like all these operators it nests to any depth.</summary>
    /// <example><code>let secondDerivative = diff (diff sin) (expr 1.0) |> valueAt []</code></example>
    let diff (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Diff(f, at)

    /// <summary>The gradient of a scalar function.</summary>
    /// <example><code>let force = -(grad (fun y -> sum (y ** 4.0)) x)</code></example>
    let grad (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Grad(f, at)

    /// <summary>The Jacobian times a tangent, by forward mode.</summary>
    /// <example><code>let firstColumn = jvp softmax x (expr [ 1.0; 0.0 ])</code></example>
    let jvp (f: Expr -> Expr) (at: Expr) (tangent: Expr) : Expr = Derivative.Jvp(f, at, tangent)

    /// A cotangent times the Jacobian, by reverse mode.
    let vjp (f: Expr -> Expr) (at: Expr) (cotangent: Expr) : Expr = Derivative.Vjp(f, at, cotangent)

    /// The matrix of first derivatives, with one row per output.
    let jacobian (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Jacobian(f, at)

    /// The matrix of second derivatives of a scalar function.
    let hessian (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Hessian(f, at)

    /// <summary>The divergence of a vector field.</summary>
    /// <example><code>let two = div id x |> valueAt [ (x, [| 0.3; 0.7 |]) ]</code></example>
    let div (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Div(f, at)

    /// The divergence of the gradient.
    let laplacian (f: Expr -> Expr) (at: Expr) : Expr = Derivative.Laplacian(f, at)

/// <summary>Between the library's arrays of points and Math.NET matrices. Both have one row per point.</summary>
/// <example><code>
/// let points = solution.At(1.0).Sample(100, key) |> Rows.toMatrix
/// let mean = points.ColumnSums() / 100.0
/// </code></example>
[<RequireQualifiedAccess>]
module Rows =
    /// The rows of a matrix.
    let ofMatrix (matrix: Matrix<float>) : float[][] = matrix.ToRowArrays()

    /// The matrix with these rows.
    let toMatrix (rows: float[][]) : Matrix<float> = Matrix<float>.Build.DenseOfRowArrays rows

    /// The rows of an expression that has no variables.
    let ofExpr (value: Expr) : float[][] = value.Evaluate() |> Array.chunkBySize value.Columns
