/// `scvm check`, `list` and `new`: the commands for writing an experiment.
module internal Scvm.Cli.Authoring

open System.IO
open Argu
open Scvm.Experiments

[<Literal>]
let ExperimentHelp = "an experiment file, or a preset from 'scvm list'."

[<Literal>]
let SetHelp = "change an entry of the experiment, such as solver.width=128; repeat it for more."

[<RequireQualifiedAccess>]
type CheckArgument =
    | [<MainCommand; ExactlyOnce>] Experiment of ``FILE|PRESET``: string
    | Set of ``KEY=VALUE``: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Experiment _ -> ExperimentHelp
            | Set _ -> SetHelp

[<RequireQualifiedAccess>]
type ListArgument =
    | Names

    interface IArgParserTemplate with
        member _.Usage = "give only the names."

[<RequireQualifiedAccess>]
type NewArgument =
    | [<MainCommand; ExactlyOnce>] Preset of PRESET: string
    | Set of ``KEY=VALUE``: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Preset _ -> "a preset from 'scvm list'."
            | Set _ -> SetHelp
            | Out _ -> "a new file; by default the text goes to standard output."

/// A bare word that names no file is a preset.
let load (overrides: string list) (source: string) : Experiment =
    let isBareWord = source = Path.GetFileNameWithoutExtension source

    if File.Exists source || not isBareWord then
        ExperimentFile.load overrides source
    else
        Presets.load source overrides

let check (terminal: Terminal) (arguments: ParseResults<CheckArgument>) : unit =
    let source = arguments.GetResult CheckArgument.Experiment
    let state = load (arguments.GetResults CheckArgument.Set) source |> Pipeline.init

    terminal.Print(Summary.problem state.Problem @ Summary.solver state @ Summary.labelled "Check" [ "ready to run" ])

let list (terminal: Terminal) (arguments: ParseResults<ListArgument>) : unit =
    let width = Presets.all |> List.map _.Name.Length |> List.max
    let describe (preset: Preset) = preset.Name.PadRight(width + 2) + preset.Summary

    if arguments.Contains ListArgument.Names then
        terminal.Print(List.map _.Name Presets.all)
    else
        terminal.Print(List.map describe Presets.all)

let create (terminal: Terminal) (arguments: ParseResults<NewArgument>) : unit =
    let text = Presets.text (arguments.GetResult NewArgument.Preset) (arguments.GetResults NewArgument.Set)

    match arguments.TryGetResult NewArgument.Out with
    | None -> terminal.Print [ text.TrimEnd() ]
    | Some path when Path.Exists path -> Command.refuse $"'{path}' already exists. Choose another name, or delete it."
    | Some path ->
        Scvm.OutputFile.Write(path, System.Text.Encoding.UTF8.GetBytes text)
        terminal.Tell $"Wrote '{path}'. Edit it, and solve it with 'scvm run {path}'."
