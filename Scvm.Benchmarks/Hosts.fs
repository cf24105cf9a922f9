/// The same solve in the tool, in an application with the runtime's default settings, and in `dotnet fsi`.
module internal Scvm.Benchmarks.Hosts

open System
open System.IO
open System.Text.RegularExpressions
open Scvm.Experiments

/// The word that makes this program the application.
[<Literal>]
let ChildCommand = "hosts-child"

[<Literal>]
let private Preset = "mixture"

[<Literal>]
let private Laps = 3

let child (setting: string) : unit =
    let experiment = Presets.load Preset [ setting ]
    let _, seconds = Pace.timed (fun () -> Pipeline.solve experiment)
    Child.answer [ seconds ]

let private beside (name: string) = Path.Combine(AppContext.BaseDirectory, name)

/// The tool's own figure, from its summary.
let private inTool (setting: string) =
    let folder = Directory.CreateTempSubdirectory()

    try
        let tool = beside "scvm.dll"
        let command = [ "dotnet"; tool; "run"; Preset; "--set"; setting; "--no-report"; "--out"; folder.FullName ]
        let secondsIn (summary: string) = [ float (Regex.Match(summary, @"steps in ([\d.]+) s").Groups[1].Value) ]
        Child.output [] command |> Result.map secondsIn
    finally
        folder.Delete true

let run (effort: float) : unit =
    let setting = $"solver.iterations={max 1 (int (1000.0 * effort))}"
    printfn $"The preset {Preset} with {setting}: set-up and training, the least of {Laps} turns."

    let fsi = [ "dotnet"; "fsi"; $"--lib:{AppContext.BaseDirectory}"; beside "Host.fsx"; Preset; setting ]

    let hosts =
        [ "The tool", (fun () -> inTool setting)
          "An application", (fun () -> Child.run [] (Child.self [ ChildCommand; setting ]))
          "dotnet fsi", (fun () -> Child.run [] fsi) ]

    let seconds (name: string, solve) =
        match solve () with
        | Ok [ taken ] -> taken
        | failure -> raise (InvalidOperationException $"{name} was not measured: %A{failure}")

    let least = List.init Laps (fun _ -> List.map seconds hosts) |> List.transpose |> List.map List.min

    (hosts, least)
    ||> List.map2 (fun (name, _) taken -> [ name; Markdown.duration taken; $"{taken / least.Head:F2}" ])
    |> Markdown.table [ "Host"; "Time"; "Against the tool" ]
