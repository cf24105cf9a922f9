/// What only a real process shows: signals and pipes.
module Scvm.PropertyTests.ProcessTests

open System
open System.Diagnostics
open System.IO
open System.Threading
open Expecto
open Scvm
open Scvm.PropertyTests.Shell

/// Runs the check on a child process, which does not outlive it.
let private withChild (words: string list) (check: Process -> 'T) =
    // A shell's background job ignores SIGINT, and would pass that on.
    let command = [ "--default-signal=INT"; "dotnet"; Path.Combine(AppContext.BaseDirectory, "scvm.dll") ] @ words

    use child =
        Process.Start(ProcessStartInfo("env", command, RedirectStandardOutput = true, RedirectStandardError = true))

    try
        check child
    finally
        child.Kill()
        child.WaitForExit()

let private signal (name: string) (child: Process) =
    use sender = Process.Start("sh", [ "-c"; $"kill -s {name} {child.Id}" ])
    sender.WaitForExit()

let private ending (child: Process) =
    Expect.isTrue (child.WaitForExit(TimeSpan.FromMinutes 2.0)) "the process ends"
    child.ExitCode, child.StandardError.ReadToEnd()

/// The settings are printed just before the first step.
let private awaitTraining (child: Process) = Expect.isNotNull (child.StandardOutput.ReadLine()) "the first line"

/// Lets the clock run while the child hardly does, so that a checkpoint falls due early in the training.
let private awaitCheckpoint (run: string) (child: Process) =
    while not (child.HasExited || File.Exists(Path.Combine(run, "run.json"))) do
        signal "STOP" child
        Thread.Sleep 500
        signal "CONT" child
        Thread.Sleep 20

let private data (run: string) = File.ReadAllBytes(Array.exactlyOne (Directory.GetFiles(run, "state-*")))

let private onLinux name (check: string -> unit) =
    test name {
        if not (OperatingSystem.IsLinux()) then
            skiptest "This needs Linux's signals and GNU env."

        Scratch.inFolder check
    }

[<Tests>]
let tests =
    testList
        "Cli"
        [ onLinux "after kill -9, Ctrl-C and SIGTERM, resuming ends with the bits of an unbroken run" (fun folder ->
              let file = put folder "well.toml" doubleWell
              let broken = folder + "/broken"
              let unbroken = folder + "/unbroken"

              let settings = [ "--no-report"; "--resume"; "--threads"; "1"; "--set"; "solver.iterations=25000" ]
              let train out = [ "run"; file; "--out"; out ] @ settings

              withChild (train broken) (fun child ->
                  awaitTraining child
                  exits 2 [ "Another run" ] (train broken)
                  awaitCheckpoint broken child)

              for name in [ "INT"; "TERM" ] do
                  let before = (RunFolder.Load broken).Step

                  withChild (train broken) (fun child ->
                      awaitTraining child
                      signal name child
                      let code, said = ending child
                      Expect.equal code 130 $"the exit code after SIG{name}"
                      mentions [ $"Resuming at step {before}"; $"saved at step {(RunFolder.Load broken).Step}" ] said)

              exits 0 [ "unfinished" ] [ "sample"; broken; "--time"; "1"; "--count"; "1" ]
              exits 0 [ "Resuming" ] (train broken)
              scvm (train unbroken) |> ignore
              Expect.isTrue (data broken = data unbroken) "the stored states are equal")

          onLinux "a closed pipe ends an endless sample quietly, but not a training" (fun folder ->
              withChild
                  [ "run"; put folder "well.toml" doubleWell; "--out"; folder + "/run"; "--no-report" ]
                  (fun child ->
                      child.StandardOutput.Close()
                      Expect.equal (fst (ending child)) 0 "the exit code")

              withChild [ "sample"; folder + "/run"; "--time"; "1"; "--count"; "1e12" ] (fun child ->
                  Expect.equal (child.StandardOutput.ReadLine()) "x" "the header"
                  child.StandardOutput.Close()
                  Expect.equal (ending child) (0, "") "the exit code and the errors")) ]
