/// `scvm distance`.
module internal Scvm.Cli.Distance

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

/// Both files' rows. The first one's headings, if they are distinct, set the order of the second one's columns.
let private read (first: string) (second: string) =
    let rows = PointFile.Read first

    match PointFile.Header first with
    | header when not (isNull header) && (Array.distinct header).Length = header.Length ->
        rows, PointFile.Read(second, header.Length, header)
    | _ -> rows, PointFile.Read(second, rows[0].Length)

let private splitWeights (rows: float[][]) =
    if rows[0].Length < 2 then
        Command.refuse "--weighted needs a column of weights after the coordinates, but the files have one column."

    rows |> Array.map (fun row -> row[.. row.Length - 2]), Array.map Array.last rows

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let metric = arguments.GetResult(Argument.Metric, "w2") |> Command.choice "--metric" metrics
    let epsilon = arguments.TryGetResult Argument.Epsilon |> Option.map (Command.number "--epsilon")

    if metric.IsSome && epsilon.IsSome then
        Command.refuse "--epsilon belongs to --metric sinkhorn."

    let weigh = if arguments.Contains Argument.Weighted then splitWeights else fun rows -> rows, null
    let firstRows, secondRows = arguments.GetResult Argument.Files ||> read
    let (first, firstWeights), (second, secondWeights) = weigh firstRows, weigh secondRows

    match metric with
    | Some metric ->
        [ [ box (Summary.metricName metric); Metrics.Distance(metric, first, second, firstWeights, secondWeights) ] ]
        |> SavedRun.writeCells terminal None [ "metric"; "distance" ]
    | None ->
        let result = Transport.SinkhornDivergence(first, second, firstWeights, secondWeights, Option.toNullable epsilon)

        if not result.Converged then
            terminal.Warn $"Sinkhorn did not converge in {result.Iterations} iterations. Raise --epsilon."

        [ [ box "sinkhorn"; result.Distance; result.SquaredDistance; result.Epsilon ] ]
        |> SavedRun.writeCells terminal None [ "metric"; "distance"; "squared_distance"; "epsilon" ]
