/// `scvm report`, and the end of `scvm run`.
module internal Scvm.Cli.Reporting

open System.IO
open Argu
open Scvm
open Scvm.Experiments
open Scvm.Reports

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | Of of FORMULA: string
    | Gif

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Of _ -> "also draw the law of a formula, or of a pair [a, b]; repeat it for more."
            | Gif -> "also write an animated GIF."

let private page folder = Path.Combine(folder, "report.html")
let private snapshots folder = Path.Combine(folder, "snapshots.png")
let private marginals folder = Path.Combine(folder, "marginals.png")
let private animation folder = Path.Combine(folder, "animation.gif")

/// An evaluation that takes seconds. The cost of a density grows with the dimension.
let private evaluate (solution: Solution) =
    let repeats = if solution.Dimension <= 16 then 4 else 2
    Pipeline.evaluateWith { EvaluationSettings.Default with Count = 500; Repeats = repeats } solution

/// The result of work that a saved run can do without.
let private attempt (terminal: Terminal) (what: string) (work: unit -> 'T) =
    try
        Some(work ())
    with failure ->
        terminal.Warn $"The {what} failed, but the run is saved. {failure.Message}"
        None

let private write (terminal: Terminal) (folder: string) (solution: Solution) (chosen: Section list) evaluation =
    Report.writeWith chosen folder solution evaluation
    terminal.Print(Summary.labelled "Report" [ page folder; snapshots folder ])

/// Removes the report of a state that has been replaced.
let discard (folder: string) : unit =
    [ page folder; snapshots folder; marginals folder; animation folder ]
    |> List.filter File.Exists
    |> List.iter File.Delete

/// Measures and draws a solution that has just been saved. A failure here is only a warning.
let conclude (terminal: Terminal) (folder: string) (solution: Solution) : unit =
    attempt terminal "final sample" (fun () -> Summary.spread solution) |> Option.iter terminal.Print
    let evaluation = attempt terminal "evaluation" (fun () -> evaluate solution)
    evaluation |> Option.iter (Summary.distances >> terminal.Print)
    attempt terminal "report" (fun () -> write terminal folder solution [] evaluation) |> ignore

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let folder = arguments.GetResult Argument.Folder
    let solution = SavedRun.load terminal folder
    let formulas = arguments.GetResults Argument.Of |> List.map (SavedRun.formula solution)
    let chosen = Report.drawMarginals (marginals folder) formulas solution
    let evaluation = attempt terminal "evaluation" (fun () -> evaluate solution)
    write terminal folder solution [ chosen ] evaluation

    if not formulas.IsEmpty then
        terminal.Print(Summary.labelled "Marginals" [ marginals folder ])

    if arguments.Contains Argument.Gif then
        Report.gif (animation folder) solution
        terminal.Print(Summary.labelled "Animation" [ animation folder ])
