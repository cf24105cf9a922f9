module Scvm.PropertyTests.RunTests

open System.Globalization
open System.IO
open Expecto
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Shell

/// A test that gets a folder, the path for a run in it, and the words that train the double well into that.
let private withWell name (check: string -> string -> string list -> unit) =
    test name {
        Scratch.inFolder (fun folder ->
            let out = Path.Combine(folder, "run")
            check folder out [ "run"; put folder "well.toml" doubleWell; "--out"; out; "--no-report" ])
    }

let private stored (run: string) = [ for path in Array.sort (Directory.GetFiles run) -> File.ReadAllBytes path ]

[<Tests>]
let tests =
    testList
        "Cli"
        [ withWell "run saves the resolved settings, sums up, and warns of a poor verdict" (fun folder out words ->
              let outcome = call (words @ [ "--seed"; "7"; "--set"; "solver.iterations=2"; "--set"; "solver.width=5" ])

              mentions
                  [ "drift = x - x^3"; "method = node"; "width = 5"; "2 steps in"; "is misplaced"; out ]
                  outcome.Out

              mentions [ "Warning:"; "Raise solver.iterations" ] outcome.Error

              mentions
                  [ "\"seed\": 7"; "\"width\": 5"; "\"recipe\": \"auto\"" ]
                  (File.ReadAllText(Path.Combine(out, "run.json")))

              File.Delete(Path.Combine(folder, "well.toml"))
              Expect.equal (table (scvm [ "sample"; out; "--time"; "1"; "--count"; "3" ])).Length 3 "points")

          test "the summary's mean has no decimal that is worth less than its standard error" {
              let shown (value: float) (error: float) = Cli.Summary.supportedDigits (Measurement(value, error))
              Expect.equal (shown 0.4912 0.012) "0.5" "an error above a hundredth"
              Expect.equal (shown 0.4912 0.009) "0.49" "an error below a hundredth"
              Expect.equal (shown -0.02 0.012) "0.0" "a mean that rounds to zero"
              Expect.equal (shown 1234.56 3.0) "1235" "an error above 1"

              // This law stays as it starts. The mean of 4,000 draws has the standard error 1 / √4000 = 0.016.
              let steady =
                  Equation.drift (3.0 - Var.position 1) + Equation.diffusion 1.0
                  |> Experiment.create (Distribution.gaussian [ 3.0 ] 1.0) 1.0
                  |> Pipeline.solve

              mentions [ "mean 3.0," ] (Cli.Summary.spread steady).Head
          }

          withWell "a locale with decimal commas changes nothing" (fun folder _ _ ->
              let words = [ "check"; Path.Combine(folder, "well.toml"); "--set"; "time=1.5" ]
              let before = CultureInfo.CurrentCulture
              let commas = CultureInfo.InvariantCulture.Clone() :?> CultureInfo
              commas.NumberFormat.NumberDecimalSeparator <- ","

              try
                  CultureInfo.CurrentCulture <- commas
                  mentions [ "until t = 1.5" ] (scvm words)
              finally
                  CultureInfo.CurrentCulture <- before)

          withWell "a run is kept unless it is to be overwritten, and resumes only as itself" (fun _ out words ->
              scvm (words @ [ "--resume"; "--threads"; "1" ]) |> ignore
              let first = stored out
              exits 2 [ "already holds a run"; "--overwrite" ] words
              exits 2 [ "seed is 0, not 1" ] (words @ [ "--resume"; "--seed"; "1" ])
              exits 2 [ "solver.width is 8, not 9" ] (words @ [ "--resume"; "--set"; "solver.width=9" ])
              exits 2 [ "problem is a different one" ] (words @ [ "--resume"; "--set"; "equation.diffusion=0.4" ])
              exits 2 [ "only one" ] (words @ [ "--resume"; "--overwrite" ])
              exits 0 [ "already finished" ] (words @ [ "--resume" ])
              Expect.equal (stored out) first "the run"
              scvm (words @ [ "--overwrite"; "--threads"; "2" ]) |> ignore
              Expect.equal (stored out).[1] first[1] "the data on one thread and on two"
              scvm (words @ [ "--overwrite"; "--seed"; "1" ]) |> ignore
              Expect.equal (RunFolder.Load out).Seed 1L "the seed")

          withWell "a run resumes with its own settings where other defaults chose them" (fun _ out words ->
              let state = ExperimentFile.load [ "solver.depth=1" ] words[1] |> Pipeline.init |> Pipeline.step
              Pipeline.save out state
              exits 2 [ "solver.recipe is auto, not paper" ] (words @ [ "--resume"; "--set"; "solver.recipe=paper" ])
              exits 0 [ "Resuming at step 1" ] (words @ [ "--resume" ])
              Expect.equal (RunFolder.Load out).Options state.Options "the settings")

          test "a mixture that has taken more paths than it was given still resumes" {
              Scratch.inFolder (fun folder ->
                  let wells =
                      """
                      dimension = 1
                      time = 1
                      initial = { type = "gaussian", mean = 0, covariance = 0.3 }
                      equation = { drift = "4*(x - x^3)", diffusion = 0.3 }
                      solver = { method = "mixture", particles = 1024, accuracy = 0.045 }
                      """

                  let out = Path.Combine(folder, "run")
                  let words = [ "run"; put folder "wells.toml" wells; "--out"; out; "--no-report"; "--resume" ]
                  call words |> ignore
                  Expect.isGreaterThan (RunFolder.Load out).Options.Particles.Value 1024 "the paths"
                  exits 0 [ "already finished" ] words)
          }

          withWell "a folder that is taken, foreign or out of reach is refused before training" (fun folder out words ->
              let into path = words |> List.map (fun word -> if word = out then path else word)
              use _other = new RunWriter(out)

              for path, cause in
                  [ out, "Another run"; folder, "not a run"; Path.Combine(words[1], "run"), "Cannot write" ] do
                  exits 2 [ cause ] (into path @ [ "--overwrite" ])
                  Expect.equal (call (into path)).Out "" "the output")

          withWell "bad input exits 2 and a failed solve 3, and neither leaves a folder" (fun _ out words ->
              let set settings = words @ List.collect (fun setting -> [ "--set"; setting ]) settings
              exits 2 [ "solver.widht"; "width" ] (set [ "solver.widht=3" ])
              exits 2 [ "equation.drift"; "'y'" ] (set [ "equation.drift=y" ])
              exits 2 [ "--threads" ] (words @ [ "--threads"; "0" ])
              exits 2 [ "absent.toml" ] [ "run"; "absent.toml"; "--out"; out ]

              exits
                  3
                  [ "Error:" ]
                  (set
                      [ "equation.drift=x^2"
                        "equation.diffusion=0"
                        "initial.mean=1"
                        "initial.covariance=0.01"
                        "time=2" ])

              Expect.isFalse (Directory.Exists out) "the folder is left")

          withWell "a run ends with a report, which may fail and never outlives its run" (fun _ out words ->
              let reported = List.except [ "--no-report" ] words
              let page = Path.Combine(out, "report.html")
              let pictures = [ Path.Combine(out, "snapshots.png"); Path.Combine(out, "animation.gif") ]
              mentions [ "x: mean 0."; "standard deviation"; page ] (scvm reported)
              mentions pictures (scvm [ "report"; out; "--gif" ])
              Expect.all (page :: pictures) File.Exists "the report's files"
              scvm (words @ [ "--overwrite" ]) |> ignore
              Expect.isEmpty (List.filter File.Exists (page :: pictures)) "the old report's files"
              Directory.CreateDirectory page |> ignore
              exits 0 [ "report failed"; "run is saved" ] (reported @ [ "--overwrite"; "--seed"; "2" ])
              Expect.equal (RunFolder.Load out).Seed 2L "the seed"
              exits 2 [ "report.html" ] [ "report"; out ])

          withWell
              "a preset that is written out is the same experiment, and a run shows its errors"
              (fun folder out _ ->
                  let file = Path.Combine(folder, "ou.toml")
                  let small = [ "--set"; "dimension=1" ]
                  mentions [ "ou"; "porous" ] (scvm [ "list" ])
                  scvm ([ "new"; "ou"; "--out"; file ] @ small) |> ignore
                  exits 2 [ "already exists" ] [ "new"; "porous"; "--out"; file ]
                  exits 2 [ "Did you mean 'porous'" ] [ "run"; "porus" ]
                  scvm ([ "run"; "ou"; "--out"; out; "--no-report" ] @ small) |> ignore

                  mentions
                      [ "t = 2, from the exact solution: symmetric KL" ]
                      (scvm [ "run"; file; "--out"; out; "--resume" ]))

          withWell "check shows the problem and the settings, and writes nothing" (fun folder _ words ->
              mentions [ "diffusion = 0.3"; "depth = 2" ] (scvm [ "check"; words[1]; "--set"; "solver.depth=2" ])
              exits 2 [ "covariance" ] [ "check"; words[1]; "--set"; "initial.covariance=-1" ]
              Expect.equal (Directory.GetFileSystemEntries folder) [| words[1] |] "the files") ]
