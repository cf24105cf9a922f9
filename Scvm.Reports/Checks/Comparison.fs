namespace Scvm.Reports

open System
open Scvm

/// What methods are measured against, and how.
[<NoComparison; NoEquality>]
type internal Criteria =
    {
        /// The reference, for a sentence.
        Name: string
        Reference: ISolution
        Times: float list
        /// With their names. The first is also followed through training.
        Metrics: (string * Metric) list
    }

/// The distances of one trial from the reference.
type internal Outcome =
    {
        Method: string
        Seed: int64
        Steps: int
        Seconds: float
        CpuSeconds: float
        /// For each metric, at each time.
        Distances: float list list
        /// The first metric's mean over the times, by seconds of training.
        Progress: (float * float) list
    }

/// Several methods on one problem, as a table and as a page.
module internal Comparison =
    let private overTime (criteria: Criteria) (solution: ISolution) (metric: Metric) =
        [ for time in criteria.Times -> Trial.distance metric (criteria.Reference.At time) (solution.At time) ]

    let measure (criteria: Criteria) (trial: Trial) : Outcome =
        let state = trial.Solution.State
        let distances = [ for _, metric in criteria.Metrics -> overTime criteria trial.Solution metric ]

        let _, firstMetric = criteria.Metrics.Head

        let stage (seconds, earlier: TrainingState) =
            seconds, overTime criteria (earlier.ToSolution()) firstMetric |> List.average

        { Method = StoredOptions.Word state.Options.Method.Value
          Seed = state.Seed
          Steps = state.Step
          Seconds = trial.Seconds
          CpuSeconds = trial.CpuSeconds
          Distances = distances
          Progress = List.map stage trial.Stages @ [ trial.Seconds, List.average distances.Head ] }

    /// For each metric, what the reference itself scores at each time. A metric on densities has no floor.
    let floors (criteria: Criteria) : float list option list =
        [ for _, metric in criteria.Metrics ->
              if Metrics.NeedsDensity metric then
                  None
              else
                  Some(overTime criteria criteria.Reference metric) ]

    /// For each method: its name, its runs, and one metric's values as times × seeds.
    let private byMethod (metric: int) (outcomes: Outcome list) =
        [ for name, runs in List.groupBy _.Method outcomes ->
              name, runs, runs |> List.map (fun run -> run.Distances[metric]) |> List.transpose ]

    let private cell (values: float list) =
        let estimate = Estimate.Of(Array.ofList values)
        Text.number 3 estimate.Mean + (if values.Length > 1 then " ± " + Text.number 2 estimate.Deviation else "")

    /// The heads and the rows: means over the seeds, with their deviation.
    let table (criteria: Criteria) (floors: float list option list) (outcomes: Outcome list) =
        let heads = [ "metric"; "method"; "steps"; "seconds"; "CPU seconds" ] @ List.map Text.time criteria.Times

        let costs (runs: Outcome list) =
            let mean digits figure = Text.number digits (List.averageBy figure runs)
            [ mean 7 (fun run -> float run.Steps); mean 3 _.Seconds; mean 3 _.CpuSeconds ]

        let rows =
            [ for index, (metric, _) in List.indexed criteria.Metrics do
                  for name, runs, values in byMethod index outcomes do
                      [ metric; name ] @ costs runs @ List.map cell values

                  for floor in Option.toList floors[index] do
                      [ metric; "sampling floor"; ""; ""; "" ] @ List.map (Text.number 3) floor ]

        heads, rows

    /// What a reader must know to judge the figures.
    let remarks (criteria: Criteria) (outcomes: Outcome list) : string list =
        let untrained = outcomes |> List.filter (fun run -> run.Steps = 0) |> List.map _.Method |> List.distinct

        [ $"Distances from {criteria.Name}. None is squared."
          for name in untrained do
              $"{name} took no step: its moving frame alone solves this problem. Compare recipe = \"paper\" too." ]

    let sections (criteria: Criteria) (floors: float list option list) (outcomes: Outcome list) : Section list =
        let times = Array.ofList criteria.Times
        let methods = outcomes |> List.map _.Method |> List.distinct

        // There are more methods than series colours.
        let colour name =
            match List.findIndex ((=) name) methods with
            | 6 -> Palette.ink
            | index -> Palette.series index

        let curve name colour (across: float[]) (up: float[]) =
            [ Line(name, colour, across, up); Dots(colour, across, up) ]

        let againstTime index (metric: string, _) =
            [ for name, _, values in byMethod index outcomes do
                  yield! curve name (colour name) times [| for seeds in values -> List.average seeds |]
              for floor in Option.toList floors[index] do
                  Line("sampling floor", Palette.muted, times, Array.ofList floor) ]
            |> Sections.overTime metric ""

        let againstEffort =
            { Title = fst criteria.Metrics.Head + ", mean over the times"
              AcrossLabel = "seconds of training"
              UpLabel = ""
              Layers =
                [ for name, runs in List.groupBy _.Method outcomes do
                      for index, run in List.indexed runs do
                          let seconds, errors = Array.unzip (Array.ofList run.Progress)
                          yield! curve (if index = 0 then name else String.Empty) (colour name) seconds errors ] }

        [ { Heading = "Results"
            Blocks = List.map Paragraph (remarks criteria outcomes) @ [ Table(table criteria floors outcomes) ] }
          { Heading = "Error against time"
            Blocks = [ Figures [ for one in List.mapi againstTime criteria.Metrics -> Curves(Logarithmic, one) ] ] }
          { Heading = "Error against training time"
            Blocks =
              [ Paragraph "One curve for each seed. A method that steps through time has a result only at its end."
                Figures [ Curves(Logarithmic, againstEffort) ] ] } ]
