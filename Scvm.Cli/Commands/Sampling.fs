/// `scvm sample` and `scvm paths`.
module internal Scvm.Cli.Sampling

open Argu
open Scvm

[<RequireQualifiedAccess>]
type SampleArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | [<Unique>] Time of T: string
    | [<ExactlyOnce>] Count of N: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> SavedRun.TimeHelp
            | Count _ -> "the number of points."
            | Seed _ -> SavedRun.SeedHelp
            | Out _ -> SavedRun.OutHelp

[<RequireQualifiedAccess>]
type PathsArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | [<Unique>] Count of N: string
    | Time of T: string
    | [<Unique>] Steps of K: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Count _ -> "the number of paths; 100 by default."
            | Time _ -> "a time to report; repeat it for more."
            | Steps _ -> "report the ends of this many equal steps instead; 50 by default."
            | Seed _ -> SavedRun.SeedHelp
            | Out _ -> SavedRun.OutHelp

let private count text = Command.whole "--count" 1L 1_000_000_000_000L text

/// Each chunk's first number, size and key. The first has the key itself, so a small sample is the library's.
let private chunks (total: int64) (size: int) (key: RandomKey) =
    seq {
        for first in 0L .. int64 size .. total - 1L do
            let count = int (min (int64 size) (total - first))
            let chunkKey = if first = 0L then key else key.Split("chunk").Split first
            first, count, chunkKey
    }

let sample (terminal: Terminal) (arguments: ParseResults<SampleArgument>) : unit =
    let total = count (arguments.GetResult SampleArgument.Count)
    let key = SavedRun.key (arguments.TryGetResult SampleArgument.Seed)
    let solution = SavedRun.load terminal (arguments.GetResult SampleArgument.Folder)
    let law = solution.At(SavedRun.neededTime solution (arguments.TryGetResult SampleArgument.Time))

    chunks total (SavedRun.chunkRows solution) key
    |> Seq.map (fun (_, size, key) -> law.Sample(size, key))
    |> SavedRun.write terminal (arguments.TryGetResult SampleArgument.Out) solution.Problem.Names

let paths (terminal: Terminal) (arguments: ParseResults<PathsArgument>) : unit =
    let total = count (arguments.GetResult(PathsArgument.Count, "100"))
    let key = SavedRun.key (arguments.TryGetResult PathsArgument.Seed)
    let solution = SavedRun.load terminal (arguments.GetResult PathsArgument.Folder)
    let flow = SavedRun.flow solution "paths"

    let times =
        SavedRun.times solution (arguments.GetResults PathsArgument.Time) (arguments.TryGetResult PathsArgument.Steps)
        |> Option.defaultWith (fun () -> SavedRun.evenTimes solution 50)

    let rows (first: int64, size, key) =
        let positions = flow.Paths(times, size, key)

        [| for path in 0 .. size - 1 do
               for k in 0 .. times.Length - 1 do
                   Array.append [| float (first + int64 path + 1L); times[k] |] positions.[k].[path] |]

    // A chunk holds at most as many rows as 16 chunks of points, unless that would leave fewer than 16 paths.
    let pathsPerChunk = max 16 (16 * SavedRun.chunkRows solution / max 16 times.Length)
    let names = [| "path"; "t"; yield! solution.Problem.Names |]

    chunks total pathsPerChunk key
    |> Seq.map rows
    |> SavedRun.write terminal (arguments.TryGetResult PathsArgument.Out) names
