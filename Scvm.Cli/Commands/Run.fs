/// `scvm run`.
module internal Scvm.Cli.Run

open System.Diagnostics
open System.IO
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

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Experiment _ -> Authoring.ExperimentHelp
            | Out _ -> "the folder for the run; runs/NAME by default."
            | Seed _ -> "the seed of the training; 0 by default. It never changes the problem."
            | Set _ -> Authoring.SetHelp
            | Threads _ -> "how many threads to use; by default one per processor. Results do not depend on it."
            | NoReport -> "train and save, and skip evaluation and pictures."
            | Resume -> "go on from the folder's last checkpoint, or start if it has none."
            | Overwrite -> "replace a run that is already in the folder."

/// How a saved state's settings differ from those of a fresh one.
let private differences (saved: TrainingState) (fresh: TrainingState) =
    let before, after = Map(Summary.options saved.Options), Map(Summary.options fresh.Options)
    let show key = Map.tryFind key >> Option.defaultValue "unset"

    [ if saved.Problem <> fresh.Problem then
          "its problem is a different one"
      if saved.Seed <> fresh.Seed then
          $"its seed is {saved.Seed}, not {fresh.Seed}"
      for key in Seq.append before.Keys after.Keys |> Seq.distinct do
          if before.TryFind key <> after.TryFind key then
              $"its solver.{key} is {show key before}, not {show key after}" ]

let private resume (terminal: Terminal) (folder: string) (fresh: TrainingState) =
    let saved = Pipeline.load folder

    match differences saved fresh with
    | [] ->
        terminal.Tell(
            if saved.IsFinished then
                "The run is already finished."
            else
                $"Resuming at step {saved.Step}."
        )

        saved
    | found ->
        let causes = String.concat "; " found

        Command.refuse
            $"The run in '{folder}' cannot be resumed: {causes}. Repeat its first command, or use --overwrite."

let private withOptions (arguments: ParseResults<Argument>) (experiment: Experiment) =
    if arguments.Contains Argument.Resume && arguments.Contains Argument.Overwrite then
        Command.refuse "--resume keeps a run and --overwrite replaces it. Give only one of them."

    arguments.TryGetResult Argument.Threads
    |> Option.iter (fun text -> Workers.Threads <- int (Command.whole "--threads" 1L 1024L text))

    { experiment with
        Seed = arguments.TryGetResult Argument.Seed |> Option.fold (fun _ -> Command.seed) experiment.Seed }

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let source = arguments.GetResult Argument.Experiment
    let experiment = Authoring.load (arguments.GetResults Argument.Set) source |> withOptions arguments
    let folder = arguments.GetResult(Argument.Out, Path.Combine("runs", Path.GetFileNameWithoutExtension source))
    let isResumed = arguments.Contains Argument.Resume
    let watch = Stopwatch.StartNew()
    use writer = new RunWriter(folder)

    if writer.HoldsRun && not (isResumed || arguments.Contains Argument.Overwrite) then
        Command.refuse $"'{folder}' already holds a run. Add --resume or --overwrite, or choose another --out."

    let oldReportIsGone = lazy (Reporting.discard folder)

    let save state =
        writer.Write state
        oldReportIsGone.Force()

    let start, final =
        terminal.Interruption.Heed(fun token ->
            let fresh = Pipeline.initWith token experiment
            let isContinued = isResumed && writer.HoldsRun
            let start = if isContinued then resume terminal folder fresh else fresh
            terminal.Print(Summary.problem start.Problem @ Summary.solver start)

            if isContinued && start.IsFinished then
                start, start
            else
                start, Training.finish terminal save token start)

    let earlier = if start.Step > 0 then $", after {start.Step} earlier ones" else ""
    let effort = $"{final.Step - start.Step} steps in {watch.Elapsed.TotalSeconds:F1} s{earlier}"
    let solution = final.ToSolution()
    terminal.Print(Summary.labelled "Training" [ effort ] @ Summary.labelled "Saved in" [ folder ])
    Summary.printVerdict terminal solution

    if not (arguments.Contains Argument.NoReport) then
        Reporting.conclude terminal folder solution
