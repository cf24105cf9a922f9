/// Whole runs against values that are known in closed form.
module Scvm.PropertyTests.Training.RightValueTests

open System
open Expecto
open Scvm
open Scvm.PropertyTests.Check

let private parse text = Formula.Parse(text, 1)
let private drift text = Equation.Drift(parse text)
let private heat (coefficient: float) = Equation.Diffusion(Expr.Constant coefficient)
let private bell (mean: float) (variance: float) = Distribution.Gaussian([| mean |], variance)
let private box = Distribution.Uniform([| 0.0 |], [| 1.0 |])

let private train (steps: int) (problem: Problem) =
    Solver.Solve(problem, SolverOptions(Iterations = steps, Width = 16, Depth = 2, Batch = 128))

/// The integral of f(x, log p(x)) p(x) over an interval, by the midpoint rule.
let private integral (low: float, high: float) (law: ILaw) (f: float -> float -> float) =
    let width = (high - low) / 600.0
    let points = Array.init 600 (fun i -> [| low + width * (float i + 0.5) |])

    law.LogDensity points
    |> Array.mapi (fun i logDensity -> width * exp logDensity * f points[i].[0] logDensity)
    |> Array.sum

let private moment order range law = integral range law (fun x _ -> pown x order)
let private variance range law = moment 2 range law - pown (moment 1 range law) 2

/// KL(law ‖ truth), as the integral of p log(p/q) - p + q, in which errors of the integrator cancel to first order.
let private divergence range law (truth: ILaw) =
    integral range law (fun x own ->
        let logRatio = own - truth.LogDensity([| [| x |] |]).[0]
        logRatio - 1.0 + exp -logRatio)

let private notes (fragment: string) (solution: Solution) =
    Expect.stringContains (String.Join('\n', solution.State.Notes)) fragment "the notes"

/// The law is this Gaussian, judged by its log density at points of the Gaussian, so in any units.
let private isGaussian tolerance (expected: Distribution) (law: ILaw) =
    let points = expected.Sample(20, RandomKey 1L)

    Array.iter2
        (fun a b -> close tolerance "log ratio" 0.0 (a - b))
        (expected.LogDensity points)
        (law.LogDensity points)

let private table =
    [ for calculus, word, expected in
          [ Calculus.Ito, "Itô", 1.0 / 9.0
            Calculus.Stratonovich, "Stratonovich", 1.0 / 8.0
            Calculus.Fick, "Fick", 1.0 / 7.0 ] do
          test $"state-dependent noise in the {word} sense" {
              let equation = drift "-x" + Equation.Diffusion(parse "0.1*(1 + x^2)", calculus)
              let solution = train 500 (Problem(equation, bell 0.0 0.1, 4.0))
              close 0.003 "variance" expected (variance (-4.0, 4.0) (solution.At 4.0))
              notes word solution
          }

      test "a periodic force moves the mean" {
          let solution = Solver.Solve(Problem(drift "-x + sin(2*t)" + heat 0.5, bell 0.0 0.5, 1.0))
          close 1e-4 "mean" 0.4955 (moment 1 (-6.0, 6.0) (solution.At 1.0))
      }

      test "walls cut the stationary law short" {
          let problem =
              Problem(drift "-2*x" + heat 1.0, bell 0.0 0.1, 2.0, Domain = [| Boundary.Reflecting(-1.0, 1.0) |])

          close 0.004 "second moment" 0.2537 (moment 2 (-1.0, 1.0) ((train 1000 problem).At 2.0))
      }

      test "a start that is typed as a formula is normalised" {
          let solution = train 200 (Problem(heat 0.5, Distribution.Density(parse "exp(-x^2)", 1), 1.0))
          close 1e-3 "p(0)" 0.3257 (exp (solution.At(1.0).LogDensity [| [| 0.0 |] |]).[0])
          notes "normalised" solution
      }

      test "an explosion is named before any training" {
          Expect.throwsC (fun () -> Solver.Init(Problem(drift "x^2", bell 1.0 0.01, 2.0)) |> ignore) (fun error ->
              Expect.isTrue (error :? NumericalException) $"a numerical failure, not {error}"
              Expect.stringContains error.Message "explodes: x runs off to infinity" "the cause")
      } ]

let private starts =
    [ for name, start in [ "a point", Distribution.Point [| 2.0 |]; "a very narrow law", bell 2.0 1e-12 ] do
          test $"{name} spreads" {
              let solution = Solver.Solve(Problem(drift "-x" + heat 0.5, start, 1.0))

              for time in [ 0.01; 1.0 ] do
                  isGaussian 1e-3 (bell (2.0 * exp -time) (0.5 - 0.5 * exp (-2.0 * time))) (solution.At time)
          }

      test "noise in the velocity alone spreads a point in both variables" {
          let equation = Equation.Drift(Formula.Parse("[x[2], 0]", 2)) + Equation.Diffusion(Expr.Vector(0.0, 0.5))
          let solution = Solver.Solve(Problem(equation, Distribution.Point [| 0.0; 1.0 |], 1.0))
          let covariance = [| [| 1.0 / 3.0; 0.5 |]; [| 0.5; 1.0 |] |]
          isGaussian 1e-3 (Distribution.Gaussian([| 1.0; 1.0 |], covariance)) (solution.At 1.0)
          notes "cannot spread a point" solution
          Expect.isFalse solution.Verdict.IsBound "no bound holds under singular noise"
          refuses [ "first step" ] (fun () -> solution.At 1e-9)
      }

      test "a uniform start spreads past its edges" {
          let solution = train 600 (Problem(heat 0.5, box, 0.1))
          let inside = moment 0 (0.0, 1.0) (solution.At 0.1)
          close 0.01 "the mass that is still inside" 0.7478 inside
          close 0.004 "variance" (1.0 / 12.0 + 0.1) (variance (-2.0, 3.0) (solution.At 0.1))
          notes "cannot spread a sharp edge" solution
      }

      test "a uniform start spreads between walls" {
          let solution = train 800 (Problem(heat 1.0, box, 0.3, Domain = [| Boundary.Reflecting(0.0, 2.0) |]))
          let mode = integral (0.0, 2.0) (solution.At 0.3) (fun x _ -> cos (Math.PI * x / 2.0))
          close 0.015 "the slowest mode" (2.0 / Math.PI * exp (-0.3 * Math.PI * Math.PI / 4.0)) mode
          notes "cannot spread a sharp edge" solution
      } ]

let private scales =
    [ for centre, length, duration in [ 0.0, 1.0, 1.0; 1e6, 1.0, 1.0; 0.0, 1e-9, 1e-9; -1e6, 1e3, 1e7 ] do
          test $"units do not matter: centre {centre}, length {length}, time {duration}" {
              let y = (Variables.Position 1 - centre) / length
              let equation = Equation.Drift(-length / duration * y * y * y) + heat (length * length / duration)
              let solution = train 300 (Problem(equation, bell centre (0.4 * length * length), 3.0 * duration))
              let range, law = (centre - 4.0 * length, centre + 4.0 * length), solution.At(3.0 * duration)
              close 0.02 "second moment" 0.676 (integral range law (fun x _ -> pown ((x - centre) / length) 2))
          }

      test "rates of 1 and 100,000 are both resolved" {
          let rates = [| 1.0; 1e5 |]

          let equation =
              Equation.Drift(-Expr.Vector rates * Variables.Position 2) + Equation.Diffusion(Expr.Vector rates)

          let solution = Solver.Solve(Problem(equation, Distribution.Gaussian([| 2.0; 2.0 |], 0.25), 1.0))

          for time in [ 1e-5; 1.0 ] do
              let left = rates |> Array.map (fun rate -> exp (-rate * time))

              let exact =
                  Distribution.Gaussian(Array.map ((*) 2.0) left, left |> Array.map (fun a -> 1.0 - 0.75 * a * a))

              isGaussian 1e-3 exact (solution.At time)
      } ]

let private forces =
    let relaxed rate = 0.5 / rate + (1.0 - 0.5 / rate) * exp (-2.0 * rate)

    [ for name, equation, mass, mean, spread in
          [ "a pair interaction", Equation.Interaction(parse "r^2/2"), 1.0, 1.0, relaxed 1.0
            "a pair interaction of mass 2", Equation.Interaction(parse "r^2/2"), 2.0, 1.0, relaxed 2.0
            "an expectation, which ignores the mass,", drift "expect(x) - x", 2.0, 1.0, relaxed 1.0
            "a nested expectation",
            Equation.Diffusion(parse "0.5*expect((x - expect(x))^2)"),
            1.0,
            1.0,
            2.0 * Math.E - 1.0
            "a delegate",
            Equation.Drift(Func<float, float[], float[]>(fun t x -> [| 2.0 * t - x[0] |])),
            1.0,
            3.0 / Math.E,
            relaxed 1.0 ] do
          test $"{name} has the moments of its closed form" {
              let law = (train 250 (Problem(equation + heat 0.5, bell 1.0 1.0, 1.0, Mass = mass))).At 1.0
              let range = mean - 6.0 * sqrt spread, mean + 6.0 * sqrt spread
              close 0.015 "mean" mean (moment 1 range law)
              close 0.025 "variance, relative" 1.0 (variance range law / spread)
          }

      for mass in [ 1.0; 3.0 ] do
          test $"a porous medium of mass {mass} spreads at the rate of its squared density" {
              let solution = train 300 (Problem(Equation.InternalEnergy(parse "p^2"), bell 0.0 0.5, 0.3, Mass = mass))
              let rate time = 2.0 * mass * integral (-5.0, 5.0) (solution.At time) (fun _ logDensity -> exp logDensity)
              let growth = 0.05 * (rate 0.0 + 4.0 * rate 0.15 + rate 0.3)
              close 0.03 "growth, relative" 1.0 ((moment 2 (-5.0, 5.0) (solution.At 0.3) - 0.5) / growth)
          }

      test "transport brings a Gaussian to its key law" {
          let equation = Equation.Keyframe(1.0, bell 3.0 0.25, Interpolation.Transport)

          let samples =
              (train 300 (Problem(equation, bell 0.0 1.0, 1.0))).At(1.0).Sample(4000, RandomKey 1L) |> Array.concat

          let mean = Array.average samples
          close 0.03 "mean" 3.0 mean
          close 0.06 "deviation" 0.5 (sqrt (samples |> Array.averageBy (fun x -> pown (x - mean) 2)))
      } ]

let private dimensions =
    [ test "two modes merge along an oblique line in six dimensions" {
          let exact time =
              let left, line = exp -time, [| 0.9; -0.5; 0.7; 0.3; -0.8; 0.6 |]
              let means = [| Array.map ((*) left) line; Array.map ((*) -left) line |]
              Distribution.Mixture(means, 0.5 - 0.2 * left * left, [| 0.3; 0.7 |])

          let problem, metric =
              Problem(Equation.Drift(-Variables.Position 6) + heat 0.5, exact 0.0, 0.6), Metric.SymmetricFDivergence

          let errorAfter steps =
              Metrics.Compare((train steps problem).At 0.6, exact 0.6, [ metric ], RandomKey 1L, 2000, 1).[metric].Mean

          Expect.isGreaterThan (errorAfter 0) 0.2 "the frame alone"
          Expect.isLessThan (errorAfter 600) 0.01 "the trained flow"
      } ]

let private bound =
    let exact time =
        let left = exp -time
        Distribution.Mixture([| [| -0.8 * left |]; [| 0.6 * left |] |], 0.5 - 0.25 * left * left, [| 0.3; 0.7 |])

    [ for steps, largest in [ 0, 1.0; 30, 0.05; 200, 0.01; 1000, 1e-3 ] do
          test $"the bound lies above the true divergence after {steps} steps" {
              let solution = train steps (Problem(drift "-x" + heat 0.5, exact 0.0, 1.0))
              let errorAt time = divergence (-4.0, 4.0) (solution.At time) (exact time)
              let verdict, worst = solution.Verdict, [ 0.05; 0.1; 0.2; 0.4; 0.7; 1.0 ] |> List.map errorAt |> List.max
              Expect.isTrue verdict.IsBound "the bound applies"
              Expect.isGreaterThan verdict.Error worst "the bound"
              Expect.isLessThan verdict.Error (min largest (50.0 * worst)) "it is useful, and falls with training"
              Expect.equal (isNull verdict.Warning) (steps > 0) "only the untrained flow gets a warning"
          } ]

let private edges =
    [ test "a box spreads under a score term" {
          let solution = train 600 (Problem(Equation.Velocity(parse "-0.5*score"), box, 1.0))
          close 0.03 "variance" (13.0 / 12.0) (variance (-6.0, 7.0) (solution.At 1.0))
      }

      test "the first step from a box keeps the drift" {
          let solution = train 300 (Problem(drift "100" + heat 0.01, box, 1.0))
          close 0.02 "mean" 0.0 (integral (99.0, 102.0) (solution.At 1.0) (fun x _ -> x - 100.5))
      }

      test "a jump that cannot be spread is refused" {
          refuses [ "jumps" ] (fun () -> Solver.Init(Problem(Equation.Velocity(parse "p"), box, 1.0)))
      }

      test "a short pulse is felt, and a shorter one refused" {
          let pulse width = Problem(drift $"exp(-((t - 0.4)/{width})^2)/{width}/sqrt(pi)" + heat 0.5, bell 0.0 1.0, 1.0)

          close 0.01 "mean" 1.0 (moment 1 (-8.0, 9.0) ((train 0 (pulse "0.005")).At 1.0))
          refuses [ "too fast near t = 0.4" ] (fun () -> Solver.Init(pulse "0.0002"))
      } ]

[<Tests>]
let tests = testList "right values" (table @ starts @ edges @ scales @ forces @ dimensions @ bound)
