module Scvm.PropertyTests.ExperimentFileTests

open System
open System.Globalization
open System.IO
open System.Text
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check

let private clean =
    """title = "An oscillator"
variables = ["x", "v"]
time = 5.0
[parameters]
gamma = 0.5
[initial]
type = "gaussian"
mean = [1, -0.25]
covariance = 0.1
[equation]
drift = ["v", "x - x^3 - gamma*v"]
diffusion = [0, 0.125]
[solver]
layer_norm = true
"""

let private x = Var.position 2

let private oscillator =
    Equation.drift [ x[1]; x[0] - x[0] ** 3.0 - 0.5 * x[1] ] + Equation.diffusion [ 0.0; 0.125 ]
    |> Experiment.create (Distribution.gaussian [ 1.0; -0.25 ] 0.1) 5.0
    |> Experiment.withNames [ "x"; "v" ]
    |> Experiment.withTitle "An oscillator"
    |> Experiment.withLayerNorm true

let private edited (old: string) (replacement: string) =
    Expect.stringContains clean old "the text to replace"
    ExperimentFile.parse [] (clean.Replace(old, replacement))

let private set overrides = ExperimentFile.parse overrides clean

let private meaning =
    [ test "a file is the experiment that code builds" { Expect.equal (set []) oscillator "the experiment" }

      test "every type of distribution is read" {
          let identity scale = [| [| scale; 0.0 |]; [| 0.0; scale |] |]
          let skewed = [| [| 2.0; 0.5 |]; [| 0.5; 1.0 |] |]
          let means = [| [| 1.0; 2.0 |]; [| 3.0; 4.0 |] |]

          for table, expected in
              [ "type='gaussian', mean='gamma', covariance=[[2,0.5],[0.5,1]]", Distribution.gaussian [ 0.5; 0.5 ] skewed
                "type='mixture', means=[[1,2],[3,4]], weights=[3,1], covariance=[1,2]",
                Distribution.Mixture(means, [| 1.0; 2.0 |], [| 3.0; 1.0 |])
                "type='mixture', means=[[1,2],[3,4]], covariances=[4, [[2,0.5],[0.5,1]]]",
                Distribution.Mixture(means, [| identity 4.0; skewed |])
                "type='point', at=[1,'2*pi']", Distribution.point [ 1.0; Math.Tau ]
                "type='uniform', min=0, max=[1,2]", Distribution.uniform [ 0.0; 0.0 ] [ 1.0; 2.0 ]
                "type='barenblatt', m=3, radius=2", Distribution.barenblatt 2 3.0 2.0
                "type='density', log_formula='-(x^2 + v^4)'",
                Distribution.logDensity 2 (fun x -> -(x[0] ** 2.0 + x[1] ** 4.0)) ] do
              Expect.equal (set [ "initial={" + table + "}"; "equation.diffusion=1" ]).Problem.Initial expected table
      }

      test "every term is read" {
          let r = Var.difference 2
          let p = Var.density

          for table, expected in
              [ "potential='x*v'", Equation.potential (x[0] * x[1])
                "noise=['x', 2], calculus='Stratonovich'", Equation.noiseIn Calculus.Stratonovich [ x[0]; expr 2 ]
                "noise=[[1],[2]]", Equation.SharedNoise(expr [ 1.0; 2.0 ])
                "noise='column'", Equation.SharedNoise(expr [ 1.0; 2.0 ])
                "noise=[[1,2,3],[4,5,6]]", Equation.noise [ [ 1.0; 2.0; 3.0 ]; [ 4.0; 5.0; 6.0 ] ]
                "interaction='norm(r)'", Equation.interaction (norm r)
                "internal_energy='p^2'", Equation.internalEnergy (p ** 2.0)
                "velocity='x - p*score'", Equation.velocity (x[0] - p * Var.score 2)
                "target={type='gaussian',mean=0,covariance=1}", Equation.target (Distribution.standardNormal 2)
                "keyframes=[{time=2,by='transport',type='point',at=1}]",
                Equation.keyframe Interpolation.Transport 2.0 (Distribution.point [ 1.0; 1.0 ]) ] do
              let text = clean.Replace("gamma = 0.5", "column = [[1], [2]]")
              let actual = (ExperimentFile.parse [ "equation={" + table + "}" ] text).Problem.Equation
              Expect.equal actual expected table
      }

      test "every option has a key" {
          // A training is code, which a file cannot hold.
          for option in typeof<SolverOptions>.GetProperties() |> Array.filter _.PropertyType.IsValueType do
              let kind = Nullable.GetUnderlyingType option.PropertyType
              let key = Text.Json.JsonNamingPolicy.SnakeCaseLower.ConvertName option.Name

              let text, expected =
                  match kind.Name with
                  | "Precision" -> "double", box Precision.Bits64
                  | _ when kind.IsEnum -> Enum.GetNames(kind)[1], Enum.GetValues(kind).GetValue 1
                  | "Boolean" -> "false", box false
                  | "Int32" when key = "particles" -> "1e2", box 100
                  | "Int32" -> "1e1", box 10
                  | _ -> "0.5", box 0.5

              let method = if key = "step" || key = "particles" then [ "solver={method='sde'}" ] else []
              Expect.equal (option.GetValue (set (method @ [ $"solver.{key}={text}" ])).Options) expected key

          Expect.equal (StoredOptions.Word Method.JkoPd) "jko-pd" "a name of two words"
      }

      test "domains take names, formulas and open ends" {
          let domain overrides = List.ofSeq (set ("equation.drift=0" :: overrides)).Problem.Domain
          let circle = domain [ "domain.v={min='-pi', max='pi', boundary='Periodic'}" ]
          Expect.equal circle [ Boundary.Free; Boundary.Periodic(-Math.PI, Math.PI) ] "a circle"
          let wall = domain [ "domain.x={min=0, max=inf, boundary='reflecting'}" ]
          Expect.equal wall [ Boundary.Reflecting 0.0; Boundary.Free ] "a half-line"
          let box = Presets.load "ou" [ "dimension=3"; "domain.x={max=4, boundary='reflecting'}" ]
          Expect.equal (List.ofSeq box.Problem.Domain) (List.replicate 3 (Boundary.Reflecting(max = 4.0))) "a vector"
      }

      test "overrides reach parameters and list entries, and the last one wins" {
          let text = clean.Replace("gamma = 0.5", "gamma = 2").Replace("[1, -0.25]", "[1, 7]")
          let overrides = [ "time=1"; "parameters.gamma=1/2"; "initial.mean.2=-0.25"; "TIME = 5" ]
          Expect.equal (ExperimentFile.parse overrides text) oscillator "the experiment"
          Expect.equal (set [ "title=2024" ]).Problem.Title "2024" "a title is text"
      }

      test "paths start from the file, and columns follow the header" {
          Scratch.inFolder (fun folder ->
              File.WriteAllText(Path.Combine(folder, "cloud.csv"), "v,x\n1,2\n3,5\n")

              File.WriteAllText(
                  Path.Combine(folder, "a.toml"),
                  clean.Replace(
                      "\"gaussian\"\nmean = [1, -0.25]\ncovariance",
                      "\"points\"\nfile = '.\\cloud.csv'\nbandwidth"
                  )
              )

              let load overrides = (ExperimentFile.load overrides (Path.Combine(folder, "a.toml"))).Problem.Initial
              Expect.equal (load []) (Distribution.Points([| [| 2.0; 1.0 |]; [| 5.0; 3.0 |] |], 0.1)) "the cloud"
              refuses [ "--set"; "no file 'cloud.csv'" ] (fun () -> load [ "initial.file=cloud.csv" ]))
      } ]

let private spellings =
    [ for old, replacement in
          [ "\n", "\r\n"
            "\n", " # it's “so”; 0,5\n\n"
            "[initial]\ntype = \"gaussian\"", "[Initial]\nTYPE = \"Gaussian\""
            "layer_norm = true", "Layer-Norm = True"
            "\"gaussian\"", "“gaussian”"
            "\"gaussian\"", "„gaussian“"
            "\"gaussian\"", "‘gaussian’"
            "\"gaussian\"", "\"gaussian”"
            "-", "\u2212"
            " = ", "\u00A0=\u200B "
            "gamma =", "γ ="
            "gamma*", "γ*"
            "0.", "."
            "5.0", "5."
            "5.0", "\"10*gamma\""
            "gamma = 0.5", "big = 10000000000000000000\ngamma = \"big/2e19\"" ] do
          test $"{Json.JsonSerializer.Serialize old} may be {Json.JsonSerializer.Serialize replacement}" {
              Expect.equal (edited old replacement) oscillator "the experiment"
          }

      test "typographic quotes inside plain ones are text" {
          Expect.equal
              (edited "An oscillator" "The “best” one; it's #1").Problem.Title
              "The “best” one; it's #1"
              "title"
      }

      test "neither the encoding nor the locale matters" {
          let culture = CultureInfo.CurrentCulture
          let commas = CultureInfo.InvariantCulture.Clone() :?> CultureInfo
          commas.NumberFormat.NumberDecimalSeparator <- ","
          CultureInfo.CurrentCulture <- commas

          try
              for encoding in [ Encoding.UTF8; Encoding.Unicode; Encoding.BigEndianUnicode ] do
                  let bytes = Array.append (encoding.GetPreamble()) (encoding.GetBytes clean)
                  Expect.equal (Scratch.withFile "a.toml" bytes (ExperimentFile.load [])) oscillator encoding.WebName

              refuses [ "-0.5" ] (fun () -> set [ "time=-0.5" ])
              Expect.stringContains (string (set [ "time=0.5"; "solver.tolerance=0.25" ])) "= 0.25" "printing"
              Expect.stringContains (Presets.text "porous" [ "time=0.5" ]) "time = 0.5" "a preset"
          finally
              CultureInfo.CurrentCulture <- culture
      } ]

let private refusals =
    [ for old, replacement, fragments in
          [ "diffusion", "difusion", [ "line 12"; "equation.difusion"; "'diffusion'" ]
            "gaussian", "gausian", [ "line 7"; "initial.type"; "Did you mean 'gaussian'" ]
            "covariance", "std", [ "line 9"; "square of the standard deviation" ]
            "layer_norm = true", "dimension = 2", [ "line 14"; "top of the file" ]
            "time = 5.0\n", "", [ "'time' is missing" ]
            "time = 5.0", "time = 5.0\nTime = 1", [ "line 4"; "already given on line 3" ]
            "time = 5.0", "time = 5.0\ndimension = 3", [ "line 4"; "names 2" ]
            "5.0", "0", [ "line 3"; "above 0" ]
            "5.0", "nan", [ "line 3"; "finite" ]
            "5.0", "2024-01-01", [ "line 3"; "date" ]
            "5.0", "5,5", [ "line 3"; "decimal comma" ]
            "[1, -0.25]", "[1, -0,25]", [ "line 8"; "decimal comma" ]
            "[1, -0.25]", "[1; 2]", [ "line 8"; "semicolon" ]
            "[1, -0.25]", "[1]", [ "line 8"; "initial.mean"; "so 2, but it has 1" ]
            "= 0.1\n", "= [[1, 2], [2, 1]]\n", [ "line 9"; "initial.covariance"; "positive definite" ]
            "= 0.1\n", "= [[1, 0],\n[1]]\n", [ "line 10"; "Row 2" ]
            "\"gaussian\"", "gaussian", [ "line 7"; "quotes" ]
            "gamma*", "gama*", [ "line 11"; "equation.drift"; "'gamma'" ]
            "[\"v\", ", "[", [ "line 11"; "one entry per variable" ]
            "x^3", "log(v)*sqrt(v)", [ "line 11"; "equation.drift"; "not finite" ]
            "[0, 0.125]", "[0, -1]", [ "line 12"; "equation.diffusion"; "negative" ]
            "[0, 0.125]", "[[1], [2]]", [ "line 12"; "one column" ]
            "diffusion = [0, 0.125]", "noise = \"[[1], [2]]\"", [ "line 12"; "Brownian" ]
            "[0, 0.125]", "1\nnoise = 1", [ "line 13"; "not both" ]
            "layer_norm = true", "depth = 2\nwidth = 0", [ "line 15"; "from 1 to" ]
            "layer_norm = true", "width = 1.5", [ "line 14"; "whole" ]
            "[solver]", "[domain.x]\nmin = 0\nboundary = \"sticky\"\n[solver]", [ "line 15"; "absorbing" ]
            "[solver]", "[domain.y]\nmin = 0\nboundary = \"reflecting\"\n[solver]", [ "line 13"; "no variable 'y'" ]
            "\"An oscillator\"", "\"C:\\data\"", [ "line 1"; "forward slashes" ] ] do
          test $"{Json.JsonSerializer.Serialize replacement} is refused with its place" {
              refuses fragments (fun () -> edited old replacement)
          }

      for setting, fragments in
          [ "solver.widht=3", [ "--set"; "'width'" ]
            "parameters.gama=1", [ "No formula uses"; "'gamma'" ]
            "solver.width", [ "key and a value" ]
            "solver.width=", [ "key and a value" ]
            "initial.mean.3=1", [ "counted from 1" ]
            "time.end=1", [ "no key 'end'" ]
            "initial={type='density', formula='1 + x^2'}", [ "--set, initial" ] ] do
          test $"--set {setting} is refused" { refuses fragments (fun () -> set [ setting ]) }

      test "deep nesting is refused without exhausting the stack" {
          for opening in [ "["; "{a=" ] do
              refuses [ "nested" ] (fun () -> edited "5.0" (String.replicate 100_000 opening))

          refuses [ "nested" ] (fun () -> edited "time" (String.replicate 100_000 "a." + "time"))
          refuses [ "not a key" ] (fun () -> set [ String.replicate 100_000 "a." + "b=1" ])
      } ]

let private damage =
    let texts = [ clean; Presets.text "mixture" [ "dimension=1" ]; Presets.text "moving-trap" [] ]
    let files = texts |> List.map (Encoding.UTF8.GetBytes >> Scratch.damaged) |> Gen.oneof

    let keys =
        [ "title"; "variables"; "dimension"; "time"; "parameters"; "parameters.gamma"; "initial"; "initial.type" ]
        @ [ "initial.mean"; "initial.covariance"; "initial.mass"; "equation"; "domain"; "domain.x"; "solver" ]
        @ [ for key in Reading.Keys.equation -> "equation." + key ]
        @ [ for key in Reading.Keys.solver -> "solver." + key ]

    let values =
        "0 -1 1e308 1e-320 nan inf true '' x t 1/0 [] [[]] [[],[]] [1,[2]] [[1],2] "
        + "[[[1]],[[2]]] [{}] {} {a=1} [true] ['x','x']"

    [ property "a damaged file gives an experiment or a refusal" 1500 files (fun bytes ->
          Scratch.readsOrRefuses "damaged.toml" (ExperimentFile.load [] >> ignore) bytes)

      test "any value at any key gives an experiment or a refusal" {
          for key in keys do
              for value in values.Split ' ' do
                  try
                      set [ key + "=" + value ] |> ignore
                  with :? InputException as error ->
                      Expect.isMatch error.Message "^(--set|experiment)" $"the place, for {key}={value}"
      } ]

[<Tests>]
let tests = testList "ExperimentFile" (meaning @ spellings @ refusals @ damage)
