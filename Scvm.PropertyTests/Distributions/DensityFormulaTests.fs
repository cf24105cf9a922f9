module Scvm.PropertyTests.DensityFormulaTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private density d text = Distribution.Density(Formula.Parse(text, d), d)
let private between low high (law: Distribution) = law.Restrict [| Boundary.Reflecting(low, high) |]

/// The logarithm of the constant by which the formula was divided.
let private logIntegral d text (law: Distribution) =
    let point = law.Sample(1, RandomKey 0L)
    let value = Formula.Parse(text, d).Evaluate(struct (Variables.Position d, point[0]))
    log value[0] - law.LogDensity(point)[0]

[<Tests>]
let tests =
    testList
        "distributions, formulas"
        [ test "exp(-x^2) is normalised, with a note" {
              let law = density 1 "exp(-x^2)"
              let halfLogPi = log Math.PI / 2.0

              allClose
                  1e-9
                  "log density"
                  [| -halfLogPi; -1e4 - halfLogPi |]
                  (law.LogDensity [| [| 0.0 |]; [| 100.0 |] |])

              Expect.stringContains (Seq.exactlyOne law.Notes) "1.77245" "the note"
              close 1e-3 "variance" 0.5 (law.Covariance[0][0])
          }

          property "the mass is found at any place and scale" 10 (Gen.zip (Gen.choose (-8, 8)) (Gen.choose (-7, 7)))
          <| fun (power, distance) ->
              let width = 10.0 ** float power
              let centre = float (sign distance) * 1.37 * width * 10.0 ** float (abs distance)
              let z = (Variables.Position 1 - centre) / width
              let smooth = Distribution.FromLogDensity(5000.0 - 0.5 * z * z, 1)
              let bump = Distribution.Density(Expr.Max(1.0 - z * z, Expr.Constant 0.0), 1)
              close 1e-6 "Gaussian" (-log(width * sqrt Math.Tau)) (smooth.LogDensity([| [| centre |] |])[0])
              close 1e-6 "bump" (log (0.75 / width)) (bump.LogDensity([| [| centre |] |])[0])
              close 1e-3 "its variance" 0.2 (bump.Covariance[0][0] / width / width)

          for d, text, low, high, integral, tolerance in
              [ 1, "1/(1 + x^2)", -infinity, infinity, Math.PI, 1e-6
                1, "exp(-x^2) + 1000*exp(-1e6*(x - 33.3)^2)", -infinity, infinity, 2.0 * sqrt Math.PI, 1e-6
                1, "exp(-x)", 0.0, infinity, 1.0, 1e-8
                1, "1/sqrt(x)", 0.0, 1.0, 2.0, 1e-5
                1, "3", -1.0, 4.0, 15.0, 1e-10
                2, "max(1 - dot(x, x), 0)", -infinity, infinity, Math.PI / 2.0, 1e-4
                2, "exp(-50*(norm(x) - 2)^2)", -infinity, infinity, 4.0 * Math.PI * sqrt (Math.PI / 50.0), 1e-5
                2, "exp(-1e6*(x[1] - x[2])^2 - x[2]^2)", -infinity, infinity, Math.PI / 1e3, 0.01
                3, "exp(-sum(x))", 0.0, infinity, 1.0, 0.02 ] do
              test $"the integral of {text}" {
                  let law = (density d text).Restrict(Array.create d (Boundary.Reflecting(low, high)))
                  close tolerance "ratio" 1.0 (exp (logIntegral d text law) / integral)
                  Expect.all (law.LogDensity(law.Sample(2000, RandomKey 1L))) Double.IsFinite "draws have density"
              }

          test "unequal, distant modes in four dimensions get their masses" {
              let text = "exp(-sum((x - 20)^2)) + 48*exp(-4*sum((x + 5)^2))"
              let law = density 4 text
              close 0.03 "integral" 1.0 (exp (logIntegral 4 text law) / (4.0 * Math.PI ** 2.0))
              let draws = law.Sample(4000, RandomKey 1L)
              close 0.03 "share" 0.25 (draws |> Array.averageBy (fun x -> if x[0] > 7.0 then 1.0 else 0.0))
              Expect.equal (law.Sample(3, RandomKey 1L)) draws[..2] "a draw depends on its number alone"
              Expect.stringContains (Seq.exactlyOne law.Notes) "standard error" "the note"
          }

          test "a score needs no integral, and is exact where the formula underflows" {
              let x = Variables.Position 1
              let scoreAt text at = (density 1 text).ScoreAt(x).Evaluate(struct (x, [| at |]))
              allClose 1e-12 "growing" [| 1.0 |] (scoreAt "exp(x)" 3.0)

              allClose
                  1e-12
                  "far out"
                  [| -198.0 + 0.02 |]
                  (scoreAt "x^2 * (exp(-(x - 1)^2) + exp(-(x + 1)^2)) / 3" 100.0)
          }

          for d, text, cause in
              [ 1, "exp(x^2)", "no finite integral"
                1, "1 + cos(x)", "no finite integral"
                1, "1/(1 + abs(x))", "no finite integral"
                1, "exp(-x^2)/abs(x)", "no finite integral"
                2, "exp(-x[1]^2)", "no finite integral"
                3, "1/(1 + dot(x, x))", "no finite integral"
                1, "(x + 1) * exp(-x^2)", "negative"
                1, "1 - x^2", "negative"
                1, "sqrt(x) * exp(-x)", "not a number"
                1, "0 * x", "zero" ] do
              test $"{text} is refused" { refuses [ cause ] (fun () -> (density d text).Sample(1, RandomKey 0L)) }

          test "only a scalar in the position will do" {
              refuses [ "scalar" ] (fun () -> density 2 "exp(-x^2)")
              refuses [ "'t'" ] (fun () -> Distribution.Density(Variables.Time, 1))
              close 1e-6 "between walls" 0.2 ((density 1 "1 - x^2" |> between -1.0 1.0).Covariance[0][0])
          } ]
