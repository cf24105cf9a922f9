/// The section that follows a few particles through time.
module internal Scvm.Reports.Paths

/// One coordinate of each path in turn, broken between particles and wherever a periodic variable wraps round.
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

    let along axis = joined tracks (fun _ point -> project [| point |] |> Film.column axis |> Array.head)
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

let section (film: Film) =
    let blocks () =
        let tracks = Film.shoot 48 (Film.times 160 film.Solution) film.Solution
        let name = film.Problem.Names[0]
        let trail = Trail(Palette.series 0, joined tracks (fun time _ -> time), joined tracks (fun _ point -> point[0]))

        [ Paragraph
              "Particles are carried by the velocity, so their paths are smooth even where the equation has noise."
          Figures
              [ if film.Problem.Dimension > 1 then
                    pathsInPlane film tracks
                Curves(Linear, Sections.overTime $"{name} along each path" name [ trail ]) ] ]

    { Heading = "Paths"; Blocks = if isNull film.Solution.Flow then [] else blocks () }
