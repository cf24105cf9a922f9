module Scvm.PropertyTests.PresetTests

open System.IO
open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check

let private keyframes (experiment: Experiment) =
    [ for term in experiment.Problem.Equation.Terms do
          match term with
          | :? KeyframeTerm as key -> key
          | _ -> () ]

/// A cube of side 10 around (105, 5, 5).
let private cube =
    let corners =
        [ for x in [ 100; 110 ] do
              for y in [ 0; 10 ] do
                  for z in [ 0; 10 ] -> $"v {x} {y} {z}" ]

    let faces = [ "1 2 4 3"; "5 7 8 6"; "1 5 6 2"; "3 4 8 7"; "1 3 7 5"; "2 6 8 4" ]
    String.concat "\n" (corners @ List.map ((+) "f ") faces)

[<Tests>]
let tests =
    testList
        "Presets"
        [ for preset in Presets.all do
              test $"the text of {preset.Name} reads as the preset, with its overrides" {
                  let overrides = [ "time=12.5"; "solver.width=24"; "title=A \"quoted\" \\ title" ]
                  let text = Presets.text preset.Name overrides
                  let loaded = Presets.load preset.Name overrides
                  Expect.equal (ExperimentFile.parse [] text) loaded "the experiment"
                  Expect.equal (loaded.Problem.Time, loaded.Options.Width.Value) (12.5, 24) "the overrides"
                  let comments (text: string) = text.Split '\n' |> Array.filter _.StartsWith('#')
                  Expect.equal (comments text) (comments (Presets.text preset.Name [])) "the comments"
              }

          property "Gamma is symmetric, with one fast and otherwise slow directions" 6 (Gen.choose (1, 60)) (fun d ->
              let drift = (Dynamics.Of (Presets.ou d).Problem).Drift
              let gamma = -Derivative.Jacobian(drift, Var.position d)

              let matrix =
                  Matrix<float>.Build.DenseOfRowMajor(d, d, valueAt [ Var.position d, Array.zeroCreate d ] gamma)

              Expect.isLessThan ((matrix - matrix.Transpose()).InfinityNorm()) 1e-5 "symmetry"
              let rates = matrix.Evd().EigenValues |> Seq.map _.Real |> Seq.sortDescending |> List.ofSeq
              close 1e-4 "the fast rate" (float d + 0.5) rates.Head
              Expect.all rates.Tail (fun rate -> rate > 0.0 && rate < 1.001) "the slow rates")

          test "the porous start is the profile at time 0.001" {
              for d in 1..6 do
                  let exact = ExactSolution.Of (Presets.porous d).Problem
                  let peak time = (exact.At(time).LogDensity [| Array.zeroCreate d |])[0]
                  close 1e-4 $"the decay in dimension {d}" (-float d / float (d + 2) * log 26.0) (peak 0.025 - peak 0.0)
          }

          test "the linear presets have exact solutions" {
              for experiment in [ Presets.movingTrap 2; Presets.movingTrap 3; Presets.flock () ] do
                  Expect.isNotNull (ExactSolution.Of experiment.Problem) experiment.Problem.Title
          }

          test "the dimension is a setting" {
              Expect.equal (Presets.load "Mixture" [ "dimension=30" ]) (Presets.mixture 30) "the same draws"
              Expect.equal (Presets.mixture 30).Problem.Dimension 30 "the dimension"
              refuses [ "2 or 3"; "not 4" ] (fun () -> Presets.movingTrap 4)
              refuses [ "1 to 1000" ] (fun () -> Presets.ou 0)
              refuses [ "Did you mean 'porous'" ] (fun () -> Presets.load "porus" [])
          }

          test "the digits differ and lie in the unit square" {
              let frames = keyframes (Presets.digits ())
              Expect.equal (frames |> List.map _.Time) [ 1.0; 2.0; 3.0 ] "the times"
              Expect.hasLength (List.distinctBy (fun (key: KeyframeTerm) -> key.Law) frames) 3 "different shapes"

              for key in frames do
                  Expect.all (Array.concat (key.Law.Sample(500, RandomKey 1L))) (fun x -> x > 0.0 && x < 1.0) "inside"
          }

          test "a user's mesh replaces a shape, and the ball suits it" {
              Scratch.inFolder (fun folder ->
                  let path = Path.Combine(folder, "cube.obj")
                  File.WriteAllText(path, cube)

                  let ball =
                      (Presets.load "hands" [ "equation.keyframes.1.file=" + path ] |> keyframes |> List.last).Law

                  allClose 0.01 "the centre" [| 105.0; 5.0; 5.0 |] ball.Mean
                  close 0.03 "the variance" (100.0 / 12.0) ball.Covariance.[1].[1])
          } ]
