module Scvm.PropertyTests.TransportTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private points dimension count =
    Gen.choose (1, 1_000_000)
    |> Gen.map (fun n -> (float n / 1e6) ** 2.0 * 3.0 - 1.0)
    |> Gen.arrayOfLength dimension
    |> Gen.arrayOfLength count

/// Points on a coarse grid repeat and tie, which makes the linear programme degenerate.
let private gridPoints dimension count =
    Gen.choose (0, 2) |> Gen.map float |> Gen.arrayOfLength dimension |> Gen.arrayOfLength count

/// Whole weights, some of them 0 but never the first.
let private weights count =
    Gen.choose (0, 3)
    |> Gen.arrayOfLength count
    |> Gen.map (Array.mapi (fun i weight -> float (if i = 0 then weight + 1 else weight)))

let private weightedPair make most =
    gen {
        let! dimension = Gen.choose (1, 4)
        let! n, m = Gen.two (Gen.choose (1, most))
        let! x, y = Gen.zip (make dimension n) (make dimension m)
        let! a, b = Gen.zip (weights n) (weights m)
        return x, y, a, b
    }

let private cost (x: float[]) (y: float[]) = Array.map2 (fun a b -> (a - b) * (a - b)) x y |> Array.sum
let private moved offset = Array.map (Array.map ((+) offset))
let private normalised (weights: float[]) = weights |> Array.map (fun weight -> weight / Array.sum weights)

/// The cheapest assignment, by dynamic programming over the sets of targets that are taken.
let private cheapestAssignment (x: float[][]) (y: float[][]) =
    let best = Array.create (1 <<< y.Length) infinity
    best[0] <- 0.0

    for taken in 0 .. best.Length - 2 do
        let source = x[Numerics.BitOperations.PopCount(uint taken)]

        for j in 0 .. y.Length - 1 do
            let next = taken ||| (1 <<< j)

            if next <> taken then
                best[next] <- min best[next] (best[taken] + cost source y[j])

    Array.last best / float y.Length

/// Textbook Sinkhorn on a stored kernel.
let private plainEntropicCost epsilon (x: float[][]) a (y: float[][]) b =
    let kernel = x |> Array.map (fun p -> y |> Array.map (fun q -> exp (-cost p q / epsilon)))
    let transposed = Array.transpose kernel

    let fit (rows: float[][]) (mass: float[]) (scaling: float[]) =
        rows |> Array.map (fun row -> 1.0 / Array.sum (Array.map3 (fun k w s -> k * w * s) row mass scaling))

    let v = Seq.fold (fun v _ -> fit transposed a (fit kernel b v)) (Array.map (fun _ -> 1.0) b) [ 1..400 ]
    let meanLog mass scaling = Array.map2 (fun w s -> w * log s) mass scaling |> Array.sum
    epsilon * (meanLog a (fit kernel b v) + meanLog b v)

let private exact =
    testList
        "exact"
        [ property "equals the cheapest assignment of unit masses" 150
          <| gen {
              let! dimension = Gen.choose (1, 3)
              let! make = Gen.elements [ points; gridPoints ]
              let! x, y = Gen.zip (make dimension 7) (make dimension 5)
              let! i, j = Gen.zip (Gen.choose (0, 6) |> Gen.arrayOfLength 9) (Gen.choose (0, 4) |> Gen.arrayOfLength 9)
              return x, y, i, j
          }
          <| fun (x, y, i, j) ->
              let counts size picks = Array.init size (fun k -> picks |> Array.filter ((=) k) |> Array.length |> float)
              let expected = cheapestAssignment (Array.map (Array.get x) i) (Array.map (Array.get y) j)
              close 1e-12 "squared distance" expected (Transport.Wasserstein2(x, y, counts 7 i, counts 5 j) ** 2.0)

          property "on a slanted line, pivoting finds what sorting does" 20 (weightedPair points 300)
          <| fun (x, y, a, b) ->
              let line = Array.map (fun (p: float[]) -> [| p[0] |])
              let plane = Array.map (fun (p: float[]) -> [| 0.0; 0.6 * p[0]; -0.8 * p[0] |])
              let expected = Transport.Wasserstein2(line x, line y, a, b)
              close 1e-10 "distance" expected (Transport.Wasserstein2(plane x, plane y, a, b))

          property "is symmetric, also with many ties" 30 (weightedPair gridPoints 200)
          <| fun (x, y, a, b) ->
              let reversed = Transport.Wasserstein2(Array.rev y, x, Array.rev b, a)
              close 1e-12 "squared distance" (Transport.Wasserstein2(x, y, a, b) ** 2.0) (reversed ** 2.0)

          test "refuses clouds past its limit, except on a line" {
              let cloud dimension = Array.init 20_001 (fun i -> Array.create dimension (float i))
              refuses [ "20000"; "20001"; "Sinkhorn" ] (fun () -> Transport.Wasserstein2(cloud 2, cloud 2))
              close 1e-10 "distance" 2.0 (Transport.Wasserstein2(cloud 1, moved 2.0 (Array.rev (cloud 1))))
          } ]

let private sinkhorn =
    testList
        "Sinkhorn"
        [ property "equals the textbook iteration" 20 (weightedPair points 19)
          <| fun (x, y, a, b) ->
              let plain x a y b = plainEntropicCost 3.0 x (normalised a) y (normalised b)
              let result = Transport.SinkhornDivergence(x, y, a, b, 3.0, 1e-10)
              Expect.isTrue result.Converged "converged"
              close 1e-7 "divergence" (plain x a y b - (plain x a x a + plain y b y b) / 2.0) result.SquaredDistance

          test "tells of each iteration of its three plans" {
              let lines = ResizeArray<string>()
              let cloud shift = Array.init 9 (fun i -> [| sin (float i + shift); cos (3.0 * float i) |])

              let result =
                  Transport.WatchedSinkhorn(System.Action<string> lines.Add, cloud 0.0, cloud 1.0, null, null, 0.1)

              let about plan = lines |> Seq.filter _.Contains($"plan {plan} of 3") |> Seq.length
              Expect.equal (about 1) result.Iterations "lines on the plan between the clouds"
              Expect.isGreaterThan (min (about 2) (about 3)) 0 "lines on the plans within them"
          }

          property "has the gradient of finite differences" 20 (weightedPair points 23)
          <| fun (x, y, a, b) ->
              let direction = x |> Array.mapi (fun i -> Array.mapi (fun k _ -> sin (float (7 * i + 3 * k + 1))))

              let at step =
                  let shifted = Array.map2 (Array.map2 (fun value along -> value + step * along)) x direction
                  Transport.SinkhornDivergence(shifted, y, a, b, 0.5, 1e-11)

              let slope = Array.map2 (*) (Array.concat (at 0.0).Gradient) (Array.concat direction) |> Array.sum
              close 1e-6 "slope" (((at 1e-4).SquaredDistance - (at -1e-4).SquaredDistance) / 2e-4) slope

          property "tends to the squared exact distance" 20 (weightedPair points 37)
          <| fun (x, y, a, b) ->
              // Each entropic cost exceeds the exact one by at most epsilon * log(points).
              let result = Transport.SinkhornDivergence(x, y, a, b, 1e-3)
              close (1e-3 * log 37.0) "divergence" (Transport.Wasserstein2(x, y, a, b) ** 2.0) result.SquaredDistance

          property "says when it stopped early" 3 (Gen.zip (points 2 101) (points 2 67))
          <| fun (x, y) ->
              Expect.isFalse
                  (Transport.SinkhornDivergence(x, y, epsilon = 0.01, maxIterations = 10)).Converged
                  "cut short"

              Expect.isTrue (Transport.SinkhornDivergence(x, y, epsilon = 0.01)).Converged "run in full"

          property "gives the same bits on one thread and on three" 2 (Gen.zip (points 3 211) (points 3 149))
          <| fun (x, y) ->
              let on threads =
                  Workers.Threads <- threads
                  let result = Transport.SinkhornDivergence(x, y)
                  Workers.Threads <- 0
                  result.SquaredDistance, result.Gradient

              Expect.equal (on 1) (on 3) "results" ]

let private displacement (x: float[][]) (y: float[][]) epsilon =
    let result = Array.zeroCreate<float>(x.Length * x[0].Length)
    Sinkhorn.Displacement(ReadOnlySpan(Array.concat x), ReadOnlySpan(Array.concat y), x[0].Length, epsilon, Span result)
    result

let private training =
    testList
        "displacement"
        [ property "is minus half the Wasserstein gradient" 15
          <| gen {
              let! dimension = Gen.choose (1, 4)
              let! n, m = Gen.two (Gen.choose (90, 200))
              let! epsilon = Gen.elements [ 0.03; 0.3; 30.0 ]
              let! x, y = Gen.zip (points dimension n) (points dimension m)
              return x, y |> Array.map (Array.map (fun value -> 1.0 - 0.6 * value)), epsilon
          }
          <| fun (x, y, epsilon) ->
              let gradient = Transport.SinkhornDivergence(x, y, epsilon = epsilon).Gradient
              let expected = Array.concat gradient |> Array.map ((*) (-0.5 * float x.Length))
              let error = sqrt (cost expected (displacement x y epsilon) / float x.Length)
              close 0.01 "root mean square error" 0.0 error

          property "is the shift between copies of a cloud, near 1e6 too" 5 (points 2 131)
          <| fun x ->
              allClose 0.005 "shift" (Array.create 262 0.5) (displacement (moved 1e6 x) (moved (1e6 + 0.5) x) 0.05)

          property "takes a single point to the mean" 5 (points 1 17)
          <| fun y ->
              allClose 1e-6 "step" [| Array.averageBy Array.head y - 4.0 |] (displacement [| [| 4.0 |] |] y 0.01)

          property "stays within the clouds with an outlier and a tiny epsilon" 10 (Gen.zip (points 2 97) (points 2 61))
          <| fun (x, y) ->
              let x = Array.append x [| [| 300.0; -200.0 |] |]
              let ends = Array.map2 (+) (Array.concat x) (displacement x y 1e-12)
              allClose 1.6 "end" (Array.create ends.Length 0.5) ends

          test "passes on a point that is not finite" {
              Expect.all (displacement [| [| nan |]; [| 1.0 |] |] [| [| 0.0 |] |] 0.1) Double.IsNaN "every entry"
          } ]

let private knownValues =
    testList
        "known values"
        [ test "from (0, 0) to (3, 4) is 5" {
              let x = [| [| 0.0; 0.0 |] |]
              let y = [| [| 3.0; 4.0 |] |]
              let result = Transport.SinkhornDivergence(x, y)
              let found = [| Transport.Wasserstein2(x, y); result.Distance; result.SquaredDistance |]
              allClose 1e-14 "distances" [| 5.0; 5.0; 25.0 |] found
          }

          test "zero weights with a small epsilon" {
              let x = [| [| 0.0 |]; [| 1.0 |]; [| 2.0 |] |]
              let a = [| 0.5; 0.5; 0.0 |]
              let b = [| 0.0; 0.5; 0.5 |]
              let result = Transport.SinkhornDivergence(x, x, a, b, 0.001)
              Expect.isTrue result.Converged "converged"
              allClose 1e-9 "distances" [| 1.0; 1.0 |] [| Transport.Wasserstein2(x, x, a, b); result.Distance |]
              allClose 1e-9 "gradient" [| -1.0; -1.0; 0.0 |] (Array.concat result.Gradient)
          }

          property "a shift of 0.01 near 1e6" 5 (points 2 113)
          <| fun cloud ->
              let x = moved 1e6 cloud
              let y = x |> Array.map (fun p -> [| p[0] + 0.01; p[1] |]) |> Array.rev
              close 1e-9 "exact" 0.01 (Transport.Wasserstein2(x, y))
              close 1e-7 "Sinkhorn" 0.01 (Transport.SinkhornDivergence(x, y).Distance)

          test "bad clouds, weights and settings are refused" {
              let x = [| [| 0.0 |]; [| 1.0 |] |]
              refuses [ "first cloud"; "empty" ] (fun () -> Transport.Wasserstein2([||], x))
              refuses [ "second cloud"; "finite" ] (fun () -> Transport.Wasserstein2(x, [| [| nan |] |]))
              refuses [ "has 1"; "second 2" ] (fun () -> Transport.Wasserstein2(x, [| [| 0.0; 1.0 |] |]))
              refuses [ "overflow" ] (fun () -> Transport.Wasserstein2(x, [| [| 1e200 |] |]))
              refuses [ "2 points"; "1 weights" ] (fun () -> Transport.Wasserstein2(x, x, [| 1.0 |]))
              refuses [ "Weight 2"; "-0.5" ] (fun () -> Transport.Wasserstein2(x, x, [| 1.0; -0.5 |]))
              refuses [ "positive" ] (fun () -> Transport.Wasserstein2(x, x, [| 0.0; 0.0 |]))
              refuses [ "epsilon" ] (fun () -> Transport.SinkhornDivergence(x, x, epsilon = 0.0))
              refuses [ "tolerance" ] (fun () -> Transport.SinkhornDivergence(x, x, tolerance = nan))
          } ]

[<Tests>]
let tests = testList "transport" [ exact; sinkhorn; training; knownValues ]
