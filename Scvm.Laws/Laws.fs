/// <summary>
/// Properties that correct fields, distributions and flows have. Expressions are functions of `Variables.Position`.
/// </summary>
/// <example><code>
/// let config = Config.QuickThrowOnFailure.WithMaxTest 5
/// Check.One(config, Laws.derivatives (Generators.point 2) (logsumexp x))
/// </code></example>
[<RequireQualifiedAccess>]
module Scvm.Laws.Laws

open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.Statistics
open Scvm
open Scvm.Laws.Evidence

[<Literal>]
let private DerivativeTolerance = 1e-6

/// <summary>Code that claims to be the gradient of other code agrees with finite differences.</summary>
/// <example><code>
/// let energy (point: float[]) = point[0] * sin point[1]
/// let slope (point: float[]) = [| sin point[1]; point[0] * cos point[1] |]
/// Check.QuickThrowOnFailure(Laws.gradient (Generators.point 2) energy slope)
/// </code></example>
let gradient (points: Gen<float[]>) (f: float[] -> float) (claimed: float[] -> float[]) : Property =
    forAll points (fun point ->
        let expected = Array.init point.Length (slope (f >> Array.singleton) point) |> Array.concat
        close DerivativeTolerance "The gradient" expected (claimed point))

/// A Gaussian constant with the shape of an expression.
let private randomDirection (like: Expr) (key: RandomKey) : Expr =
    let entries = (Distribution.StandardNormal like.Size).Sample(1, key) |> Array.head
    Expr.Vector(entries).Reshape(like.Rows, like.Columns)

/// Compares J v and uᵀ J, for random u and v, with what the Jacobian J of y by finite differences gives.
let private bothModes (order: string) (y: Expr) (point: float[]) (key: RandomKey) : Property =
    let x = Variables.Position point.Length
    let tangent = randomDirection x (key.Split 0L)
    let cotangent = randomDirection y (key.Split 1L)
    let columns = Array.init point.Length (slope (fun at -> valueAt at y) point)

    let dotEach (direction: Expr) (vectors: float[][]) =
        let entries = direction.Evaluate()
        [| for vector in vectors -> Array.map2 (*) entries vector |> Array.sum |]

    let forward = valueAt point (Derivative.Jvp(y, x, tangent))
    let reverse = valueAt point (Derivative.Vjp(y, x, cotangent))

    close DerivativeTolerance $"{order}, forward" (dotEach tangent (Array.transpose columns)) forward
    .&. close DerivativeTolerance $"{order}, reverse" (dotEach cotangent columns) reverse

/// The first and second derivatives of an expression, by forward and by reverse mode, agree with finite differences.
/// That fails where the expression is not smooth, so that a solver cannot rely on its derivatives either.
let derivatives (points: Gen<float[]>) (value: Expr) : Property =
    forAll (Gen.zip points Generators.key) (fun (point, key) ->
        let x = Variables.Position point.Length
        let derivative = Derivative.Vjp(value, x, randomDirection value (key.Split 2L))
        bothModes "The derivative" value point key .&. bothModes "The second derivative" derivative point key)

/// <summary>What claims to be the divergence of a field is the trace of its Jacobian by finite differences.</summary>
/// <example><code>
/// let field = expr [ x[0] * x[1]; sin x[0] - x[1] ]
/// Check.QuickThrowOnFailure(Laws.divergence (Generators.point 2) field (x[1] - 1.0))
/// </code></example>
let divergence (points: Gen<float[]>) (field: Expr) (claimed: Expr) : Property =
    forAll points (fun point ->
        let diagonal = Array.init point.Length (fun axis -> (slope (fun at -> valueAt at field) point axis)[axis])
        close DerivativeTolerance "The divergence" [| Array.sum diagonal |] (valueAt point claimed))

/// The score of any law, by central differences of its log density with this step.
let scoreOf (step: float) (law: ILaw) (points: float[][]) : float[][] =
    let shifted axis by = law.LogDensity [| for point in points -> Array.updateAt axis (point[axis] + by) point |]

    let slopes axis =
        Array.map2 (fun ahead behind -> (ahead - behind) / (2.0 * step)) (shifted axis step) (shifted axis -step)

    Array.init law.Dimension slopes |> Array.transpose

/// <summary>
/// E[v · D score] = −E[div(Dᵀv)] over a law's draws, for generated fields v and a square matrix D. This is the identity
/// that training by parts rests on. It needs a score that fits the draws, and a density that vanishes at any edge.
/// </summary>
/// <example><code>
/// let law = solution.At 1.0
/// let diffusion = expr [ [ 1.0; 0.3 ]; [ 0.0; 0.5 ] ]
/// let property = Laws.integrationByParts 10_000 diffusion law (Laws.scoreOf 1e-3 law)
/// Check.One(Config.QuickThrowOnFailure.WithMaxTest 1, property)
/// </code></example>
let integrationByParts (draws: int) (diffusion: Expr) (law: ILaw) (score: float[][] -> float[][]) : Property =
    let x = Variables.Position law.Dimension
    let scores = Variables.Score law.Dimension

    forAll (Gen.zip (Generators.field law.Dimension) Generators.key) (fun (field, key) ->
        let direct = Expr.Dot(field, Expr.MatMul(diffusion, scores))
        let byParts = Derivative.Div(Expr.MatMul(Expr.Transpose diffusion, field), x)
        let points = law.Sample(draws, key)
        let sides = CompiledFunction([| x; scores |], Expr.Stack(direct, byParts)).Evaluate(points, score points)
        let size = sides |> Array.averageBy (Array.sumBy abs)
        hasMean "The sum of both sides" 0.0 size (Array.map Array.sum sides))

/// <summary>
/// A law's density integrates to 1, by importance sampling from Gaussians around its draws. It needs a finite variance.
/// </summary>
/// <example><code>
/// Check.One(Config.QuickThrowOnFailure.WithMaxTest 1, Laws.unitMass 5000 (solution.At 1.0))
/// </code></example>
let unitMass (draws: int) (law: ILaw) : Property =
    forAll Generators.key (fun key ->
        let columns = Array.transpose (law.Sample(draws, key.Split 0L))
        let covariance = [| for a in columns -> [| for b in columns -> Statistics.Covariance(a, b) |] |]

        // The wider components cover tails that are heavier than a Gaussian's, where p / q would otherwise be huge.
        let covariances = [| for widening in [ 1.0; 2.0; 8.0 ] -> Array.map (Array.map ((*) widening)) covariance |]
        let mean = Array.map Array.average columns
        let proposal = Distribution.Mixture(Array.create covariances.Length mean, covariances)
        let points = proposal.Sample(draws, key.Split 1L)

        Array.map2 (fun own proposed -> exp (own - proposed)) (law.LogDensity points) (proposal.LogDensity points)
        |> hasMean "The mass" 1.0 1.0)

/// <summary>Pulling a point back from any time undoes pushing it there, to within a tolerance.</summary>
/// <example><code>
/// let times = Generators.between 0.0 solution.Time
/// let property = Laws.invertibility 1e-3 times (Generators.point 2) solution.Flow
/// Check.One(Config.QuickThrowOnFailure.WithMaxTest 5, property)
/// </code></example>
let invertibility (tolerance: float) (times: Gen<float>) (starts: Gen<float[]>) (flow: IFlow) : Property =
    forAll (Gen.zip times starts) (fun (time, start) ->
        let pushed = flow.Push(time, [| start |])
        let returned = flow.Pull(time, pushed) |> Array.head
        close tolerance "The point, pushed and pulled back" start returned)
