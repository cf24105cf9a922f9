/// Whole runs against known values. Each test of training has a control: the untrained flow must fail it.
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

let private small (steps: int) = SolverOptions(Iterations = steps, Width = 16, Depth = 2, Batch = 128)

/// For problems that the moving frame would solve, or nearly so, before any step.
let private unframed (steps: int) =
    SolverOptions(Iterations = steps, Width = 16, Depth = 2, Batch = 128, Frame = Framing.None)

/// The check holds after so many steps, and fails after none.
let private learns (options: int -> SolverOptions) (steps: int) (problem: Problem) (check: Solution -> unit) =
    check (Solver.Solve(problem, options steps))
    catches "The lack of training" (fun () -> check (Solver.Solve(problem, options 0)))

/// The solution of a problem that needs no training.
let private byFrameAlone (problem: Problem) =
    let solution = Solver.Solve problem
    Expect.equal solution.State.Step 0 "the steps"
    solution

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

              learns unframed 500 (Problem(equation, bell 0.0 0.1, 4.0)) (fun solution ->
                  close 0.003 "variance" expected (variance (-4.0, 4.0) (solution.At 4.0))
                  notes word solution)
          }

      test "a periodic force moves the mean" {
          let solution = byFrameAlone (Problem(drift "-x + sin(2*t)" + heat 0.5, bell 0.0 0.5, 1.0))
          close 1e-4 "mean" 0.4955 (moment 1 (-6.0, 6.0) (solution.At 1.0))
      }

      test "walls cut the stationary law short" {
          let problem =
              Problem(drift "-2*x" + heat 1.0, bell 0.0 0.1, 2.0, Domain = [| Boundary.Reflecting(-1.0, 1.0) |])

          learns small 1000 problem (fun solution ->
              close 0.004 "second moment" 0.2537 (moment 2 (-1.0, 1.0) (solution.At 2.0)))
      }

      test "a start that is typed as a formula is normalised" {
          learns unframed 400 (Problem(heat 0.5, Distribution.Density(parse "exp(-x^2)", 1), 1.0)) (fun solution ->
              close 1e-3 "p(0)" 0.3257 (exp (solution.At(1.0).LogDensity [| [| 0.0 |] |]).[0])
              notes "normalised" solution)
      }

      test "an explosion is named before any training" {
          Expect.throwsC (fun () -> Solver.Init(Problem(drift "x^2", bell 1.0 0.01, 2.0)) |> ignore) (fun error ->
              Expect.isTrue (error :? NumericalException) $"a numerical failure, not {error}"
              Expect.stringContains error.Message "explodes" "the cause")
      } ]

let private starts =
    [ for name, start in [ "a point", Distribution.Point [| 2.0 |]; "a very narrow law", bell 2.0 1e-12 ] do
          test $"{name} spreads" {
              let solution = byFrameAlone (Problem(drift "-x" + heat 0.5, start, 1.0))

              for time in [ 0.01; 1.0 ] do
                  isGaussian 1e-3 (bell (2.0 * exp -time) (0.5 - 0.5 * exp (-2.0 * time))) (solution.At time)
          }

      test "noise in the velocity alone spreads a point in both variables" {
          let equation = Equation.Drift(Formula.Parse("[x[2], 0]", 2)) + Equation.Diffusion(Expr.Vector(0.0, 0.5))
          let solution = Solver.Solve(Problem(equation, Distribution.Point [| 0.0; 1.0 |], 1.0), small 0)
          let covariance = [| [| 1.0 / 3.0; 0.5 |]; [| 0.5; 1.0 |] |]
          isGaussian 1e-3 (Distribution.Gaussian([| 1.0; 1.0 |], covariance)) (solution.At 1.0)
          notes "cannot spread a point" solution
          Expect.isFalse solution.Verdict.IsBound "no bound holds under singular noise"
          refuses [ "first step" ] (fun () -> solution.At 1e-9)
      }

      test "a uniform start spreads past its edges" {
          learns small 600 (Problem(heat 0.5, box, 0.1)) (fun solution ->
              close 0.01 "the mass that is still inside" 0.7478 (moment 0 (0.0, 1.0) (solution.At 0.1))
              close 0.004 "variance" (1.0 / 12.0 + 0.1) (variance (-2.0, 3.0) (solution.At 0.1))
              notes "cannot spread a sharp edge" solution)
      }

      test "a uniform start spreads between walls" {
          learns small 800 (Problem(heat 1.0, box, 0.3, Domain = [| Boundary.Reflecting(0.0, 2.0) |])) (fun solution ->
              let mode = integral (0.0, 2.0) (solution.At 0.3) (fun x _ -> cos (Math.PI * x / 2.0))
              close 0.015 "the slowest mode" (2.0 / Math.PI * exp (-0.3 * Math.PI * Math.PI / 4.0)) mode
              notes "cannot spread a sharp edge" solution)
      } ]

let private scales =
    [ for centre, length, duration in [ 0.0, 1.0, 1.0; 1e6, 1.0, 1.0; 0.0, 1e-9, 1e-9; -1e6, 1e3, 1e7 ] do
          test $"units do not matter: centre {centre}, length {length}, time {duration}" {
              let y = (Variables.Position 1 - centre) / length
              let equation = Equation.Drift(-length / duration * y * y * y) + heat (length * length / duration)
              let range = centre - 4.0 * length, centre + 4.0 * length

              learns small 300 (Problem(equation, bell centre (0.4 * length * length), 3.0 * duration)) (fun solution ->
                  let scaledMoment order =
                      integral range (solution.At(3.0 * duration)) (fun x _ -> pown ((x - centre) / length) order)

                  close 0.02 "second moment" 0.676 (scaledMoment 2)
                  close 0.06 "fourth moment" 1.0 (scaledMoment 4))
          }

      test "rates of 1 and 100,000 are both resolved" {
          let rates = [| 1.0; 1e5 |]

          let equation =
              Equation.Drift(-Expr.Vector rates * Variables.Position 2) + Equation.Diffusion(Expr.Vector rates)

          let solution = byFrameAlone (Problem(equation, Distribution.Gaussian([| 2.0; 2.0 |], 0.25), 1.0))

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
              let range = mean - 6.0 * sqrt spread, mean + 6.0 * sqrt spread

              learns unframed 400 (Problem(equation + heat 0.5, bell 1.0 1.0, 1.0, Mass = mass)) (fun solution ->
                  close 0.015 "mean" mean (moment 1 range (solution.At 1.0))
                  close 0.025 "variance, relative" 1.0 (variance range (solution.At 1.0) / spread))
          }

      for mass in [ 1.0; 3.0 ] do
          test $"a porous medium of mass {mass} spreads at the rate of its squared density" {
              let problem = Problem(Equation.InternalEnergy(parse "p^2"), bell 0.0 0.5, 0.3, Mass = mass)

              learns unframed 300 problem (fun solution ->
                  let rate time = 2.0 * mass * integral (-5.0, 5.0) (solution.At time) (fun _ own -> exp own)
                  let growth = 0.05 * (rate 0.0 + 4.0 * rate 0.15 + rate 0.3)
                  close 0.03 "growth, relative" 1.0 ((moment 2 (-5.0, 5.0) (solution.At 0.3) - 0.5) / growth))
          }

      test "transport brings a Gaussian to its key law" {
          let equation = Equation.Keyframe(1.0, bell 3.0 0.25, Interpolation.Transport)

          learns small 300 (Problem(equation, bell 0.0 1.0, 1.0)) (fun solution ->
              let samples = solution.At(1.0).Sample(4000, RandomKey 1L) |> Array.concat
              let mean = Array.average samples
              close 0.03 "mean" 3.0 mean
              close 0.06 "deviation" 0.5 (sqrt (samples |> Array.averageBy (fun x -> pown (x - mean) 2))))
      } ]

/// The density under dp/dt = (p²)'' on equal cells, by explicit finite differences.
let private porousReference (width: float) (time: float) (start: float[]) =
    let steps = int (time * 8.0 * Array.max start / (width * width))

    let step (density: float[]) _ =
        let pressure i = pown density[Math.Clamp(i, 0, density.Length - 1)] 2
        let change i = (pressure (i - 1) - 2.0 * pressure i + pressure (i + 1)) / (width * width)
        density |> Array.mapi (fun i value -> value + time / float steps * change i)

    List.fold step start [ 1..steps ]

let private heaps =
    [ test "two porous heaps form fronts and merge" {
          let start = Distribution.Mixture([| [| -0.5 |]; [| 0.8 |] |], 0.05, [| 0.35; 0.65 |])
          let cells = [| for x in -3.0 .. 0.04..3.0 -> [| x |] |]
          let expected = start.LogDensity cells |> Array.map exp |> porousReference 0.04 0.3

          learns small 500 (Problem(Equation.InternalEnergy(parse "p^2"), start, 0.3)) (fun solution ->
              let gaps =
                  solution.At(0.3).LogDensity cells |> Array.map2 (fun truth own -> abs (truth - exp own)) expected

              close 0.025 "total variation" 0.0 (0.02 * Array.sum gaps))
      } ]

/// The paper's networks, loss and optimiser, at a small size.
let private paper =
    [ for method, rate in [ Method.Node, 0.01; Method.Tipf, 0.004 ] do
          test $"the paper's recipe learns an Ornstein-Uhlenbeck process: {method}" {
              let options (steps: int) =
                  SolverOptions(
                      Recipe = Recipe.Paper,
                      Method = method,
                      Width = 16,
                      Batch = 128,
                      LearningRate = rate,
                      Iterations = steps
                  )

              let equation = Equation.Drift(Formula.Parse("[1 - x[1], -2*x[2]]", 2)) + heat 0.5
              let problem = Problem(equation, Distribution.Gaussian([| 0.0; 1.0 |], 1.0), 1.0)

              let exact =
                  Distribution.Gaussian(
                      [| 1.0 - exp -1.0; exp -2.0 |],
                      [| 0.5 + 0.5 * exp -2.0; 0.25 + 0.75 * exp -4.0 |]
                  )

              learns options 600 problem (fun solution ->
                  let metric = Metric.TotalVariation
                  let error = Metrics.Compare(solution.At 1.0, exact, [ metric ], RandomKey 1L, 1000, 1).[metric].Mean
                  close 0.02 "total variation" 0.0 error)
          }

      test "the paper's map follows a circling trap over a long horizon" {
          // The paper's time embedding is slow, so the trap's five turns take 80 units of time.
          let trap = Formula.Parse("[3*sin(pi*t/8) - x[1], 3*(3*cos(pi*t/8) - x[2])] / 8", 2)
          let start = Distribution.Gaussian([| 0.0; 3.0 |], 0.25)
          let problem = Problem(Equation.Drift trap + heat 0.03125, start, 80.0)

          let options (steps: int) =
              SolverOptions(Recipe = Recipe.Paper, Method = Method.Tipf, Width = 32, Batch = 32, Iterations = steps)

          learns options 5000 problem (fun solution ->
              let meanOf (law: ILaw) = law.Sample(1000, RandomKey 1L) |> Array.transpose |> Array.map Array.average
              let exact = (ExactSolution.Of problem).At 80.0
              closeInNorm 0.1 "the mean" (meanOf exact) (meanOf (solution.At 80.0)))
      } ]

let private dimensions =
    [ test "two modes merge along an oblique line in six dimensions" {
          let exact time =
              let left, line = exp -time, [| 0.9; -0.5; 0.7; 0.3; -0.8; 0.6 |]
              let means = [| Array.map ((*) left) line; Array.map ((*) -left) line |]
              Distribution.Mixture(means, 0.5 - 0.2 * left * left, [| 0.3; 0.7 |])

          let problem, metric =
              Problem(Equation.Drift(-Variables.Position 6) + heat 0.5, exact 0.0, 0.6), Metric.SymmetricFDivergence

          learns small 600 problem (fun solution ->
              let error = Metrics.Compare(solution.At 0.6, exact 0.6, [ metric ], RandomKey 1L, 2000, 1).[metric].Mean
              close 0.01 "the symmetric f-divergence" 0.0 error)
      } ]

let private bound =
    let exact time =
        let left = exp -time
        Distribution.Mixture([| [| -0.8 * left |]; [| 0.6 * left |] |], 0.5 - 0.25 * left * left, [| 0.3; 0.7 |])

    [ for steps, largest in [ 0, 1.0; 30, 0.05; 200, 0.01; 1000, 1e-3 ] do
          test $"the bound lies above the true divergence after {steps} steps" {
              let solution = Solver.Solve(Problem(drift "-x" + heat 0.5, exact 0.0, 1.0), small steps)
              let errorAt time = divergence (-4.0, 4.0) (solution.At time) (exact time)
              let verdict, worst = solution.Verdict, [ 0.05; 0.1; 0.2; 0.4; 0.7; 1.0 ] |> List.map errorAt |> List.max
              Expect.isTrue verdict.IsBound "the bound applies"
              Expect.isGreaterThan verdict.Error worst "the bound"
              Expect.isLessThan verdict.Error (min largest (50.0 * worst)) "it is useful, and falls with training"
              Expect.equal (isNull verdict.Warning) (steps > 0) "only the untrained flow gets a warning"
          } ]

let private edges =
    [ test "a box spreads under a score term" {
          learns small 600 (Problem(Equation.Velocity(parse "-0.5*score"), box, 1.0)) (fun solution ->
              close 0.03 "variance" (13.0 / 12.0) (variance (-6.0, 7.0) (solution.At 1.0))
              close 0.02 "the mass that is still inside" 0.3687 (moment 0 (0.0, 1.0) (solution.At 1.0)))
      }

      test "the first step from a box keeps the drift" {
          let solution = Solver.Solve(Problem(drift "100" + heat 0.01, box, 1.0), small 0)
          close 0.02 "mean" 0.0 (integral (99.0, 102.0) (solution.At 1.0) (fun x _ -> x - 100.5))
      }

      test "a jump that cannot be spread is refused" {
          refuses [ "jumps" ] (fun () -> Solver.Init(Problem(Equation.Velocity(parse "p"), box, 1.0), small 0))
      }

      test "a short pulse is felt, and a shorter one refused" {
          let pulse width = Problem(drift $"exp(-((t - 0.4)/{width})^2)/{width}/sqrt(pi)" + heat 0.5, bell 0.0 1.0, 1.0)

          close 0.01 "mean" 1.0 (moment 1 (-8.0, 9.0) (Solver.Solve(pulse "0.005", small 0).At 1.0))
          refuses [ "too fast near t = 0.4" ] (fun () -> Solver.Init(pulse "0.0002", small 0))
      } ]

[<Tests>]
let tests = testList "right values" (table @ starts @ edges @ scales @ forces @ heaps @ paper @ dimensions @ bound)
