/// What the commands that query a run folder share.
module internal Scvm.Cli.SavedRun

open System.Collections.Generic
open System.Threading.Tasks
open Scvm
open Scvm.Experiments

[<Literal>]
let FolderHelp = "a folder that 'scvm run' wrote."

[<Literal>]
let TimeHelp = "a time from 0 to the problem's final time. A steady state needs none."

[<Literal>]
let SeedHelp = "the seed of the draws; 0 by default."

[<Literal>]
let OutHelp = "a .csv or .npy file; by default CSV goes to standard output."

[<Literal>]
let CsvHelp = "a .csv file; by default CSV goes to standard output."

let load (terminal: Terminal) (folder: string) : Solution =
    let state = Pipeline.load folder

    if not state.IsFinished then
        terminal.Warn
            $"'{folder}' is unfinished, at step {state.Step} of {state.PlannedSteps}, so its results may be poor. \
              'scvm run --resume' finishes it."

    state.ToSolution()

/// Most of a small query is compiling. This draws a point on another core while the arguments are read, so that the
/// query finds its code compiled. A failure here is dropped, since the query meets it again and reports it.
let warmUp (folder: string) : unit =
    Task.Run(fun () ->
        Workers.Threads <- 1
        let solution = (Pipeline.load folder).ToSolution()
        solution.At(solution.Time / 100.0).Sample(1, RandomKey 0L))
    |> ignore

/// The solution's flow. If it has none, the refusal says that it has no `what` either.
let flow (solution: Solution) (what: string) : IFlow =
    match solution.Flow with
    | null when solution.Problem.Absorbs ->
        Command.refuse $"A wall of this run absorbs, so no flow carries its mass, and it has no {what}."
    | null -> Command.refuse $"This run's method only moves particles, so it has no {what}. Use node or tipf."
    | flow -> flow

let time (solution: Solution) (text: string) : float = solution.Problem.CheckTime(Command.number "--time" text)

/// The time of a query that needs one, unless the run is a steady state.
let neededTime (solution: Solution) (text: string option) : float =
    match text with
    | Some given -> time solution given
    | None when solution.Problem.IsStationary -> solution.Time
    | None -> Command.refuse $"Missing parameter '--time'. Give a time from 0 to {solution.Time}."

/// A time as a cell of a table. That of a steady state is infinite.
let timeCell (solution: Solution) (time: float) : obj = if solution.Problem.IsStationary then infinity else time

/// The ends of equal steps from 0 to the final time.
let evenTimes (solution: Solution) (steps: int) : float[] =
    // The last time is given exactly, since rounding could put it beyond the end.
    let timeAt step = if step = steps then solution.Time else solution.Time * float step / float steps
    Array.init (steps + 1) timeAt

/// The times that `--time` or `--steps` chooses, in ascending order.
let times (solution: Solution) (given: string list) (steps: string option) : float[] option =
    match given, steps with
    | [], None -> None
    | _, None -> given |> List.map (time solution) |> List.distinct |> List.sort |> Array.ofList |> Some
    | [], Some text -> Some(evenTimes solution (int (Command.whole "--steps" 1L 10_000L text)))
    | _ -> Command.refuse "--time and --steps both choose the times. Give only one of them."

/// The formula of an `--of`, in the run's variables, parameters and tables.
let formula (solution: Solution) (text: string) : Expr =
    try
        solution.Problem.Parse text
    with :? InputException as error ->
        Command.refuse $"--of: {error.Message}"

let key (seed: string option) : RandomKey = RandomKey(seed |> Option.map Command.seed |> Option.defaultValue 0L)

/// How many points are held at once.
let chunkRows (solution: Solution) : int = if solution.Dimension <= 16 then 8192 else 1024

/// Writes chunks of rows as they are computed. A file appears whole or not at all.
let write (terminal: Terminal) (out: string option) (names: IReadOnlyList<string>) (chunks: float[][] seq) : unit =
    terminal.Interruption.Heed(fun token ->
        let rows =
            chunks
            |> Seq.collect (fun chunk ->
                token.ThrowIfCancellationRequested()
                chunk)

        match out with
        | Some path -> TableWriter.Write(path, names, rows)
        | None -> TableWriter.Write(terminal.Out, names, rows))

/// Writes a small table of text and numbers.
let writeCells (terminal: Terminal) (out: string option) (names: string list) (rows: obj list list) : unit =
    let header = Array.ofList names
    let cells = List.map Array.ofList rows

    match out with
    | Some path -> terminal.Interruption.Heed(fun _ -> TableWriter.WriteCells(path, header, cells))
    | None -> TableWriter.WriteCells(terminal.Out, header, cells)
