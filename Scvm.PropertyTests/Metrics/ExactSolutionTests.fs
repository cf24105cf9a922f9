module Scvm.PropertyTests.ExactSolutionTests

open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private x = Variables.Position 1
let private y = Variables.Position 2
let private t = Variables.Time
let private p = Variables.Density
let private c (value: float) = Expr.Constant value
let private between low high = Gen.choose (0, 1000) |> Gen.map (fun n -> low + (high - low) * float n / 1000.0)
let private matrix = between -1.0 1.0 |> Gen.arrayOfLength 2 |> Gen.arrayOfLength 2 |> Gen.map Expr.Matrix
let private normal = Distribution.Gaussian([| 0.0 |], 0.5)

let private solve problem =
    match ExactSolution.Of problem with
    | null -> failtest "expected an exact solution"
    | solution -> solution

let private lawAt time problem = (solve problem).At time :?> Distribution

/// The largest (dp/dt + div(f p)) / p over typical points, by central differences of the density. The test states f
/// for itself, from the position, the density and the score.
let private residual (solution: ISolution) time h (velocity: float[] -> float -> float[] -> float[]) =
    let now = solution.At time
    let before = solution.At(time - 1e-4)
    let after = solution.At(time + 1e-4)
    let density (law: ILaw) point = exp (law.LogDensity [| point |]).[0]

    let slope f (point: float[]) k =
        (f (Array.updateAt k (point[k] + h) point) - f (Array.updateAt k (point[k] - h) point)) / (2.0 * h)

    let flux k point =
        let score = Array.init solution.Dimension (slope (density now >> log) point)
        (velocity point (density now point) score).[k] * density now point

    now.Sample(8, RandomKey 5L)
    |> Array.sortByDescending (density now)
    |> Array.take 4
    |> Array.map (fun point ->
        let outflow = Array.init solution.Dimension (fun k -> slope (flux k) point k) |> Array.sum
        abs ((density after point - density before point) / 2e-4 + outflow) / density now point)
    |> Array.reduce (fun a b -> System.Math.Max(a, b))

let private linear =
    let starts =
        [ Distribution.Point [| 0.5; -1.0 |]
          Distribution.Gaussian([| 1.0; 0.0 |], [| [| 1.0; 0.3 |]; [| 0.3; 0.4 |] |])
          Distribution.Mixture(
              [| [| 1.0; 0.5 |]; [| -1.0; 0.0 |] |],
              [| [| [| 0.5; 0.2 |]; [| 0.2; 0.3 |] |]; [| [| 0.2; 0.0 |]; [| 0.0; 0.7 |] |] |],
              [| 0.3; 0.7 |]
          ) ]

    testList
        "linear"
        [ for start in starts do
              property $"satisfies its equation from a {start}" 2 (Gen.three matrix)
              <| fun (a, b, sigma) ->
                  let diffusion = Expr.MatMul(sigma, Expr.Transpose sigma) * (c 1.0 + t) + Expr.Identity 2 * c 0.3

                  let drift (mean: Expr) =
                      Expr.MatMul(a + b * Expr.Sin t, y) + Expr.MatMul(b, mean) + Expr.Vector(1.0, -0.5) * Expr.Cos t

                  let solution =
                      solve (Problem(Equation.Drift(drift (Expr.Expect y)) + Equation.Diffusion diffusion, start, 1.0))

                  let mean = Expr.Vector (solution.At 0.7 :?> Distribution).Mean

                  let error (drift: Expr) =
                      residual solution 0.7 1e-3 (fun point _ score ->
                          (drift - Expr.MatMul(diffusion, Expr.Vector score))
                              .Evaluate(struct (t, [| 0.7 |]), struct (y, point)))

                  close 1e-4 "residual" 0.0 (error (drift mean))
                  Expect.isGreaterThan (error (drift mean + y * c 0.1)) 1e-2 "another drift leaves a residual"

          property "has the moments of a forced oscillator at any scale" 4 (Gen.elements [ 1e-9; 1.0; 1e6 ])
          <| fun scale ->
              let equation = Equation.Drift(c scale * Expr.Sin(c 2.0 * t) - x) + Equation.Diffusion(c (scale * scale))
              let law = lawAt 1.0 (Problem(equation, Distribution.Point [| 0.0 |], 2.0))
              close 1e-10 "mean" ((sin 2.0 - 2.0 * cos 2.0 + 2.0 * exp -1.0) / 5.0) (law.Mean[0] / scale)
              close 1e-10 "variance" (1.0 - exp -2.0) (law.Covariance[0][0] / scale / scale)

          test "keeps its digits when stiff, and when it contracts for long" {
              let stiff =
                  Equation.Potential(Expr.Sum(Expr.Vector(2000.0, 0.5) * y * y) / c 2.0) + Equation.Diffusion(c 1.0)

              let law = lawAt 1.0 (Problem(stiff, Distribution.Gaussian([| 1.0; 1.0 |], 1.0), 1.0))

              allClose
                  1e-10
                  "variances"
                  [| 1.0; 2.0 - exp -1.0 |]
                  [| law.Covariance[0][0] * 2000.0; law.Covariance[1][1] |]

              let narrow = lawAt 8.0 (Problem(Equation.Drift(-(t * x)), normal, 8.0))
              close 1e-9 "log variance" (log 0.5 - 64.0) (log (narrow.Covariance[0][0]))
          }

          test "covers a Gaussian target and a quadratic interaction with mass" {
              let r = Variables.Difference 1

              let equation =
                  Equation.Target(Distribution.Gaussian([| 2.0 |], 1.0)) + Equation.Interaction(r * r / c 2.0)

              let law = lawAt 0.5 (Problem(equation, normal, 1.0, Mass = 3.0))

              allClose
                  1e-10
                  "moments"
                  [| 2.0 - 2.0 * exp -0.5; 0.5 * exp -4.0 |]
                  [| law.Mean[0]; law.Covariance[0][0] |]
          } ]

let private porous m = Equation.InternalEnergy(Expr.Pow(p, c m) / c (m - 1.0))

let private others =
    testList
        "nonlinear"
        [ property "Barenblatt satisfies the porous medium equation" 6
          <| Gen.zip3 (Gen.choose (1, 4)) (between 1.3 3.0) (between 0.2 5.0)
          <| fun (d, m, mass) ->
              let solution = solve (Problem(porous m, Distribution.Barenblatt(d, m, 1.3), 1.0, Mass = mass))
              let velocity _ density = Array.map ((*) (-m * (mass * density) ** (m - 1.0)))
              close 1e-5 "residual" 0.0 (residual solution 0.4 1e-4 velocity)

          for calculus, share in [ Calculus.Ito, 1.0; Calculus.Stratonovich, 0.5; Calculus.Fick, 0.0 ] do
              property
                  $"geometric Brownian motion satisfies its equation under {calculus}"
                  2
                  (Gen.elements [ 100.0; -40.0 ])
              <| fun start ->
                  let equation = Equation.Drift(c 0.3 * t * x) + Equation.Noise(c 0.4 * x, calculus)
                  let solution = solve (Problem(equation, Distribution.Point [| start |], 1.0))

                  let velocity (s: float[]) _ (score: float[]) =
                      [| 0.3 * 0.6 * s[0] - share * 0.16 * s[0] - 0.08 * s[0] * s[0] * score[0] |]

                  close 1e-5 "residual" 0.0 (residual solution 0.6 5e-3 velocity)
                  let law = solution.At 0.6
                  let step = start / 200.0
                  let logDensities = law.LogDensity [| for i in -50 .. 2000 -> [| float i * step |] |]
                  close 1e-6 "mass" 1.0 (abs step * Array.sumBy exp logDensities)

                  // The mean grows by exp(∫ 0.3 t dt + (1 − share) · 0.4² t), here at t = 0.6.
                  let expected = start * exp (0.054 + (1.0 - share) * 0.096)
                  let mean = Moments.Of(law, RandomKey 1L).Mean[0]
                  close 5.0 "mean in standard errors" 0.0 ((mean.Value - expected) / mean.StandardError) ]

let private withoutExactSolution =
    let heat = Equation.Diffusion(c 1.0)
    let point = Distribution.Point [| 1.0 |]
    let profile = Distribution.Barenblatt(1, 2.0, 1.0)

    let from start equation = Problem(equation, start, 1.0)

    [ "a faint cubic drift", from normal (heat + Equation.Drift(c 1e-12 * x * x * x - x))
      "a kink far away", from normal (heat + Equation.Drift(Expr.Max(-x, c -1000.0)))
      "the mean of a square", from normal (heat + Equation.Drift(-x * Expr.Expect(x * x)))
      "a delegate", from normal (heat + Equation.Drift(fun _ position -> position))
      "a quartic interaction", from normal (heat + Equation.Interaction(Expr.Pow(Variables.Difference 1, c 4.0)))
      "a wall", Problem(heat, normal, 1.0, Domain = [| Boundary.Reflecting(-5.0, 5.0) |])
      "a start that is not Gaussian", from profile heat
      "a law that stays on a line", from (Distribution.Point [| 0.0; 0.0 |]) (Equation.Diffusion(Expr.Vector(1.0, 0.0)))
      "geometric noise from a Gaussian", from normal (Equation.Noise x)
      "geometric noise with an offset", from point (Equation.Noise(x + c 0.1))
      "geometric noise with an inflow", from point (Equation.Noise x + Equation.Drift(c 0.1))
      "another porous exponent", from profile (porous 2.001)
      "a porous medium with a drift", from profile (porous 2.0 + Equation.Drift(-x))
      "a porous medium with diffusion", from profile (porous 2.0 + heat) ]
    |> List.map (fun (name, problem) -> test name { Expect.isNull (ExactSolution.Of problem) "exact solution" })
    |> testList "is null for"

[<Tests>]
let tests =
    testList
        "exact solution"
        [ linear
          others
          withoutExactSolution

          test "starts from the initial law, and refuses times outside its span" {
              let solution = solve (Problem(Equation.Diffusion(c 1.0), normal, 2.0))
              Expect.equal (solution.At 0.0) normal "start"
              refuses [ "0 to 2"; "2.5" ] (fun () -> solution.At 2.5)
          } ]
