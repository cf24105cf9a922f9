/// <summary>
/// The stages from an experiment to a solution. None changes its input, and the same input gives the same bits.
/// </summary>
/// <example><code>
/// let solved = experiment |> Pipeline.init |> Pipeline.finish
/// let points = solved.At(1.5).Sample(1000, key)
/// </code></example>
[<RequireQualifiedAccess>]
module Scvm.Experiments.Pipeline

open System.Threading
open Scvm

/// `init`, which a token can stop while it measures the problem.
let initWith (cancellation: CancellationToken) (experiment: Experiment) : TrainingState =
    Methods.start experiment.Problem experiment.Options experiment.Seed cancellation

/// Checks and measures the problem, and gives the state before the first step.
let init (experiment: Experiment) : TrainingState = initWith CancellationToken.None experiment

/// <summary>Draws times and starting points, and follows the current flow.</summary>
/// <example><code>let positions = state |> Pipeline.sample key |> Pipeline.points</code></example>
let sample (key: RandomKey) (state: TrainingState) : Batch = state.Sample key

/// Where a batch's paths are at each of its times, as times × paths × coordinates.
let points (batch: Batch) : float[][][] = batch.Points()

/// <summary>
/// The loss on a batch that was sampled from this state or an earlier one, and its gradient by the weights.
/// </summary>
/// <example><code>
/// let batch = state |> Pipeline.sample state.NextKey
/// let gradient = state |> Pipeline.gradient batch
/// let next = state |> Pipeline.apply gradient
/// </code></example>
let gradient (batch: Batch) (state: TrainingState) : Gradient = state.Gradient batch

/// Takes the optimiser's step along a gradient.
let apply (gradient: Gradient) (state: TrainingState) : TrainingState = state.Apply gradient

/// A copy of the network's weights, end to end.
let weights (state: TrainingState) : float[] = Array.ofSeq state.Weights

/// <summary>The state with other weights.</summary>
/// <example><code>
/// let halved = Pipeline.weights state |> Array.map (fun weight -> weight / 2.0)
/// let shrunk = state |> Pipeline.withWeights halved
/// </code></example>
let withWeights (weights: float[]) (state: TrainingState) : TrainingState = state.WithWeights weights

/// The state with the points, loss, optimiser and stopping rule of another training. A loaded run gets back in this way
/// the parts that were your own code.
let withTraining (training: Training) (state: TrainingState) : TrainingState = state.WithTraining training

/// Matches velocities once, on a batch that was sampled from this state or an earlier one: `gradient`, then `apply`.
let update (batch: Batch) (state: TrainingState) : TrainingState = state.Update batch

/// Samples with the state's own next key, and updates.
let step (state: TrainingState) : TrainingState = state |> update (sample state.NextKey state)

/// <summary>The state after each further step until the schedule is complete, computed on demand.</summary>
/// <example><code>
/// let losses = state |> Pipeline.steps |> Seq.truncate 5 |> Seq.map _.Loss |> List.ofSeq
/// </code></example>
let steps (state: TrainingState) : TrainingState seq =
    state
    |> Seq.unfold (fun current ->
        if current.IsFinished then
            None
        else
            let next = step current
            Some(next, next))

/// The solution that a state stands for, without further training.
let solution (state: TrainingState) : Solution = state.ToSolution()

/// The solution at the end of `steps`.
let finish (state: TrainingState) : Solution = Solver.Finish state

/// <summary>
/// The run with another accuracy. If it was finished and is not that accurate, `finish` takes it further.
/// </summary>
/// <example><code>let refined = solution.State |> Pipeline.withAccuracy 0.001 |> Pipeline.finish</code></example>
let withAccuracy (accuracy: float) (state: TrainingState) : TrainingState = Solver.WithAccuracy(state, accuracy)

/// `init`, then `finish`.
let solve (experiment: Experiment) : Solution = experiment |> init |> finish

/// <summary>
/// Repeats a stage of your own until the schedule is complete. `finishBy step` gives the same bits as `finish`.
/// </summary>
/// <example><code>
/// let loggedStep (current: TrainingState) =
///     printfn $"step {current.Step}"
///     Pipeline.step current
///
/// let trained = state |> Pipeline.finishBy loggedStep
/// </code></example>
let finishBy (stage: TrainingState -> TrainingState) (state: TrainingState) : Solution = Solver.Fold(state, stage)

/// `init`, then `finishBy`.
let solveBy (stage: TrainingState -> TrainingState) (experiment: Experiment) : Solution =
    experiment |> init |> finishBy stage

/// <summary>`solve`, which reports its state several times a second and which a token can stop.</summary>
/// <example><code>
/// let limit = new System.Threading.CancellationTokenSource(System.TimeSpan.FromMinutes 1.0)
/// let solved = experiment |> Pipeline.solveWith (printfn "%O") limit.Token
/// </code></example>
let solveWith (progress: TrainingState -> unit) (cancellation: CancellationToken) (experiment: Experiment) : Solution =
    Solver.Finish(initWith cancellation experiment, progress, cancellation)

/// <summary>Measures a solution against whatever is known about its problem, in the given way.</summary>
/// <example><code>
/// let settings = { EvaluationSettings.Default with Times = [ 2.0 ]; Count = 100; Repeats = 2 }
/// printfn $"{Pipeline.evaluateWith settings solution}"
/// </code></example>
let evaluateWith (settings: EvaluationSettings) (solution: Solution) : Evaluation = Evaluation.run settings solution

/// Measures a solution against whatever is known about its problem, with `EvaluationSettings.Default`.
let evaluate (solution: Solution) : Evaluation = evaluateWith EvaluationSettings.Default solution

/// <summary>
/// The law of a formula at a time, with its density, distribution function and quantiles. The formula is written in
/// the problem's variables, parameters and tables. `Marginal.Of` takes an expression, a key and a count.
/// </summary>
/// <example><code>
/// let radius = solution |> Pipeline.marginal "norm(x)" 2.0
/// let median = radius.Quantile 0.5
/// </code></example>
let marginal (formula: string) (time: float) (solution: Solution) : Marginal =
    Marginal.Of(solution, time, solution.Problem.Parse formula, RandomKey 0L)

/// <summary>The probability of a condition at a time, such as "x > 0 and v &lt; 1".</summary>
/// <example><code>let inCorner = solution |> Pipeline.probability "x1 > 0 and x2 > 0" 2.0</code></example>
let probability (condition: string) (time: float) (solution: Solution) : Measurement =
    // The negated condition is 0 where the condition holds and 1 elsewhere, so P(holds) = P(negation ≤ 1/2).
    let negation = Expr.Not(solution.Problem.Parse condition)
    Marginal.Of(solution, time, negation, RandomKey 0L).Cdf 0.5

/// The errors against a fine grid, which stands in for the exact solution in one or two dimensions. The floor of the
/// total variation is that grid's own error. The list is empty if no grid solves the problem.
let errorsAgainstGrid (settings: EvaluationSettings) (solution: Solution) : Distance list =
    Evaluation.fromGrid settings solution

/// <summary>The survival, the mean time and each absorbing wall's mass and flux at a time.</summary>
/// <example><code>
/// let escape =
///     Equation.diffusion 0.5
///     |> Experiment.create (Distribution.gaussian [ 0.0 ] 0.04) 1.0
///     |> Experiment.withDomain [ Boundary.Absorbing(-1.0, 1.0) ]
///     |> Pipeline.solve
///     |> Pipeline.passage 1.0
///
/// printfn $"{escape.Survival} of the mass is left."
/// </code></example>
let passage (time: float) (solution: Solution) : Passage = Passage.Of(solution, time)

/// <summary>Keeps a state, such as a solution's `State`, in a folder that does not hold a run yet.</summary>
/// <example><code>
/// solution.State |> Pipeline.save "relaxation"
/// let reopened = Pipeline.load "relaxation" |> Pipeline.solution
/// </code></example>
let save (folder: string) (state: TrainingState) : unit = RunFolder.Save(state, folder, false)

/// `save`, which may replace a run.
let saveOver (folder: string) (state: TrainingState) : unit = RunFolder.Save(state, folder, true)

/// The state that was saved, bit for bit.
let load (folder: string) : TrainingState = Methods.load folder
