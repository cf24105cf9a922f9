/// `scvm moments` and `scvm evaluate`.
module internal Scvm.Cli.Measuring

open Argu
open Scvm
open Scvm.Experiments

[<RequireQualifiedAccess>]
type MomentsArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | Time of T: string
    | [<Unique>] Steps of K: string
    | Of of FORMULA: string
    | [<Unique>] Count of N: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> "a time to measure at; repeat it for more. By default the final time."
            | Steps _ -> "measure at the ends of this many equal steps instead."
            | Of _ -> "a formula whose mean is wanted, or a condition for its probability; repeat it for more."
            | Count _ -> "the number of points, where they must be drawn; 10000 by default."
            | Seed _ -> SavedRun.SeedHelp
            | Out _ -> SavedRun.CsvHelp

[<RequireQualifiedAccess>]
type EvaluateArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | Time of T: string
    | [<Unique>] Steps of K: string
    | Metric of NAME: string
    | [<Unique>] Count of N: string
    | [<Unique>] Repeats of N: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> "a time to compare with the exact solution; repeat it for more."
            | Steps _ -> "compare after each of this many equal steps instead; 4 by default."
            | Metric _ -> "sym_kl, sym_df, tv, w2, bures or energy; repeat it for more. By default all."
            | Count _ -> "the points in a sample; 1000 by default."
            | Repeats _ -> "the number of independent samples; 20 by default."
            | Seed _ -> SavedRun.SeedHelp
            | Out _ -> SavedRun.CsvHelp

/// Each row's name and measurement at one time.
let private quantities (problem: Problem) (formulas: (string * Expr) list) (time: float) (moments: Moments) =
    let names = problem.Names

    [ for i in 0 .. names.Count - 1 do
          $"mean({names[i]})", moments.Mean[i]
      for i in 0 .. names.Count - 1 do
          $"variance({names[i]})", moments.Covariance.[i].[i]
      for i in 0 .. names.Count - 1 do
          for j in i + 1 .. names.Count - 1 do
              $"covariance({names[i]} {names[j]})", moments.Covariance.[i].[j]
      if moments.Entropy.HasValue then
          "entropy", moments.Entropy.Value
      for text, formula in formulas do
          for k, mean in Seq.indexed (moments.Expectation(formula, time)) do
              (if formula.Size = 1 then $"expect({text})" else $"expect({text})[{k + 1}]"), mean ]

let moments (terminal: Terminal) (arguments: ParseResults<MomentsArgument>) : unit =
    let count = Command.whole "--count" 2L Metrics.MostCoordinates (arguments.GetResult(MomentsArgument.Count, "10000"))
    let key = SavedRun.key (arguments.TryGetResult MomentsArgument.Seed)
    let solution = SavedRun.load terminal (arguments.GetResult MomentsArgument.Folder)
    let formulas = [ for text in arguments.GetResults MomentsArgument.Of -> text, SavedRun.formula solution text ]

    let times =
        arguments.TryGetResult MomentsArgument.Steps
        |> SavedRun.times solution (arguments.GetResults MomentsArgument.Time)
        |> Option.defaultValue [| solution.Time |]

    let rows: obj list list =
        [ for time in times do
              let moments = Moments.At(solution, time, key, int count)

              for name, mean in quantities solution.Problem formulas time moments do
                  [ SavedRun.timeCell solution time; name; mean.Value; mean.StandardError ] ]

    let names = [ "t"; "quantity"; "value"; "standard_error" ]
    SavedRun.writeCells terminal (arguments.TryGetResult MomentsArgument.Out) names rows

let private settingsFor (solution: Solution) (arguments: ParseResults<EvaluateArgument>) =
    let usual = EvaluationSettings.Default
    let steps = arguments.TryGetResult EvaluateArgument.Steps

    let times =
        match SavedRun.times solution (arguments.GetResults EvaluateArgument.Time) steps with
        | None -> usual.Times
        | Some ends when steps.IsSome -> List.tail (List.ofArray ends) // At time 0 there is no error to measure.
        | Some given -> List.ofArray given

    let metrics =
        match arguments.GetResults EvaluateArgument.Metric with
        | [] -> usual.Metrics
        | names -> List.map (Command.choice "--metric" Summary.metrics) names

    let size (option: string) (fallback: int) (given: string option) =
        match given with
        | Some text -> int (Command.whole option 1L Metrics.MostCoordinates text)
        | None -> fallback

    { Times = times
      Metrics = metrics
      Count = arguments.TryGetResult EvaluateArgument.Count |> size "--count" usual.Count
      Repeats = arguments.TryGetResult EvaluateArgument.Repeats |> size "--repeats" usual.Repeats
      Key = (SavedRun.key (arguments.TryGetResult EvaluateArgument.Seed)).Split "evaluation" }

let private distanceRow (reference: string) (distance: Distance) : obj list =
    let metric = Summary.metricName distance.Metric
    let floor = Option.toNullable distance.Floor
    [ distance.Time; reference; metric; distance.Estimate.Mean; distance.Estimate.Deviation; floor ]

/// The rows that tell how well the solution fits its equation, if its method has a residual.
let private residualRows (time: float) (verdict: Verdict option) : obj list list =
    match verdict with
    | Some found when found.HasResidual ->
        let name = if found.IsBound then "kl_bound" else "residual"

        [ [ time; "equation"; "self_consistency_loss"; found.SelfConsistency; null; null ]
          [ time; "equation"; name; found.Error; found.StandardError; null ] ]
    | _ -> []

let evaluate (terminal: Terminal) (arguments: ParseResults<EvaluateArgument>) : unit =
    let solution = SavedRun.load terminal (arguments.GetResult EvaluateArgument.Folder)
    let settings = settingsFor solution arguments
    let evaluation = Pipeline.evaluateWith settings solution
    let isExact = evaluation.Distances |> List.exists (fun distance -> distance.Reference = Reference.Exact)
    let fromGrid = if isExact then [] else Pipeline.errorsAgainstGrid settings solution

    if not isExact && fromGrid.IsEmpty then
        terminal.Tell "No exact solution is known for this problem, so only the verdict tells its error."

    evaluation.Verdict |> Option.bind (_.Warning >> Option.ofObj) |> Option.iter terminal.Warn

    let rows =
        [ for distance in fromGrid do
              distanceRow "grid" distance
          for distance in evaluation.Distances do
              distanceRow (Summary.reference distance.Reference) distance
          yield! residualRows solution.Time evaluation.Verdict ]

    let names = [ "t"; "reference"; "metric"; "value"; "deviation"; "sampling_floor" ]
    SavedRun.writeCells terminal (arguments.TryGetResult EvaluateArgument.Out) names rows
