module Scvm.PropertyTests.Flows.FrameTests

open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private at (phase: float) (value: Expr) = value.Evaluate(struct (Clock.Phase, [| phase |]))

let private phases =
    Gen.frequency [ 1, Gen.elements [ 0; 1000 ]; 4, Gen.choose (0, 1000) ] |> Gen.map (fun n -> float n / 1e3)

/// Clocks as the solver chooses them: any unit of time, and a quick scale up to twelve orders below the slow one.
let private clocks =
    gen {
        let! span = Gen.elements [ 1e-9; 0.3; 1.0; 7e6 ]
        let! start = Gen.elements [ 0.0; 1e-4 * span ]
        let! slow = Gen.elements [ span; span / 8.0 ]
        let! share = Gen.elements [ 1.0; 0.999999; 0.4; 1e-3; 1e-12 ]
        return start, start + span, share * slow, slow
    }

[<Tests>]
let tests =
    testList
        "frames"
        [ property "a clock covers its span, and phases and times round-trip" 200 (Gen.zip clocks phases) (fun input ->
              let (start, finish, quick, slow), phase = input
              let clock = Clock(start, finish, quick, slow)
              let time = clock.TimeAt phase
              close 0.0 "the first time" start (clock.TimeAt 0.0)
              close 1e-10 "the last time" 1.0 (clock.TimeAt 1.0 / finish)
              close 1e-10 "the time as an expression" (time / finish) ((at phase clock.Time).[0] / finish)
              close 1e-10 "the time of its phase" (time / finish) (clock.TimeAt(clock.PhaseAt time) / finish)

              if start = 0.0 then
                  close 1e-10 "the phase of its time" phase (clock.PhaseAt time)
                  let pace = slope (fun step -> [| clock.TimeAt(phase + step) |])
                  close 1e-4 "the pace" 1.0 ((at phase clock.Pace).[0] / pace[0]))

          property "a Chebyshev series follows a smooth function and its slope" 30 (Gen.zip keys phases) (fun input ->
              let key, phase = input
              let rates = Expr.Vector(numbers key 3)
              let exact = Expr.Sin(9.0 * rates * Clock.Phase) + Expr.Exp(rates * Clock.Phase)
              let series = Series.Through(Series.Nodes 47 |> Array.map (fun node -> at node exact), 1e-13)
              let rate value = at phase (Derivative.Diff((value: Expr), Clock.Phase))
              allClose 1e-11 "value" (at phase exact) (at phase series)
              allClose 1e-8 "slope" (rate exact) (rate series))

          property "a series passes through rough values" 10 (Gen.zip keys (Gen.choose (1, 9))) (fun input ->
              let key, intervals = input
              let rows = numbers key (2 * intervals + 2) |> Array.chunkBySize 2
              let series = Series.Through(rows, 0.0)

              Array.iter2
                  (fun node row -> allClose 1e-12 "at a node" row (at node series))
                  (Series.Nodes intervals)
                  rows)

          test "a series drops what is negligible in each entry's own unit" {
              let rows = Series.Nodes 8 |> Array.map (fun node -> [| 2.0; 1e-9 * node |])
              Expect.isFalse (Series.Through(rows, 1e-6).DependsOn Clock.Phase) "constant at unit scale"
              let kept = Series.Through(rows, 1e-6, [| 1.0; 1e-9 |]) |> at 0.3
              close 1e-9 "the small entry" 0.3 (1e9 * kept[1])
          } ]
