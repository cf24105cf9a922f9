/// The paper's table of complexities: how the cost of training grows with the dimension and with the time steps.
module internal Scvm.Benchmarks.Growth

open System
open Scvm
open Scvm.Experiments
open Scvm.Reports

let private timed (work: unit -> TrainingState) =
    let before = Trial.cpuSeconds ()
    let state = work ()
    state, Trial.cpuSeconds () - before

/// The CPU seconds of one update, after compiling.
let private perUpdate (experiment: Experiment) =
    let warm = (Pipeline.init experiment).Advance 2

    let rec measure steps =
        match timed (fun () -> warm.Advance steps) with
        | state, seconds when seconds > 0.3 || state.IsFinished -> seconds / float (state.Step - warm.Step)
        | _ -> measure (3 * steps)

    measure 2

/// The CPU seconds of all the updates but the first two, which compile.
let private wholeRun (experiment: Experiment) =
    let warm = (Pipeline.init experiment).Advance 2
    timed (fun () -> warm.Advance Int32.MaxValue) |> snd

/// The costs at each size, and the exponent of their growth between the last two.
let private row (setup: Setup) (cost: Experiment -> float) (sized: (int * Experiment) list) =
    let measure () =
        let costs = [ for size, experiment in sized -> float size, cost experiment ]

        // If the cost is c · sizeᵏ, then k is the slope of its logarithm against that of the size.
        let (smallSize, smallCost), (largeSize, largeCost) = List.last (List.pairwise costs)
        let exponent = log (largeCost / smallCost) / log (largeSize / smallSize)
        List.map (snd >> Markdown.duration) costs @ [ $"{exponent:F1}" ]

    let experiments = List.map snd sized
    let description = "growth\n" + String.Join("\n", experiments)
    Entrant.label experiments.Head.Options @ ResultCache.cells setup.Folder description measure

let run (setup: Setup) : unit =
    let entrant method dimension =
        let experiment = { Presets.ou dimension with Options = Entrant.paper setup method }
        let isIntegrated = method = Method.Node || method = Method.Adjoint
        if isIntegrated then Experiment.withIntegrator Integrator.Rk4 experiment else experiment

    let dimensions = [ 2; 4; 8; 16 ]
    printfn "\n### CPU time of one update, by dimension"

    [ Method.Tipf; Method.Node; Method.Adjoint; Method.Jko; Method.JkoPd ]
    |> Seq.map (fun method -> row setup perUpdate [ for d in dimensions -> d, entrant method d ])
    |> Markdown.table ([ "Method"; "Recipe" ] @ [ for d in dimensions -> $"d = {d}" ] @ [ "Exponent" ])

    let counts = [ 20; 40; 80 ]
    let stepped experiment count = Experiment.withStep (experiment.Problem.Time / float count) experiment
    let sampled experiment count = Experiment.withTimes count experiment
    printfn "\n### CPU time of 50 updates at each of T times, d = 2"

    [ sampled (entrant Method.Tipf 2)
      sampled (entrant Method.Node 2)
      sampled (entrant Method.Adjoint 2)
      stepped (entrant Method.Jko 2)
      stepped (entrant Method.JkoPd 2)
      stepped { Presets.ou 2 with Options = Entrant.auto Method.Jko } ]
    |> Seq.map (fun sized ->
        row setup wholeRun [ for count in counts -> count, Experiment.withIterations 50 (sized count) ])
    |> Markdown.table ([ "Method"; "Recipe" ] @ [ for count in counts -> $"T = {count}" ] @ [ "Exponent" ])
