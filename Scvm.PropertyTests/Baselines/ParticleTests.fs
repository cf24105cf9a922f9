module Scvm.PropertyTests.ParticleTests

open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.Baselines

let private x = Variables.Position 1
let private y = Variables.Position 2

let private cloud (options: SolverOptions) (time: float) (problem: Problem) =
    Solver.Finish(BaselineSolver.Init(problem, options)).At(time).Sample(options.Particles.Value, RandomKey 0L)

let private sde (step: float) (particles: int) = SolverOptions(Method = Method.Sde, Step = step, Particles = particles)

let private euler (step: float) (particles: int) =
    SolverOptions(Method = Method.Sde, Recipe = Recipe.Paper, Step = step, Particles = particles)

let private mean (figure: float[] -> float) (points: float[][]) = Array.averageBy figure points

/// The mean and the covariance of points in the plane.
let private moments (points: float[][]) =
    let centre = [| for i in 0..1 -> mean (Array.item i) points |]
    let product i j = points |> mean (fun point -> (point[i] - centre[i]) * (point[j] - centre[j]))
    Array.append centre [| product 0 0; product 0 1; product 1 1 |]

let private skewed = Distribution.Gaussian([| 1.0; -0.5 |], [| [| 0.5; 0.2 |]; [| 0.2; 0.3 |] |])
let private correlated = Expr.Matrix [| [| 0.5; 0.4 |]; [| 0.1; 0.3 |] |]

[<Tests>]
let tests =
    testList
        "Baselines: particles"
        [ // For dX = aX dt + X dW/5 from 1, E[X²] = exp((2a + 1/25)t).
          Check.property "Euler-Maruyama has weak order 1" 3 (Gen.choose (8, 12)) (fun tenths ->
              let a = float tenths / 10.0
              let problem = Problem(Equation.Drift(a * x) + Equation.Noise(0.2 * x), Distribution.Point [| 1.0 |], 1.0)

              let error step =
                  exp (2.0 * a + 0.04) - mean (fun point -> point[0] ** 2.0) (cloud (euler step 400_000) 1.0 problem)

              Check.close 0.15 "the order" 1.0 (log (error (1.0 / 8.0) / error (1.0 / 32.0)) / log 4.0))

          test "each calculus has its own mean" {
              for calculus, rate in [ Calculus.Ito, 0.0; Calculus.Stratonovich, 0.125; Calculus.Fick, 0.25 ] do
                  let problem = Problem(Equation.Noise(0.5 * x, calculus), Distribution.Point [| 1.0 |], 1.0)
                  Check.close 0.015 (string calculus) (exp rate) (mean Array.head (cloud (sde 0.02 30_000) 1.0 problem))
          }

          for options in
              [ sde 0.005 8000; SolverOptions(Method = Method.Dfe, Step = 0.01, Particles = 2048, Width = 8) ] do
              test $"{options.Method} follows matrix diffusion and mean-field terms, also between its steps" {
                  let r = Variables.Difference 2

                  let equation =
                      Equation.Drift(Expr.Stack(y[1], -y[0]) - 0.5 * Expr.Expect y)
                      + Equation.Interaction(0.4 * Expr.Dot(r, r))
                      + Equation.Diffusion correlated

                  let problem = Problem(equation, skewed, 0.6)
                  let exact = (ExactSolution.Of problem).At(0.553).Sample(50_000, RandomKey 1L)
                  Check.allClose 0.035 "the moments" (moments exact) (moments (cloud options 0.553 problem))
              }

          // Bouncing along the normal instead would leave the two variables correlated.
          test "correlated noise between walls keeps the uniform law" {
              let walls = [| Boundary.Reflecting(0.0, 1.0); Boundary.Periodic(0.0, 1.0) |]
              let box = Distribution.Uniform([| 0.0; 0.0 |], [| 1.0; 1.0 |])

              for domain in [ walls; [| walls[0]; walls[0] |] ] do
                  let points =
                      cloud (sde 0.001 10_000) 0.4 (Problem(Equation.Diffusion correlated, box, 0.4, Domain = domain))

                  Expect.all (Array.concat points) (fun value -> value >= 0.0 && value <= 1.0) "inside the domain"
                  Check.allClose 0.008 "the moments" [| 0.5; 0.5; 1.0 / 12.0; 0.0; 1.0 / 12.0 |] (moments points)
          }

          test "a particle's own kernel does not count towards its density" {
              let normal = Distribution.StandardNormal 20
              let law = ParticleLaw(20, lazy (normal.SampleFlat(0L, 1000, RandomKey 1L))) :> ILaw
              let level (source: ILaw) = law.LogDensity(source.Sample(500, RandomKey 2L)) |> Array.average
              Check.close 0.05 "the mean log density" (level normal) (level law)
          }

          test "a cloud that explodes is a numerical failure" {
              let problem = Problem(Equation.Drift(-(x ** 3.0)), Distribution.Point [| 10.0 |], 2.0)
              Expect.throwsT<NumericalException> (fun () -> cloud (euler 0.1 16) 2.0 problem |> ignore) "the long step"
          } ]
