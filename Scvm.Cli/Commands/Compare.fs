/// `scvm compare`.
module internal Scvm.Cli.Compare

open System
open System.IO
open Argu
open Scvm
open Scvm.Baselines
open Scvm.Cli.Entrants
open Scvm.Experiments
open Scvm.Reports

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Experiment of ``FILE|PRESET``: string
    | [<ExactlyOnce>] Methods of ``NAME,...``: string
    | [<Unique>] Seeds of N: string
    | Set of ``[METHOD:]KEY=VALUE``: string
    | Time of T: string
    | Metric of NAME: string
    | [<Unique>] Threads of N: string
    | [<Unique>] Out of DIR: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Experiment _ -> Authoring.ExperimentHelp
            | Methods _ -> "any of node, tipf, grid, mixture, sde, dfe, adjoint, jko and jko-pd, with commas between."
            | Seeds _ -> "run each method with the seeds 0 to N - 1; N is 1 by default."
            | Set _ -> "change an entry for all methods, or a solver key for one, as in jko:solver.iterations=500."
            | Time _ -> "a time at which to measure; repeat it for more. By default each quarter of the final time."
            | Metric _ -> "sym_kl, sym_df, tv, w2, bures or energy; repeat it for more."
            | Threads _ -> "how many threads to use; by default one per processor."
            | Out _ -> "the folder for compare.csv and compare.html; runs/NAME-compare by default."

let private known = [ for method in Enum.GetValues<Method>() -> word method, method ]

/// The exact solution if one is known, or else a fine grid, or else an independent run.
let private reference (terminal: Terminal) (first: Experiment) : string * Lazy<ISolution> =
    let problem = first.Problem
    let dynamics = Dynamics.Of first.Problem

    let solved (experiment: Experiment) =
        lazy
            (terminal.Tell "Computing the reference."
             Pipeline.solve { experiment with Seed = -1L } :> ISolution)

    let exact = Option.ofObj (ExactSolution.Of problem)

    match exact, (if exact.IsSome then None else Evaluation.grid 1.0 problem) with
    | Some known, _ -> "the exact solution", Lazy<ISolution>(value = known)
    | _, Some grid ->
        $"a grid that is within {grid.LargestError:``0e0``} of a coarser one in total variation",
        Lazy<ISolution>(value = (grid :> ISolution))
    | _ when problem.Absorbs || not (isNull (Admission.Obstacle(problem, dynamics, Method.Sde))) ->
        $"an independent {word first.Options.Method.Value} run, which may itself be wrong", solved first
    | _ ->
        let step = Defaults.Sde(problem, dynamics, SolverOptions()).Step.Value / 2.0

        $"an independent sde run with step {step:G3}, since no exact solution is known",
        solved { first with Options = SolverOptions(Method = Method.Sde, Step = step) }

let private criteria (terminal: Terminal) (arguments: ParseResults<Argument>) (first: Experiment) =
    let problem, (name, solution) = first.Problem, reference terminal first

    let times =
        match arguments.GetResults Argument.Time with
        | [] -> [ for quarter in 1..4 -> float quarter / 4.0 * problem.Time ]
        | given -> [ for text in given -> TimeRange.Checked(Command.number "--time" text, problem.Time) ]

    let metrics =
        match arguments.GetResults Argument.Metric with
        | [] -> [ Metric.BuresWasserstein; if solution.IsValueCreated then Metric.TotalVariation else Metric.Energy ]
        | given -> List.map (Command.choice "--metric" Summary.metrics) given

    lazy
        { Name = name
          Reference = solution.Value
          Times = times |> List.distinct |> List.sort
          Metrics = [ for metric in List.distinct metrics -> Summary.metricName metric, metric ] }

let private aligned (heads: string list, rows: string list list) =
    let widths = List.transpose (heads :: rows) |> List.map (List.map String.length >> List.max)

    [ for row in heads :: rows ->
          String.Join("  ", List.map2 (fun (cell: string) width -> cell.PadRight width) row widths).TrimEnd() ]

let private writeCsv (path: string) (criteria: Criteria) (floors: float list option list) (outcomes: Outcome list) =
    let rows =
        [ for run in outcomes do
              for (metric, _), values, floor in List.zip3 criteria.Metrics run.Distances floors do
                  for index, time in List.indexed criteria.Times do
                      let least = floor |> Option.map (List.item index >> box) |> Option.toObj
                      let costs: obj[] = [| run.Method; run.Seed; run.Steps; run.Seconds; run.CpuSeconds |]
                      Array.append costs [| metric; time; values[index]; least |] ]

    let names = [| "method"; "seed"; "steps"; "seconds"; "cpu_seconds"; "metric"; "time"; "value"; "floor" |]
    TableWriter.WriteCells(path, names, rows)

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let source = arguments.GetResult Argument.Experiment
    let names = arguments.GetResult(Argument.Methods).Split(',', StringSplitOptions.TrimEntries)
    let methods = names |> Seq.map (Command.choice "--methods" known) |> Seq.distinct |> List.ofSeq
    let seeds = Command.whole "--seeds" 1L 1000L (arguments.GetResult(Argument.Seeds, "1"))
    let name = Path.GetFileNameWithoutExtension source
    let folder = arguments.GetResult(Argument.Out, Path.Combine("runs", name + "-compare"))

    for text in Option.toList (arguments.TryGetResult Argument.Threads) do
        Workers.Threads <- int (Command.whole "--threads" 1L 1024L text)

    let planned = experiments source (arguments.GetResults Argument.Set) methods
    List.iter (Experiment.check >> ignore) planned
    let measure = criteria terminal arguments planned.Head
    Directory.CreateDirectory folder |> ignore
    terminal.Print(Summary.problem planned.Head.Problem)
    let criteria = measure.Value

    let attempt (experiment: Experiment) seed =
        let run = $"{word experiment.Options.Method.Value} with seed {seed}"
        terminal.Tell $"Running {run}."

        try
            let trial = Trial.run Threading.CancellationToken.None { experiment with Seed = seed }
            Ok(Comparison.measure criteria trial)
        with :? NumericalException as failure ->
            Error $"{run} failed, and is left out. {failure.Message}"

    let results =
        [ for experiment in planned do
              for seed in 0L .. seeds - 1L -> attempt experiment seed ]

    let outcomes = results |> List.choose Result.toOption

    let failures =
        results
        |> List.choose (function
            | Error text -> Some text
            | Ok _ -> None)

    let floors = Comparison.floors criteria
    let csv = Path.Combine(folder, "compare.csv")
    let page = Path.Combine(folder, "compare.html")

    terminal.Print(
        "" :: aligned (Comparison.table criteria floors outcomes) @ "" :: Comparison.remarks criteria outcomes
    )

    writeCsv csv criteria floors outcomes

    { Heading = "Failures"; Blocks = List.map Warning failures } :: Comparison.sections criteria floors outcomes
    |> Report.writePage page ("Comparison: " + defaultArg (Option.ofObj planned.Head.Problem.Title) name)

    terminal.Print(Summary.labelled "Saved in" [ csv; page ])

    if not failures.IsEmpty then
        raise (NumericalException(String.concat "\n" failures))
