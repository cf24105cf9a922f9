/// `scvm distance`.
module internal Scvm.Cli.Distance

open System
open System.Diagnostics
open Argu
open Scvm

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Files of FIRST: string * SECOND: string
    | [<Unique>] Metric of NAME: string
    | [<Unique>] Epsilon of E: string
    | Weighted

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Files _ -> "two .csv or .npy files with one point in each row."
            | Metric _ -> "w2 (exact Wasserstein-2, the default), sinkhorn, bures or energy."
            | Epsilon _ -> "Sinkhorn's regularisation, a squared length; by default 5% of the two total variances."
            | Weighted -> "take the last column of each file as the points' weights."

/// Sinkhorn's divergence has a setting and a result of its own, so it is no `Metric`.
let private metrics =
    [ for name, metric in Summary.metrics do
          if not (Metrics.NeedsDensity metric) then
              name, Some metric
      "sinkhorn", None ]

/// From this many pairs of points on, an iteration of Sinkhorn takes long enough to be announced.
[<Literal>]
let private ManyPairs = 1e8

/// Tells of the progress after a few seconds, and then ever more rarely.
let private progress (terminal: Terminal) : Action<string> =
    let watch = Stopwatch.StartNew()
    let due = ref 2.0

    Action<string>(fun line ->
        let seconds = watch.Elapsed.TotalSeconds

        if seconds >= due.Value then
            due.Value <- seconds + Math.Clamp(seconds / 4.0, 3.0, 60.0)
            terminal.Tell $"{line}, after {seconds:F0} s")

/// Points with their weights, which are null if all points weigh the same.
[<NoEquality; NoComparison>]
type private Cloud = { Points: float[][]; Weights: float[] }

let private cloudOf (isWeighted: bool) (rows: float[][]) : Cloud =
    if not isWeighted then
        { Points = rows; Weights = null }
    elif rows[0].Length < 2 then
        Command.refuse "--weighted needs a column of weights after the coordinates, but the files have one column."
    else
        { Points = rows |> Array.map (fun row -> row[.. row.Length - 2])
          Weights = Array.map Array.last rows }

let private sinkhorn (terminal: Terminal) (epsilon: float option) (first: Cloud) (second: Cloud) : unit =
    let firstCount = first.Points.Length
    let secondCount = second.Points.Length

    if float firstCount * float secondCount >= ManyPairs then
        terminal.Tell $"Each iteration of Sinkhorn visits all {firstCount} × {secondCount} pairs of points."

    let report = progress terminal
    let given = Option.toNullable epsilon
    let result = Transport.WatchedSinkhorn(report, first.Points, second.Points, first.Weights, second.Weights, given)

    if not result.Converged then
        terminal.Warn $"Sinkhorn did not converge in {result.Iterations} iterations. Raise --epsilon."

    [ [ box "sinkhorn"; result.Distance; result.SquaredDistance; result.Epsilon ] ]
    |> SavedRun.writeCells terminal None [ "metric"; "distance"; "squared_distance"; "epsilon" ]

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let metric = arguments.GetResult(Argument.Metric, "w2") |> Command.choice "--metric" metrics
    let epsilon = arguments.TryGetResult Argument.Epsilon |> Option.map (Command.number "--epsilon")

    if metric.IsSome && epsilon.IsSome then
        Command.refuse "--epsilon belongs to --metric sinkhorn."

    let isWeighted = arguments.Contains Argument.Weighted
    let firstPath, secondPath = arguments.GetResult Argument.Files

    let struct (firstRows, secondRows) =
        PointFilePair.Read(firstPath, secondPath, isWeighted, Action<string> terminal.Tell)

    let first = cloudOf isWeighted firstRows
    let second = cloudOf isWeighted secondRows

    match metric with
    | Some metric ->
        let distance = Metrics.Distance(metric, first.Points, second.Points, first.Weights, second.Weights)
        SavedRun.writeCells terminal None [ "metric"; "distance" ] [ [ Summary.metricName metric; distance ] ]
    | None -> sinkhorn terminal epsilon first second
