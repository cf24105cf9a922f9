namespace Scvm.Experiments

open System
open Scvm

/// The terms of a velocity, which add up with `+`. A coefficient is anything that `expr` accepts.
/// A scalar stands for a vector of copies. Where a matrix is wanted, a scalar or a vector is its diagonal.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Equation =
    /// Adds b(t, x).
    let inline drift (field: ^T) : Equation = Equation.Drift(expr field)

    /// Adds a drift that code computes from the time and the position. The function must be pure.
    /// It is slower than an expression, and cannot be differentiated or saved.
    let driftFunction (field: float -> float[] -> float[]) : Equation =
        Equation.Drift(Func<float, float[], float[]> field)

    /// Adds −∇V.
    let potential (energy: Expr) : Equation = Equation.Potential energy

    /// Adds ∇log p*. With a diffusion of 1 the solution tends to p*.
    let target (law: Distribution) : Equation = Equation.Target law

    /// Adds −D∇log p. A D that depends on the state is read in the Itô sense.
    let inline diffusion (coefficient: ^T) : Equation = Equation.Diffusion(expr coefficient)

    /// Adds −D∇log p, read in the given sense.
    let inline diffusionIn (calculus: Calculus) (coefficient: ^T) : Equation =
        Equation.Diffusion(expr coefficient, calculus)

    /// Adds the Itô noise σ dW, which is the diffusion σσᵀ/2. For σ of one column, see `Equation.SharedNoise`.
    let inline noise (amplitude: ^T) : Equation = Equation.Noise(expr amplitude)

    /// Adds the noise σ dW, read in the given sense.
    let inline noiseIn (calculus: Calculus) (amplitude: ^T) : Equation = Equation.Noise(expr amplitude, calculus)

    /// Adds −(∇W ∗ p), for W in `Var.difference`.
    let interaction (kernel: Expr) : Equation = Equation.Interaction kernel

    /// Adds −∇U′(p), for U in `Var.density`.
    let internalEnergy (energy: Expr) : Equation = Equation.InternalEnergy energy

    /// Adds a field that may also use `Var.density` and `Var.score`.
    let inline velocity (field: ^T) : Equation = Equation.Velocity(expr field)

    /// Pulls the solution towards a distribution around a time.
    let keyframe (by: Interpolation) (time: float) (law: Distribution) : Equation = Equation.Keyframe(time, law, by)

/// Starts, targets and keyframes. The static methods of `Distribution` have the further options.
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Distribution =
    /// The Gaussian with mean 0 and identity covariance.
    let standardNormal (dimension: int) : Distribution = Distribution.StandardNormal dimension

    /// A Gaussian. The covariance is a number, a diagonal or a matrix, in any form that `expr` accepts.
    let inline gaussian (mean: float seq) (covariance: ^T) : Distribution =
        match Rows.ofExpr (expr covariance) with
        | [| [| variance |] |] -> Distribution.Gaussian(Seq.toArray mean, variance)
        | rows when rows[0].Length = 1 -> Distribution.Gaussian(Seq.toArray mean, Array.concat rows)
        | rows -> Distribution.Gaussian(Seq.toArray mean, rows)

    /// Gaussians, each given by its weight and its mean, that share a covariance as in `gaussian`.
    let inline mixture (components: (float * #seq<float>) seq) (covariance: ^T) : Distribution =
        let weights, means = Array.unzip [| for weight, mean in components -> weight, Seq.toArray mean |]

        match Rows.ofExpr (expr covariance) with
        | [| [| variance |] |] -> Distribution.Mixture(means, variance, weights)
        | rows when rows[0].Length = 1 -> Distribution.Mixture(means, Array.concat rows, weights)
        | rows -> Distribution.Mixture(means, rows, weights)

    /// All the mass at one point.
    let point (at: float seq) : Distribution = Distribution.Point(Seq.toArray at)

    /// The uniform distribution on the box between two corners.
    let uniform (min: float seq) (max: float seq) : Distribution =
        Distribution.Uniform(Seq.toArray min, Seq.toArray max)

    /// The porous medium equation's profile for an exponent m above 1.
    let barenblatt (dimension: int) (m: float) (radius: float) : Distribution =
        Distribution.Barenblatt(dimension, m, radius)

    /// The density proportional to a function of the position.
    let density (dimension: int) (f: Expr -> Expr) : Distribution =
        Distribution.Density(f (Var.position dimension), dimension)

    /// The density proportional to the exponential of a function of the position.
    let logDensity (dimension: int) (f: Expr -> Expr) : Distribution =
        Distribution.FromLogDensity(f (Var.position dimension), dimension)

    /// A Gaussian on each point, with the bandwidth of Scott's rule.
    let points (rows: float[][]) : Distribution = Distribution.Points rows

    /// What is drawn in a PNG file, centred in the unit square.
    let image (path: string) : Distribution = Distribution.Image path

    /// The inside of the closed surface in an OBJ file.
    let mesh (path: string) : Distribution = Distribution.Mesh path
