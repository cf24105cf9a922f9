module Scvm.PropertyTests.RunFolderTests

open System
open System.IO
open System.Threading.Tasks
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private x = Variables.Position 2
let private start = Distribution.Mixture([| [| 0.5; -0.2 |]; [| -0.4; 0.3 |] |], 0.2, [| 0.3; 0.8 |])
let private well = Problem(Equation.Drift(x - x ** 3.0) + Equation.Diffusion 0.4, start, 0.5)

let private small (method: Method) =
    SolverOptions(Method = method, Width = 8, Depth = 1, Batch = 17, Times = 3, Iterations = 30)

let private halfway =
    [ for method in [ Method.Node; Method.Tipf ] -> method, lazy (Solver.Init(well, small method, 5L).Advance 13) ]

let private early = snd halfway.Head

let private bits (values: float[]) = Array.map BitConverter.DoubleToInt64Bits values
let private contents (state: TrainingState) = [ for entry in state.ToArchive().Arrays -> entry.Key, bits entry.Value ]

let private answers (state: TrainingState) =
    let law = state.ToSolution().At 0.3
    let points = law.Sample(9, RandomKey 1L)
    bits (Array.append (Array.concat points) (law.LogDensity points))

let private files folder = Directory.GetFiles folder |> Array.map Path.GetFileName |> Array.sort |> List.ofArray

/// Runs the check on a folder that holds a saved run.
let private withRun (check: string -> 'T) =
    Scratch.inFolder (fun folder ->
        RunFolder.Save(early.Value, folder)
        check folder)

let private afterMoving (state: TrainingState) =
    Scratch.inFolder (fun folder ->
        RunFolder.Save(state, Path.Combine(folder, "deep", "first"))
        Directory.Move(Path.Combine(folder, "deep", "first"), Path.Combine(folder, "second"))
        RunFolder.Load(Path.Combine(folder, "second")))

/// A file on a disk that has room for so many more bytes.
type private Cramped(path: string, room: int ref) =
    inherit FileStream(path, FileMode.Create)

    override _.Write(buffer: byte[], offset: int, count: int) =
        base.Write(buffer, offset, min count room.Value)
        room.Value <- room.Value - count

        if room.Value < 0 then
            raise (IOException "No space left on device")

let private crampedDisk (room: int ref) =
    { new Disk() with
        override _.Create path = new Cramped(path, room) }

/// A disk on which the sync with this number fails, counting those of files and of folders from 1.
let private unsyncedDisk (failing: int) =
    let count = ref 0

    let sync () =
        count.Value <- count.Value + 1

        if count.Value = failing then
            raise (IOException "No space left on device")

    { new Disk() with
        override _.Sync _ = sync ()
        override _.SyncFolder _ = sync () }

/// Starts that are cut off, wrapped, blurred or normalised before the flow takes over, and a mean of networks.
let private awkward =
    let domain = [| Boundary.Reflecting(-0.7, 1.1); Boundary.Periodic(-1.0, 2.0) |]
    let heat = Equation.Diffusion 0.3
    let box = Distribution.Uniform([| -0.5; 0.0 |], [| 2.0; 0.3 |])
    let formula = Distribution.Density(3.0 * Expr.Exp(-Expr.Sum(x ** 4.0)), 2)
    let cloud = Distribution.Points(start.Sample(23, RandomKey 2L))

    [ "a mixture within a domain", Problem(heat, start, 0.5, Domain = domain)
      "a box within a domain", Problem(heat, box, 0.5, Domain = domain)
      "a formula within a domain", Problem(heat, formula, 0.5, Domain = domain)
      "a mixture beside a sharp ridge",
      Problem(heat + Equation.Potential(9.0 * Expr.Exp(-30.0 * x[0] * x[0])), start, 0.5)
      "a point", Problem(well.Equation, Distribution.Point [| 0.1; 0.2 |], 0.5)
      "a cloud", Problem(Equation.Keyframe(0.5, cloud, Interpolation.Score), cloud, 0.5) ]

let private roundTrips =
    [ for method, state in halfway do
          test $"{method}: saving and loading change no bit, and training goes on as if unbroken" {
              let unbroken = Solver.Finish(state.Value).State
              let resumed = Solver.Finish(afterMoving state.Value).State
              Expect.equal (contents resumed) (contents unbroken) "after resuming"
              Expect.notEqual (contents unbroken) (contents state.Value) "training changes the state"

              for original in [ state.Value; unbroken ] do
                  let loaded = afterMoving original
                  Expect.equal (loaded.Problem, loaded.Options, loaded.Seed) (well, original.Options, 5L) "the settings"
                  Expect.equal (contents loaded) (contents original) "the state"
                  Expect.equal (answers loaded) (answers original) "samples and densities"
          }

      for name, problem in awkward do
          test $"a run from {name} loads and trains on with the same bits" {
              let state = Solver.Init(problem, small Method.Node).Advance 1
              let loaded = afterMoving state
              Expect.equal loaded.Problem problem "the problem"
              Expect.equal (answers loaded) (answers state) "samples and densities"
              Expect.equal (contents (loaded.Advance 2)) (contents (state.Advance 2)) "after further steps"
          }

      for d, table in [ 1, "marginal"; 2, "conditionals"; 3, "pool" ] do
          test $"a formula in {d} dimensions is stored once with its {table}, and not normalised again" {
              let formula () = Distribution.Density(Expr.Exp(-Expr.Sum(Variables.Position d ** 4.0)), d)
              let state = Solver.Init(Problem(Equation.Diffusion 0.3, formula (), 0.5), small Method.Node).Advance 1
              let loaded = afterMoving (afterMoving state)
              let data = (loaded.Inner :?> MatchingState).Plan.Model.Start.ToData()
              Expect.isNonEmpty data.Cache[table] "it is there before any query"

              Expect.isTrue
                  (obj.ReferenceEquals(data.Cache[table], loaded.Problem.Initial.ToData().Cached table))
                  "once"

              Expect.equal loaded.Problem.Initial (formula ()) "it is no part of the law"
              Expect.equal (answers loaded) (answers state) "samples and densities"
              Expect.equal (contents (loaded.Advance 2)) (contents (state.Advance 2)) "after further steps"
              let cut name (values: float[]) = name, (if name = table then values[1..] else values)
              let cache = readOnlyDict [ for entry in data.Cache -> cut entry.Key entry.Value ]
              let damaged = DistributionData(data.Type, d, data.Arrays, data.Formula, data.Notes, Cache = cache)
              refuses [ "damaged"; table ] (fun () -> Distribution.FromData damaged)
          }

      test "a run with a function for its drift answers queries, and refuses to train" {
          let drift = Equation.Drift(fun _ position -> Array.map (fun value -> -value ** 3.0) position)
          let state = Solver.Init(Problem(drift + Equation.Diffusion 0.4, start, 0.5), small Method.Node).Advance 2
          let loaded = afterMoving (afterMoving state)
          Expect.equal (answers loaded) (answers state) "samples and densities"
          Expect.equal (loaded.ToSolution().Verdict) (state.ToSolution().Verdict) "the verdict"
          refuses [ "drift was a function" ] (fun () -> Solver.Finish loaded)
      }

      test "the stored runs of earlier versions give their densities, and can be stepped" {
          let runs =
              Directory.GetFiles(
                  Path.Combine(__SOURCE_DIRECTORY__, "Fixtures"),
                  "run.json",
                  SearchOption.AllDirectories
              )

          Expect.isGreaterThanOrEqual runs.Length 2 "stored runs"

          for manifest in runs do
              let folder = Path.GetDirectoryName manifest
              let state = RunFolder.Load folder
              let points = PointFile.Read(Path.Combine(folder, "points.csv"))
              let expected = PointFile.Read(Path.Combine(folder, "log-density.csv")) |> Array.concat
              allClose 1e-3 folder expected (state.ToSolution().At(0.75).LogDensity points)
              let next = state.Update(state.Sample state.NextKey)
              Expect.equal next.Step (state.Step + 1) "the step"

              if state.Weights.Count > 0 then
                  Expect.notEqual (answers next) (answers state) "the solution after a step"
      } ]

let private ownership =
    [ test "a run is replaced only when that is asked for, and other files stay" {
          withRun (fun folder ->
              File.WriteAllText(Path.Combine(folder, "notes.txt"), "mine")
              refuses [ folder; "already holds a run" ] (fun () -> RunFolder.Save(early.Value.Advance 1, folder))
              Expect.equal (RunFolder.Load folder).Step 13 "the old run"
              RunFolder.Save(early.Value.Advance 1, folder, overwrite = true)
              Expect.equal (RunFolder.Load folder).Step 14 "the new run"
              Expect.equal (files folder) [ "notes.txt"; "run.json"; "state-2.scvm" ] "the files")
      }

      test "what is not a run is neither overwritten nor loaded" {
          for name in [ "thesis.tex"; "run.json" ] do
              Scratch.withFile name "{}"B (fun path ->
                  let folder = Path.GetDirectoryName path
                  refuses [ "is not a run"; name ] (fun () -> RunFolder.Save(early.Value, folder, overwrite = true))
                  refuses [ "is a file" ] (fun () -> RunFolder.Save(early.Value, path, overwrite = true))
                  refuses [ "Cannot write" ] (fun () -> RunFolder.Save(early.Value, Path.Combine(path, "below")))
                  refuses [ folder; "run.json" ] (fun () -> RunFolder.Load folder)
                  refuses [ "no run folder" ] (fun () -> RunFolder.Load(Path.Combine(folder, "absent")))
                  Expect.equal (files folder, File.ReadAllText path) ([ name ], "{}") "the folder")
      }

      test "a folder has one writer at a time, and can be read meanwhile" {
          withRun (fun folder ->
              use writer = new RunWriter(folder)
              refuses [ "Another run" ] (fun () -> RunFolder.Save(early.Value, folder, overwrite = true))

              let saving =
                  Task.Run(fun () ->
                      for _ in 1..30 do
                          writer.Write early.Value)

              while not saving.IsCompleted do
                  Expect.equal (RunFolder.Load folder).Step 13 "the step"

              saving.Wait())
      } ]

let private faults =
    [ test "a disk that fills at any point leaves the last good state" {
          withRun (fun folder ->
              let size name = int (FileInfo(Path.Combine(folder, name)).Length)
              let data = size "state-1.scvm"
              let later = early.Value.Advance 1

              for bytes in [ 0; data / 2; data - 1; data; data + size "run.json" / 2 ] do
                  let room = ref bytes

                  do
                      use writer = new RunWriter(folder, Disk = crampedDisk room)
                      refuses [ folder; "No space left"; "intact" ] (fun () -> writer.Write later)

                  Expect.equal (contents (RunFolder.Load folder)) (contents early.Value) "the state"
                  Expect.equal (files folder) [ "run.json"; "state-1.scvm" ] "the files")
      }

      test "a sync that fails at any point leaves the last good state" {
          withRun (fun folder ->
              let save failing =
                  use writer = new RunWriter(folder, Disk = unsyncedDisk failing)
                  writer.Write(early.Value.Advance 1)

              for failing in 1..4 do
                  refuses [ folder; "No space left"; "intact" ] (fun () -> save failing)
                  Expect.equal (contents (RunFolder.Load folder)) (contents early.Value) "the state"

              save 5
              Expect.equal (RunFolder.Load folder).Step 14 "the step"
              Expect.hasLength (files folder) 2 "the files")
      }

      test "the leftovers of a killed save are ignored, and cleared by the next" {
          withRun (fun folder ->
              for name in [ "state-2.scvm"; ".scvm-draft"; ".run.json.abc.partial"; ".scvm-lock" ] do
                  File.WriteAllText(Path.Combine(folder, name), "half")

              Expect.equal (RunFolder.Load folder).Step 13 "the step"
              RunFolder.Save(early.Value, folder, overwrite = true)
              Expect.equal (files folder) [ "run.json"; "state-3.scvm" ] "the files")
      }

      test "a newer format and a missing file are named; other line ends do no harm" {
          withRun (fun folder ->
              let manifest = Path.Combine(folder, "run.json")
              let text = File.ReadAllText manifest
              File.WriteAllText(manifest, text.Replace("\"version\": 3", "\"version\": 4"))
              refuses [ folder; "version 4"; "newer" ] (fun () -> RunFolder.Load folder)
              File.WriteAllText(manifest, text.Replace("\"time\": 0.5", "\"time\": 0.6"))
              refuses [ "damaged"; "was changed" ] (fun () -> RunFolder.Load folder)
              File.WriteAllText(manifest, text.Replace("\n", "\r\n"))
              Expect.equal (RunFolder.Load folder).Step 13 "the step"
              File.Delete(Path.Combine(folder, "state-1.scvm"))
              refuses [ "damaged"; "state-1.scvm is missing" ] (fun () -> RunFolder.Load folder))
      }

      let saved =
          lazy
              (withRun (fun folder ->
                  [ for name in files folder -> name, File.ReadAllBytes(Path.Combine(folder, name)) ]))

      let damage =
          gen {
              let! victim = Gen.choose (0, 1)
              let! bytes = Scratch.damaged (snd saved.Value[victim])
              return saved.Value |> List.updateAt victim (fst saved.Value[victim], bytes)
          }

      property "a damaged run is refused, unless the damage changes nothing" 200 damage (fun folderContents ->
          Scratch.inFolder (fun folder ->
              for name, bytes in folderContents do
                  File.WriteAllBytes(Path.Combine(folder, name), bytes)

              try
                  let loaded = RunFolder.Load folder
                  Expect.equal (loaded.Problem, contents loaded) (well, contents early.Value) "the run"
              with :? InputException as error ->
                  Expect.stringContains error.Message folder "the refusal")) ]

[<Tests>]
let tests = testList "Storage" (roundTrips @ ownership @ faults)
