module Scvm.PropertyTests.MarginalTests

open System
open System.IO
open Expecto
open MathNet.Numerics.Distributions
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Shell

let private key = RandomKey 5L

/// A solution whose law is known: the given one, at every time.
let private constant (law: Distribution) (domain: Boundary list) =
    let problem = Problem(Equation.diffusion 1.0, law, 1.0, Domain = Array.ofList domain)
    let state = Solver.Init(problem, SolverOptions(Method = Method.Node, Width = 2, Depth = 1))
    Solution(state, (fun _ -> law.Restrict problem.Domain), null, (fun () -> null))

let private normal dimension =
    lazy (constant (Distribution.StandardNormal dimension) (List.replicate dimension Boundary.Free))

let private plane = normal 2
let private space = normal 3

/// Fails unless the value is within four of its standard errors, and those are small enough to be of use.
let private within (largestError: float) (what: string) (expected: float) (actual: Measurement) =
    Expect.isLessThanOrEqual actual.StandardError largestError $"{what}: the standard error"
    Expect.isLessThanOrEqual (abs (actual.Value - expected)) (4.0 * actual.StandardError + 1e-12) $"{what}: {actual}"

[<Tests>]
let tests =
    testList
        "marginals"
        [ test "an affine formula of a Gaussian has its closed form" {
              let marginal = space.Value |> Pipeline.marginal "3*x1 - 4*x3 + t" 1.0
              within 0.0 "cdf" (Normal.CDF(1.0, 5.0, -30.0)) (marginal.Cdf -30.0)
              within 0.0 "density" (Normal.PDF(1.0, 5.0, 2.0)) (marginal.Density 2.0)
              within 0.0 "quantile" (Normal.InvCDF(1.0, 5.0, 0.975)) (marginal.Quantile 0.975)
          }

          test "quadrature gives the law of a squared radius, up to the end of its range" {
              let marginal = plane.Value |> Pipeline.marginal "sum(x^2)" 1.0
              within 3e-4 "cdf" (1.0 - exp -0.5) (marginal.Cdf 1.0)
              within 3e-3 "quantile" (2.0 * log 10.0) (marginal.Quantile 0.9)

              for value in [ 0.0; 1.0; 6.0 ] do
                  within 0.01 $"density at {value}" (0.5 * exp (-value / 2.0)) (marginal.Density value)

              Expect.equal (marginal.Density -1.0).Value 0.0 "outside the range"
          }

          test "quadrature gives the probability of a rare event" {
              let rare = plane.Value |> Pipeline.probability "x1 + x2 > 7" 1.0
              within 1e-8 "4 in 10 million" (Normal.CDF(0.0, sqrt 2.0, -7.0)) rare
          }

          test "a density is right at a wall, and a value with a probability of its own has an infinite one" {
              let half = constant (Distribution.StandardNormal 1) [ Boundary.Reflecting 0.0 ]
              let atWall = (half |> Pipeline.marginal "x" 1.0).Density 0.0
              close 2e-3 "at the wall" (sqrt (2.0 / Math.PI)) atWall.Value
              let payoff = half |> Pipeline.marginal "max(x - 1, 0)" 1.0
              Expect.equal (payoff.Density 0.0).Value infinity "the atom"
              within 1e-4 "its probability" (2.0 * Normal.CDF(0.0, 1.0, 1.0) - 1.0) (payoff.Cdf 0.0)
          }

          test "draws give values within their standard errors" {
              let marginal = space.Value |> Pipeline.marginal "sum(x^2)" 1.0
              Expect.stringContains marginal.Method "draws" "the method"
              within 3e-3 "cdf" (ChiSquared.CDF(3.0, 2.0)) (marginal.Cdf 2.0)
              within 3e-3 "density" (ChiSquared.PDF(3.0, 2.0)) (marginal.Density 2.0)
              within 0.05 "quantile" (ChiSquared.InvCDF(3.0, 0.95)) (marginal.Quantile 0.95)
          }

          test "a mean that rests on tails beyond the table is not passed off as exact" {
              let moments = Moments.At(plane.Value, 1.0, key)
              within 1e-3 "a light tail" (exp 0.5) (moments.Expectation(plane.Value.Problem.Parse "exp(x1)")[0])
              let heavy = moments.Expectation(plane.Value.Problem.Parse "exp(x1^2/2)")[0]
              Expect.isGreaterThan heavy.StandardError 0.02 "an infinite mean"
          }

          test "the tool gives rows in the order asked for, refuses what it cannot do, and draws marginals" {
              Scratch.inFolder (fun folder ->
                  let run = Path.Combine(folder, "run")
                  scvm [ "run"; put folder "a.toml" doubleWell; "--out"; run; "--no-report" ] |> ignore
                  let ask words = [ "marginal"; run; "--time"; "0"; "--of" ] @ words
                  let rows = table (scvm (ask [ "2*x"; "--quantile"; "0.5"; "--at"; "-1" ]))
                  allClose 1e-3 "the median" [| 0.4; Normal.PDF(0.0, sqrt 0.4, 0.0); 0.5 |] (Array.take 3 rows[0])
                  close 1e-4 "the cdf" (Normal.CDF(0.4, sqrt 0.4, -1.0)) (Array.item 2 rows[1])
                  Expect.equal (table (scvm (ask [ "x" ]))).Length 101 "a grid"
                  exits 2 [ "between 0 and 1"; "95" ] (ask [ "x"; "--quantile"; "95" ])
                  exits 2 [ "one scalar" ] (ask [ "[x, x]" ])
                  exits 3 [ "not finite" ] (ask [ "log(x)" ])
                  exits 2 [ "pair" ] [ "report"; run; "--of"; "[x, x, x]" ]
                  scvm [ "report"; run; "--of"; "sin(x)" ] |> ignore
                  mentions [ "Marginals"; "sin(x)" ] (File.ReadAllText(Path.Combine(run, "report.html"))))
          } ]
