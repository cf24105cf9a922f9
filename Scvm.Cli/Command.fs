namespace Scvm.Cli

open System
open System.Globalization
open Argu
open Scvm

/// A word after `scvm`, and what it does with the words after it.
type internal Command = { Name: string; Purpose: string; Execute: Terminal -> string list -> unit }

module internal Command =
    /// The error for bad input.
    let refuse (message: string) : 'T = raise (InputException message)

    let private isOption (word: string) = word.StartsWith("--", StringComparison.Ordinal)

    /// Splits `--time=1` in two, and refuses an unknown option, which Argu would take for a file's name.
    let private normalise (parser: ArgumentParser<'T>) (hint: string) (word: string) =
        if isOption word then
            let parts = word.Split('=', 2)
            let known = parser.GetArgumentCases() |> List.collect _.CommandLineNames.Value

            if not (List.contains parts[0] known) then
                refuse $"There is no option '{parts[0]}'.{Spelling.Suggestion(parts[0], known)} {hint}"

            List.ofArray parts
        else
            [ word ]

    let private parse (parser: ArgumentParser<'T>) (name: string) (words: string list) =
        let hint = "See 'scvm " + name + " --help'."

        if List.exists String.IsNullOrWhiteSpace words then
            refuse $"An argument is empty. {hint}"

        try
            parser.ParseCommandLine(words |> List.collect (normalise parser hint) |> Array.ofList)
        with :? ArguParseException as error ->
            // Argu's first line gives the cause, and the rest repeats the usage.
            let firstLine = error.Message.Split('\n') |> Array.head
            let cause = firstLine.Replace("ERROR: ", "").Trim().TrimEnd '.'
            refuse $"{Char.ToUpperInvariant cause[0]}{cause.Substring 1}. {hint}"

    /// Argu reflects on a command's arguments only when that command is called, which keeps the start quick.
    let create (name: string) (purpose: string) (action: Terminal -> ParseResults<'T> -> unit) : Command =
        let execute (terminal: Terminal) words =
            let parser =
                ArgumentParser.Create<'T>("scvm " + name, usageStringCharacterWidth = 100, checkStructure = false)

            if words |> List.exists (fun word -> word = "--help" || word = "-h") then
                terminal.Print [ parser.PrintUsage(purpose + "\n").TrimEnd() ]
            else
                action terminal (parse parser name words)

        { Name = name; Purpose = purpose; Execute = execute }

    /// An option's value as a finite number. Argu's own reading would take 1,5 for 15.
    let number (option: string) (text: string) : float =
        match Double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, value when Double.IsFinite value -> value
        | _ -> refuse $"{option} needs a number such as 1.5 or 2e-3, not '{text}'."

    /// An option's value as a whole number in a range. It may be written like 1e6.
    let whole (option: string) (least: int64) (most: int64) (text: string) : int64 =
        match Decimal.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, value when Decimal.IsInteger value && value >= decimal least && value <= decimal most -> int64 value
        | _ -> refuse $"{option} needs a whole number from {least} to {most}, not '{text}'."

    let seed (text: string) : int64 = whole "--seed" Int64.MinValue Int64.MaxValue text

    /// Sets the number of threads, if `--threads` was given.
    let setThreads (given: string option) : unit =
        match given with
        | Some text -> Workers.Threads <- int (whole "--threads" 1L 1024L text)
        | None -> ()

    /// What an option's value stands for, among some words in lower case.
    let choice (option: string) (meanings: (string * 'T) list) (text: string) : 'T =
        match meanings |> List.tryFind (fun (word, _) -> word = text.ToLowerInvariant()) with
        | Some(_, meaning) -> meaning
        | None -> refuse $"""{option} must be one of {String.Join(", ", List.map fst meanings)}, not '{text}'."""
