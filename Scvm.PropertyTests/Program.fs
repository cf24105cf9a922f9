module Scvm.PropertyTests.Program

open System
open Expecto
open Expecto.Impl

/// Runs the tests one at a time, since the solver uses every core itself, and ends with their tally.
[<EntryPoint>]
let main arguments =
    // Expecto replaces Console.Out with a writer that pads lines.
    let console = Console.Out
    let tally = ref None

    let summarise config (summary: TestRunSummary) =
        tally.Value <- Some(summary.passed.Length, summary.failed.Length + summary.errored.Length)
        TestPrinters.defaultPrinter.summary config summary

    let settings =
        [ Sequenced
          No_Spinner
          Colours(if Console.IsOutputRedirected then 0 else 8)
          Printer { TestPrinters.defaultPrinter with summary = summarise } ]

    let status = runTestsInAssemblyWithCLIArgs settings arguments

    match tally.Value with
    | Some(passed, failed) ->
        console.WriteLine $"\n{passed} passed, {failed} failed"
        if passed = 0 then max status 1 else status
    | None -> status
