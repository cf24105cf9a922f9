module Scvm.PropertyTests.VerdictTests

open System
open System.IO
open Expecto
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Shell

let private key = RandomKey 11L

/// Two modes that relax and spread under the drift −x and unit diffusion, so the law is known at every time.
let private modes (dimension: int) (weights: float[]) (time: float) =
    let mean (first: float) = Array.init dimension (fun i -> if i = 0 then first * exp -time else 0.0)
    Distribution.Mixture([| mean -4.0; mean 3.0 |], 1.0 - 0.6 * exp (-2.0 * time), weights)

let private weights = [| 0.15; 0.85 |]

let private relaxing (dimension: int) =
    Problem(Equation.Drift(-Variables.Position dimension) + Equation.Diffusion 1.0, modes dimension weights 0.0, 0.3)

let private distance (a: ILaw) (b: ILaw) = Contrast.Between(a, b, 20_000, key).Value

/// A law that is wrong on purpose: the draws of another, moved by x ↦ x + shift + slope·x[source] in one coordinate.
let private distorted (target: int, source: int, shift: float, slope: float) (law: ILaw) =
    let stretch = if source = target then 1.0 + slope else 1.0
    let forwards (x: float[]) = x |> Array.updateAt target (x[target] + shift + slope * x[source])

    let backwards (y: float[]) =
        let shear = if source = target then 0.0 else slope * y[source]
        y |> Array.updateAt target ((y[target] - shift - shear) / stretch)

    { new ILaw with
        member _.Dimension = law.Dimension
        member _.Sample(count, key) = law.Sample(count, key) |> Array.map forwards

        member _.LogDensity points =
            law.LogDensity(Array.map backwards points) |> Array.map (fun value -> value - log stretch) }

let private gauges =
    Map [ for dimension in [ 5; 14 ] -> dimension, lazy (ErrorGauge(Pilot(relaxing dimension), 0L, Nullable())) ]

let private measured (law: ILaw) =
    let solution =
        { new ISolution with
            member _.Dimension = law.Dimension
            member _.Time = 0.3
            member _.At _ = law }

    gauges[law.Dimension].Value.Measure(solution, [| 0.3 |], Subject(MostDraws = 30_000)).Worst.TotalVariation

let private withinFactorTwo (what: string) (truth: float) (claim: float) =
    Expect.isTrue (claim > truth / 2.0 && claim < 2.0 * truth) $"{what}: claims {claim} for {truth}"

let private power =
    [ for dimension in [ 5; 14 ] do
          let exact = modes dimension weights 0.3

          test $"the exact solution passes in {dimension} dimensions" {
              Expect.isLessThan (measured exact) 0.02 "the claim"
          }

          for name, wrong in
              [ "a shifted mean", distorted (2, 2, 0.2, 0.0) exact
                "a wrong variance", distorted (2, 2, 0.0, 0.25) exact
                "a hidden correlation", distorted (2, 3, 0.0, 0.3) exact
                "a lost mode", modes dimension [| 0.0; 1.0 |] 0.3 ] do
              test $"{name} is caught in {dimension} dimensions" {
                  withinFactorTwo name (distance wrong exact) (measured wrong)
              } ]

let private roughlyTrained (dimension: int) =
    Solver.Solve(relaxing dimension, SolverOptions(Iterations = 150, Width = 16, Depth = 2, Batch = 128, Times = 4))

let private rough = lazy (roughlyTrained 1)

let private well = doubleWell.Substring(0, doubleWell.IndexOf "[solver]")

let private others =
    [ test "a short training claims its true error, by a grid and by simulation or reverse paths" {
          for solution in [ rough.Value; roughlyTrained 3 ] do
              for error in solution.ErrorsAt(0.2, 0.3) do
                  let truth = distance (solution.At error.Time) (modes solution.Dimension weights error.Time)
                  withinFactorTwo $"by {error.MeasuredBy}" truth error.TotalVariation
      }

      test "refined densities tend to the truth, in the bulk and at a millionth of the peak" {
          let points = [| [| 1.7 |]; [| 6.52 |] |]
          let exact = (modes 1 weights 0.3).LogDensity points
          Expect.isLessThan (exact[1] - exact[0]) (log 2e-6) "the second point lies far out"

          for place in 0..1 do
              let refined paths = rough.Value.RefinedLogDensity(0.3, Array.create 12 points[place], paths, key)

              let error paths =
                  refined paths |> Array.averageBy (fun found -> pown (found.Value - exact[place]) 2) |> sqrt

              Expect.isLessThan (error 1024) (error 16 / 3.0) "the error falls"
              withinFactorTwo "the standard error" (error 256) (refined 256 |> Array.averageBy _.StandardError)
      }

      test "a diffusion that vanishes at a wall gives no negative bound, and the error is seen" {
          let poles =
              """
              variables = ["z"]
              time = 10
              initial = { type = "gaussian", mean = 0.95, covariance = 0.001 }
              equation = { drift = "-(1.5 - z)*(1 - z^2)", diffusion = "(1 - z^2)/120", calculus = "fick" }
              domain.z = { min = -1, max = 1, boundary = "reflecting" }
              solver = { iterations = 5, width = 8 }
              """

          let verdict = (ExperimentFile.parse [] poles |> Pipeline.solve).Verdict
          Expect.isGreaterThanOrEqual verdict.Error 0.0 "the residual"
          Expect.isFalse verdict.IsConverged "converged"
          Expect.stringContains verdict.Warning "solver.iterations" "the advice"
      }

      test "what nothing can measure is called unchecked, with the reason" {
          let porous = Problem(Equation.InternalEnergy(Variables.Density ** 2.0), Distribution.StandardNormal 3, 0.1)
          let verdict = Solver.Solve(porous, SolverOptions(Iterations = 1, Width = 4, Batch = 8, Times = 2)).Verdict
          mentions [ "unchecked"; "density"; "two dimensions" ] (string verdict)
          Expect.isFalse verdict.IsConverged "converged"
      }

      test "verdict prints the errors, and --strict fails a warned run but keeps it" {
          Scratch.inFolder (fun folder ->
              let out = Path.Combine(folder, "run")
              let words = [ "run"; put folder "well.toml" doubleWell; "--out"; out; "--no-report"; "--strict" ]
              exits 4 [ "Warning:"; "--strict" ] (words @ [ "--set"; "solver.iterations=0" ])
              let rows = cells (scvm [ "verdict"; out; "--time"; "0"; "--time"; "0.9" ])
              Expect.equal [ for row in rows -> row[0], row[3] ] [ "0", "start"; "0.9", "grid" ] "the rows"
              Expect.isGreaterThan (number rows.[1].[1]) 0.04 "the error"
              let density = [ "density"; out; "--time"; "1"; "--points"; put folder "x.csv" "0.5\n"; "--refine"; "64" ]
              Expect.stringStarts (scvm density) "density,standard_error" "the header")
      }

      test "an easy accuracy stops early, and a finished run goes on to a tighter one" {
          Scratch.inFolder (fun folder ->
              let out = Path.Combine(folder, "run")

              let words =
                  [ "run"; put folder "well.toml" well; "--out"; out; "--no-report"; "--strict"; "--resume"; "--set" ]

              mentions [ "0 steps in" ] (scvm (words @ [ "solver.accuracy=0.3" ]))
              scvm (words @ [ "solver.accuracy=1e-4" ]) |> ignore
              Expect.isLessThan (Pipeline.load out |> Pipeline.solution).Verdict.Worst.TotalVariation 1e-4 "the error")
      }

      test "an accuracy that is out of reach is said to be so" {
          let settings = [ "solver={method=\"node\", width=2, depth=1, batch=8, times=2, accuracy=1e-6}" ]
          let solution = ExperimentFile.parse settings well |> Pipeline.solve
          mentions [ "was not reached" ] (String.concat " " solution.State.Notes)
          Expect.isNotNull solution.Verdict.Warning "the warning"
      } ]

[<Tests>]
let tests = testList "Verdicts" (power @ others)
