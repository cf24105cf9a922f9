/// Training with a display of its progress, and with checkpoints.
module internal Scvm.Cli.Training

open System
open System.Diagnostics
open System.Threading
open Spectre.Console
open Scvm

[<Literal>]
let private SecondsBetweenCheckpoints = 3.0

/// The most of the time that checkpoints may take, which matters for runs that hold large clouds of points.
[<Literal>]
let private CheckpointShare = 0.03

/// The most of the time that measuring the residual for the display may take.
[<Literal>]
let private DisplayShare = 0.03

/// Measuring the residual costs as much as ten steps or more, so the first one waits until this many have been taken.
[<Literal>]
let private StepsBeforeResidual = 300

/// Describes a state by something that falls. The loss of velocity matching is known only up to a constant, and is
/// mostly noise, so its residual is measured now and then instead.
let private describer () : TrainingState -> string =
    let watch = Stopwatch.StartNew()
    let due = ref 1.0
    let residual = ref ""

    let measure (state: TrainingState) =
        try
            $", residual {state.ToSolution().Verdict.Typical:``0.0e0``}"
        with :? NumericalException ->
            ""

    fun state ->
        match state.Inner with
        | :? MatchingState as matching ->
            let before = watch.Elapsed.TotalSeconds

            let isDue = before >= due.Value && state.Step >= StepsBeforeResidual

            if isDue && not state.IsFinished then
                residual.Value <- measure matching
                let cost = watch.Elapsed.TotalSeconds - before
                due.Value <- before + max 1.0 (cost / DisplayShare)

            $"Step {state.Step} of {state.PlannedSteps}{residual.Value}"
        | other -> string other

/// A line after 5 seconds, and then ever more rarely, down to one in five minutes.
let private withLines (terminal: Terminal) (work: (TrainingState -> unit) -> unit) =
    let watch = Stopwatch.StartNew()
    let due = ref 5.0
    let describe = describer ()

    work (fun state ->
        let seconds = watch.Elapsed.TotalSeconds

        if seconds >= due.Value && not state.IsFinished then
            due.Value <- seconds + Math.Clamp(seconds / 2.0, 5.0, 300.0)
            terminal.Tell $"{describe state}, after {seconds:F0} s")

let private withBar (work: (TrainingState -> unit) -> unit) =
    let settings = AnsiConsoleSettings(Out = AnsiConsoleOutput Console.Error, Interactive = InteractionSupport.Yes)
    let progress = Spectre.Console.Progress(AnsiConsole.Create settings, AutoClear = true)
    let display = progress.Columns(ProgressBarColumn(Width = 30), ElapsedTimeColumn(), TaskDescriptionColumn())

    display.Start(fun context ->
        let bar = context.AddTask "Starting"
        let describe = describer ()

        work (fun state ->
            // A full bar would stop its clock, and a further round may follow.
            bar.MaxValue <- float state.PlannedSteps + 1.0
            bar.Value <- float state.Step
            bar.Description <- Markup.Escape(describe state)))

/// Trains to the end, and saves on the way. When interrupted it saves the last state before it gives up.
let finish (terminal: Terminal) (save: TrainingState -> unit) (token: CancellationToken) (start: TrainingState) =
    let watch = Stopwatch.StartNew()
    let latest = ref start
    let due = ref SecondsBetweenCheckpoints

    let observe show (state: TrainingState) =
        latest.Value <- state
        show state
        let before = watch.Elapsed.TotalSeconds

        if before >= due.Value && not state.IsFinished then
            save state
            let after = watch.Elapsed.TotalSeconds
            due.Value <- after + max SecondsBetweenCheckpoints ((after - before) / CheckpointShare)

    let display = if terminal.IsInteractive && not start.IsFinished then withBar else withLines terminal

    try
        display (fun show -> Solver.Finish(start, observe show, token) |> ignore)
    with :? OperationCanceledException ->
        save latest.Value
        terminal.Tell $"Interrupted and saved at step {latest.Value.Step}. Repeat the command with --resume to go on."
        reraise ()

    save latest.Value
    latest.Value
