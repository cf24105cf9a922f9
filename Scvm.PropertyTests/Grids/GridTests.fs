module Scvm.PropertyTests.GridTests

open System
open System.Threading
open Expecto
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check

let private key = RandomKey 3L

let private read (variables: string) (time: float) (initial: string) (rest: string) =
    $"variables = [{variables}]\ntime = {time}\ninitial = {{ {initial} }}\nsolver.method = 'grid'\n{rest}"
    |> ExperimentFile.parse []

let private bump = "type = 'gaussian', mean = 1, covariance = 0.1"
let private onLine time initial (equation: string) = read "'x'" time initial $"equation = {{ {equation} }}"

let private mean (formula: string) (solution: Solution) =
    let moments = Moments.At(solution, solution.Time, key)
    moments.Expectation(solution.Problem.Parse formula, solution.Time).[0].Value

/// The total variation from the exact solution, from draws of that.
let private trueError (solution: Solution) (time: float) =
    let exact = ExactSolution.Of(solution.Problem).At time
    let points = exact.Sample(4000, key)

    Array.map2
        (fun own truth -> abs (1.0 - exp (own - truth)) / 2.0)
        (solution.At(time).LogDensity points)
        (exact.LogDensity points)
    |> Array.average

let private kinetic =
    lazy (read "'x', 'v'" 2.0 bump "equation = { drift = ['v', '-x - v/2'], diffusion = [0, 0.2] }" |> Pipeline.solve)

let private steady (experiment: Experiment) =
    GridSolver.Stationary(experiment.Problem, Dynamics.Of experiment.Problem, 1e-3, 2.0, CancellationToken.None)

let private shareBelowZero (law: ILaw) =
    law.Sample(200_000, key) |> Array.averageBy (fun point -> if point[0] < 0.0 then 1.0 else 0.0)

let private fails (fragment: string) (action: unit -> 'T) =
    Expect.throwsC (action >> ignore) (fun error ->
        Expect.isTrue (error :? NumericalException) $"the kind of {error}"
        Expect.stringContains error.Message fragment "the message")

let private exactCases =
    [ "a point in SI units", 1e-5, onLine 1e-3 "type = 'point', at = 2e-7" "drift = '-3e3*x', diffusion = 4e-12"
      "a widely spread price", 1e-4, onLine 2.0 "type = 'point', at = 100" "drift = '0.1*x', noise = '0.8*x'"
      "a driven mean field", 1e-5, onLine 3.0 bump "drift = 'sin(3*t) - 2*x + expect(x)', diffusion = 0.2"
      "a porous front", 1e-4, onLine 0.02 "type = 'barenblatt', m = 2, radius = 0.2" "internal_energy = 'p^2'"
      "cross diffusion",
      1e-3,
      "equation = { drift = ['-x', '-y'], diffusion = [[1, 0.6], [0.6, 0.5]] }"
      |> read "'x', 'y'" 1.0 "type = 'point', at = [1, 0]" ]

[<Tests>]
let tests =
    testList
        "grid"
        [ for name, limit, experiment in exactCases do
              test $"it matches the exact solution for {name}, between snapshots too" {
                  let solution = Pipeline.solve experiment

                  for share in [ 0.3; 1.0 ] do
                      Expect.isLessThan (trueError solution (share * solution.Time)) (3.0 * limit) $"at {share} T"
              }

          test "singular noise is not smeared, and the claimed error is of the true one's size" {
              let actual = trueError kinetic.Value 1.3
              let claimed = kinetic.Value.ErrorsAt(1.3).[0].TotalVariation
              Expect.isLessThan actual 5e-4 "the error"
              Expect.isTrue (actual < 2.0 * claimed && claimed < 20.0 * actual) $"{claimed} claimed for {actual}"
          }

          test "each resolution is several times better than the last" {
              let problem = (onLine 2.0 bump "drift = 'x - x^3', diffusion = 0.1").Problem
              let equation = GridEquation(problem, Dynamics.Of problem)

              let rec finish (sweep: Sweep) =
                  if sweep.IsFinished then
                      sweep.Last.Cells
                  else
                      finish (sweep.Extended CancellationToken.None)

              let cells = [| for level in [ 0; 2; 5 ] -> finish (Sweep.Begin(equation, level)) |]
              let gain = cells[2].Distance cells[0] / cells[2].Distance cells[1]
              Expect.isGreaterThan gain (2.25 ** 3.0) "the gain of cells 2.25 times narrower"
          }

          test "draws follow the power law at a wall where the density is infinite" {
              // A square-root process tends to a gamma law, here of shape 0.1 and scale 1.
              let wall = "domain.x = { min = 0, boundary = 'reflecting' }"
              let rest = "equation = { drift = '0.1 - x', diffusion = 'x' }\n" + wall
              let law = (read "'x'" 20.0 "type = 'point', at = 1" rest |> Pipeline.solve).At 20.0
              let gamma = MathNet.Numerics.Distributions.Gamma(0.1, 1.0)
              let draws = law.Sample(200_000, key)

              for x in [ 1e-20; 1e-8; 1e-3 ] do
                  let below = draws |> Array.averageBy (fun point -> if point[0] < x then 1.0 else 0.0)
                  close 0.004 $"the mass below {x}" (10.0 * x * gamma.Density x) below
                  close 1e-3 $"the log density at {x}" (gamma.DensityLn x) (law.LogDensity [| [| x |] |]).[0]
          }

          test "the density jumps with the noise as each calculus asks" {
              for calculus, expected in [ "ito", 0.8; "stratonovich", 2.0 / 3.0; "fick", 0.5 ] do
                  $"equation = {{ diffusion = 'if(x < 0, 1, 4)', calculus = '{calculus}' }}\n"
                  + "domain.x = { min = -1, max = 1, boundary = 'reflecting' }\nsolver.accuracy = 1e-3"
                  |> read "'x'" 5.0 "type = 'point', at = 0.5"
                  |> Pipeline.solve
                  |> mean "x < 0"
                  |> close 1e-3 calculus expected
          }

          test "it misses neither a short pulse nor a light, narrow peak" {
              onLine 1.0 bump "drift = 'if(t > 0.4321 and t < 0.4326, 2000, 0)', diffusion = 0.1"
              |> Pipeline.solve
              |> mean "x"
              |> close 1e-3 "the mean after the pulse" 2.0

              let peaks = "type = 'mixture', weights = [0.99, 0.01], means = [[0], [9]], covariances = [1, 1e-8]"
              close 1e-4 "the peak's mass" 0.01 (onLine 0.1 peaks "diffusion = 0.1" |> Pipeline.solve |> mean "x > 7")
          }

          test "an interaction pulls the variance to its right value" {
              // The variance obeys v' = 2D - 2v.
              onLine 1.0 bump "interaction = 'r^2/2', diffusion = 0.3"
              |> Pipeline.solve
              |> mean "(x - 1)^2"
              |> close 1e-4 "the variance" (0.3 - 0.2 * exp -2.0)
          }

          test "a circle keeps its mass, and turns and damps a wave" {
              "equation = { drift = 2, diffusion = 0.5 }\ndomain.x = { min = '-pi', max = 'pi', boundary = 'periodic' }"
              |> read "'x'" 2.0 bump
              |> Pipeline.solve
              |> mean "sin(x)"
              |> close 1e-4 "the wave" (sin 5.0 * exp -1.05)
          }

          test "the score is the exact one, and the flow map is inverted by its pull" {
              let solution = kinetic.Value
              let law = ExactSolution.Of(solution.Problem).At 1.3 :?> Distribution
              let x = Variables.Position 2
              let starts = solution.Problem.Initial.Sample(200, key)
              let ends = solution.Flow.Push(1.3, starts)

              let distance (a: float[][]) (b: float[][]) =
                  Array.map2 (fun u v -> abs (u - v)) (Array.concat a) (Array.concat b) |> Array.average

              let scores = CompiledFunction([| x |], law.ScoreAt x).Evaluate ends
              Expect.isLessThan (distance scores (solution.Flow.Score(1.3, ends))) 5e-3 "the score"
              Expect.isLessThan (distance starts (solution.Flow.Pull(1.3, ends))) 5e-3 "the way back"
              let centre = solution.Flow.Push(1.3, [| solution.Problem.Initial.Mean |])
              allClose 3e-3 "the centre follows the mean" law.Mean centre[0]
          }

          test "paths keep the law while they hop over a barrier" {
              let experiment = onLine 20.0 bump "potential = '5*(x^2 - 1)^2 + x', diffusion = 1"
              let solution = Pipeline.solve experiment
              let ends = solution.Flow.Paths([| 20.0 |], 4000, key)[0]
              let crossed = ends |> Array.averageBy (fun point -> if point[0] < 0.0 then 1.0 else 0.0)
              close 0.025 "the share in the other well" (mean "x < 0" solution) crossed
          }

          test "a saved and resumed run has the bits of an unbroken one, on any number of threads" {
              let experiment = read "'x', 'y'" 0.3 bump "equation = { drift = ['y - x^3', '-x'], diffusion = 0.3 }"
              let experiment = { experiment with Options = SolverOptions(Method = Method.Grid, Accuracy = 4e-6) }
              let values (solution: Solution) = solution.At(0.2).LogDensity(experiment.Problem.Initial.Sample(9, key))
              let threads = Workers.Threads
              Workers.Threads <- 1
              let unbroken = Pipeline.solve experiment |> values
              Workers.Threads <- 3

              Scratch.inFolder (fun folder ->
                  Pipeline.init experiment |> Pipeline.steps |> Seq.item 26 |> Pipeline.saveOver folder
                  Expect.equal (Pipeline.load folder |> Pipeline.finish |> values) unbroken "the densities")

              Workers.Threads <- threads
          }

          test "wells behind a high barrier get their true weights, with a current too" {
              // The weight of the lower well in exp(-12 (x² - 1)² - x/2) is 0.72768, by quadrature.
              let force = "(48*x*(x^2 - 1) + 0.5)"
              let turning = $"equation = {{ drift = ['2*y - {force}', '-2*y - {force}'], diffusion = 1 }}"

              for experiment in
                  [ onLine 1.0 bump $"drift = '-{force}', diffusion = 1"; read "'x', 'y'" 1.0 bump turning ] do
                  close 0.004 "the weight" 0.72768 (shareBelowZero (steady experiment).Law)
          }

          test "it says when there is nothing to find" {
              fails "explodes" (fun () -> onLine 3.0 bump "drift = 'x^2', diffusion = 0.1" |> Pipeline.solve)
              fails "no steady state" (fun () -> onLine 1.0 bump "diffusion = 1" |> steady)
              fails "barrier" (fun () -> onLine 1.0 bump "potential = '60*(x^2 - 1)^2', diffusion = 1" |> steady)
          }

          test "it refuses what it cannot use" {
              refuses [ "one or two dimensions" ] (fun () -> read "'x', 'y', 'z'" 1.0 bump "equation.diffusion = 1")
              refuses [ "solver.width" ] (fun () -> read "'x'" 1.0 bump "equation.diffusion = 1\nsolver.width = 8")
              refuses [ "linear in the score" ] (fun () -> onLine 1.0 bump "velocity = '-score^3'")
          }

          test "evaluate measures a run against a grid where no solution is known" {
              Scratch.inFolder (fun folder ->
                  let run = IO.Path.Combine(folder, "run")

                  Shell.scvm [ "run"; Shell.put folder "well.toml" Shell.doubleWell; "--out"; run; "--no-report" ]
                  |> ignore

                  let row =
                      Shell.scvm [ "evaluate"; run; "--time"; "1"; "--metric"; "tv" ] |> Shell.cells |> Array.head

                  let measured = (Pipeline.load run).ToSolution().ErrorsAt(1.0).[0].TotalVariation
                  Expect.equal row[1] "grid" "the reference"
                  close 0.25 "the error over the verdict's" 1.0 (Shell.number row[3] / measured))
          } ]
