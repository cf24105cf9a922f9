/// The stages from an experiment to a solution. None changes its input, and the same input gives the same bits.
[<RequireQualifiedAccess>]
module Scvm.Experiments.Pipeline

open System.Threading
open Scvm

/// `init`, which a token can stop while it measures the problem.
let initWith (cancellation: CancellationToken) (experiment: Experiment) : TrainingState =
    Methods.start experiment.Problem experiment.Options experiment.Seed cancellation

/// Checks and measures the problem, and gives the state before the first step.
let init (experiment: Experiment) : TrainingState = initWith CancellationToken.None experiment

/// Draws times and starting points, and follows the current flow.
let sample (key: RandomKey) (state: TrainingState) : Batch = state.Sample key

/// Where a batch's paths are at each of its times, as times × paths × coordinates.
let points (batch: Batch) : float[][][] = batch.Points()

/// The loss on a batch that was sampled from this state or an earlier one, and its gradient by the weights.
let gradient (batch: Batch) (state: TrainingState) : Gradient = state.Gradient batch

/// Takes the optimiser's step along a gradient.
let apply (gradient: Gradient) (state: TrainingState) : TrainingState = state.Apply gradient

/// A copy of the network's weights, end to end.
let weights (state: TrainingState) : float[] = Array.ofSeq state.Weights

/// The state with other weights.
let withWeights (weights: float[]) (state: TrainingState) : TrainingState = state.WithWeights weights

/// The state with the points, loss, optimiser and stopping rule of another training. A loaded run gets back in this way
/// the parts that were your own code.
let withTraining (training: Training) (state: TrainingState) : TrainingState = state.WithTraining training

/// Matches velocities once, on a batch that was sampled from this state or an earlier one: `gradient`, then `apply`.
let update (batch: Batch) (state: TrainingState) : TrainingState = state.Update batch

/// Samples with the state's own next key, and updates.
let step (state: TrainingState) : TrainingState = state |> update (sample state.NextKey state)

/// The state after each further step until the schedule is complete, computed on demand.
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

/// The run with another accuracy. If it was finished and is not that accurate, `finish` takes it further.
let withAccuracy (accuracy: float) (state: TrainingState) : TrainingState = Solver.WithAccuracy(state, accuracy)

/// `init`, then `finish`.
let solve (experiment: Experiment) : Solution = experiment |> init |> finish

/// Repeats a stage of your own until the schedule is complete. `finishBy step` gives the same bits as `finish`.
let finishBy (stage: TrainingState -> TrainingState) (state: TrainingState) : Solution = Solver.Fold(state, stage)

/// `init`, then `finishBy`.
let solveBy (stage: TrainingState -> TrainingState) (experiment: Experiment) : Solution =
    experiment |> init |> finishBy stage

/// `solve`, which reports its state several times a second and which a token can stop.
let solveWith (progress: TrainingState -> unit) (cancellation: CancellationToken) (experiment: Experiment) : Solution =
    Solver.Finish(initWith cancellation experiment, progress, cancellation)

/// Measures a solution against whatever is known about its problem, in the given way.
let evaluateWith (settings: EvaluationSettings) (solution: Solution) : Evaluation = Evaluation.run settings solution

/// Measures a solution against whatever is known about its problem, with `EvaluationSettings.Default`.
let evaluate (solution: Solution) : Evaluation = evaluateWith EvaluationSettings.Default solution

/// The law of a formula at a time, with its density, distribution function and quantiles. The formula is written in
/// the problem's variables, parameters and tables. `Marginal.Of` takes an expression, a key and a count.
let marginal (formula: string) (time: float) (solution: Solution) : Marginal =
    Marginal.Of(solution, time, solution.Problem.Parse formula, RandomKey 0L)

/// The probability of a condition at a time, such as "x > 0 and v < 1".
let probability (condition: string) (time: float) (solution: Solution) : Measurement =
    // The negated condition is 0 where the condition holds and 1 elsewhere, so P(holds) = P(negation ≤ 1/2).
    let negation = Expr.Not(solution.Problem.Parse condition)
    Marginal.Of(solution, time, negation, RandomKey 0L).Cdf 0.5

/// The errors against a fine grid, which stands in for the exact solution in one or two dimensions. The floor of the
/// total variation is that grid's own error. The list is empty if no grid solves the problem.
let errorsAgainstGrid (settings: EvaluationSettings) (solution: Solution) : Distance list =
    Evaluation.fromGrid settings solution

/// The survival, the mean time and each absorbing wall's mass and flux at a time.
let passage (time: float) (solution: Solution) : Passage = Passage.Of(solution, time)

/// Keeps a state, such as a solution's `State`, in a folder that does not hold a run yet.
let save (folder: string) (state: TrainingState) : unit = RunFolder.Save(state, folder, false)

/// `save`, which may replace a run.
let saveOver (folder: string) (state: TrainingState) : unit = RunFolder.Save(state, folder, true)

/// The state that was saved, bit for bit.
let load (folder: string) : TrainingState = Methods.load folder
