module Scvm.PropertyTests.IntegratorTests

open System
open System.Threading
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

// A spiral with r′ = −r³·(1 + cos t)/2 and θ′ = t: nonlinear, coupled and time-dependent, with a closed form.
let private t = Expr.Variable "t"
let private y = Expr.Variable("y", 2)
let private rate = -0.5 * (1.0 + Expr.Cos t) * Expr.Dot(y, y) * y + t * Expr.Stack(-y[1], y[0])

let private exact time =
    let radius = 1.0 / sqrt (1.0 + time + sin time)
    let angle = 0.3 + time * time / 2.0
    [| radius * cos angle; radius * sin angle |]

let private field =
    Field(fun time state slope -> rate.Evaluate(struct (t, [| time |]), struct (y, state[..1])).CopyTo(slope, 0))

let private distance (a: float[]) (b: float[]) = Array.map2 (fun u v -> (u - v) ** 2.0) a b |> Array.sum |> sqrt

let private hasOrder (order: float) (errorAt: float -> float) step =
    let observed = Math.Log2(errorAt step / errorAt (step / 2.0))
    close (0.1 / order) "the order" order observed

/// The error after equal steps from time 0.5 to 2.5, or back if the step is negative.
let private globalError (tableau: Tableau) (step: float) =
    let next = tableau.Step([| rate |], t, [| y |], Expr.Constant step)[0]
    let from = if step > 0.0 then 0.5 else 2.5
    let until = if step > 0.0 then 2.5 else 0.5
    let advance state i = next.Evaluate(struct (t, [| from + float i * step |]), struct (y, state))
    List.fold advance (exact from) [ 0 .. int (2.0 / abs step) - 1 ] |> distance (exact until)

/// The error at a fraction of the first step, which is a sixteenth of the span and passes so loose a tolerance.
let private denseError fraction step =
    let times = [| 0.5 + fraction * step; 0.5 + 16.0 * step |]
    AdaptiveIntegrator(1.0).Solve(field, 0.5, exact 0.5, times)[0] |> distance (exact times[0])

let private fixedSteps =
    let methods = [ "Runge-Kutta", Tableau.Classic, 4.0; "Dormand-Prince", Tableau.DormandPrince, 5.0 ]

    [ for name, tableau, order in methods do
          test $"{name} has order {order}, forwards and backwards" {
              for step in [ 1.0 / 64.0; -1.0 / 64.0 ] do
                  hasOrder order (globalError tableau) step
          }

          test $"control: any wrong entry spoils the order of {name}" {
              let nudged index = Array.mapi (fun i value -> if i = index then value + 1e-3 else value)

              let stages =
                  [ for i, stage in Seq.indexed tableau.Stages |> Seq.truncate 6 do
                        for j in 0 .. stage.Length - 1 do
                            Tableau(Array.updateAt i (nudged j stage) tableau.Stages, tableau.Weights) ]

              let weights =
                  List.init tableau.Weights.Length (fun i -> Tableau(tableau.Stages, nudged i tableau.Weights))

              for wrong in stages @ weights do
                  catches "a wrong entry" (fun () -> hasOrder order (globalError wrong) (1.0 / 64.0))
          } ]

let private instants = Gen.choose (0, 4000) |> Gen.map (fun tick -> float tick / 1000.0)

let private solveScalar (slopeAt: float -> float -> float) (times: float[]) =
    AdaptiveIntegrator(1e-8)
        .Solve(Field(fun time state slope -> slope[0] <- slopeAt time state[0]), 0.0, [| 1.0 |], times)

let private adaptive =
    [ test "dense output has order 4, so a local error of order 5" {
          for fraction in [ 0.2; 0.5; 0.85 ] do
              hasOrder 5.0 (denseError fraction) (1.0 / 64.0)
      }

      property "the error follows the tolerance at every time, in either direction" 30 (Gen.arrayOfLength 6 instants)
      <| fun instants ->
          for tolerance in [ 1e-4; 1e-7; 1e-10 ] do
              for times in [ Array.sort instants; Array.sortDescending instants ] do
                  let states = AdaptiveIntegrator(tolerance).Solve(field, times[0], exact times[0], times)
                  Array.iter2 (fun time -> allClose (50.0 * tolerance) $"at {time}" (exact time)) times states

      test "the work grows as the fifth root of the accuracy" {
          let evaluations tolerance =
              let count = ref 0.0

              let counted time state slope =
                  count.Value <- count.Value + 1.0
                  field.Invoke(time, state, slope)

              AdaptiveIntegrator(tolerance).Solve(Field counted, 0.0, exact 0.0, [| 4.0 |]) |> ignore
              count.Value

          close 0.1 "the ratio" 10.0 (evaluations 1e-12 / evaluations 1e-7)
      }

      test "one hard block is not averaged away by easy ones, even as a short last block" {
          let size = 3001

          let onlyLast time _ (slope: float[]) =
              Array.Clear slope
              slope[size - 1] <- cos (9.0 * time)

          let error block =
              let integrator = AdaptiveIntegrator(1e-6, Block = block)
              let state = integrator.Solve(Field onlyLast, 0.0, Array.zeroCreate size, [| 3.0 |])[0]
              abs (Array.last state - sin 27.0 / 9.0)

          Expect.isLessThan (error 3) 1e-6 "block by block"
          Expect.isGreaterThan (error size) (10.0 * error 3) "as one block"
      }

      property "the field is never asked outside the span" 200 instants (fun until ->
          let inside time _ = if time >= 0.0 && time <= until then 1.0 else failtest $"asked at {time:R}"
          allClose 1e-12 "the end" [| 1.0 + until |] ((solveScalar inside [| until |])[0]))

      test "a blow-up or a field of NaN is a numerical failure that says where" {
          for slopeAt in [ (fun _ value -> value * value); (fun time _ -> sqrt (1.0 - time)) ] do
              Expect.throwsC (fun () -> solveScalar slopeAt [| 2.0 |] |> ignore) (fun error ->
                  Expect.isTrue (error :? NumericalException) $"{error}"
                  Expect.stringContains error.Message "50.0" "the place")
      }

      test "times out of order and useless tolerances are refused" {
          for times in [ [| 2.0; 1.0 |]; [| -1.0; 1.0 |]; [| 1.0; 0.0 |]; [| nan |]; [| infinity |] ] do
              refuses [ "in order" ] (fun () -> solveScalar (fun _ value -> -value) times)

          for tolerance in [ 0.0; -1e-6; nan ] do
              refuses [ "tolerance" ] (fun () -> AdaptiveIntegrator(tolerance).Solve(field, 0.0, exact 0.0, [| 1.0 |]))
      }

      test "cancellation stops the integration" {
          let integrator = AdaptiveIntegrator(1e-6, Cancellation = CancellationToken true)

          Expect.throwsT<OperationCanceledException>
              (fun () -> integrator.Solve(field, 0.0, exact 0.0, [| 1.0 |]) |> ignore)
              "cancelled"
      } ]

[<Tests>]
let tests = testList "Integrators" (fixedSteps @ adaptive)
