/// The paths of the flow that splashes against obstacles: how jagged they are, and how many pass through one.
module internal Scvm.Benchmarks.Leakage

open System
open Scvm
open Scvm.Experiments
open Scvm.Reports

/// The preset's long obstacle, at the bottom right.
let private first, last = [| -2.0; -4.0 |], [| 6.0; 0.0 |]

let private side (a: float[]) (b: float[]) (point: float[]) =
    (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])

let private crosses (from: float[], towards: float[]) =
    side first last from * side first last towards < 0.0 && side from towards first * side from towards last < 0.0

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
    let paths = (Film.shoot 5000 times[1..] solution).Clouds |> Array.transpose
    let percent holds = paths |> Array.averageBy (fun path -> if holds path then 100.0 else 0.0)

    [ percent (Array.pairwise >> Array.exists crosses)
      percent (fun path -> side first last (Array.last path) < 0.0)
      Array.averageBy turning paths ]

let run (session: Session) : unit =
    let experiment, title = Presets.obstacles (), "Obstacles"
    printfn $"\n### {title}"

    Entrant.both session [ Method.Sde; Method.Dfe; Method.Node ] @ [ Entrant.auto Method.Adjoint ]
    |> List.map (fun options -> { experiment with Options = options })
    |> List.append [ Experiment.withStep 0.02 { experiment with Options = Entrant.paper session Method.Sde } ]
    |> List.filter (fun entrant -> not (Entrant.chosen session [ entrant.Options ]).IsEmpty)
    |> Seq.map (fun entrant ->
        Markdown.optional (Text.number 3) (Option.ofNullable entrant.Options.Step)
        :: Entrant.row session title measure entrant)
    |> Markdown.table (
        "Given step" :: Entrant.heads @ [ "Paths through it, %"; "Mass beyond it, %"; "Mean turn, degrees" ]
    )
