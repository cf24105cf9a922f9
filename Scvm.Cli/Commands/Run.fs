/// `scvm run`.
module internal Scvm.Cli.Run

open System
open System.Diagnostics
open System.IO
open System.Threading
open Argu
open Scvm
open Scvm.Experiments

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Experiment of ``FILE|PRESET``: string
    | [<Unique>] Out of DIR: string
    | [<Unique>] Seed of N: string
    | Set of ``KEY=VALUE``: string
    | [<Unique>] Threads of N: string
    | [<CustomCommandLine "--no-report">] NoReport
    | Resume
    | Overwrite
    | Strict
    | Mpi

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Experiment _ -> Authoring.ExperimentHelp
            | Out _ -> "the folder for the run; runs/NAME by default."
            | Seed _ -> "the seed of the training; 0 by default. It never changes the problem."
            | Set _ -> Authoring.SetHelp
            | Threads _ -> "how many threads to use; by default one per processor. Results do not depend on it."
            | NoReport -> "train and save, and skip evaluation and pictures."
            | Resume -> "go on from the folder's last checkpoint, or start if it has none. The accuracy may change."
            | Overwrite -> "replace a run that is already in the folder."
            | Strict -> "exit with code 4 if the run warns about its error. The run is saved all the same."
            | Mpi -> "share each batch among the processes that mpirun or srun started."

/// How a saved state differs from a fresh one with the given options. Defaults may have changed since it was saved,
/// so a setting that was left open keeps the saved value.
let private differences (given: SolverOptions) (saved: TrainingState) (fresh: TrainingState) =
    let before = Map(Summary.options saved.Options)
    let after = Map(Summary.options fresh.Options)
    let chosen = set (List.map fst (Summary.options given))

    // A method that the solver chose, or would choose today, brings its own settings.
    let isOtherMethod = MethodTable.IsOpen given && saved.Options.Method <> fresh.Options.Method
    let isChosenMethod = isOtherMethod && not saved.Options.IsBaseline

    // A mixture that fell short of its accuracy has gone on with more paths than it was given.
    let hasTakenMorePaths =
        saved.Options.Accuracy.HasValue
        && saved.Options.Particles.GetValueOrDefault() > given.Particles.GetValueOrDefault Int32.MaxValue

    let mayDiffer key =
        match key with
        | "accuracy" -> true // A finished run can be taken further.
        | "particles" when hasTakenMorePaths -> true
        | _ when chosen.Contains key -> isChosenMethod && not (before.ContainsKey key)
        | _ when isChosenMethod -> true
        | "recipe"
        | "method" -> false
        | _ -> before.ContainsKey key && after.ContainsKey key

    let show key = Map.tryFind key >> Option.defaultValue "unset"

    [ if saved.Problem <> fresh.Problem then
          "its problem is a different one"
      if saved.Seed <> fresh.Seed then
          $"its seed is {saved.Seed}, not {fresh.Seed}"
      for key in Seq.append before.Keys after.Keys |> Seq.distinct do
          if before.TryFind key <> after.TryFind key && not (mayDiffer key) then
              $"its solver.{key} is {show key before}, not {show key after}" ]

let private resume (terminal: Terminal) (folder: string) (given: SolverOptions) (fresh: TrainingState) =
    let saved = Pipeline.load folder

    match differences given saved fresh with
    | [] ->
        let start =
            if given.Accuracy.HasValue && given.Accuracy <> saved.Options.Accuracy then
                Pipeline.withAccuracy given.Accuracy.Value saved
            else
                saved

        let news =
            if start.IsFinished then
                "The run is already finished."
            else
                $"Resuming at step {start.Step}."

        terminal.Tell news

        start
    | found ->
        let causes = String.concat "; " found

        Command.refuse
            $"The run in '{folder}' cannot be resumed: {causes}. Repeat its first command, or use --overwrite."

/// The experiment, and the folder for its run. This also sets the number of threads.
let private read (arguments: ParseResults<Argument>) =
    let source = arguments.GetResult Argument.Experiment
    let experiment = Authoring.load (arguments.GetResults Argument.Set) source

    if arguments.Contains Argument.Resume && arguments.Contains Argument.Overwrite then
        Command.refuse "--resume keeps a run and --overwrite replaces it. Give only one of them."

    Command.setThreads (arguments.TryGetResult Argument.Threads)

    let seed =
        match arguments.TryGetResult Argument.Seed with
        | Some text -> Command.seed text
        | None -> experiment.Seed

    let folder = arguments.GetResult(Argument.Out, Path.Combine("runs", Path.GetFileNameWithoutExtension source))
    Experiment.withSeed seed experiment, folder

/// The state to train from. Among several processes, the first decides whether that is the folder's.
let private prepare terminal (experiment, folder) (isContinued: bool) (token: CancellationToken) =
    let fresh = Pipeline.initWith token experiment
    let firstContinues = Team.Current.Agree(if isContinued then 1.0 else 0.0) > 0.0
    let start = if firstContinues then resume terminal folder experiment.Options fresh else fresh
    Cluster.requireSame start
    start

/// The part of the only process or the first: it trains, saves, dismisses any others, and sums up.
let private lead (terminal: Terminal) (arguments: ParseResults<Argument>) (dismiss: unit -> unit) =
    let experiment, folder = read arguments
    let isResumed = arguments.Contains Argument.Resume
    let watch = Stopwatch.StartNew()
    use writer = new RunWriter(folder)

    if writer.HoldsRun && not (isResumed || arguments.Contains Argument.Overwrite) then
        Command.refuse $"'{folder}' already holds a run. Add --resume or --overwrite, or choose another --out."

    // The report of an earlier run is removed once, when the first new state has replaced that run.
    let oldReportIsGone = lazy (Reporting.discard folder)

    let save state =
        writer.Write state
        oldReportIsGone.Force()

    let start, final =
        terminal.Interruption.Heed(fun token ->
            let isContinued = isResumed && writer.HoldsRun
            let start = prepare terminal (experiment, folder) isContinued token
            terminal.Print(Summary.problem start.Problem @ Summary.solver start)

            let isComplete = start.IsFinished && not experiment.Options.Accuracy.HasValue

            if isContinued && isComplete then
                start, start
            else
                start, Training.finish terminal save token start)

    let processes = if Team.Current.Size > 1 then $" on {Team.Current.Size} processes" else ""
    dismiss ()
    let earlier = if start.Step > 0 then $", after {start.Step} earlier ones" else ""
    let effort = $"{final.Step - start.Step} steps in {watch.Elapsed.TotalSeconds:F1} s{processes}{earlier}"
    let solution = final.ToSolution()
    terminal.Print(Exits.summary solution)
    Summary.printVerdict terminal solution
    terminal.Print(Summary.changes start final)
    terminal.Print(Summary.labelled "Training" [ effort ] @ Summary.labelled "Saved in" [ folder ])

    if not (arguments.Contains Argument.NoReport) then
        Reporting.conclude terminal folder solution

    if arguments.Contains Argument.Strict && not (isNull solution.Verdict.Warning) then
        raise (WarnedException())

/// The part of every other process, which neither prints nor writes.
let private follow (terminal: Terminal) (arguments: ParseResults<Argument>) =
    let request = read arguments
    let silent = { terminal with Error = TextWriter.Null }

    terminal.Interruption.Heed(fun token ->
        let start = prepare silent request false token
        Solver.Finish(start, null, token) |> ignore)

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    if arguments.Contains Argument.Mpi then
        Cluster.run (Mpi.join ()) (lead terminal arguments) (fun () -> follow terminal arguments)
    else
        lead terminal arguments ignore
