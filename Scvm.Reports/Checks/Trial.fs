namespace Scvm.Reports

open System
open System.Diagnostics
open System.Threading
open Scvm
open Scvm.Experiments

/// One run of one method, and what it cost.
[<NoComparison; NoEquality>]
type internal Trial =
    {
        Solution: Solution
        Seconds: float
        /// Of the whole process, so that other work on the machine does not count.
        CpuSeconds: float
        /// A few states on the way and the seconds to reach each, if the method covers all times from its first step.
        Stages: (float * TrainingState) list
    }

module internal Trial =
    let private mostStages = 5
    let private key = RandomKey(0L).Split "comparison"

    let cpuSeconds () : float = Environment.CpuUsage.TotalTime.TotalSeconds

    let run (cancellation: CancellationToken) (experiment: Experiment) : Trial =
        let watch = Stopwatch.StartNew()
        let before = cpuSeconds ()
        let stages = ref []

        let observe (state: TrainingState) =
            let seconds = watch.Elapsed.TotalSeconds

            // Each state that is kept has taken twice as long as the last, and only the latest few stay.
            let isDue = stages.Value |> List.forall (fun (earlier, _) -> seconds >= 2.0 * earlier)
            let isUnderWay = state.Step > 0 && not state.IsFinished
            let hasFlow () = not (isNull (state.ToSolution().Flow))

            if isDue && isUnderWay && hasFlow () then
                stages.Value <- List.truncate mostStages ((seconds, state) :: stages.Value)

        let solution = Pipeline.solveWith observe cancellation experiment

        { Solution = solution
          Seconds = watch.Elapsed.TotalSeconds
          CpuSeconds = cpuSeconds () - before
          Stages = List.rev stages.Value }

    /// A distance between two laws, from the same draws for every method. Moments are cheap, so they get more points.
    let distance (metric: Metric) (reference: ILaw) (law: ILaw) : float =
        let count = if metric = Metric.BuresWasserstein then 20_000 else 1000
        Metrics.Compare(law, reference, [ metric ], key, count, 1).[metric].Mean
