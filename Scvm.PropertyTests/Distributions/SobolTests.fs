module Scvm.PropertyTests.SobolTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private draw count dimension (seed: int) =
    let flat = Array.zeroCreate<float>(count * dimension)
    Sobol.Fill(Span flat, dimension, RandomKey(int64 seed))
    Array.chunkBySize dimension flat

[<Tests>]
let tests =
    testList
        "distributions, Sobol"
        [ test "every coordinate of 1,100 has one point in each stratum" {
              for column in Array.transpose (draw 256 1100 1) do
                  Expect.equal (column |> Array.map (fun u -> int (u * 256.0)) |> Array.sort) [| 0..255 |] "strata"
          }

          property "the first two coordinates are a net" 20 (Gen.zip (Gen.choose (0, 8)) (Gen.choose (0, 1000)))
          <| fun (bits, seed) ->
              let cell (u: float[]) = int (u[0] * float (1 <<< bits)), int (u[1] * float (256 >>> bits))
              Expect.hasLength (draw 256 2 seed |> Array.distinctBy cell) 256 "boxes that hold a point"

          property "a stretch is that part of the sequence" 20 (Gen.zip (Gen.choose (0, 300)) (Gen.choose (0, 1000)))
          <| fun (first, seed) ->
              let stretch = Array.zeroCreate<float>(7 * 3)
              Sobol.Fill(Span stretch, 3, RandomKey(int64 seed), first)
              Expect.equal (Array.chunkBySize 3 stretch) (draw (first + 7) 3 seed).[first..] "the points"

          test "over keys, a given point is uniform on the square" {
              let cell (u: float[]) = int (u[1] * 4.0), int (u[2] * 4.0)
              let counts = Array.init 4000 (fun seed -> cell (draw 6 3 seed).[5]) |> Array.countBy id
              Expect.hasLength counts 16 "cells"

              Expect.isLessThan
                  (counts |> Array.sumBy (fun (_, n) -> (float n - 250.0) ** 2.0 / 250.0))
                  40.0
                  "chi-square"
          }

          test "a smooth integral in ten dimensions has under a tenth of the error of independent draws" {
              let product = Array.fold (fun all u -> all * (0.75 + 0.5 * u)) 1.0
              let error seed = (Array.averageBy product (draw 1024 10 seed) - 1.0) ** 2.0
              let independent = ((1.0 + 1.0 / 48.0) ** 10.0 - 1.0) / 1024.0
              Expect.isLessThan (List.averageBy error [ 1..20 ]) (independent / 100.0) "mean squared error"
          } ]
