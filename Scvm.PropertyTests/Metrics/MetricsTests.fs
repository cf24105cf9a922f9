module Scvm.PropertyTests.MetricsTests

open System
open Expecto
open FsCheck.FSharp
open MathNet.Numerics
open Scvm
open Scvm.PropertyTests.Check

let private key = RandomKey 11L
let private between low high = Gen.choose (0, 1000) |> Gen.map (fun n -> low + (high - low) * float n / 1000.0)
let private normal (mean: float) (variance: float) = Distribution.Gaussian([| mean |], variance)
let private onDensities = [ Metric.SymmetricKL; Metric.SymmetricFDivergence; Metric.TotalVariation ]
let private skewed = Distribution.Gaussian([| 1.0; -2.0 |], [| [| 2.0; 0.6 |]; [| 0.6; 0.5 |] |])

let private law sample logDensity =
    { new ILaw with
        member _.Dimension = 1
        member _.Sample(count, key) = sample count key
        member _.LogDensity points = logDensity points }

/// Uniform on [low, low + 1].
let private uniform low =
    let fromNormal (z: float[]) = [| low + SpecialFunctions.Erfc(z[0] / sqrt 2.0) / 2.0 |]

    law
        (fun count key -> (normal 0.0 1.0).Sample(count, key) |> Array.map fromNormal)
        (Array.map (fun x -> if x[0] >= low && x[0] <= low + 1.0 then 0.0 else -infinity))

let private withinError what (expected: float) (value: float) (standardError: float) =
    close 5.0 $"{what} ({value}, expected {expected}) in standard errors" 0.0 ((value - expected) / standardError)

let private agrees what expected (estimate: Estimate) =
    withinError what expected estimate.Mean (estimate.Deviation / sqrt 19.0)

let private measures what expected (measurement: Measurement) =
    withinError what expected measurement.Value measurement.StandardError

let private laws =
    testList
        "laws"
        [ property "divergences between Gaussians match their formulas" 6 (Gen.zip (between -1.0 1.0) (between 0.3 0.8))
          <| fun (m, v) ->
              // Under N(0, 1), log p - log q against N(m, v) is a quadratic in x, whose second moment this is.
              let secondMoment m v =
                  let mean = (log v + (1.0 + m * m) / v - 1.0) / 2.0
                  mean * mean + (1.0 / v - 1.0) ** 2.0 / 2.0 + (m / v) ** 2.0

              let found = Metrics.Compare(normal 0.0 1.0, normal m v, onDensities, key)
              agrees "KL" ((1.0 + m * m) / (2.0 * v) + (v + m * m) / 2.0 - 1.0) found[Metric.SymmetricKL]
              let divergence = (secondMoment m v + secondMoment (m / sqrt v) (1.0 / v)) / 2.0
              agrees "f-divergence" divergence found[Metric.SymmetricFDivergence]

          test "laws that almost agree are measured to a percent" {
              let found = Metrics.Compare(normal 0.0 1.0, normal 1e-4 1.0, onDensities, key)
              close 0.03 "KL" 1.0 (found[Metric.SymmetricKL].Mean / 1e-8)

              close
                  0.02
                  "total variation"
                  1.0
                  (found[Metric.TotalVariation].Mean / SpecialFunctions.Erf(1e-4 / sqrt 8.0))
          }

          test "supports that differ give infinite divergences and a proper total variation" {
              let found = Metrics.Compare(uniform 0.0, uniform 0.3, onDensities, key)
              Expect.equal found[Metric.SymmetricKL] (Estimate(infinity, infinity)) "KL"
              agrees "total variation" 0.3 found[Metric.TotalVariation]

              close
                  0.0
                  "disjoint"
                  1.0
                  (Metrics.Compare(uniform 0.0, uniform 2.0, onDensities, key).[Metric.TotalVariation].Mean)
          }

          test "sample metrics find the distance between Gaussians, and ask for no density" {
              let blind =
                  law (fun count key -> (normal 3.0 25.0).Sample(count, key)) (fun _ -> failtest "density asked for")

              let found = Metrics.Compare(normal 0.0 1.0, blind, [ Metric.Wasserstein2; Metric.BuresWasserstein ], key)
              agrees "Wasserstein-2" 5.0 found[Metric.Wasserstein2]
              agrees "Bures" 5.0 found[Metric.BuresWasserstein]
          }

          test "a law is sampled once and evaluated once for all metrics" {
              let calls = ResizeArray()
              let inner = normal 0.0 1.0

              let noted call result =
                  calls.Add call
                  result

              let counted =
                  let sample count key = noted ("sample", count) (inner.Sample(count, key))
                  let logDensity (points: float[][]) = noted ("density", points.Length) (inner.LogDensity points)
                  law sample logDensity

              let found = Metrics.Compare(counted, inner, Enum.GetValues<Metric>(), key, 37, 3)
              Expect.sequenceEqual calls [ "sample", 111; "density", 222 ] "calls"
              Expect.isGreaterThan found[Metric.Wasserstein2].Mean 0.0 "the two samples are independent"
          }

          test "bad requests are refused, and a broken density is a failure" {
              let p = normal 0.0 1.0
              let cloud = [| [| 0.0 |] |]
              refuses [ "1 and 2" ] (fun () -> Metrics.Compare(p, skewed, onDensities, key))
              refuses [ "0 repeats" ] (fun () -> Metrics.Compare(p, p, onDensities, key, repeats = 0))
              refuses [ "densities" ] (fun () -> Metrics.Distance(Metric.SymmetricKL, cloud, cloud))
              let broken = law (fun count key -> p.Sample(count, key)) (Array.map (fun _ -> nan))

              Expect.throwsT<NumericalException>
                  (fun () -> Metrics.Compare(p, broken, onDensities, key) |> ignore)
                  "NaN"
          } ]

let private cloudPairs =
    gen {
        let! dimension = Gen.choose (1, 5)
        let! n, m = Gen.two (Gen.choose (1, 41))
        let point = between 0.0 1.5 |> Gen.map exp |> Gen.arrayOfLength dimension
        return! Gen.zip (Gen.arrayOfLength n point) (Gen.arrayOfLength m point)
    }

let private clouds =
    testList
        "clouds"
        [ property "the energy distance equals its double sums, with weights as repeats" 30 cloudPairs
          <| fun (x, y) ->
              let mean a b = Array.allPairs a b |> Array.averageBy (fun (p: float[], q) -> Distance.Euclidean(p, q))
              let repeated = Array.append x [| x[0]; x[0] |]
              let weights = x |> Array.mapi (fun i _ -> if i = 0 then 3.0 else 1.0)
              let expected = 2.0 * mean repeated y - mean repeated repeated - mean y y
              close 1e-12 "squared" expected (Metrics.Distance(Metric.Energy, x, y, weights) ** 2.0)

          property "Bures is at most Wasserstein-2, and equal under a positive definite map" 30 cloudPairs
          <| fun (x, y) ->
              let bures = Metrics.Distance(Metric.BuresWasserstein, x, y)
              Expect.isLessThanOrEqual bures (Transport.Wasserstein2(x, y) + 1e-7) "lower bound"
              let image = x |> Array.map (fun p -> p |> Array.mapi (fun k value -> value * float (k + 1) + Array.sum p))

              close
                  1e-6
                  "Bures"
                  (Transport.Wasserstein2(x, image))
                  (Metrics.Distance(Metric.BuresWasserstein, x, image))

          test "Bures keeps a shift of 0.01 near 1e6" {
              let x = skewed.Sample(101, key) |> Array.map (Array.map ((+) 1e6))
              let y = x |> Array.map (fun p -> [| p[0] + 0.01; p[1] |])
              close 1e-9 "distance" 0.01 (Metrics.Distance(Metric.BuresWasserstein, x, y))
          }

          test "the kernel estimate is the mixture that Scott's rule describes" {
              let points = skewed.Sample(53, key)
              let columns = Array.transpose points
              let entry a b = Statistics.ArrayStatistics.Covariance((a: float[]), b) * 53.0 ** (-1.0 / 3.0)
              let mixture = Distribution.Mixture(points, columns |> Array.map (fun a -> Array.map (entry a) columns))
              let estimate = KernelDensity points
              let probes = Array.append (skewed.Sample(20, key.Split 1L)) [| [| 300.0; 0.0 |] |]
              allClose 1e-10 "log density" (mixture.LogDensity probes) (estimate.LogDensity probes)
              measures "covariance" (mixture.Covariance[0][1]) (Moments.Of(estimate, key).Covariance[0][1])
              refuses [ "spread" ] (fun () -> KernelDensity [| [| 0.0; 0.0 |]; [| 1.0; 2.0 |]; [| 2.0; 4.0 |] |])
          } ]

let private moments =
    let x = Variables.Position 2
    let t = Variables.Time

    testList
        "moments"
        [ test "values and standard errors match a Gaussian's" {
              let found = Moments.Of(skewed, key, 40_000)
              measures "mean" -2.0 found.Mean[1]
              measures "covariance" 0.6 (found.Covariance[1][0])
              measures "entropy" (log (2.0 * Math.PI * Math.E * 0.8)) found.Entropy.Value
              measures "formula" (3.0 * (0.6 - 2.0)) (found.Expectation(t * x[0] * x[1], 3.0)[0])
              let errors = [| found.Mean[0]; found.Covariance[0][1]; found.Entropy.Value |] |> Array.map _.StandardError
              allClose 0.04 "deviations" [| sqrt 2.0; sqrt 1.36; 1.0 |] (errors |> Array.map ((*) 200.0))
          }

          test "a point has no spread and no entropy" {
              let found = Moments.Of(Distribution.Point [| 0.1; 1e6 |], key, 7)
              Expect.sequenceEqual (found.Expectation x) [ Measurement(0.1, 0.0); Measurement(1e6, 0.0) ] "mean"
              Expect.equal (found.Covariance[0][0]) (Measurement(0.0, 0.0)) "variance"
              Expect.isFalse found.Entropy.HasValue "entropy"
          }

          test "a formula must be finite, and in t and x alone" {
              let found = Moments.Of(skewed, key, 100)
              refuses [ "needs a time" ] (fun () -> found.Expectation(t * x))
              refuses [ "'p'" ] (fun () -> found.Expectation(Variables.Density * x))
              refuses [ "from 2" ] (fun () -> Moments.Of(skewed, key, 1))
              Expect.throwsT<NumericalException> (fun () -> found.Expectation(Expr.Log x) |> ignore) "log of a negative"
          } ]

[<Tests>]
let tests = testList "metrics" [ laws; clouds; moments ]
