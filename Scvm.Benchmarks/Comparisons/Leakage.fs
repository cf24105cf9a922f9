/// The paths of the flow that splashes against obstacles: how jagged they are, and how many pass through one.
module internal Scvm.Benchmarks.Leakage

open System
open Scvm
open Scvm.Experiments
open Scvm.Reports

/// The ends of the preset's long obstacle, at the bottom right.
let private obstacleStart = [| -2.0; -4.0 |]

let private obstacleEnd = [| 6.0; 0.0 |]

/// The cross product (b − a) × (point − a), which is positive to the left of the line from a to b.
let private side (a: float[]) (b: float[]) (point: float[]) =
    (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])

/// A leg crosses the obstacle if the ends of each lie on opposite sides of the other.
let private crosses (from: float[], towards: float[]) =
    let separates a b p q = side a b p * side a b q < 0.0
    separates obstacleStart obstacleEnd from towards && separates from towards obstacleStart obstacleEnd

/// The mean change of direction from one leg to the next, in degrees.
let private turning (path: float[][]) =
    path
    |> Array.pairwise
    |> Array.map (fun (a, b) -> atan2 (b[1] - a[1]) (b[0] - a[0]))
    |> Array.pairwise
    |> Array.averageBy (fun (before, after) -> abs (Math.IEEERemainder(after - before, Math.Tau)) * 180.0 / Math.PI)

let private measure (solution: Solution) =
    let times = [| for i in 0..250 -> solution.Time * float i / 250.0 |]

    // At time 0 a method without a flow gives the starting law, and not its particles.
    let paths = (Film.ofSolution 5000 times[1..] solution).Clouds |> Array.transpose
    let percent holds = paths |> Array.averageBy (fun path -> if holds path then 100.0 else 0.0)

    [ percent (Array.pairwise >> Array.exists crosses)
      percent (fun path -> side obstacleStart obstacleEnd (Array.last path) < 0.0)
      Array.averageBy turning paths ]

let run (setup: Setup) : unit =
    let experiment = Presets.obstacles ()
    let title = "Obstacles"
    printfn $"\n### {title}"

    let longSteps = Experiment.withStep 0.02 { experiment with Options = Entrant.paper setup Method.Sde }
    let usual = Entrant.both setup [ Method.Sde; Method.Dfe; Method.Node ] @ [ Entrant.auto Method.Adjoint ]
    let entrants = longSteps :: [ for options in usual -> { experiment with Options = options } ]
    let isChosen (entrant: Experiment) = List.contains entrant.Options.Recipe.Value setup.Recipes

    let row (entrant: Experiment) =
        let step = Markdown.optional (Text.number 3) (Option.ofNullable entrant.Options.Step)
        step :: Entrant.row setup title measure entrant

    let figures = [ "Paths through it, %"; "Mass beyond it, %"; "Mean turn, degrees" ]
    entrants |> List.filter isChosen |> Seq.map row |> Markdown.table ("Given step" :: Entrant.heads @ figures)
