/// The parts of the method mixture that serve many dimensions: networks as factors, and unfolding along the drift.
module Scvm.PropertyTests.ManyDimensionsTests

open System
open System.IO
open System.Threading
open System.Threading.Tasks
open Expecto
open MathNet.Numerics.Distributions
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check

let private key = RandomKey 5L

/// The total variation from a known density, by draws of the law.
let private errorOf (exact: float[] -> float) (law: ILaw) =
    let points = law.Sample(4000, key)

    Array.map2 (fun point own -> abs (tanh ((exact point - own) / 2.0))) points (law.LogDensity points)
    |> Array.average

/// The score is the slope of the log density.
let private hasScore (logDensity: float[] -> float[]) (score: float[] -> float[]) (point: float[]) =
    let moved i shift = point |> Array.mapi (fun k value -> if k = i then value + shift else value)
    let slope i = ((logDensity (moved i 1e-4)).[0] - (logDensity (moved i -1e-4)).[0]) / 2e-4
    closeInNorm 1e-3 "the score" (Array.init point.Length slope) (score point)

/// In this chain each variable is a Gaussian whose mean and deviation are curved functions of the two before it.
let private link (before: float) (last: float) = sin (2.0 * last) + 0.3 * before * last, 0.3 + 0.2 * tanh before

let private chainDensity (x: float[]) =
    let conditional i =
        let mean, deviation = link x[i - 2] x[i - 1]
        Normal.PDFLn(mean, deviation, x[i])

    Normal.PDFLn(0.0, 1.0, x[0]) + Normal.PDFLn(0.0, 1.0, x[1]) + List.sumBy conditional [ 2; 3; 4 ]

let private chainCloud =
    lazy
        (let points = (Distribution.StandardNormal 5).Sample(50_000, key)

         for x in points do
             for i in 2..4 do
                 let mean, deviation = link x[i - 2] x[i - 1]
                 x[i] <- mean + deviation * x[i]

         Array.concat points)

let private joint = DensityForm(Array.create 5 Boundary.Free, false)

let private networks =
    DensityForm(joint.Domain, false, NetworkFamilies = [| for i in 0..4 -> [| max 0 (i - 2) .. i |] |])

let private fitChain (form: DensityForm) = DensityFit.Run(chainCloud.Value, form, key, CancellationToken.None)
let private chainFit = lazy (fitChain networks)

let private factors =
    [ test "networks fit a curved chain that a mixture of Gaussians cannot" {
          Expect.isLessThan (errorOf chainDensity chainFit.Value) 0.05 "the networks' error"
          Expect.isGreaterThan (errorOf chainDensity (fitChain joint)) 0.08 "the mixture's error"
      }

      test "their draws follow their density, and their score is its slope" {
          // The mean of p/q over draws of q is 1 only if the draws are q's, and q is normalised.
          let fit = chainFit.Value
          let points = fit.Sample(20_000, key)
          let ratios = Array.map2 (fun point own -> exp (chainDensity point - own)) points (fit.LogDensity points)
          close 0.01 "the mean ratio" 1.0 (Array.average ratios)
          hasScore fit.LogDensityFlat fit.ScoreFlat points[0]
          Expect.isLessThan (fit.LogDensityFlat(Array.create 5 1e200)).[0] -1e3 "far away"
      }

      test "they are stored whole, and have the same bits on any number of threads" {
          let stored = chainFit.Value.ToArray()

          Expect.equal
              (FittedDensity.FromArray(stored, networks).Sample(3, key))
              (chainFit.Value.Sample(3, key))
              "draws"

          refuses [ "damaged" ] (fun () -> FittedDensity.FromArray(stored[.. stored.Length - 2], networks))

          let onThreeThreads () =
              Workers.Threads <- 3
              (fitChain networks).ToArray()

          Expect.equal (Task.Run onThreeThreads).Result stored "on three threads"
      }

      test "a variable's parents are the earlier ones within reach" {
          let ring = "[x[6] + x[2], x[1] + x[3], x[2] + x[4], x[3] + x[5], x[4] + x[6], x[5] + x[1]] - x^3"
          let equation = Equation.Drift(Formula.Parse(ring, 6)) + Equation.Diffusion 0.5
          let problem = Problem(equation, Distribution.StandardNormal 6, 1.0)
          let dynamics = Dynamics.Of problem
          let graph = CouplingGraph(problem, dynamics, Jacobians.AtStart(problem, dynamics))
          Expect.equal (graph.Families 1).[3..] [| [| 2; 3 |]; [| 3; 4 |]; [| 0; 4; 5 |] |] "neighbours"
          Expect.equal (graph.Families 2).[3..] [| [| 1; 2; 3 |]; [| 0; 2; 3; 4 |]; [| 0; 1; 3; 4; 5 |] |] "two away"
      } ]

/// Without noise, this drift winds a Gaussian into a spiral as it shrinks it. The radius falls as exp(−t/4).
let private winding =
    """
    variables = ["x", "y"]
    time = 2
    initial = { type = "gaussian", mean = [1, 0], covariance = 0.3 }
    equation = { drift = ["-x/4 - 3*y*(x^2 + y^2)", "-y/4 + 3*x*(x^2 + y^2)"] }
    solver = { method = "mixture", particles = 4000 }
    """

let private windingDensity (time: float) (x: float[]) =
    let growth = exp (time / 4.0)
    let squared = x[0] * x[0] + x[1] * x[1]
    let angle = atan2 x[1] x[0] - 6.0 * squared * (growth * growth - 1.0)
    let radius = growth * sqrt squared

    Normal.PDFLn(1.0, sqrt 0.3, radius * cos angle) + Normal.PDFLn(0.0, sqrt 0.3, radius * sin angle) + time / 2.0

let private wound = lazy (ExperimentFile.parse [ "time=0.5" ] winding |> Pipeline.solve)

let private unfolding =
    [ test "a cloud that the drift has wound up is fitted where it is unwound" {
          let law = wound.Value.At 0.5
          Expect.isLessThan (errorOf (windingDensity 0.5) law) 0.08 "the error"
          let form = DensityForm([| Boundary.Free; Boundary.Free |], false)
          let asItIs = DensityFit.Run(Array.concat (law.Sample(4000, key)), form, key, CancellationToken.None)
          Expect.isGreaterThan (errorOf (windingDensity 0.5) asItIs) 0.12 "the error of a fit to the wound cloud"
      }

      test "its score is the slope of its density, and it is stored whole" {
          let solution = wound.Value
          let logDensity point = solution.At(0.5).LogDensity [| point |]
          hasScore logDensity (fun point -> solution.Flow.Score(0.5, [| point |]).[0]) [| 0.2; 0.8 |]

          Scratch.inFolder (fun folder ->
              Pipeline.save folder solution.State
              Expect.stringContains (File.ReadAllText(Path.Combine(folder, "run.json"))) "\"version\": 3" "the format"
              let draws (solution: Solution) = solution.At(0.5).Sample(3, key)
              Expect.equal (draws ((Pipeline.load folder).ToSolution())) (draws solution) "draws")
      }

      test "a point that the drift brings from infinity has no mass" {
          let problem = (ExperimentFile.parse [ "equation.drift=[\"y - x^3\", \"-x\"]" ] winding).Problem
          let pilot = Pilot problem
          let flow = DriftFlow(problem, pilot.Dynamics, pilot.Rough(CancellationToken.None).Plan)
          let form = DensityForm([| Boundary.Free; Boundary.Free |], false)
          let fit = DensityFit.Run(problem.Initial.SampleFlat(0L, 2000, key), form, key, CancellationToken.None)
          let values = TimedDensity(fit, flow, 0.0, 0.5).LogDensity [| [| 0.5; 0.0 |]; [| 3.0; 0.0 |] |]
          Expect.isTrue (Double.IsFinite values[0]) "a near point"
          Expect.equal values[1] -infinity "a far point"
      } ]

[<Tests>]
let tests = testList "many dimensions" (factors @ unfolding)
