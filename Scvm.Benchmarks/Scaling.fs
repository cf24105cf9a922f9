/// The times of the set-up, of a step with probes and of densities, and the peak memory, as the dimension grows.
module internal Scvm.Benchmarks.Scaling

open System
open System.Diagnostics
open Scvm
open Scvm.Experiments

let private batch = 256
let private times = 10

/// The word that makes this program measure one dimension. A peak of memory belongs to a whole process.
[<Literal>]
let ChildCommand = "scaling-child"

let child (dimension: int) (seconds: float) : unit =
    let experiment =
        Problems.coupledWells dimension
        |> Experiment.withDivergence Divergence.Probes
        |> Experiment.withSubsteps 1
        |> Experiment.withBatch batch
        |> Experiment.withTimes times

    let state, setUp = Pace.timed (fun () -> Pace.start experiment)
    let step = Pace.secondsPerStep seconds state

    // A trained flow bends more than an untrained one, so its paths take more steps.
    let law = state.Advance(300).ToSolution().At experiment.Problem.Time
    let points = law.Sample(1000, RandomKey 1L)
    let _, densities = Pace.timed (fun () -> law.LogDensity points)
    use self = Process.GetCurrentProcess()
    Child.answer [ setUp; step; densities; float self.PeakWorkingSet64 ]

let private row (effort: float) (dimension: int) =
    match Child.run [] (Child.self [ ChildCommand; string dimension; string (4.0 * effort) ]) with
    | Ok [ setUp; step; densities; peak ] ->
        [ string dimension
          Markdown.duration setUp
          Markdown.duration step
          Markdown.duration densities
          $"{peak / 1e6:F0} MB" ]
    | failure -> raise (InvalidOperationException $"Dimension {dimension} was not measured: %A{failure}")

let run (effort: float) : unit =
    printfn $"Coupled double wells; the default network; {batch} × {times} points a step, with probes."

    [ 2; 5; 10; 20; 50; 100; 200 ]
    |> Seq.map (row effort)
    |> Markdown.table [ "Dimension"; "Set-up"; "Step"; "1,000 densities"; "Peak memory" ]
