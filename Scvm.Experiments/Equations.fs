namespace Scvm.Experiments

open System
open Scvm

/// <summary>
/// The terms of a velocity, which add up with `+`. A coefficient is anything that `expr` accepts.
/// A scalar stands for a vector of copies. Where a matrix is wanted, a scalar or a vector is its diagonal.
/// </summary>
/// <example><code>
/// let vanDerPol =
///     Equation.drift [ x[1]; (1.0 - x[0] ** 2.0) * x[1] - x[0] ] + Equation.diffusion [ 0.0; 0.5 ]
/// </code></example>
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Equation =
    /// Adds b(t, x).
    let inline drift (field: ^T) : Equation = Equation.Drift(expr field)

    /// <summary>
    /// Adds a drift that code computes from the time and the position. The function must be pure.
    /// It is slower than an expression, and cannot be differentiated or saved.
    /// </summary>
    /// <example><code>
    /// let pulled = Equation.driftFunction (fun time point -> [| sin time - point[0]; -point[1] |])
    /// </code></example>
    let driftFunction (field: float -> float[] -> float[]) : Equation =
        Equation.Drift(Func<float, float[], float[]> field)

    /// <summary>Adds −∇V.</summary>
    /// <example><code>let doubleWell = Equation.potential (sum (x ** 4.0 / 4.0 - x ** 2.0 / 2.0))</code></example>
    let potential (energy: Expr) : Equation = Equation.Potential energy

    /// <summary>Adds ∇log p*. With a diffusion of 1 the solution tends to p*.</summary>
    /// <example><code>
    /// let langevin = Equation.target (Distribution.gaussian [ 1.0; -1.0 ] 0.5) + Equation.diffusion 1.0
    /// </code></example>
    let target (law: Distribution) : Equation = Equation.Target law

    /// <summary>Adds −D∇log p. A D that depends on the state is read in the Itô sense.</summary>
    /// <example><code>let correlated = Equation.diffusion [ [ 1.0; 0.3 ]; [ 0.3; 0.5 ] ]</code></example>
    let inline diffusion (coefficient: ^T) : Equation = Equation.Diffusion(expr coefficient)

    /// Adds −D∇log p, read in the given sense.
    let inline diffusionIn (calculus: Calculus) (coefficient: ^T) : Equation =
        Equation.Diffusion(expr coefficient, calculus)

    /// Adds the Itô noise σ dW, which is the diffusion σσᵀ/2. For σ of one column, see `Equation.SharedNoise`.
    let inline noise (amplitude: ^T) : Equation = Equation.Noise(expr amplitude)

    /// <summary>Adds the noise σ dW, read in the given sense.</summary>
    /// <example><code>let multiplicative = Equation.noiseIn Calculus.Stratonovich (0.2 * x)</code></example>
    let inline noiseIn (calculus: Calculus) (amplitude: ^T) : Equation = Equation.Noise(expr amplitude, calculus)

    /// <summary>Adds −(∇W ∗ p), for W in `Var.difference`.</summary>
    /// <example><code>
    /// let r = Var.difference 2
    /// let repulsion = Equation.interaction (exp (-(dot r r)))
    /// </code></example>
    let interaction (kernel: Expr) : Equation = Equation.Interaction kernel

    /// <summary>Adds −∇U′(p), for U in `Var.density`.</summary>
    /// <example><code>let porousMedium = Equation.internalEnergy (Var.density ** 2.0)</code></example>
    let internalEnergy (energy: Expr) : Equation = Equation.InternalEnergy energy

    /// <summary>Adds a field that may also use `Var.density` and `Var.score`.</summary>
    /// <example><code>let crowded = Equation.velocity (-Var.density * Var.score 2)</code></example>
    let inline velocity (field: ^T) : Equation = Equation.Velocity(expr field)

    /// <summary>Pulls the solution towards a distribution around a time.</summary>
    /// <example><code>
    /// let reach = Equation.keyframe Interpolation.Score 1.0 (Distribution.gaussian [ 2.0; 0.0 ] 0.1)
    /// </code></example>
    let keyframe (by: Interpolation) (time: float) (law: Distribution) : Equation = Equation.Keyframe(time, law, by)

/// <summary>Starts, targets and keyframes. The static methods of `Distribution` have the further options.</summary>
/// <example><code>
/// let square = Distribution.uniform [ 0.0; 0.0 ] [ 1.0; 1.0 ]
/// let draws = square.Sample(100, key)
/// </code></example>
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Distribution =
    /// The Gaussian with mean 0 and identity covariance.
    let standardNormal (dimension: int) : Distribution = Distribution.StandardNormal dimension

    /// <summary>
    /// A Gaussian. The covariance is a number, a diagonal or a matrix, in any form that `expr` accepts.
    /// </summary>
    /// <example><code>
    /// let round = Distribution.gaussian [ 0.0; 1.0 ] 0.25
    /// let tilted = Distribution.gaussian [ 0.0; 1.0 ] [ [ 1.0; 0.3 ]; [ 0.3; 0.5 ] ]
    /// </code></example>
    let inline gaussian (mean: float seq) (covariance: ^T) : Distribution =
        match Rows.ofExpr (expr covariance) with
        | [| [| variance |] |] -> Distribution.Gaussian(Seq.toArray mean, variance)
        | rows when rows[0].Length = 1 -> Distribution.Gaussian(Seq.toArray mean, Array.concat rows)
        | rows -> Distribution.Gaussian(Seq.toArray mean, rows)

    /// <summary>Gaussians, each given by its weight and its mean, that share a covariance as in `gaussian`.</summary>
    /// <example><code>
    /// let twoModes = Distribution.mixture [ 0.7, [ -1.0; 0.0 ]; 0.3, [ 2.0; 0.0 ] ] 0.25
    /// </code></example>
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

    /// <summary>The density proportional to the exponential of a function of the position.</summary>
    /// <example><code>let quartic = Distribution.logDensity 1 (fun y -> -(sum (y ** 4.0)))</code></example>
    let logDensity (dimension: int) (f: Expr -> Expr) : Distribution =
        Distribution.FromLogDensity(f (Var.position dimension), dimension)

    /// <summary>A Gaussian on each point, with the bandwidth of Scott's rule.</summary>
    /// <example><code>let smoothed = Distribution.points (solution.At(1.0).Sample(200, key))</code></example>
    let points (rows: float[][]) : Distribution = Distribution.Points rows

    /// What is drawn in a PNG file, centred in the unit square.
    let image (path: string) : Distribution = Distribution.Image path

    /// The inside of the closed surface in an OBJ file.
    let mesh (path: string) : Distribution = Distribution.Mesh path
