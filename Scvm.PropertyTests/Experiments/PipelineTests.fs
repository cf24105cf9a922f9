module Scvm.PropertyTests.PipelineTests

open System.IO
open System.Threading
open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check

let private x = Var.vector "x" 2

let private doubleWell =
    Equation.potential (sum (x ** 4.0) / 4.0 - sum (x ** 2.0) + 0.3 * x[0]) + Equation.diffusion 0.5
    |> Experiment.create (Distribution.gaussian [ 0.2; -0.1 ] [ 0.5; 0.8 ]) 1.0
    |> Experiment.withWidth 8
    |> Experiment.withBatch 17
    |> Experiment.withTimes 3
    |> Experiment.withIterations 7

let private start = lazy Pipeline.init doubleWell
let private bits (state: TrainingState) = state.ToSolution().Flow.Velocity(0.6, [| [| 0.3; -1.1 |]; [| 1.0; 0.2 |] |])
let private quick = { EvaluationSettings.Default with Count = 101; Repeats = 3 }

let private stages =
    [ property "stepping again from a kept state gives the same bits" 4 (Gen.choose (0, 5)) (fun count ->
          let kept = List.fold (fun state _ -> Pipeline.step state) start.Value [ 1..count ]
          let before = bits kept
          let first = Pipeline.step kept
          Pipeline.finish first |> ignore
          Expect.equal (bits (Pipeline.step kept)) (bits first) "the step"
          Expect.equal (bits kept) before "the kept state"
          Expect.notEqual (bits first) before "a step changes the flow")

      test "solve is the fold over the public stages" {
          let byHand (state: TrainingState) _ = state |> Pipeline.update (Pipeline.sample state.NextKey state)
          let solved = Pipeline.solve doubleWell
          let states = List.ofSeq (Pipeline.steps start.Value)
          Expect.equal (List.map (fun (state: TrainingState) -> state.Step) states) [ 1..7 ] "the steps"
          Expect.equal (bits (List.last states)) (bits solved.State) "steps"
          Expect.equal (bits (List.fold byHand start.Value [ 1..7 ])) (bits solved.State) "sample and update"
      }

      test "the key and the seed decide the step" {
          let after key = start.Value |> Pipeline.update (Pipeline.sample (RandomKey key) start.Value) |> bits
          Expect.notEqual (after 1L) (after 2L) "another key"
          let reseeded = doubleWell |> Experiment.withSeed 5L |> Pipeline.init |> Pipeline.step
          Expect.notEqual (bits reseeded) (bits (Pipeline.step start.Value)) "another seed"
      }

      test "a saved state goes on to the same end, and is not overwritten unasked" {
          Scratch.inFolder (fun folder ->
              let run = Path.Combine(folder, "run")
              let middle = Pipeline.steps start.Value |> Seq.item 2
              Pipeline.save run start.Value
              refuses [ "already" ] (fun () -> Pipeline.save run middle)
              Pipeline.saveOver run middle
              Expect.equal (Pipeline.load run).Step 3 "the step"

              Expect.equal
                  (bits (Pipeline.finish (Pipeline.load run)).State)
                  (bits (Pipeline.finish middle).State)
                  "the end")
      }

      test "a token stops the solve" {
          use source = new CancellationTokenSource()

          Expect.throwsT<System.OperationCanceledException>
              (fun () -> doubleWell |> Pipeline.solveWith (fun _ -> source.Cancel()) source.Token |> ignore)
              "cancelled"
      } ]

let private evaluation =
    [ test "a linear problem is measured against its exact solution" {
          let solution = Presets.ou 3 |> Pipeline.solve
          let result = solution |> Pipeline.evaluateWith { quick with Times = [ 0.3; 2.0 ] }
          let only metric = result.Distances |> List.filter (fun distance -> distance.Metric = metric)
          Expect.equal (only Metric.SymmetricKL |> List.map _.Time) [ 0.3; 2.0 ] "the times"
          Expect.all (only Metric.SymmetricKL) (fun d -> d.Estimate.Mean < 1e-3 && d.Floor.IsNone) "a small error"
          Expect.all (only Metric.Wasserstein2) (fun d -> abs (d.Estimate.Mean / d.Floor.Value - 1.0) < 0.5) "the floor"
          refuses [ "2.5"; "outside" ] (fun () -> solution |> Pipeline.evaluateWith { quick with Times = [ 2.5 ] })
      }

      test "a target is a reference only if the flow tends to it" {
          let toTarget (diffusion: float) =
              Equation.target (Distribution.gaussian [ 2.0 ] 1.0) + Equation.diffusion diffusion
              |> Experiment.create (Distribution.standardNormal 1) 0.5
              |> Pipeline.solve
              |> Pipeline.evaluateWith { quick with Metrics = [ Metric.SymmetricKL ]; Count = 2000 }
              |> _.Distances
              |> List.filter (fun distance -> distance.Reference = Reference.Target)

          // Two unit Gaussians whose means are 2·exp(−t) apart.
          close 0.1 "to the target" (4.0 * exp -1.0) (List.exactlyOne (toTarget 1.0)).Estimate.Mean
          Expect.isEmpty (toTarget 0.5) "another temperature"
      }

      test "without a reference there is only the verdict" {
          let result = Pipeline.solution start.Value |> Pipeline.evaluateWith quick
          Expect.isEmpty result.Distances "distances"
          Expect.stringContains (sprintf "%A" result) "self-consistency loss" "as fsi prints it"
      } ]

let private values =
    [ test "every option and part can be set, on a copy" {
          let changed =
              Experiment.ofProblem doubleWell.Problem
              |> Experiment.withRecipe Recipe.Paper
              |> Experiment.withMethod Method.Node
              |> Experiment.withObjective Objective.Parts
              |> Experiment.withDivergence Divergence.Probes
              |> Experiment.withIntegrator Integrator.Rk4
              |> Experiment.withTolerance 0.1
              |> Experiment.withSubsteps 2
              |> Experiment.withWidth 3
              |> Experiment.withDepth 4
              |> Experiment.withLayerNorm true
              |> Experiment.withNetworks 2
              |> Experiment.withFrame Framing.None
              |> Experiment.withTraining Training.paper
              |> Experiment.withBatch 5
              |> Experiment.withTimes 6
              |> Experiment.withIterations 7
              |> Experiment.withLearningRate 0.2
              |> Experiment.withPrecision Precision.Bits64
              |> Experiment.withTargetError 0.3
              |> Experiment.withAccuracy 0.01
              |> Experiment.withMaxSeconds 0.4
              |> Experiment.withStep 0.01
              |> Experiment.withParticles 100
              |> Experiment.withTime 9.0
              |> Experiment.withMass 2.0
              |> Experiment.withNames [ "q"; "v" ]
              |> Experiment.withDomain [ Boundary.Free; Boundary.Periodic(0.0, 1.0) ]
              |> Experiment.withTitle "Wells"

          for option in typeof<SolverOptions>.GetProperties() do
              Expect.isNotNull (option.GetValue changed.Options) option.Name

          for fragment in [ "Wells"; "[0, 9]"; "mass = 2"; "v in [0, 1], periodic"; "Width = 3"; "potential = " ] do
              Expect.stringContains (sprintf "%A" changed) fragment "as fsi prints it"

          Expect.equal (doubleWell.Problem.Time, doubleWell.Problem.Mass) (1.0, 1.0) "the original"
      }

      test "lists, arrays and Math.NET matrices are the same coefficient" {
          let rows = [| [| 2.0; 0.5 |]; [| -0.25; 1.0 |] |]
          let expected = Equation.Diffusion(Expr.Matrix rows)
          Expect.equal (Equation.diffusion [ [ 2.0; 0.5 ]; [ -0.25; 1.0 ] ]) expected "lists"
          Expect.equal (Equation.diffusion (Matrix<float>.Build.DenseOfRowArrays rows)) expected "a matrix"
          Expect.equal (rows |> Rows.toMatrix |> expr |> Rows.ofExpr) rows "there and back"
          refuses [ "equal length" ] (fun () -> expr [ [ x[0]; x[1]; x[0] ]; [ x[1] ] ])
      }

      test "the operators differentiate F# functions" {
          let field (v: Expr) = expr [ v[0] * v[1]; v[1] ** 3.0 ]
          let at = expr [ 2.0; 3.0 ]
          let direction = expr [ 1.0; -1.0 ]
          Expect.equal (Rows.ofExpr (jacobian field at)) [| [| 3.0; 2.0 |]; [| 0.0; 27.0 |] |] "jacobian"
          Expect.equal ((jvp field at direction).Evaluate()) [| 1.0; -27.0 |] "jvp"
          Expect.equal ((vjp field at direction).Evaluate()) [| 3.0; -25.0 |] "vjp"
          Expect.equal ((grad (div field) at).Evaluate()) [| 0.0; 19.0 |] "grad of div"
      } ]

[<Tests>]
let tests = testList "Pipeline" (stages @ evaluation @ values)
