/// Problems and results as labelled lines for a person to read.
module internal Scvm.Cli.Summary

open System
open System.Globalization
open Scvm
open Scvm.Experiments

[<Literal>]
let private LongestValue = 200

[<Literal>]
let private MostVariables = 6

[<Literal>]
let private SpreadDraws = 4000

[<Literal>]
let private LabelWidth = 11

/// Text from a user's file must not steer the terminal.
let private plain (text: string) = String.map (fun letter -> if Char.IsControl letter then ' ' else letter) text

let private shortened (text: string) =
    if text.Length > LongestValue then text.Substring(0, LongestValue) + "..." else text

/// Values one below the other, with the label beside the first.
let labelled (label: string) (values: string seq) : string list =
    let line index value =
        let margin = if index = 0 then label else ""
        margin.PadRight LabelWidth + plain value

    values |> Seq.mapi line |> List.ofSeq

let private firstFew (items: string list) =
    if items.Length > MostVariables then
        List.take MostVariables items @ [ $"and {items.Length - MostVariables} more" ]
    else
        items

let problem (problem: Problem) : string list =
    let ranges =
        [ for name, range in Seq.zip problem.Names problem.Domain do
              if range <> Boundary.Free then
                  $"{name} in [{range.Min:G6}, {range.Max:G6}], {range.Kind}" ]

    let mass = if problem.Mass = 1.0 then "" else $", with mass {problem.Mass}"

    let span = if problem.IsStationary then "to the steady state" else $"until t = {problem.Time}"

    labelled "Title" (Option.ofObj problem.Title |> Option.toList)
    @ labelled "Equation" (problem.Equation.Describe(problem.Names).Split '\n' |> Seq.map shortened)
    @ labelled "Start" [ $"{problem.Initial}{mass}, {span}" ]
    @ labelled "Domain" (firstFew ranges)

/// The options that are set, as an experiment file spells them.
let options (options: SolverOptions) : (string * string) list =
    [ for entry in StoredOptions.Write options -> entry.Key, entry.Value.ToString() ]

let private settings (state: TrainingState) =
    options state.Options @ [ "seed", string state.Seed ]
    |> List.map (fun (key, value) -> key + " = " + value)
    |> List.chunkBySize 5
    |> List.map (String.concat ", ")
    |> labelled "Solver"

let solver (state: TrainingState) : string list = settings state @ labelled "Notes" state.Notes

/// What was decided between two states of a run, such as a turn to another method.
let changes (start: TrainingState) (final: TrainingState) : string list =
    let newSettings = if final.Options = start.Options then [] else settings final
    newSettings @ labelled "Notes" (Seq.except start.Notes final.Notes)

/// A measurement without the decimals that are mostly noise: the last one shown is worth at least a standard error.
let supportedDigits (measurement: Measurement) : string =
    let decimals = int (Math.Clamp(floor (-(log10 measurement.StandardError)), 0.0, 15.0))

    // Adding zero turns −0 into 0.
    let rounded = Math.Round(measurement.Value, decimals) + 0.0
    rounded.ToString($"F{decimals}", CultureInfo.InvariantCulture)

/// The mean and the standard deviation of each variable at the final time, from a sample.
let spread (solution: Solution) : string list =
    let columns = solution.At(solution.Time).Sample(SpreadDraws, RandomKey 0L) |> Array.transpose

    let describe name (values: float[]) =
        let mean = Measurement.Of(ReadOnlySpan values)
        let deviation = mean.StandardError * sqrt (float SpreadDraws)
        $"{name}: mean {supportedDigits mean}, standard deviation {deviation:G3}"

    labelled
        (if solution.Problem.IsStationary then "Spread" else "At the end")
        (Seq.map2 describe solution.Problem.Names columns |> List.ofSeq |> firstFew)

/// Prints the verdict, and any warning that goes with it.
let printVerdict (terminal: Terminal) (solution: Solution) : unit =
    match solution.Verdict with
    | null -> ()
    | verdict ->
        terminal.Print(labelled "Verdict" [ string verdict; yield! verdict.Details ])
        Option.ofObj verdict.Warning |> Option.iter terminal.Warn

/// The metrics under their names on the command line.
let metrics: (string * Metric) list =
    [ "sym_kl", Metric.SymmetricKL
      "sym_df", Metric.SymmetricFDivergence
      "tv", Metric.TotalVariation
      "w2", Metric.Wasserstein2
      "bures", Metric.BuresWasserstein
      "energy", Metric.Energy ]

let metricName (metric: Metric) : string = metrics |> List.find (snd >> (=) metric) |> fst

let reference (reference: Reference) : string =
    match reference with
    | Reference.Exact -> "exact"
    | Reference.Target -> "target"
    | Reference.Keyframe -> "keyframe"

/// The most telling distances at each time. Only those from the exact solution are errors.
let distances (evaluation: Evaluation) : string list =
    let figure (distance: Distance) =
        match distance.Metric, distance.Floor with
        | Metric.SymmetricKL, _ -> Some $"symmetric KL {distance.Estimate.Mean:``0.0e0``}"
        | Metric.TotalVariation, _ -> Some $"total variation {distance.Estimate.Mean:``0.0e0``}"
        | Metric.Wasserstein2, Some floor when distance.Reference <> Reference.Exact ->
            Some $"Wasserstein-2 {distance.Estimate.Mean:G3} (sampling alone gives {floor:G3})"
        | _ -> None

    let line ((time: float, against: Reference), group: Distance list) =
        let other = if against = Reference.Exact then "exact solution" else reference against
        let figures = List.choose figure group |> String.concat ", "
        $"t = {time:G4}, from the {other}: {figures}"

    let groups = evaluation.Distances |> List.groupBy (fun distance -> distance.Time, distance.Reference)
    let errors, others = groups |> List.partition (fun ((_, against), _) -> against = Reference.Exact)
    labelled "Error" (List.map line errors) @ labelled "Distance" (List.map line others)
