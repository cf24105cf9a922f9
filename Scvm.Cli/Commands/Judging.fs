/// `scvm verdict`.
module internal Scvm.Cli.Judging

open Argu
open Scvm

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | Time of T: string
    | [<Unique>] Steps of K: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> "a time to measure at; repeat it for several. By default, the times that the run measured at."
            | Steps _ -> "measure at the ends of this many equal steps instead."
            | Out _ -> SavedRun.CsvHelp

let verdict (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let solution = SavedRun.load terminal (arguments.GetResult Argument.Folder)
    let times = SavedRun.times solution (arguments.GetResults Argument.Time) (arguments.TryGetResult Argument.Steps)

    let errors =
        match times with
        | Some given -> solution.ErrorsAt given
        | None -> solution.Verdict.Errors

    let row (time: float) : obj list =
        match errors |> Seq.tryFind (fun error -> error.Time = time) with
        | Some error ->
            [ SavedRun.timeCell solution time
              error.TotalVariation
              error.StandardError
              StoredOptions.Word error.MeasuredBy ]
        | None -> [ time; null; null; "unchecked" ]

    if not (isNull solution.Verdict.Unchecked) then
        terminal.Tell(string solution.Verdict)

    let shownTimes =
        match times with
        | Some given -> List.ofArray given
        | None when errors.Count > 0 -> [ for error in errors -> error.Time ]
        | None -> [ solution.Time ]

    let names = [ "t"; "total_variation"; "standard_error"; "measured_by" ]
    SavedRun.writeCells terminal (arguments.TryGetResult Argument.Out) names (List.map row shownTimes)
