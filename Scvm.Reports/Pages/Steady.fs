/// The sections that show a steady state, in place of those that follow a solution in time.
module internal Scvm.Reports.Steady

open Scvm

let private streaks = 350

let private retitled (title: string) (scene: Scene) = { scene with Chart = { scene.Chart with Title = title } }

/// A film of one frame.
let singleFrame (count: int) (solution: Solution) : Film =
    { Solution = solution
      Times = [| 0.0 |]
      Clouds = [| solution.At(0.0).Sample(count, RandomKey(0L).Split "pictures") |] }

/// The density, or in many dimensions the particles, as one scene.
let scene (cells: int) (film: Film) : Scene = film |> Scenes.ofFilm cells |> Array.last |> retitled "Steady state"

/// Streaks along the velocity in the first two variables, each with a dot at its head. None if nothing moves.
let private current (film: Film) : Scene option =
    let points = Array.last film.Clouds |> Array.truncate streaks
    let velocities = film.Solution.Flow.Velocity(film.Solution.Time, points)
    let scores = film.Solution.Flow.Score(film.Solution.Time, points)
    let window = Scenes.planeWindow film

    // Speeds are measured in windows per unit of time, and the upper quartile counts as typical.
    let speed (v: float[]) = System.Double.Hypot(v[0] / window.Across.Length, v[1] / window.Up.Length)
    let typical (rows: float[][]) = rows |> Array.map speed |> Array.sort |> Array.item (3 * rows.Length / 4)

    let dynamics = Dynamics.Of film.Problem
    let x = Variables.Position dynamics.Dimension
    let score = Variables.Score dynamics.Dimension

    let spreading =
        CompiledFunction([| x; score |], Dynamics.Pointwise(dynamics.Diffuse score)).Evaluate(points, scores)

    // Beside the flux that the noise alone would drive, so small a current is only the solution's error.
    if typical velocities <= 0.02 * typical spreading then
        None
    else
        // A typical streak crosses a twentieth of the window.
        let span = 0.05 / typical velocities
        let heads = (points, velocities) ||> Array.map2 (Array.map2 (fun place velocity -> place + span * velocity))

        // A NaN after each streak breaks the curve.
        let segments (axis: int) =
            Array.zip points heads |> Array.collect (fun (tail, head) -> [| tail[axis]; head[axis]; nan |])

        let trails = Trail(Palette.ink, segments 0, segments 1)
        let dots = Dots(Palette.particle, Film.column 0 heads, Film.column 1 heads)
        let names = film.Problem.Names
        Some(Scenes.scene window (names[0], names[1]) "Current" [ trails; dots ])

/// The pictures of a steady state.
let scenes (cells: int) (film: Film) : Scene list =
    [ scene cells film
      if film.Problem.Dimension > 1 then
          yield! Option.toList (current film) ]

let section (film: Film) : Section =
    let problem = film.Problem
    let solution = film.Solution
    let x = Variables.Position problem.Dimension

    // On a line the steady current is the same everywhere, so any one point gives it.
    let onLine () =
        let point = Array.head (Array.last film.Clouds)
        let currents = solution.Current(solution.Time, [| point |])
        let flux = Array.head currents[0]
        Paragraph $"The probability current is {Text.number 3 flux}."

    { Heading = "Steady state"
      Blocks =
        [ Figures(List.map Still (scenes 88 film))
          if problem.Dimension > 1 then
              Paragraph
                  "Where there is a current, each streak runs along it to its dot. Below, each variable's own law."

              Figures
                  [ for variable in 0 .. min Sections.mostVariables problem.Dimension - 1 do
                        yield! Marginals.scenes solution x[variable] |> List.map Still ]
          elif not problem.Absorbs then
              onLine () ] }
