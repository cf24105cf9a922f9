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

/// The paths in a window of the plane that `project` takes points to, over a background.
let private drawPaths (tracks: Film) (project: float[][] -> float[][]) window labels (background: Layer list) =
    let along axis = joined tracks (fun _ point -> project [| point |] |> Film.column axis |> Array.head)
    let ends = project (Array.last tracks.Clouds)
    let trails = Trail(Palette.series 0, along 0, along 1)
    let dots = Dots(Palette.particle, Film.column 0 ends, Film.column 1 ends)
    Still(Scenes.scene window labels "Paths, with a dot where each ends" (background @ [ trails; dots ]))

/// The paths among any obstacles in two dimensions, or else in the plane where the film varies most.
let private pathsInPlane (film: Film) (tracks: Film) =
    let problem = film.Problem

    if problem.Dimension = 2 then
        let window = Scenes.planeWindow film
        let obstacles = Obstacles.find problem window problem.Time |> Option.map Scenes.obstacleImage
        drawPaths tracks id window (problem.Names[0], problem.Names[1]) (Option.toList obstacles)
    else
        let directions, labels = Scenes.principalPlane film
        let project = Projection.apply directions
        let window = Window.ofFrames (Array.map project film.Clouds)
        drawPaths tracks project window labels []

let section (film: Film) =
    let blocks () =
        let tracks = Film.ofSolution 48 (Film.times 160 film.Solution) film.Solution
        let name = film.Problem.Names[0]
        let times = joined tracks (fun time _ -> time)
        let places = joined tracks (fun _ point -> point[0])
        let trail = Trail(Palette.series 0, times, places)

        [ Paragraph
              "Particles are carried by the velocity, so their paths are smooth even where the equation has noise."
          Figures
              [ if film.Problem.Dimension > 1 then
                    pathsInPlane film tracks
                Curves(Linear, Sections.overTime $"{name} along each path" name [ trail ]) ] ]

    { Heading = "Paths"; Blocks = if isNull film.Solution.Flow then [] else blocks () }
