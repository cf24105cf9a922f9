/// `scvm compare`.
module internal Scvm.Cli.Compare

open System
open System.IO
open Argu
open Scvm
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

/// What to measure and when. The value is lazy, since it may have to compute the reference.
let private criteriaOf (arguments: ParseResults<Argument>) (problem: Problem) (reference: References.Choice) =
    let times =
        match arguments.GetResults Argument.Time with
        | [] -> [ for quarter in 1..4 -> float quarter / 4.0 * problem.Time ]
        | given -> [ for text in given -> TimeRange.Checked(Command.number "--time" text, problem.Time) ]

    let metrics =
        match arguments.GetResults Argument.Metric with
        | [] when reference.Solution.IsValueCreated -> [ Metric.BuresWasserstein; Metric.TotalVariation ]
        | [] -> [ Metric.BuresWasserstein; Metric.Energy ] // An independent run may have no exact density.
        | given -> List.map (Command.choice "--metric" Summary.metrics) given

    lazy
        { Name = reference.Description
          Reference = reference.Solution.Value
          Times = times |> List.distinct |> List.sort
          Metrics = [ for metric in List.distinct metrics -> Summary.metricName metric, metric ] }

/// The lines of a table whose columns are padded to equal widths.
let private aligned (heads: string list, rows: string list list) =
    let widths = List.transpose (heads :: rows) |> List.map (List.map String.length >> List.max)

    let line (row: string list) =
        let padded = List.map2 (fun (cell: string) width -> cell.PadRight width) row widths
        String.Join("  ", padded).TrimEnd()

    List.map line (heads :: rows)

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

/// What came of one run. It has an outcome unless it failed or could not be measured.
[<NoComparison; NoEquality>]
type private Attempt = { Outcome: Outcome option; Note: string option; Failure: string option }

let private measure (reference: References.Choice) (criteria: Criteria) (trial: Trial) : Attempt =
    match References.suitableFor reference trial.Solution with
    | References.Shared -> { Outcome = Some(Comparison.measure criteria trial); Note = None; Failure = None }
    | References.Finer finer ->
        let outcome = Comparison.measure { criteria with Reference = finer.Solution.Value } trial
        let note = $"grid is as fine as the reference, so its distances are from {finer.Description}."
        { Outcome = Some outcome; Note = Some note; Failure = None }
    | References.NoFinerGrid ->
        let note = $"grid is left out, since no finer grid can measure it. Its own verdict: {trial.Solution.Verdict}"
        { Outcome = None; Note = Some note; Failure = None }

let private attempt (terminal: Terminal) (measureTrial: Trial -> Attempt) (experiment: Experiment) : Attempt =
    let run = $"{word experiment.Options.Method.Value} with seed {experiment.Seed}"
    terminal.Tell $"Running {run}."

    try
        measureTrial (Trial.run Threading.CancellationToken.None experiment)
    with :? NumericalException as failure ->
        { Outcome = None
          Note = None
          Failure = Some $"{run} failed, and is left out. {failure.Message}" }

/// Prints the table, and writes compare.csv and compare.html.
let private present (terminal: Terminal) (folder: string) (title: string) criteria (attempts: Attempt list) =
    let outcomes = List.choose _.Outcome attempts
    let notes = List.choose _.Note attempts |> List.distinct
    let floors = Comparison.floors criteria
    let table = aligned (Comparison.table criteria floors outcomes)
    terminal.Print([ "" ] @ table @ [ "" ] @ Comparison.remarks criteria outcomes @ notes)

    let csv = Path.Combine(folder, "compare.csv")
    writeCsv csv criteria floors outcomes

    let page = Path.Combine(folder, "compare.html")
    let failures = { Heading = "Failures"; Blocks = attempts |> List.choose _.Failure |> List.map Warning }
    let cautions = { Heading = "Notes"; Blocks = List.map Paragraph notes }
    let results = Comparison.sections criteria floors outcomes
    Report.writePage page ("Comparison: " + title) (failures :: cautions :: results)

    terminal.Print(Summary.labelled "Saved in" [ csv; page ])

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let source = arguments.GetResult Argument.Experiment
    let names = arguments.GetResult(Argument.Methods).Split(',', StringSplitOptions.TrimEntries)
    let methods = names |> Seq.map (Command.choice "--methods" known) |> Seq.distinct |> List.ofSeq
    let seeds = Command.whole "--seeds" 1L 1000L (arguments.GetResult(Argument.Seeds, "1"))
    let name = Path.GetFileNameWithoutExtension source
    let folder = arguments.GetResult(Argument.Out, Path.Combine("runs", name + "-compare"))
    Command.setThreads (arguments.TryGetResult Argument.Threads)

    let planned = experiments source (arguments.GetResults Argument.Set) methods
    List.iter (Experiment.check >> ignore) planned
    let problem = planned.Head.Problem
    let reference = References.choose terminal planned.Head
    let pending = criteriaOf arguments problem reference

    Directory.CreateDirectory folder |> ignore
    terminal.Print(Summary.problem problem)
    let criteria = pending.Value

    let attempts =
        [ for experiment in planned do
              for seed in 0L .. seeds - 1L do
                  attempt terminal (measure reference criteria) (Experiment.withSeed seed experiment) ]

    let title = defaultArg (Option.ofObj problem.Title) name
    present terminal folder title criteria attempts

    match List.choose _.Failure attempts with
    | [] -> ()
    | failures -> raise (NumericalException(String.concat "\n" failures))
