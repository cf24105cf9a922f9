/// `scvm density`, `velocity`, `current` and `score`: values at the points of a file.
module internal Scvm.Cli.Fields

open Argu
open Scvm

[<Literal>]
let private PointsHelp = "a .csv or .npy file with one point in each row."

[<RequireQualifiedAccess>]
type DensityArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | [<Unique>] Time of T: string
    | [<ExactlyOnce>] Points of FILE: string
    | Log
    | [<Unique>] Refine of N: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> SavedRun.TimeHelp
            | Points _ -> PointsHelp
            | Log -> "give the natural logarithm of the normalised density, without the problem's mass."
            | Refine _ -> "correct each density with N reverse paths, and add its standard error."
            | Seed _ -> "the seed of those paths; 0 by default."
            | Out _ -> SavedRun.OutHelp

[<RequireQualifiedAccess>]
type FieldArgument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | [<Unique>] Time of T: string
    | [<ExactlyOnce>] Points of FILE: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> SavedRun.TimeHelp
            | Points _ -> PointsHelp
            | Out _ -> SavedRun.OutHelp

/// The answers for a file's points, a chunk at a time.
let private answers (terminal: Terminal) (solution: Solution) (path: string) (answer: float[][] -> float[][]) =
    let answerAfter (passed: int64) points =
        try
            answer points
        with :? InputException as error when passed > 0L ->
            Command.refuse $"'{path}', counting after its first {passed} points: {error.Message}"

    seq {
        let problem = solution.Problem
        let mutable passed = 0L

        let tell = System.Action<string> terminal.Tell
        let chunks = PointFile.ReadChunks(path, problem.Dimension, problem.Names, SavedRun.chunkRows solution, tell)

        for points in chunks do
            yield answerAfter passed points
            passed <- passed + points.LongLength

        if passed = 0L then
            Command.refuse $"'{path}' holds no points."
    }

let density (terminal: Terminal) (arguments: ParseResults<DensityArgument>) : unit =
    let solution = SavedRun.load terminal (arguments.GetResult DensityArgument.Folder)
    let time = SavedRun.neededTime solution (arguments.TryGetResult DensityArgument.Time)
    let law = solution.At time
    let isLog = arguments.Contains DensityArgument.Log
    let name = if isLog then "log_density" else "density"

    // The law is that of the survivors and has mass 1, so the density is scaled by the mass that is left.
    let survival = if solution.Problem.Absorbs && not isLog then Passage.Of(solution, time).Survival else 1.0
    let convert logDensity = if isLog then logDensity else survival * solution.Problem.Mass * exp logDensity

    let refined (paths: int) (points: float[][]) =
        let key = SavedRun.key (arguments.TryGetResult DensityArgument.Seed)

        [| for found in solution.RefinedLogDensity(time, points, paths, key) do
               // To first order, an error ε in log p is an error p ε in p.
               let value = convert found.Value
               let error = if isLog then found.StandardError else found.StandardError * value
               [| value; error |] |]

    let names, answer =
        match arguments.TryGetResult DensityArgument.Refine with
        | Some text -> [| name; "standard_error" |], refined (int (Command.whole "--refine" 2L 1_000_000L text))
        | None -> [| name |], law.LogDensity >> Array.map (fun value -> [| convert value |])

    answer
    |> answers terminal solution (arguments.GetResult DensityArgument.Points)
    |> SavedRun.write terminal (arguments.TryGetResult DensityArgument.Out) names

/// Writes a vector field of the flow at the points of a file. `at` takes the solution, the time and the points.
let private field
    (name: string)
    (at: Solution -> float -> float[][] -> float[][])
    (terminal: Terminal)
    (arguments: ParseResults<FieldArgument>)
    =
    let solution = SavedRun.load terminal (arguments.GetResult FieldArgument.Folder)
    let names = [| for variable in solution.Problem.Names -> name + "_" + variable |]
    SavedRun.flow solution name |> ignore

    at solution (SavedRun.neededTime solution (arguments.TryGetResult FieldArgument.Time))
    |> answers terminal solution (arguments.GetResult FieldArgument.Points)
    |> SavedRun.write terminal (arguments.TryGetResult FieldArgument.Out) names

let velocity (terminal: Terminal) (arguments: ParseResults<FieldArgument>) : unit =
    field "velocity" (fun solution time points -> solution.Flow.Velocity(time, points)) terminal arguments

let score (terminal: Terminal) (arguments: ParseResults<FieldArgument>) : unit =
    field "score" (fun solution time points -> solution.Flow.Score(time, points)) terminal arguments

let current (terminal: Terminal) (arguments: ParseResults<FieldArgument>) : unit =
    field "current" (fun solution time points -> solution.Current(time, points)) terminal arguments
