/// The cost of a warm training step, taken the way `Solver.Finish` takes it.
module internal Scvm.Benchmarks.Pace

open System
open System.Diagnostics
open MathNet.Numerics.Statistics
open Scvm
open Scvm.Experiments

[<Literal>]
let private Laps = 11

/// The result of some work, and the seconds that it took.
let timed (work: unit -> 'T) : 'T * float =
    let watch = Stopwatch.StartNew()
    let result = work ()
    result, watch.Elapsed.TotalSeconds

/// A state whose kernels are compiled, and whose schedule outlasts any measurement.
let start (experiment: Experiment) : TrainingState =
    experiment |> Experiment.withIterations 10_000_000 |> Pipeline.init |> Pipeline.step

/// The median seconds per step on each number of threads. They take turns, so that a change in the machine's pace
/// meets them all. Each has about `seconds` of laps, after a quarter of that to warm up.
let secondsOnThreads (threadCounts: int list) (seconds: float) (state: TrainingState) : float list =
    let lap threads steps =
        Workers.Threads <- threads
        let _, taken = timed (fun () -> state.Advance steps)
        Team.Current.Agree taken

    // Doubling the steps until a lap takes an eighth of the time uses about a quarter, and gives the seconds per step.
    let rec warm threads steps =
        match lap threads steps with
        | taken when taken < seconds / 8.0 -> warm threads (2 * steps)
        | taken -> taken / float steps

    let stepsPerLap threads = max 1 (int (seconds / float Laps / warm threads 1))
    let plans = [ for threads in threadCounts -> threads, stepsPerLap threads ]

    List.init Laps (fun _ -> [ for threads, steps in plans -> lap threads steps / float steps ])
    |> List.transpose
    |> List.map Statistics.Median

let secondsPerStep (seconds: float) (state: TrainingState) : float =
    secondsOnThreads [ Workers.Threads ] seconds state |> List.exactlyOne

/// The bytes that all threads allocate for one more step, and for the new state that a run of steps ends in.
let allocations (state: TrainingState) : float * float =
    let bytes steps =
        let before = GC.GetTotalAllocatedBytes true
        state.Advance steps |> ignore
        float (GC.GetTotalAllocatedBytes true - before)

    // A run of n steps allocates state + n · perStep. The first call may also fill caches, so the lesser of two counts.
    let one = min (bytes 1) (bytes 1)
    let perStep = (bytes 5 - one) / 4.0
    perStep, one - perStep
