/// What a film looks like: one scene for each of its frames.
module internal Scvm.Reports.Scenes

open System
open Scvm

/// A scene from its window, the labels of its two axes, its title and its layers.
let scene (window: Window) (across: string, up: string) (title: string) (layers: Layer list) =
    { Chart = { Title = title; AcrossLabel = across; UpLabel = up; Layers = layers }
      Window = window }

let private dots (colour: Colour) (count: int) (cloud: float[][]) =
    let shown = Array.truncate count cloud
    Dots(colour, Film.column 0 shown, Film.column 1 shown)

/// How the mass of one variable is spread at one time.
type private Profile =
    | Curve of places: float[] * heights: float[]
    | AllAt of place: float

let private histogram (film: Film) (variable: int) (cloud: float[][]) =
    if cloud |> Array.forall (fun point -> point[variable] = cloud[0][variable]) then
        AllAt(cloud[0][variable])
    else
        Curve(Density.marginal film.Problem cloud variable)

/// Filled curves on one vertical scale, which only a frame with an outstanding peak stretches.
let private profiles (film: Film) (variable: int) (frames: (string * Profile)[]) =
    let peaks =
        frames
        |> Array.choose (function
            | _, Curve(_, heights) -> Some(Array.max heights)
            | _ -> None)
        |> Array.sort

    // The common scale reaches the highest peak, but no further than three times the median one.
    let common = if peaks.Length = 0 then 1.0 else min (Array.last peaks) (3.0 * peaks[peaks.Length / 2])
    let across = Extent.ofVariable film variable
    let colour = Palette.series 0

    let draw (title: string) (top: float) (layers: Layer list) =
        let window = { Across = across; Up = { Low = 0.0; High = 1.06 * top }; IsToScale = false }
        scene window (film.Problem.Names[variable], "density") title layers

    [| for title, profile in frames do
           match profile with
           | AllAt place ->
               let spike = Line("", colour, [| place; place |], [| -common; 2.0 * common |])
               draw title common [ spike ]
           | Curve(places, heights) ->
               let filling = Band(colour, places, Array.zeroCreate places.Length, heights)
               draw title (max common (Array.max heights)) [ filling; Line("", colour, places, heights) ] |]

/// The density of a film in one dimension.
let line (film: Film) =
    film
    |> Film.mapFrames (fun time cloud ->
        match Density.onLine film.Solution time cloud, histogram film 0 cloud with
        | Some curve, _ -> Text.time time, Curve curve
        | None, (AllAt _ as point) -> $"{Text.time time}, a point mass", point
        | None, estimate -> $"{Text.time time}, histogram", estimate)
    |> profiles film 0

/// The distribution of one variable of a film.
let marginal (film: Film) (variable: int) =
    film |> Film.mapFrames (fun _ cloud -> "", histogram film variable cloud) |> profiles film variable

/// The window of a film in two dimensions, which ends at any walls.
let planeWindow (film: Film) =
    let window = Window.create (Extent.ofVariable film 0) (Extent.ofVariable film 1)
    let domain = film.Problem.Domain

    { window with
        Across = Extent.within domain[0] window.Across
        Up = Extent.within domain[1] window.Up }

/// Translucent, so that mass which has wrongly entered an obstacle shows.
let obstacleImage (ridges: Grid) =
    ridges
    |> Grid.refine 3
    |> Grid.toImage (fun _ -> Palette.obstacle) (fun height -> min 0.72 (0.36 + 4.0 * (height - 1.0)))

/// Particles over the density and the obstacles, for a film in two dimensions. The density has this many cells a side.
let plane (cells: int) (film: Film) =
    let window = planeWindow film
    let names = film.Problem.Names
    let obstaclesAt = Obstacles.find film.Problem window

    // Obstacles that stand still are the same grid in every frame, and so become one image.
    let images = Collections.Concurrent.ConcurrentDictionary<Grid, Lazy<Layer>>(HashIdentity.Reference)

    film
    |> Film.mapFrames (fun time cloud ->
        let density = Density.onPlane cells film.Solution time cloud
        let title = Text.time time + (if density.IsSome then "" else ", particles only")

        [ for grid in Option.toList density do
              Density.toImage grid
          for ridges in Option.toList (obstaclesAt time) do
              images.GetOrAdd(ridges, lazy (obstacleImage ridges)).Value
          dots Palette.particle 400 cloud ]
        |> scene window (names[0], names[1]) title)

/// Draws the points from the farthest to the nearest, each lighter than those behind it.
let private shaded (window: Window) (cloud: float[][]) =
    let longest = max window.Across.Length window.Up.Length
    let depths = Film.column 2 cloud |> Extent.ofBulk |> Extent.withLength

    let pixels (extent: Extent) = if window.IsToScale then ceil (720.0 * extent.Length / longest) else 720.0
    let width = pixels window.Across
    let height = pixels window.Up
    let canvas = Canvas(int width, int height)

    for point in cloud |> Array.sortBy (fun point -> point[2]) do
        let centre = width * window.Across.ShareOf point[0], height * (1.0 - window.Up.ShareOf point[1])
        let nearness = depths.ShareOf point[2]

        // A darker rim sets each point off from those behind it.
        canvas.Disc(centre, 2.9, Palette.depth (nearness - 0.25), 0.6)
        canvas.Disc(centre, 2.1, Palette.depth nearness, 1.0)

    Image(window, canvas.Bitmap)

/// A film in three dimensions, seen along its direction of least variance.
let space (film: Film) =
    let turned = { film with Clouds = Array.map (Projection.apply (Projection.view film)) film.Clouds }
    let window = Window.ofFrames turned.Clouds

    turned
    |> Film.mapFrames (fun time cloud ->
        scene window ("second axis", "longest axis") (Text.time time) [ shaded window cloud ])

/// The directions of a film's first two principal components, and their labels.
let principalPlane (film: Film) =
    let projection = Projection.principal film.Clouds
    let label index = $"component {index + 1} ({Text.number 2 (100.0 * projection.Shares[index])}%% of variance)"
    projection.Directions[..1], (label 0, label 1)

/// The particles of a film in many dimensions, in the plane where they vary most.
let components (film: Film) =
    let directions, labels = principalPlane film
    let frames = Array.map (Projection.apply directions) film.Clouds
    let window = Window.ofFrames frames

    (film.Times, frames)
    ||> Array.map2 (fun time cloud -> scene window labels (Text.time time) [ dots (Palette.series 0) 1500 cloud ])

/// The scenes that suit a film's dimension.
let ofFilm (cells: int) (film: Film) =
    match film.Problem.Dimension with
    | 1 -> line film
    | 2 -> plane cells film
    | 3 -> space film
    | _ -> components film
