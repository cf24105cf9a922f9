/// The training step on two MPI ranks against one, with the figures that an estimate for more ranks needs.
module internal Scvm.Benchmarks.Ranks

open System
open Scvm
open Scvm.Cli

/// The word that makes this program one of the ranks.
[<Literal>]
let ChildCommand = "mpi-child"

[<Literal>]
let private Sums = 50

/// The seconds of a step, and the seconds and the bytes of its largest sum.
let private measure (seconds: float) =
    let team = Team.Current
    let largest = ref 0

    let watched (values: float[]) (count: int) =
        largest.Value <- max largest.Value count
        team.Sum.Invoke(values, count)

    Team.Current <- Team(team.Rank, team.Size, watched)
    let step = Pace.secondsPerStep seconds (Pace.start (Problems.ofWorkload Problems.paper))
    let message = Array.zeroCreate largest.Value
    let timeSum () = Pace.timed (fun () -> team.Sum.Invoke(message, message.Length)) |> snd
    let laps = [ for _ in 1..Sums -> timeSum () ]
    let medianSum = List.sort laps |> List.item (Sums / 2)
    [ step; medianSum; float (sizeof<float> * message.Length) ]

let child (seconds: float) : unit =
    Workers.Threads <- 1
    Cluster.run (Mpi.join ()) (fun _ -> Child.answer (measure seconds)) (fun () -> measure seconds |> ignore)

let run (effort: float) : unit =
    let launcher = Environment.GetEnvironmentVariable "MPIRUN" |> Option.ofObj |> Option.defaultValue "mpirun"

    let launch (ranks: int) =
        Child.run [] (launcher :: "-n" :: string ranks :: Child.self [ ChildCommand; string (20.0 * effort) ])

    match launch 1, launch 2 with
    | Ok [ one; _; _ ], Ok [ two; sum; bytes ] ->
        // With serial work S and shared work P, one rank takes S + P, and two take S + P/2 + the time of the sum.
        let serial = 2.0 * (two - sum) - one

        Markdown.table
            [ "The paper's workload, one thread a rank"; "Measured" ]
            [ [ "Step on one rank"; Markdown.duration one ]
              [ "Step on two ranks"; Markdown.duration two ]
              [ "Speed-up"; $"{one / two:F2}" ]
              [ "Message of a step"; $"{bytes / 1e6:F2} MB" ]
              [ "Its sum over two ranks on this machine"; Markdown.duration sum ]
              [ "Work that every rank repeats, inferred"; Markdown.duration (max 0.0 serial) ] ]
    | Error cause, _
    | _, Error cause -> raise (InvalidOperationException $"The ranks did not run. MPIRUN names the launcher. {cause}")
    | answers -> raise (InvalidOperationException $"The ranks answered %A{answers}.")
