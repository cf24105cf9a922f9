namespace Scvm.Experiments

open System
open Scvm

/// C#'s `with` expression, which F# cannot write.
module internal Records =
    /// A copy of a C# record, with one init-only property changed.
    let copyWith (property: string) (value: obj) (record: 'T) : 'T =
        // The C# compiler gives every record a copying method of this name.
        let copy = typeof<'T>.GetMethod("<Clone>$").Invoke(record, null)
        typeof<'T>.GetProperty(property).SetValue(copy, value)
        unbox copy

/// <summary>
/// The links of an optimiser. A chain's schedules scale the learning rate, its other links transform the gradient in
/// turn, and the result is subtracted from the weights.
/// </summary>
/// <example><code>
/// let optimiser = Optimiser.chain [ Optimiser.clip 1.0; Optimiser.adam 0.9 0.99; Optimiser.cosine 0.01 ]
/// let training = Training.auto |> Training.withOptimiser optimiser
/// </code></example>
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Optimiser =
    /// Passes a gradient through each of these in turn.
    let chain (optimisers: Optimiser seq) : Optimiser = Optimiser.Chain(Seq.toArray optimisers)

    /// Adam, with the decay rates of its two running means. It applies the learning rate.
    let adam (meanDecay: float) (squareDecay: float) : Optimiser = Optimiser.Adam(meanDecay, squareDecay)

    /// SOAP, which is Adam along the principal axes of each matrix of weights. It applies the learning rate.
    let soap (meanDecay: float) (squareDecay: float) : Optimiser = Optimiser.Soap(meanDecay, squareDecay)

    /// Multiplies the gradient by the learning rate.
    let gradientDescent: Optimiser = Optimiser.GradientDescent

    /// Shortens a gradient whose norm is above this.
    let clip (largestNorm: float) : Optimiser = Optimiser.Clip largestNorm

    /// Shortens a gradient that is over so many times as long as the recent ones.
    let clipOutliers (factor: float) : Optimiser = Optimiser.ClipOutliers factor

    /// Shrinks the weights by the fraction strength · rate² / first rate.
    let weightDecay (strength: float) : Optimiser = Optimiser.WeightDecay strength

    /// The schedule that falls in each round along half a cosine, to this fraction of the first rate.
    let cosine (last: float) : Optimiser = Optimiser.Cosine last

    /// The schedule that rises from zero at the start of each round.
    let warmUp: Optimiser = Optimiser.WarmUp

    /// <summary>A schedule of your own: a factor on the learning rate.</summary>
    /// <example><code>let linearDecay = Optimiser.schedule (fun step -> 1.0 - step.Fraction)</code></example>
    let schedule (factor: OptimiserStep -> float) : Optimiser = Optimiser.Schedule factor

    /// <summary>
    /// A link of your own. `init` gives the first state from the weights. `update step gradient state` gives the
    /// transformed gradient and the next state.
    /// </summary>
    /// <example><code>
    /// let init (weights: float[]) : float[] = Array.zeroCreate weights.Length
    ///
    /// let update _ (gradient: float[]) (before: float[]) =
    ///     let mean = Array.map2 (fun slope old -> 0.1 * slope + 0.9 * old) gradient before
    ///     mean, mean
    ///
    /// let momentum = Optimiser.chain [ Optimiser.create init update; Optimiser.gradientDescent ]
    /// </code></example>
    let create
        (init: float[] -> float[])
        (update: OptimiserStep -> float[] -> float[] -> float[] * float[])
        : Optimiser =
        Optimiser.Create(init, fun gradient state step -> (update step gradient state).ToValueTuple())

/// <summary>Velocity matching as a value made of parts. Each `with` function gives a changed copy.</summary>
/// <example><code>
/// let training = Training.paper |> Training.withStopping (StoppingRule.AfterSteps 500)
/// let asInThePaper = experiment |> Experiment.withTraining training
/// </code></example>
[<RequireQualifiedAccess; CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Training =
    /// The default recipe.
    let auto: Training = Training.Default

    /// The paper's recipe.
    let paper: Training = Training.Paper

    /// Chooses the coordinates in which the network works.
    let withFrame (frame: Framing) (training: Training) : Training =
        Records.copyWith (nameof training.Frame) frame training

    /// Replaces the family of flows, such as by `Network.Paper`.
    let withNetwork (network: Network) (training: Training) : Training =
        Records.copyWith (nameof training.Network) network training

    /// <summary>
    /// Replaces the network by a velocity of your own, which draws its weights from its first argument.
    /// </summary>
    /// <example><code>
    /// let perceptron (weights: Parameters) (input: NetworkInput) =
    ///     let hidden = tanh (weights.Dense(expr [ input.Phase; input.Features ], input.Width))
    ///     weights.Dense(hidden, input.Dimension, gain = 0.0)
    ///
    /// let training = Training.auto |> Training.withVelocity perceptron
    /// </code></example>
    let withVelocity (velocity: Parameters -> NetworkInput -> Expr) (training: Training) : Training =
        withNetwork (Network.Create velocity) training

    /// Replaces the source of starting points and times.
    let withPoints (source: PointSource) (training: Training) : Training =
        Records.copyWith (nameof training.Points) source training

    /// Replaces the loss.
    let withLoss (loss: MatchingLoss) (training: Training) : Training =
        Records.copyWith (nameof training.Loss) loss training

    /// <summary>Adds the mean of a scalar over the batch to the loss.</summary>
    /// <example><code>
    /// let slow = Training.auto |> Training.addLoss (fun point -> 0.01 * sum (point.Velocity ** 2.0))
    /// </code></example>
    let addLoss (term: LossPoint -> Expr) (training: Training) : Training = withLoss (training.Loss.Plus term) training

    /// Replaces the optimiser, with its schedule.
    let withOptimiser (optimiser: Optimiser) (training: Training) : Training =
        Records.copyWith (nameof training.Optimiser) optimiser training

    /// Replaces the rule that ends a run.
    let withStopping (rule: StoppingRule) (training: Training) : Training =
        Records.copyWith (nameof training.Stopping) rule training
