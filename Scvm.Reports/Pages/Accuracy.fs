/// The sections that show an evaluation.
module internal Scvm.Reports.Accuracy

open Scvm
open Scvm.Experiments

let private nameOf (metric: Metric) =
    match metric with
    | Metric.SymmetricKL -> "Symmetric KL divergence"
    | Metric.SymmetricFDivergence -> "Symmetric f-divergence"
    | Metric.TotalVariation -> "Total variation"
    | Metric.Wasserstein2 -> "Wasserstein-2 distance"
    | Metric.BuresWasserstein -> "Bures-Wasserstein distance"
    | Metric.Energy -> "Energy distance"
    | other -> string other

let private floorNote =
    "The sampling floor is the distance between two samples of one law: what a perfect match would score."

let private table (distances: Distance list) =
    let row (distance: Distance) =
        [ Text.number 4 distance.Time
          nameOf distance.Metric
          $"{Text.number 3 distance.Estimate.Mean} ± {Text.number 2 distance.Estimate.Deviation}"
          distance.Floor |> Option.map (Text.number 3) |> Option.defaultValue "" ]

    Table([ "t"; "metric"; "mean ± deviation"; "sampling floor" ], List.map row distances)

let private chart (metric: Metric, distances: Distance list) =
    let ordered = distances |> List.sortBy _.Time |> List.toArray
    let times = ordered |> Array.map _.Time
    let means = ordered |> Array.map _.Estimate.Mean

    let shifted sign =
        ordered |> Array.map (fun distance -> distance.Estimate.Mean + sign * distance.Estimate.Deviation)

    let floors = ordered |> Array.choose _.Floor
    let hasFloor = floors.Length = times.Length

    let layers =
        [ Band(Palette.series 0, times, shifted -1.0, shifted 1.0)
          Line((if hasFloor then "solution" else ""), Palette.series 0, times, means)
          if hasFloor then
              Line("sampling floor", Palette.muted, times, floors) ]

    Curves(FromZero, Sections.overTime (nameOf metric) "" layers)

let private section (reference: Reference, distances: Distance list) =
    let heading, meaning =
        match reference with
        | Reference.Exact -> "Errors", "Distances from the exact solution, with their deviation over repeated samples."
        | Reference.Target ->
            "Distance to the target",
            "These are not errors: at a finite time the exact solution is away from the target too."
        | Reference.Keyframe ->
            "Distance to the keyframes", "These are not errors: even the exact solution only comes near each keyframe."

    let isOverTime = reference = Reference.Exact && (distances |> List.distinctBy _.Time).Length > 1

    { Heading = heading
      Blocks =
        [ Paragraph $"{meaning} {floorNote}"
          if isOverTime then
              Figures(distances |> List.groupBy _.Metric |> List.map chart)
          else
              table distances ] }

/// One section for each kind of law that the solution was compared with.
let sections (evaluation: Evaluation) = evaluation.Distances |> List.groupBy _.Reference |> List.map section

/// The section that leads a report: the solution's own measure of its error.
let verdict (solution: Solution) : Section =
    let found = solution.Verdict
    let headings = [ "t"; "total variation"; "standard error"; "measured by" ]

    let row (error: MeasuredError) =
        [ Text.number 4 error.Time
          Text.number 2 error.TotalVariation
          Text.number 1 error.StandardError
          (StoredOptions.Word error.MeasuredBy).Replace('-', ' ') ]

    { Heading = "Verdict"
      Blocks =
        [ Paragraph(String.concat " " [ string found; yield! found.Details ])
          yield! found.Warning |> Option.ofObj |> Option.map Warning |> Option.toList
          if found.Errors.Count > 0 then
              Table(headings, [ for error in found.Errors -> row error ]) ] }
