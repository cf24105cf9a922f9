/// The error against the time spent, for the default recipe and the paper's.
module internal Scvm.Benchmarks.Accuracy

open Scvm
open Scvm.Experiments

[<Literal>]
let private Dimension = 10

/// The larger of the errors at a quarter of the time and at its end. The symmetric f-divergence is the symmetric KL
/// divergence to leading order, and unlike that one a modest sample resolves it however small it is.
let private error (points: int) (solution: Solution) =
    let exact = ExactSolution.Of solution.Problem
    let metric = Metric.SymmetricFDivergence

    let at time = Metrics.Compare(solution.At time, exact.At time, [ metric ], RandomKey 1L, points, 1).[metric].Mean

    max (at (solution.Time / 4.0)) (at solution.Time)

let private row (points: int) (start: string, experiment: Experiment) (recipe: Recipe, limit: float option) =
    let limited =
        match limit with
        | Some seconds -> Experiment.withMaxSeconds seconds experiment
        | None -> experiment

    let solution, seconds = Pace.timed (fun () -> limited |> Experiment.withRecipe recipe |> Pipeline.solve)

    [ start
      if recipe = Recipe.Paper then "paper" else "default"
      limit |> Markdown.optional Markdown.duration
      Markdown.duration seconds
      string solution.State.Step
      (error points solution).ToString "0.0e0" ]

let run (effort: float) : unit =
    printfn $"An Ornstein-Uhlenbeck process in {Dimension} dimensions. Each row is a run of its own, set-up included."
    let points = max 20 (int (1000.0 * min 1.0 effort))
    let limits = [ for seconds in [ 2.0; 5.0; 15.0 ] -> Some(max 0.1 (seconds * effort)) ]

    // A run without a limit cannot be made shorter.
    let unlimited = if effort >= 1.0 then [ Recipe.Auto, None ] else []
    let runs = List.allPairs [ Recipe.Auto ] limits @ unlimited @ List.allPairs [ Recipe.Paper ] limits
    let starts = [ "mixture", Problems.fromMixture Dimension; "Gaussian", Problems.fromGaussian Dimension ]

    Seq.allPairs starts runs
    |> Seq.map (fun (start, run) -> row points start run)
    |> Markdown.table [ "Start"; "Recipe"; "Time limit"; "Time taken"; "Steps"; "Symmetric f-divergence" ]
