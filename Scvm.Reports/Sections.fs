/// The sections of a report.
module internal Scvm.Reports.Sections

open System
open System.Text.Json
open Scvm

let private mostVariables = 6

/// A chart whose horizontal axis is the time.
let overTime (title: string) (label: string) (layers: Layer list) =
    { Title = title; AcrossLabel = "t"; UpLabel = label; Layers = layers }

/// Logarithmic if the curves are positive and span more than a factor of ten.
let curvesOf (chart: Chart) =
    let values =
        [ for layer in chart.Layers do
              match layer with
              | Line(_, _, _, up) -> yield! Array.filter Double.IsFinite up
              | _ -> () ]

    if not values.IsEmpty && List.min values > 0.0 && List.max values > 10.0 * List.min values then
        LogCurves chart
    else
        Curves chart

let private shownVariables (problem: Problem) = [ 0 .. min mostVariables problem.Dimension - 1 ]

let private firstOf (problem: Problem) =
    if problem.Dimension > mostVariables then
        $" (the first {mostVariables} of {problem.Dimension})"
    else
        ""

let equation (solution: Solution) =
    let problem = solution.Problem

    let facts =
        [ "variables", String.concat ", " (Seq.truncate mostVariables problem.Names) + firstOf problem
          "time", $"0 to {Text.number 6 problem.Time}"
          "start", string problem.Initial
          if problem.Mass <> 1.0 then
              "mass", Text.number 6 problem.Mass
          for name, range in
              Seq.zip problem.Names problem.Domain
              |> Seq.filter (snd >> (<>) Boundary.Free)
              |> Seq.truncate mostVariables do
              name,
              $"""{Text.number 4 range.Min} to {Text.number 4 range.Max}, {if range.IsPeriodic then "periodic" else "reflecting"}""" ]

    let verdict =
        [ for verdict in Option.toList (Option.ofObj solution.Verdict) do
              Paragraph $"Verdict: {verdict}."
              yield! verdict.Warning |> Option.ofObj |> Option.map Warning |> Option.toList ]

    { Heading = "Equation"
      Blocks =
        [ Paragraph "The density follows ∂p/∂t = −∇·(f p), where the velocity f is made of these terms."
          Code(problem.Equation.Describe problem.Names)
          Facts facts
          yield! verdict ] }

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
            [ Figures
                  [ Rotatable { Names = Seq.toArray problem.Names; Frames = film.Clouds; View = Projection.view film } ]
              Paragraph
                  "Nearer particles are lighter. Drag or use the arrow keys to turn the cloud; click on it and scroll to zoom." ]
        | _ ->
            [ Figures [ Moving(Large, Scenes.components film) ]
              Paragraph(
                  "Above, particles in the plane where they vary most over the whole run. "
                  + $"Below, a smoothed histogram of each variable{firstOf problem}."
              )
              Figures [ for variable in shownVariables problem -> Moving(Small, Scenes.marginal film variable) ] ]

    { Heading = "Evolution"; Blocks = Slider(film.Times, Film.keyTimes problem) :: blocks }

/// One coordinate of each particle's path in turn, broken between particles and wherever a periodic variable wraps round.
let private joined (tracks: Film) (coordinate: float -> float[] -> float) =
    let wraps (before: float[]) (after: float[]) =
        tracks.Problem.Domain
        |> Seq.indexed
        |> Seq.exists (fun (i, range) -> range.IsPeriodic && abs (after[i] - before[i]) > range.Length / 2.0)

    [| for path in Array.transpose tracks.Clouds do
           for step, point in Array.indexed path do
               if step = 0 || wraps path[step - 1] point then
                   nan

               coordinate tracks.Times[step] point |]

let private pathsInPlane (film: Film) (tracks: Film) =
    let problem = film.Problem

    let project, (across, up), window, obstacles =
        if problem.Dimension = 2 then
            let window = Scenes.planeWindow film
            id, (problem.Names[0], problem.Names[1]), window, Obstacles.find problem window problem.Time
        else
            let directions, labels = Scenes.principalPlane film
            let project = Projection.apply directions
            project, labels, Window.ofFrames (Array.map project film.Clouds), None

    let along axis = joined tracks (fun _ point -> (project [| point |]).[0].[axis])
    let ends = project (Array.last tracks.Clouds)

    let layers =
        [ yield! obstacles |> Option.map Scenes.obstacleImage |> Option.toList
          Trail(Palette.series 0, along 0, along 1)
          Dots(Palette.particle, Film.column 0 ends, Film.column 1 ends) ]

    Still
        { Chart =
            { Title = "Paths, with a dot where each ends"
              AcrossLabel = across
              UpLabel = up
              Layers = layers }
          Window = window }

let paths (film: Film) =
    let blocks () =
        let tracks = Film.shoot 48 (Film.times 160 film.Solution) film.Solution
        let name = film.Problem.Names[0]
        let trail = Trail(Palette.series 0, joined tracks (fun time _ -> time), joined tracks (fun _ point -> point[0]))

        [ Paragraph
              "Particles are carried by the velocity, so their paths are smooth even where the equation has noise."
          Figures
              [ if film.Problem.Dimension > 1 then
                    pathsInPlane film tracks
                Curves(overTime $"{name} along each path" name [ trail ]) ] ]

    { Heading = "Paths"; Blocks = if isNull film.Solution.Flow then [] else blocks () }

let moments (film: Film) =
    let problem = film.Problem

    let deviation (values: float[]) =
        let mean = Array.average values
        sqrt (values |> Array.averageBy (fun value -> pown (value - mean) 2))

    let chart title (statistic: float[] -> float) =
        [ for variable in shownVariables problem ->
              Line(
                  problem.Names[variable],
                  Palette.series variable,
                  film.Times,
                  Array.map (Film.column variable >> statistic) film.Clouds
              ) ]
        |> overTime title ""
        |> Curves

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

let training (solution: Solution) =
    let state = solution.State

    let curve (points: (float * float) seq) =
        [ Line("", Palette.series 0, [| for x, _ in points -> x |], [| for _, y in points -> y |]) ]

    let figures =
        [ if state.History.Count > 1 then
              let losses = curve [ for struct (step, loss) in state.History -> float step, loss ]
              curvesOf { Title = "Training loss"; AcrossLabel = "step"; UpLabel = ""; Layers = losses }
          for verdict in Option.toList (Option.ofObj solution.Verdict) do
              let title =
                  if verdict.IsBound then
                      "Bound on the KL divergence up to each time"
                  else
                      "Residual up to each time (not a bound)"

              Curves(overTime title "" (curve [ for struct (time, error) in verdict.Growth -> time, error ])) ]

    { Heading = "Training"
      Blocks =
        [ Facts([ "steps taken", string state.Step; "seed", string state.Seed ] @ settings state.Options)
          yield! Seq.map Paragraph state.Notes
          Figures figures ] }
