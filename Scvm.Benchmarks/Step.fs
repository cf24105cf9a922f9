/// The training step on one and two threads, beside the same step in PyTorch.
module internal Scvm.Benchmarks.Step

open Scvm
open Scvm.Benchmarks.Problems

/// The floating-point operations of a step in the two square layers. Each point passes through them in four Runge-Kutta
/// stages, and then with its value and d tangents once forward and twice back.
let private operations (work: Workload) =
    let perPass = 2.0 * 2.0 * float work.Width ** 2.0
    let passes = 4 + 3 * (1 + work.Dimension)
    perPass * float (work.Batch * work.Times * passes)

/// The seconds of PyTorch's step. It and OpenBLAS each keep threads that spin and can slow each other, so this takes
/// the fastest of three ways to share the threads out.
let private pytorch (threads: int) (seconds: float) (work: Workload) =
    let sizes = [ work.Dimension; work.Width; work.Batch; work.Times; (if work.LayerNorm then 1 else 0) ]

    List.distinct [ threads, threads; 1, threads; threads, 1 ]
    |> List.map (fun shares -> Child.python shares "step.py" (string seconds :: List.map string sizes))
    |> List.min
    |> Result.map List.head

let run (effort: float) : unit =
    let seconds = 4.0 * effort
    let threadCounts = [ 1; 2 ]
    let limits = Map [ for threads in threadCounts -> threads, Child.productRate threads Precision.Bits32 effort ]
    let skipped = ref None

    let rows (work: Workload) =
        seq {
            let state = Pace.start (ofWorkload work)
            let paces = Pace.secondsOnThreads threadCounts seconds state

            for threads, ours in List.zip threadCounts paces do
                Workers.Threads <- threads
                let stepBytes, stateBytes = Pace.allocations state

                let theirs =
                    match pytorch threads seconds work with
                    | Ok theirs -> Some theirs
                    | Error cause ->
                        skipped.Value <- Some cause
                        None

                [ $"{work.Name}: d = {work.Dimension}, width {work.Width}, {work.Batch} × {work.Times} points"
                  string threads
                  Markdown.duration ours
                  $"{paces.Head / ours:F2}"
                  limits[threads] |> Markdown.optional (fun limit -> Markdown.percent (operations work / ours / limit))
                  theirs |> Markdown.optional Markdown.duration
                  theirs |> Markdown.optional (fun theirs -> $"{theirs / ours:F1}")
                  $"{stepBytes:N0}"
                  $"{stateBytes:N0}" ]
        }

    workloads
    |> Seq.collect rows
    |> Markdown.table
        [ "Workload"
          "Threads"
          "Scvm"
          "Against one thread"
          "Of the matrix product"
          "PyTorch"
          "Ratio"
          "Bytes per step"
          "Bytes per new state" ]

    skipped.Value |> Option.iter (printfn "\nPyTorch is skipped (%s). It needs python3-torch.")
