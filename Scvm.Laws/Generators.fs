/// <summary>
/// Random inputs of about unit scale. They are skewed, since symmetry hides a wrong sign or a missing transpose.
/// Expressions are functions of `Variables.Position dimension`.
/// </summary>
/// <example><code>
/// let equations = Generators.equation 2 |> FsCheck.FSharp.Gen.sample 3
/// let starts = Generators.mixture 2 |> FsCheck.FSharp.Gen.sample 3
/// </code></example>
[<RequireQualifiedAccess>]
module Scvm.Laws.Generators

open System
open FsCheck
open FsCheck.FSharp
open Scvm

/// A random key.
let key: Gen<RandomKey> = Gen.choose (0, Int32.MaxValue - 1) |> Gen.map (int64 >> RandomKey)

/// A number between two ends, which are included.
let between (low: float) (high: float) : Gen<float> =
    Gen.choose (0, 1_000_000) |> Gen.map (fun step -> min high (low + (high - low) * float step / 1e6))

/// A point with coordinates from −1.5 to 2.
let point (dimension: int) : Gen<float[]> = Gen.arrayOfLength dimension (between -1.5 2.0)

/// <summary>A draw from a law.</summary>
/// <example><code>let typicalPoints = Generators.draw (solution.At 1.0)</code></example>
let draw (law: ILaw) : Gen<float[]> = key |> Gen.map (fun key -> law.Sample(1, key)[0])

/// Entries of size 1 / √columns keep a product with a vector at unit scale.
let private matrix (rows: int) (columns: int) =
    let size = 1.0 / sqrt (float columns)
    Gen.arrayOfLength rows (Gen.arrayOfLength columns (between -size (1.3 * size))) |> Gen.map Expr.Matrix

/// A smooth, bounded function with this many components: a small network.
let smooth (dimension: int) (components: int) : Gen<Expr> =
    gen {
        let! width = Gen.elements [ 3; 5; 7 ]
        let! inner, bias, outer = Gen.zip3 (matrix width dimension) (matrix width 1) (matrix components width)
        let! activation = Gen.elements [ Expr.Tanh; Expr.Sin; Expr.Sigmoid ]
        let hidden = activation (Expr.MatMul(inner, Variables.Position dimension) + bias)
        return Expr.MatMul(outer, hidden)
    }

/// A smooth, bounded vector field.
let field (dimension: int) : Gen<Expr> = smooth dimension dimension

/// A diffusion matrix that depends on the position and is not symmetric. Its symmetric part is positive definite.
let diffusion (dimension: int) : Gen<Expr> =
    gen {
        let! entries, twist = Gen.zip (smooth dimension (dimension * dimension)) (matrix dimension dimension)
        let root = entries.Reshape(dimension, dimension)
        let floor = Array.init dimension (fun i -> Array.init dimension (fun j -> if i = j then 0.2 else 0.0))

        // D = R Rᵀ + 0.2 I + (A − Aᵀ).
        let symmetric = Expr.MatMul(root, Expr.Transpose root) + Expr.Matrix floor
        return symmetric + twist - Expr.Transpose twist
    }

/// Two or three Gaussians with unequal weights and variances.
let mixture (dimension: int) : Gen<Distribution> =
    gen {
        let! count = Gen.choose (2, 3)
        let! means = Gen.arrayOfLength count (point dimension)
        let! weights = Gen.arrayOfLength count (between 0.2 1.0)
        let! variances = Gen.arrayOfLength dimension (between 0.3 1.2)
        return Distribution.Mixture(means, variances, weights)
    }

/// A Fokker-Planck equation with a confining, nonlinear drift and a constant diffusion.
let equation (dimension: int) : Gen<Equation> =
    gen {
        let! bump, rate, coefficient = Gen.zip3 (field dimension) (between 0.3 1.5) (between 0.2 1.0)
        let drift = bump - rate * Variables.Position dimension
        return Equation.Drift drift + Equation.Diffusion(Expr.Constant coefficient)
    }
