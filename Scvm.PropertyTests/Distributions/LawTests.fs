/// What every distribution must satisfy, on the whole space, between walls and on circles.
module Scvm.PropertyTests.LawTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private free = Boundary.Free
let private walls low high = Boundary.Reflecting(low, high)
let private circle low high = Boundary.Periodic(low, high)
let private within (domain: Boundary list) (law: Distribution) = law.Restrict(Array.ofList domain)
let private means = [| [| -1.0; 0.3 |]; [| 0.8; -0.2 |]; [| 0.1; 1.1 |] |]
let private weights = [| 1.0; 2.0; 4.0 |]
let private slanted = [| [| 0.3; 0.12 |]; [| 0.12; 0.2 |] |]
let private upright = [| [| 0.1; 0.0 |]; [| 0.0; 0.3 |] |]
let private diagonal = Distribution.Mixture(means, [| 0.2; 0.3 |], weights)
let private box = Distribution.Uniform([| -1.0; 0.0 |], [| 0.5; 2.0 |])
let private formula text = Distribution.Density(Formula.Parse(text, 2), 2)

/// Laws in the plane, with their domains. All edges lie on multiples of 1/2, and all mass within 5 of the origin.
let private laws =
    [ "gaussian", Distribution.Gaussian([| 0.4; -0.7 |], slanted), [ free; free ]
      "shared covariance", Distribution.Mixture(means, slanted, weights), [ free; free ]
      "separate covariances", Distribution.Mixture(means, [| slanted; upright; slanted |], weights), [ free; free ]
      "cloud", Distribution.Points(means, 0.4, weights), [ free; free ]
      "truncated", diagonal, [ walls -0.5 1.0; walls 0.0 infinity ]
      "wrapped", diagonal, [ circle 0.0 2.0; walls -infinity 1.0 ]
      "wrapped until flat", Distribution.Gaussian([| 7.0; 0.0 |], [| 50.0; 0.3 |]), [ circle -1.0 0.5; free ]
      "rejected and wrapped", Distribution.Mixture(means, slanted, weights), [ walls -0.5 2.0; circle -1.0 1.0 ]
      "uniform", box, [ free; free ]
      "uniform, cut and overlapping itself", box, [ walls -0.5 3.0; circle 0.0 1.5 ]
      "blurred", box.Blur [| 0.05; 0.0 |], [ free; free ]
      "blurred into walls", box.Blur [| 0.3; 0.1 |], [ walls -1.0 1.0; walls 0.0 infinity ]
      "blurred round a circle", box.Blur [| 0.3; 0.1 |], [ circle 0.0 2.0; walls 0.0 2.0 ]
      "barenblatt", Distribution.Barenblatt(2, 1.6, 2.0), [ free; free ]
      "barenblatt on a circle", Distribution.Barenblatt(2, 1.6, 2.0), [ circle 0.0 3.0; walls -1.0 infinity ]
      "banana", formula "exp(-2*x[1]^2 - 3*(x[2] - x[1]^2/2)^2)", [ free; free ]
      "formula on a domain", formula "(1.2 + sin(pi*x[1])) * exp(-4*x[2])", [ circle 0.0 2.0; walls 0.0 infinity ] ]
    |> List.map (fun (name, law, domain) -> name, within domain law, domain)

let private features: (float[] -> float) list =
    [ (fun _ -> 1.0)
      (fun x -> x[0])
      (fun x -> x[1])
      (fun x -> x[0] * x[1])
      (fun x -> cos (2.0 * x[0] + x[1])) ]

/// The integrals of the features against the density, by the midpoint rule.
let private integrals (law: Distribution) (domain: Boundary list) =
    let step = 1.0 / 32.0

    let nodes (range: Boundary) = [| max range.Min -5.0 + step / 2.0 .. step .. min range.Max 5.0 |]

    let grid = Array.allPairs (nodes domain[0]) (nodes domain[1]) |> Array.map (fun (x, y) -> [| x; y |])
    let masses = law.LogDensity grid |> Array.map (fun value -> exp value * step * step)
    [| for feature in features -> Array.fold2 (fun sum x mass -> sum + feature x * mass) 0.0 grid masses |]

let private averages (points: float[][]) = [| for feature in features -> Array.averageBy feature points |]

let private balanced (law: Distribution) count key =
    let flat = Array.zeroCreate<float>(count * law.Dimension)
    law.Draw(Memory flat, key)
    Array.chunkBySize law.Dimension flat

let private obeysTheLaws (name: string, law: Distribution, domain: Boundary list) =
    testList
        name
        [ test "density, draws and moments agree" {
              let exact = integrals law domain
              close 2e-3 "mass" 1.0 exact[0]
              let draws = balanced law 16384 (RandomKey 1L)
              allClose 8e-3 "balanced draws" exact (averages draws)
              allClose 0.05 "independent draws" exact (averages (law.Sample(8000, RandomKey 2L)))
              allClose 4e-3 "mean" exact[1..2] law.Mean
              close 4e-3 "covariance" (exact[3] - exact[1] * exact[2]) (law.Covariance[0][1])

              close
                  8e-3
                  "variance"
                  (draws |> Array.averageBy (fun x -> (x[0] - law.Mean[0]) ** 2.0))
                  (law.Covariance[0][0])

              Expect.all (law.LogDensity draws) Double.IsFinite "draws have positive density"
          }

          test "the score is the slope, and finite everywhere" {
              let x = Variables.Position 2
              let score = law.ScoreAt x

              for point in law.Sample(3, RandomKey 3L) do
                  let moved j by = point |> Array.updateAt j (point[j] + by)
                  let slope j = law.LogDensity [| moved j 1e-6; moved j -1e-6 |] |> fun v -> (v[0] - v[1]) / 2e-6
                  allClose 1e-5 "score" [| slope 0; slope 1 |] (score.Evaluate(struct (x, point)))

              for point in [ [| 0.0; 0.0 |]; [| -300.0; 41.3 |]; [| 7.1; -900.0 |] ] do
                  Expect.all (score.Evaluate(struct (x, point))) Double.IsFinite $"score at %A{point}"
                  Expect.isLessThan (law.LogDensity([| point |])[0]) infinity "log density"
          }

          test "periods repeat and walls exclude" {
              let point = law.Sample(1, RandomKey 4L)[0]
              let at j value = law.LogDensity([| Array.updateAt j value point |])[0]

              for j, range in List.indexed domain do
                  Expect.isTrue (point[j] >= range.Min && point[j] <= range.Max) "a draw is in the domain"

                  if range.IsPeriodic then
                      close 1e-9 "seven periods on" (at j point[j]) (at j (point[j] - 7.0 * range.Length))
                  elif Double.IsFinite range.Min then
                      Expect.equal (at j (range.Min - 1e-9)) -infinity "behind the wall"
          }

          test "its data rebuilds it exactly" {
              let copy = Distribution.FromData(law.ToData())
              Expect.equal (copy, hash copy) (law, hash law) "equal"
              Expect.equal (law.Restrict(Array.ofList domain)) law "restricting twice"
              let points = law.Sample(5, RandomKey 5L)
              Expect.equal (Array.take 5 (copy.Sample(9, RandomKey 5L))) points "draws, whatever their number"

              Expect.equal
                  (copy.LogDensity points, Seq.toList copy.Notes)
                  (law.LogDensity points, Seq.toList law.Notes)
                  "values"
          } ]

let private inSingle (law: Distribution) (points: float[][]) =
    let x = Variables.Position law.Dimension
    CompiledFunction([| x |], law.LogDensityAt x, Precision.Bits32).Evaluate points |> Array.concat

[<Tests>]
let tests =
    testList
        "distributions"
        [ yield! List.map obeysTheLaws laws

          test "different laws are not equal" {
              Expect.hasLength (laws |> List.distinctBy (fun (_, law, _) -> law)) laws.Length "distinct"
          }

          property "a mixture is accurate in single precision, however far apart its modes" 12 (Gen.choose (0, 30))
          <| fun level ->
              let centres = means |> Array.map (Array.map (fun value -> 1024.0 + value * 1.3 ** float level))
              let law = Distribution.Mixture(centres, 0.5, weights)
              let points = law.Sample(37, RandomKey(int64 level)) |> Array.map (Array.map (float32 >> float))

              let plain (x: float[]) =
                  Array.map2
                      (fun (m: float[]) w -> w / 7.0 * exp -((x[0] - m[0]) ** 2.0 + (x[1] - m[1]) ** 2.0))
                      centres
                      weights
                  |> fun terms -> log (Array.sum terms / Math.PI)

              allClose 1e-10 "double" (Array.map plain points) (law.LogDensity points)
              allClose 2e-3 "single" (Array.map plain points) (inSingle law points)

          test "a blurred box keeps its Gaussian tail" {
              let law = Distribution.Uniform([| 0.0 |], [| 2.0 |]).Blur [| 0.01 |]
              let points = [| for z in [ 3.0; 5.6; 5.7; 30.0 ] -> [| 2.0 + 0.1 * z |] |]

              let exact =
                  points |> Array.map (fun x -> MathNet.Numerics.SpecialFunctions.Erfc((x[0] - 2.0) / sqrt 0.02) / 4.0)

              allClose 1e-8 "double" (Array.map log exact) (law.LogDensity points)
              allClose 1e-4 "single" (Array.map log exact) (inSingle law points)
          }

          property
              "Barenblatt draws have the exact second moment"
              8
              (Gen.zip (Gen.choose (1, 13)) (Gen.choose (11, 60)))
          <| fun (d, tenths) ->
              let law = Distribution.Barenblatt(d, float tenths / 10.0, 1.0)
              let square = balanced law 4096 (RandomKey 6L) |> Array.averageBy (Array.sumBy (fun x -> x * x))
              close 3e-3 "mean square" (float d * law.Covariance[0][0]) square

          test "points have no density, and keep to their domain" {
              let point = Distribution.Point [| 7.0; 1.0 |]
              Expect.equal (within [ circle 0.0 2.0; walls 1.0 2.0 ] point).Atom [| 1.0; 1.0 |] "wrapped"

              Expect.equal
                  (Distribution.FromData(point.ToData()).Sample(1, RandomKey 0L))
                  [| [| 7.0; 1.0 |] |]
                  "rebuilt"

              refuses [ "no density" ] (fun () -> point.LogDensity [| [| 7.0; 1.0 |] |])
              refuses [ "outside the domain" ] (fun () -> within [ walls 0.0 2.0; free ] point)
              let cloud = Distribution.Points(means, 0.0, weights) |> within [ walls 0.0 2.0; free ]
              allClose 1e-12 "mean of what is left" [| 2.0 / 6.0; 4.0 / 6.0 |] cloud.Mean
              Expect.stringContains (Seq.exactlyOne cloud.Notes) "14.3%" "the note"
          }

          test "a weighted cloud's covariance is the plain sum, at sizes that fill no block evenly" {
              for count, d in [ 1, 1; 300, 3; 513, 37 ] do
                  let flat = Distribution.StandardNormal(d).SampleFlat(0L, count, RandomKey 1L)
                  let cloud = WeightedPoints(flat, d, Array.init count (fun k -> float (1 + k % 3)))
                  let struct (mean, covariance) = cloud.Moments()
                  let offset k i = flat[k * d + i] - mean[i]
                  let entry i j = List.sum [ for k in 0 .. count - 1 -> cloud.Weights[k] * offset k i * offset k j ]
                  let expected = Array.init (d * d) (fun at -> entry (at / d) (at % d))
                  allClose 1e-12 $"{count} points in {d} dimensions" expected (Array.concat covariance)
          }

          test "bad numbers are refused with the cause" {
              let origin = [| 0.0; 0.0 |]

              refuses [ "positive definite" ] (fun () ->
                  Distribution.Gaussian(origin, [| [| 1.0; 2.0 |]; [| 2.0; 1.0 |] |]))

              refuses [ "positive definite" ] (fun () ->
                  Distribution.Gaussian(origin, [| [| 0.1; 0.3 |]; [| 0.3; 0.9 |] |]))

              refuses [ "symmetric" ] (fun () -> Distribution.Gaussian(origin, [| [| 1.0; 0.2 |]; [| 0.3; 1.0 |] |]))
              refuses [ "variance 2" ] (fun () -> Distribution.Gaussian(origin, [| 1.0; 0.0 |]))
              refuses [ "finite" ] (fun () -> Distribution.Gaussian([| nan |], 1.0))
              refuses [ "weight 2" ] (fun () -> Distribution.Mixture(means, 1.0, [| 1.0; -1.0; 1.0 |]))
              refuses [ "coordinate 2" ] (fun () -> Distribution.Uniform(origin, [| 1.0; 0.0 |]))
              refuses [ "above 1" ] (fun () -> Distribution.Barenblatt(2, 1.0, 1.0))
              refuses [ "1000" ] (fun () -> Distribution.StandardNormal 1001)
              refuses [ "outside the domain" ] (fun () -> within [ walls 9.0 10.0; free ] diagonal)
          } ]
