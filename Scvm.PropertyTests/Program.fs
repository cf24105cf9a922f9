module Scvm.PropertyTests.Program

open Expecto
open Expecto.Impl

/// Runs the tests one at a time, since the solver uses every core itself, and ends with their tally.
[<EntryPoint>]
let main arguments =
    let tally = ref None

    let summarise config (summary: TestRunSummary) =
        tally.Value <- Some(summary.passed.Length, summary.failed.Length + summary.errored.Length)
        TestPrinters.defaultPrinter.summary config summary

    let printer = { TestPrinters.defaultPrinter with summary = summarise }
    let status = runTestsInAssemblyWithCLIArgs [ Sequenced; No_Spinner; Printer printer ] arguments

    match tally.Value with
    | Some(passed, failed) ->
        printfn $"{passed} passed, {failed} failed"
        if passed = 0 then max status 1 else status
    | None -> status
