/// The sections of a report.
module internal Scvm.Reports.Sections

open System
open System.Text.Json
open Scvm

/// The most variables that get a curve or a figure of their own.
let mostVariables = 6

/// A chart whose horizontal axis is the time.
let overTime (title: string) (label: string) (layers: Layer list) =
    { Title = title; AcrossLabel = "t"; UpLabel = label; Layers = layers }

let private shownVariables (problem: Problem) = [ 0 .. min mostVariables problem.Dimension - 1 ]

/// A remark that only the first variables are shown, or nothing if all are.
let private firstOf (problem: Problem) =
    if problem.Dimension > mostVariables then
        $" (the first {mostVariables} of {problem.Dimension})"
    else
        ""

let equation (solution: Solution) =
    let problem = solution.Problem

    let ranges =
        [ for name, range in Seq.zip problem.Names problem.Domain do
              if range <> Boundary.Free then
                  name, $"{Text.number 4 range.Min} to {Text.number 4 range.Max}, {range.Kind}" ]

    let facts =
        [ "variables", String.concat ", " (Seq.truncate mostVariables problem.Names) + firstOf problem
          "time", (if problem.IsStationary then "stationary" else $"0 to {Text.number 6 problem.Time}")
          "start", string problem.Initial
          if problem.Mass <> 1.0 then
              "mass", Text.number 6 problem.Mass
          yield! List.truncate mostVariables ranges ]

    { Heading = "Equation"
      Blocks =
        [ Paragraph "The density follows ∂p/∂t = −∇·(f p), where the velocity f is made of these terms."
          Code(problem.Equation.Describe problem.Names)
          Facts facts ] }

let evolution (film: Film) =
    let problem = film.Problem

    let blocks =
        match problem.Dimension with
        | 1 -> [ Figures [ Moving(Wide, Scenes.line film) ] ]
        | 2 ->
            [ Figures [ Moving(Large, Scenes.plane 44 film) ]
              Paragraph(
                  "The density runs from white at zero to navy where the densest tenth of each frame's mass lies. "
                  + "Particles are orange, and any narrow ridges of the potential are grey."
              ) ]
        | 3 ->
            let cloud = { Names = Seq.toArray problem.Names; Frames = film.Clouds; View = Projection.view film }

            [ Figures [ Rotatable cloud ]
              Paragraph "Nearer particles are lighter. Drag to turn the cloud; click on it and scroll to zoom." ]
        | _ ->
            [ Figures [ Moving(Large, Scenes.components film) ]
              Paragraph(
                  "Above, particles in the plane where they vary most over the whole run. "
                  + $"Below, a smoothed histogram of each variable{firstOf problem}."
              )
              Figures [ for variable in shownVariables problem -> Moving(Small, Scenes.marginal film variable) ] ]

    { Heading = "Evolution"; Blocks = Slider(film.Times, Film.keyTimes problem) :: blocks }

let moments (film: Film) =
    let problem = film.Problem

    let deviation (values: float[]) =
        let mean = Array.average values
        sqrt (values |> Array.averageBy (fun value -> pown (value - mean) 2))

    let chart title (statistic: float[] -> float) =
        let curve variable =
            let values = film.Clouds |> Array.map (Film.column variable >> statistic)
            Line(problem.Names[variable], Palette.series variable, film.Times, values)

        Curves(Linear, overTime title "" (List.map curve (shownVariables problem)))

    { Heading = "Moments"
      Blocks =
        [ Paragraph $"Of each variable{firstOf problem}, estimated from {film.Clouds[0].Length} particles."
          Figures [ chart "Mean" Array.average; chart "Standard deviation" deviation ] ] }

/// The options that are set, under their names in an experiment file.
let private settings (options: SolverOptions) =
    let snakeCase (name: string) = JsonNamingPolicy.SnakeCaseLower.ConvertName name

    [ for option in typeof<SolverOptions>.GetProperties() do
          match option.GetValue options with
          | null -> ()
          | :? float as value -> snakeCase option.Name, Text.number 6 value
          | :? Precision as value -> "precision", (if value = Precision.Bits32 then "single" else "double")
          | value -> snakeCase option.Name, JsonNamingPolicy.KebabCaseLower.ConvertName(string value) ]

let private curve (points: (float * float) list) : Layer list =
    let across, up = Array.unzip (Array.ofList points)
    [ Line("", Palette.series 0, across, up) ]

let private lossFigure (state: TrainingState) : Figure =
    let history = [ for struct (step, loss) in state.History -> float step, loss ]
    let losses = List.map snd history
    let least = List.min losses
    let scale = if least > 0.0 && List.max losses > 10.0 * least then Logarithmic else Linear
    Curves(scale, { Title = "Training loss"; AcrossLabel = "step"; UpLabel = ""; Layers = curve history })

let private growthFigure (verdict: Verdict) : Figure =
    let title =
        if verdict.IsBound then
            "Bound on the KL divergence up to each time"
        else
            "Residual up to each time (not a bound)"

    let growth = [ for struct (time, error) in verdict.Growth -> time, error ]
    Curves(FromZero, overTime title "" (curve growth))

let training (solution: Solution) =
    let state = solution.State

    let figures =
        [ if state.History.Count > 1 then
              lossFigure state
          if solution.Verdict.Growth.Count > 0 then
              growthFigure solution.Verdict ]

    { Heading = "Training"
      Blocks =
        [ Facts([ "steps taken", string state.Step; "seed", string state.Seed ] @ settings state.Options)
          yield! Seq.map Paragraph state.Notes
          Figures figures ] }
