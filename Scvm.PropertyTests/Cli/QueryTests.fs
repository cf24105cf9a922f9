module Scvm.PropertyTests.QueryTests

open System
open System.IO
open Expecto
open Scvm
open Scvm.Cli
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Shell

/// Two independent Ornstein-Uhlenbeck processes, of mass 3.
let private experiment =
    """
    variables = ["u", "v"]
    time = 2
    [initial]
    type = "gaussian"
    mean = [1, -2]
    covariance = [0.25, 2]
    mass = 3
    [equation]
    drift = ["-u", "-v"]
    diffusion = 0.5
    """

let private mean t = [| exp -t; -2.0 * exp -t |]
let private variance t = [| 0.25; 2.0 |] |> Array.map (fun first -> 0.5 + (first - 0.5) * exp (-2.0 * t))
let private score t (point: float[]) = Array.init 2 (fun i -> ((mean t).[i] - point[i]) / (variance t).[i])
let private points = [| [| 0.3; -1.0 |]; [| 1.5; 0.25 |]; [| -0.5; -2.0 |] |]

let private solved =
    lazy
        (Scratch.inFolder (fun folder ->
            let run = Path.Combine(folder, "run")
            scvm [ "run"; put folder "ou.toml" experiment; "--out"; run; "--no-report" ] |> ignore
            RunFolder.Load run))

/// A test that gets a folder for its files, and the path of the solved run.
let private withRun name (check: string -> string -> unit) =
    test name {
        Scratch.inFolder (fun folder ->
            RunFolder.Save(solved.Value, Path.Combine(folder, "run"))
            check folder (Path.Combine(folder, "run")))
    }

let private failingWriter (failure: exn) =
    { new StringWriter() with
        override _.Write(_: string) : unit = raise failure }

let private answers =
    [ withRun "sample gives the library's points, the same in every format" (fun folder run ->
          let words = [ "sample"; run; "--time=0.5"; "--count"; "37"; "--seed"; "-4" ]
          let expected = solved.Value.ToSolution().At(0.5).Sample(37, RandomKey -4L)
          Expect.stringStarts (scvm words) "u,v\n" "the header"
          Expect.equal (table (scvm words)) expected "standard output"

          for name in [ "points.csv"; "points.npy" ] do
              Expect.equal (scvm (words @ [ "--out"; Path.Combine(folder, name) ])) "" "standard output"
              Expect.equal (PointFile.Read(Path.Combine(folder, name))) expected name)

      withRun "a sample of several chunks has the right law and no point twice" (fun _ run ->
          let sample = table (scvm [ "sample"; run; "--time"; "0.5"; "--count"; "2e4" ])
          Expect.equal (Array.distinct sample).Length 20_000 "distinct points"
          allClose 0.03 "the mean" (mean 0.5) (Array.transpose sample |> Array.map Array.average))

      withRun "density has the mass, its logarithm has not, and a header orders the columns" (fun folder run ->
          let file = put folder "points.csv" "v;u\n-1;0,3\n0,25;1,5\n-2;-0,5\n"
          let query words = table (scvm (words @ [ run; "--time"; "0.7"; "--points"; file ])) |> Array.concat
          let logDensity = Distribution.Gaussian(mean 0.7, variance 0.7).LogDensity points
          let velocity point = Array.map2 (fun x s -> -x - 0.5 * s) point (score 0.7 point)
          allClose 1e-3 "log density" logDensity (query [ "density"; "--log" ])
          allClose 1e-3 "density" (Array.map (fun value -> 3.0 * exp value) logDensity) (query [ "density" ])
          allClose 1e-3 "score" (Array.collect (score 0.7) points) (query [ "score" ])
          allClose 1e-3 "velocity" (Array.collect velocity points) (query [ "velocity" ]))

      withRun "paths are numbered, and follow the flow" (fun _ run ->
          let rows = table (scvm [ "paths"; run; "--count"; "3"; "--time"; "1.5"; "--time"; "0" ])

          Expect.equal
              (rows |> Array.map (fun row -> row[0], row[1]))
              (Array.allPairs [| 1.0; 2.0; 3.0 |] [| 0.0; 1.5 |])
              "rows"

          let standardised (row: float[]) =
              Array.map2 (fun s v -> s * sqrt v) (score row[1] row[2..]) (variance row[1])

          for path in Array.chunkBySize 2 rows do
              allClose 1e-3 "the place within the law" (standardised path[0]) (standardised path[1])

          Expect.equal (table (scvm [ "paths"; run; "--count"; "2"; "--steps"; "7" ])).Length 16 "rows")

      withRun "moments lie within their standard errors of the truth" (fun _ run ->
          let rows = cells (scvm [ "moments"; run; "--time"; "1"; "--of"; "t * u^2"; "--count"; "5000" ])
          let m = mean 1.0
          let v = variance 1.0

          let truth =
              [| "mean(u)", m[0]
                 "mean(v)", m[1]
                 "variance(u)", v[0]
                 "variance(v)", v[1]
                 "covariance(u v)", 0.0
                 "entropy", log (2.0 * Math.PI * Math.E * sqrt (v[0] * v[1]))
                 "expect(t * u^2)", v[0] + m[0] * m[0] |]

          for row, (name, value) in Array.zip rows truth do
              Expect.equal row[1] name "the quantity"
              Expect.isLessThan (abs (number row[2] - value)) (min 0.08 (4.0 * number row[3])) name)

      withRun "evaluate compares with the exact solution, and gives the verdict" (fun _ run ->
          let rows =
              cells (
                  scvm [ "evaluate"; run; "--steps"; "2"; "--metric"; "sym_kl"; "--count"; "200"; "--repeats"; "2" ]
              )

          let expected =
              [| "1,exact,sym_kl"; "2,exact,sym_kl"; "2,equation,self_consistency_loss"; "2,equation,kl_bound" |]

          Expect.equal (rows |> Array.map (fun row -> String.Join(",", row[..2]))) expected "the rows"
          Expect.all rows (fun row -> number row[3] < 1e-5) "the errors are small")

      withRun "distance is not squared unless it says so" (fun folder _ ->
          let files = [ put folder "a.csv" "x,y\n0,1\n"; put folder "b.csv" "y,x\n5,3\n" ]
          let measure words = (cells (scvm ("distance" :: words))).[0].[1..] |> Array.map number
          allClose 1e-12 "w2" [| 5.0 |] (measure files)
          allClose 1e-12 "bures" [| 5.0 |] (measure (files @ [ "--metric"; "bures" ]))
          allClose 1e-12 "energy" [| sqrt 10.0 |] (measure (files @ [ "--metric"; "energy" ]))
          let sinkhorn = [ "--metric"; "sinkhorn"; "--epsilon"; "0.001" ]
          allClose 1e-9 "sinkhorn" [| 5.0; 25.0; 0.001 |] (measure (files @ sinkhorn))
          mentions [ "metric,distance,squared_distance" ] (scvm ("distance" :: files @ sinkhorn))

          let weighted =
              [ put folder "c.csv" "0 0.5\n1 0.5\n2 0\n"; put folder "d.csv" "0 0\n1 0.5\n2 0.5\n"; "--weighted" ]

          close 1e-6 "weighted" 1.0 (measure (weighted @ sinkhorn)).[0]) ]

let private faults =
    [ withRun "bad arguments exit 2 with the cause" (fun folder run ->
          let sample time count = [ "sample"; run; "--time"; time; "--count"; count ]
          let narrow = put folder "narrow.csv" "1\n2\n3\n"
          exits 2 [ "2.5"; "outside"; "[0, 2]" ] (sample "2.5" "1")
          exits 2 [ "-1"; "outside" ] (sample "-1" "1")
          exits 2 [ "--time"; "'1,5'" ] (sample "1,5" "1")
          exits 2 [ "--time"; "'nan'" ] (sample "nan" "1")
          exits 2 [ "--count"; "'0.5'" ] (sample "1" "0.5")
          exits 2 [ "empty" ] (sample "" "1")
          exits 2 [ "--count"; "scvm sample --help" ] [ "sample"; run; "--time"; "1" ]
          exits 2 [ "'--sed'"; "Did you mean '--seed'" ] (sample "1" "1" @ [ "--sed"; "1" ])
          exits 2 [ ".csv or .npy" ] (sample "1" "1" @ [ "--out"; Path.Combine(folder, "points.xlsx") ])
          exits 2 [ "Did you mean 'sample'" ] [ "smaple" ]
          exits 2 [ "holds no run" ] [ "moments"; folder ]
          exits 2 [ "--of"; "'w'" ] [ "moments"; run; "--of"; "w^2" ]
          exits 2 [ "only one" ] [ "paths"; run; "--time"; "1"; "--steps"; "3" ]
          exits 2 [ "narrow.csv"; "needs 2" ] [ "score"; run; "--time"; "1"; "--points"; narrow ]
          exits 2 [ "--metric"; "'w1'" ] [ "distance"; narrow; narrow; "--metric"; "w1" ])

      withRun "a fault late in the points, or Ctrl-C, leaves the old output file and no other" (fun folder run ->
          let file = put folder "points.csv" (String.replicate 9000 "0.5,1.5\n" + "0.5,oops\n")
          let out = put folder "density.csv" "old"
          let words = [ "density"; run; "--time"; "1"; "--points"; file; "--out"; out ]
          exits 2 [ "line 9001"; "oops" ] words
          let interruption = Interruption()
          interruption.Request() |> ignore
          Expect.equal (callWith (new StringWriter()) interruption words).Code 130 "the exit code"
          Expect.equal (File.ReadAllText out, Directory.GetFiles(folder).Length) ("old", 2) "the files")

      withRun "a full disk under standard output is an error" (fun _ run ->
          let full = failingWriter (IOException "No space left on device")
          let outcome = callWith full (Interruption()) [ "sample"; run; "--time"; "1"; "--count"; "5" ]
          Expect.equal outcome.Code 2 "the exit code"
          mentions [ "No space left" ] outcome.Error)

      test "every command has help, and the manual describes each of its options" {
          let manual = File.ReadAllText(Path.Combine(__SOURCE_DIRECTORY__, "..", "..", "docs", "command-line.md"))
          Expect.isMatch (scvm [ "--version" ]) @"^scvm \d+\.\d+\.\d+" "the version"

          for command in CommandLine.commands do
              let help = scvm [ command.Name; "--help" ]
              mentions [ command.Purpose ] (scvm [])
              mentions [ $"scvm {command.Name}" ] help

              let synopsis =
                  Text.RegularExpressions.Regex.Match(manual, $@"(?m)^scvm {command.Name}\b.*(\n +.*)*").Value

              let options =
                  [ for found in Text.RegularExpressions.Regex.Matches(help, "(?m)^ +(--[a-z-]+)") ->
                        found.Groups[1].Value ]

              mentions (command.Name :: List.except [ "--help" ] options) synopsis
      } ]

[<Tests>]
let tests = testList "Cli" (answers @ faults)
