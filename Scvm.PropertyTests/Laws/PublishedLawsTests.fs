/// The laws that users get, on the library's own parts. Each also meets something that is wrong on purpose.
module Scvm.PropertyTests.PublishedLawsTests

open Expecto
open FsCheck
open FsCheck.FSharp
open Scvm
open Scvm.Experiments
open Scvm.Laws

let private check (count: int) (law: Property) =
    Check.One(Config.QuickThrowOnFailure.WithMaxTest(count).WithReplay(20231210UL, 7UL).WithQuietOnSuccess true, law)

/// The law must be falsified, for the reason that the fragment names.
let private fails (fragment: string) (law: Property) =
    Expect.throwsC (fun () -> check 20 law) (fun failure -> Expect.stringContains failure.Message fragment "the reason")

let private forAll (inputs: int -> Gen<'T>) (law: int -> 'T -> Property) =
    let sized = Gen.elements [ 1; 2; 3; 5 ] |> Gen.bind (fun d -> inputs d |> Gen.map (fun input -> d, input))
    Prop.forAll (Arb.fromGen sized) (fun (d, input) -> law d input)

let private one (inputs: Gen<'T>) = (Gen.sampleWithSeed (Rnd 5UL) 10 1 inputs)[0]

let private x = Var.position 2
let private skewed = one (Generators.mixture 2)
let private twisted = one (Generators.diffusion 2)

let private altered (sample: float[] -> float[]) (logDensity: float -> float) =
    { new ILaw with
        member _.Dimension = skewed.Dimension
        member _.Sample(count, key) = skewed.Sample(count, key) |> Array.map sample
        member _.LogDensity points = skewed.LogDensity points |> Array.map logDensity }

let private solutions =
    [ for method in [ Method.Node; Method.Tipf ] ->
          method,
          lazy
              (one (Generators.equation 2)
               |> Experiment.create skewed 1.0
               |> Experiment.withMethod method
               |> Experiment.withWidth 8
               |> Experiment.withDepth 1
               |> Experiment.withBatch 32
               |> Experiment.withIterations 60
               |> Pipeline.solve) ]

let private isInvertible = Laws.invertibility 1e-3 (Generators.between 0.0 1.0) (Generators.draw skewed)

[<Tests>]
let tests =
    testList
        "Laws"
        [ test "derivatives of generated fields and matrices" {
              for values in [ Generators.field; Generators.diffusion ] do
                  check 15 (forAll values (Generators.point >> Laws.derivatives))

              fails "The derivative" (Laws.derivatives (Generators.point 2) (sin (1e4 * x)))
              fails "The second derivative" (Laws.derivatives (Gen.constant [| 4e-4; 1.0 |]) (abs x ** 3.0 * 0.1))
          }

          test "a mixture's score is the gradient of its log density" {
              let law (factor: float) d (mixture: Distribution) =
                  let score point = valueAt [ Var.position d, point ] (factor * mixture.ScoreAt(Var.position d))
                  Laws.gradient (Generators.draw mixture) (fun point -> mixture.LogDensity([| point |])[0]) score

              check 10 (forAll Generators.mixture (law 1.0))
              fails "The gradient" (forAll Generators.mixture (law 1.001))
          }

          test "the divergence of generated fields" {
              let law claim d (field: Expr) = Laws.divergence (Generators.point d) field (claim (field, Var.position d))

              check 30 (forAll Generators.field (law (fun (field, x) -> Derivative.Div(field, x))))

              fails
                  "The divergence"
                  (forAll Generators.field (law (fun (field, x) -> sum (Derivative.Jacobian(field, x)))))
          }

          test "integration by parts, for mixtures and matrices that are not symmetric" {
              let inputs d = Gen.zip (Generators.mixture d) (Generators.diffusion d)
              let law matrix (law: ILaw) = Laws.integrationByParts 10_000 matrix law (Laws.scoreOf 1e-4 law)
              check 8 (forAll inputs (fun _ (mixture, matrix) -> law matrix mixture))
              fails "expected 0" (law twisted (altered (Array.map ((+) 0.3)) id))
              fails "expected 0" (law twisted (altered id (~-)))
          }

          test "unit mass, of mixtures and of laws with edges" {
              let others = [ Distribution.barenblatt 3 2.0 1.5; Distribution.uniform [ -1.0; 2.0 ] [ 0.0; 7.0 ] ]
              check 8 (forAll Generators.mixture (fun _ -> Laws.unitMass 10_000))
              others |> List.iter (Laws.unitMass 10_000 >> check 2)
              fails "expected 1" (Laws.unitMass 10_000 (altered id ((+) 0.1)))
              fails "too uncertain" (Laws.unitMass 20 skewed)
          }

          for method, solution in solutions do
              test $"a flow of {method} is invertible, has unit mass, and has the score of its draws" {
                  let flow = solution.Value.Flow
                  let law = solution.Value.At 0.7
                  check 10 (isInvertible flow)
                  check 1 (Laws.unitMass 5000 law)
                  check 2 (Laws.integrationByParts 5000 twisted law (fun points -> flow.Score(0.7, points)))
              }

          test "a flow that pulls back from the wrong time is not invertible" {
              let flow = (snd solutions.Head).Value.Flow

              let late =
                  { new IFlow with
                      member _.Velocity(time, points) = flow.Velocity(time, points)
                      member _.Score(time, points) = flow.Score(time, points)
                      member _.Push(time, starts) = flow.Push(time, starts)
                      member _.Pull(time, points) = flow.Pull(0.9 * time, points)
                      member _.Paths(times, count, key) = flow.Paths(times, count, key) }

              fails "pulled back" (isInvertible late)
          } ]
