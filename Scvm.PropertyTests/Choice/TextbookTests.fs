/// Equations that a learned flow cannot follow, solved with no settings or by the methods that take them over.
module Scvm.PropertyTests.TextbookTests

open System
open Expecto
open MathNet.Numerics
open Scvm
open Scvm.Experiments

let private read (settings: string list) (text: string) = ExperimentFile.parse settings text
let private key = RandomKey 5L

/// The total variation from a known density, by draws of the law.
let private errorOf (exact: float[] -> float) (law: ILaw) =
    let points = law.Sample(4000, key)

    Array.map2 (fun point own -> max 0.0 (1.0 - exp (exact point - own))) points (law.LogDensity points)
    |> Array.average

let private methodOf (state: TrainingState) = state.Options.Method.Value

/// A limit cycle beside a linear variable. Turning leaves the Gibbs law of the radial potential as it is.
let private cycle =
    """
    variables = ["x", "y", "z"]
    time = 40
    initial = { type = "gaussian", mean = [1, 0, 0], covariance = 0.05 }
    [equation]
    drift = ["x*(1 - x^2 - y^2) - 3*y", "y*(1 - x^2 - y^2) + 3*x", "-z"]
    diffusion = 0.2
    """

let private cycleDensity (point: float[]) =
    let potential squared = (squared * squared / 4.0 - squared / 2.0) / 0.2

    let mass = Math.PI * Integrate.OnClosedInterval((potential >> (~-) >> exp), 0.0, 8.0) * sqrt (0.4 * Math.PI)

    -potential(point[0] ** 2.0 + point[1] ** 2.0) - point[2] ** 2.0 / 0.4 - log mass

let private smallMixture = [ "solver.method=mixture"; "solver.particles=20000" ]
let private solvedCycle = lazy (read smallMixture cycle |> Pipeline.solve)

let private cubic =
    """
    dimension = 1
    time = 2
    initial = { type = "gaussian", mean = 0.5, covariance = 1 }
    equation = { drift = "-x^3" }
    """

[<Tests>]
let tests =
    testList
        "Textbook equations"
        [ test "a flow that turns twenty times is given to the mixture, which finds its limit cycle" {
              let state = read [] cycle |> Pipeline.init
              Expect.equal (methodOf state) Method.Mixture "the method"
              Expect.stringContains state.Notes[0] "turns about" "the reason"
              let solution = solvedCycle.Value
              Expect.isLessThan (errorOf cycleDensity (solution.At 40.0)) 0.06 "at a knot"
              Expect.isLessThan (errorOf cycleDensity (solution.At 38.7)) 0.08 "between knots"
              Expect.isGreaterThan (errorOf cycleDensity (solution.At 0.0)) 0.5 "the start"
          }

          test "the mixture's score, velocity and paths belong to its density" {
              let solution = solvedCycle.Value
              let point = [| 0.9; -0.4; 0.2 |]
              let step = 1e-5
              let moved i shift = point |> Array.mapi (fun k value -> if k = i then value + shift else value)
              let slope i = solution.At(40.0).LogDensity [| moved i step; moved i -step |] |> Array.reduce (-)
              let score = solution.Flow.Score(40.0, [| point |]).[0]
              Check.allClose 1e-5 "the score" [| for i in 0..2 -> slope i / 2.0 / step |] score

              Check.close
                  1e-9
                  "the velocity"
                  (-0.2 - 0.2 * score[2])
                  (solution.Flow.Velocity(40.0, [| point |]).[0].[2])

              let ends = solution.Flow.Paths([| 1.0; 40.0 |], 4000, key).[1]
              Check.close 0.02 "the paths' variance" 0.2 (ends |> Array.averageBy (fun last -> last[2] ** 2.0))
          }

          test "the mixture's flow map takes quantiles to quantiles, and back" {
              let x = Variables.Position 1
              let heat = Problem(Equation.Diffusion 1.5 + Equation.Drift(0.0 * x), Distribution.StandardNormal 1, 1.0)
              let flow = Solver.Solve(heat, SolverOptions(Method = Method.Mixture, Particles = 2000)).Flow
              let pushed = flow.Push(1.0, [| [| 1.0 |] |])
              Check.close 0.03 "the image" 2.0 pushed.[0].[0]
              Check.close 1e-3 "the origin" 1.0 (flow.Pull(1.0, pushed).[0].[0])
          }

          test "a mixture run that is saved halfway ends with the same bits" {
              Scratch.inFolder (fun folder ->
                  let experiment = read ("time=3" :: "solver.particles=2000" :: [ "solver.method=mixture" ]) cycle
                  (Pipeline.init experiment).Advance 5 |> Pipeline.save folder
                  let draws (solution: Solution) = solution.At(2.9).Sample(5, key)

                  Expect.equal
                      (Pipeline.load folder |> Pipeline.finish |> draws)
                      (Pipeline.solve experiment |> draws)
                      "draws")
          }

          test "wells along oblique axes are fitted axis by axis" {
              // The matrix is a reflection, so the Gibbs density is a product of one-dimensional ones.
              let wells =
                  """
                  dimension = 6
                  time = 12
                  initial = { type = "gaussian", mean = 0, covariance = 0.3 }
                  equation = { potential = "sum((x - sum(x)/3)^4/4 - (x - sum(x)/3)^2/2)", diffusion = 0.5 }
                  """

              let energy (y: float) = y ** 4.0 / 2.0 - y ** 2.0
              let logMass = log (Integrate.OnClosedInterval((energy >> (~-) >> exp), -5.0, 5.0))
              let exact (x: float[]) = x |> Array.sumBy (fun value -> -energy(value - Array.sum x / 3.0) - logMass)
              Expect.equal (read [] wells |> Pipeline.init |> methodOf) Method.Mixture "the method"
              let solution = read smallMixture wells |> Pipeline.solve
              Expect.isLessThan (errorOf exact (solution.At 12.0)) 0.04 "the error"
          }

          test "a product finds the parent that its couplings leave out, with the same bits each time" {
              let correlations = [| [| 1.0; 0.0; 0.1 |]; [| 0.0; 1.0; 0.5 |]; [| 0.1; 0.5; 1.0 |] |]
              let cloud = Distribution.Gaussian(Array.zeroCreate<float> 3, correlations).SampleFlat(0L, 40_000, key)
              let chain = [| [| 0 |]; [| 0; 1 |]; [| 1; 2 |] |]
              let form = DensityForm(Array.create 3 Boundary.Free, false, Families = chain)
              let fit () = DensityFit.Run(cloud, form, key, Threading.CancellationToken.None)
              let first = fit ()
              Expect.equal first.Factors[2].Variables [| 0; 1; 2 |] "the last family"
              Expect.equal (fit().ToArray()) (first.ToArray()) "a second fit"
          }

          test "no fit of two equal wells stays a single Gaussian" {
              let wells = Distribution.Mixture([| [| -1.0; 0.0 |]; [| 1.0; 0.0 |] |], 0.12)
              let form = DensityForm([| Boundary.Free; Boundary.Free |], false)
              let cloud = wells.SampleFlat(0L, 8000, key)

              for seed in 1L .. 40L do
                  let fit = DensityFit.Run(cloud, form, RandomKey seed, Threading.CancellationToken.None)

                  Expect.isGreaterThan
                      (fit.Factors[0] :?> MixtureFactor).Mixture.Count
                      1
                      $"the components with seed {seed}"
          }

          test "the mixture holds an infinite density at a wall, and a periodic variable" {
              let corner =
                  """
                  variables = ["r", "angle"]
                  time = 6
                  initial = { type = "point", at = [0.2, 3] }
                  equation = { drift = ["0.2 - r", "sin(angle)"], noise = ["sqrt(r)", 1] }
                  domain.r = { min = 0, boundary = "reflecting" }
                  domain.angle = { min = "-pi", max = "pi", boundary = "periodic" }
                  """

              let exact (point: float[]) =
                  Distributions.Gamma.PDFLn(0.4, 2.0, point[0])
                  - 2.0 * cos point[1]
                  - log (2.0 * Math.PI * SpecialFunctions.BesselI0 2.0)

              let solution = read smallMixture corner |> Pipeline.solve
              Expect.isLessThan (errorOf exact (solution.At 6.0)) 0.04 "the error"
              Expect.equal (solution.At(6.0).LogDensity [| [| -0.1; 0.0 |] |]) [| -infinity |] "beyond the wall"
          }

          test "without noise the characteristics give the exact density, score and support" {
              let solution = read [] cubic |> Pipeline.solve
              Expect.equal (methodOf solution.State) Method.Characteristics "the method"

              let exact (x: float) =
                  let shrink = 1.0 - 4.0 * x * x
                  Distributions.Normal.PDFLn(0.5, 1.0, x / sqrt shrink) - 1.5 * log shrink

              let found = solution.At(2.0).LogDensity [| [| -0.3 |]; [| 0.45 |]; [| 0.6 |] |]
              Check.allClose 1e-5 "the density" [| exact -0.3; exact 0.45; -infinity |] found
              let slope = (exact 0.300001 - exact 0.299999) / 2e-6
              Check.close 1e-5 "the score" slope (solution.Flow.Score(2.0, [| [| 0.3 |] |]).[0].[0])
              Expect.isTrue solution.Verdict.IsConverged "converged"
          }

          test "a law that has grown thinner than rounding errors is not passed as exact" {
              let squeezed = read [ "equation.drift=1 - x^3"; "time=30" ] cubic |> Pipeline.solve
              Expect.stringContains squeezed.Verdict.Warning "double precision" "the warning"
          }

          test "an equation that explodes says when, with noise or without" {
              let start = [ "equation.drift=x^2"; "initial.mean=1"; "initial.covariance=1e-8" ]

              for noise in [ []; [ "equation.diffusion=1e-8" ] ] do
                  let message =
                      Expect.throwsC (fun () -> read (start @ noise) cubic |> Pipeline.solve |> ignore) _.Message

                  Expect.isMatch message @"explodes.*t = (1\b|0\.99)" "the message"
          }

          test "a method that is named, or whose settings are given, is never replaced" {
              for setting in [ "solver.method=node"; "solver.width=8" ] do
                  Expect.equal (read [ setting; "time=3" ] cycle |> Pipeline.init |> methodOf) Method.Node setting

              Check.refuses [ "it has noise" ] (fun () -> read [ "solver.method=characteristics" ] cycle)
              Check.refuses [ "solver.width" ] (fun () -> read [ "solver.method=mixture"; "solver.width=8" ] cycle)
          }

          test "a start that no flow can spread goes to another method, and the notes say why" {
              let edge = "initial={type=\"density\", formula=\"exp(-x)*(x > 0)\"}"
              let solution = read [ edge; "equation.drift=0"; "equation.diffusion=0.5" ] cubic |> Pipeline.solve
              Expect.equal (methodOf solution.State) Method.Grid "the method"
              Expect.stringContains solution.State.Notes[0] "jumps" "the reason"
              let exact = exp (1.0 - 0.5) * SpecialFunctions.Erfc(1.5 / 2.0) / 2.0
              Check.close 1e-3 "the density" exact (exp (solution.At(2.0).LogDensity [| [| 0.5 |] |]).[0])
          } ]
