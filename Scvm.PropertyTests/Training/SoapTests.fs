/// The default optimiser's links, on problems whose answers are plain.
module Scvm.PropertyTests.Training.SoapTests

open System
open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private matrixOf (key: RandomKey) (rows: int) (columns: int) =
    Matrix<float>.Build.DenseOfRowMajor(rows, columns, numbers key (rows * columns))

/// The weights after so many steps down a gradient, with a rate that decays to nothing.
let private minimise (optimiser: Optimiser) (steps: int) (gradientAt: float[] -> float[]) (first: float[]) =
    let take (struct (weights, state)) index =
        optimiser.Update(gradientAt weights, state, weights, OptimiserStep(index + 1, index, steps, 0.05))

    let struct (weights, _) = List.fold take (struct (first, optimiser.Init first)) [ 0 .. steps - 1 ]
    weights

/// A symmetric matrix with oblique axes, whose eigenvalues fall from 1 to 0.01.
let private illConditioned (key: RandomKey) (size: int) =
    let axes = (matrixOf key size size).QR().Q
    let eigenvalues = Array.init size (fun i -> 0.01 ** (float i / float (size - 1)))
    axes * Matrix<float>.Build.DenseOfDiagonalArray eigenvalues * axes.Transpose()

let private sides = Gen.choose (1, 37)

[<Tests>]
let tests =
    testList
        "SOAP"
        [ property "a product of matrices of any sizes is right" 100 (Gen.zip keys (Gen.zip3 sides sides sides))
          <| fun (key, (rows, inner, columns)) ->
              let left = matrixOf (key.Split 1L) rows inner
              let right = matrixOf (key.Split 2L) inner columns
              let product = Array.create (rows * columns) nan
              let leftView = MatrixView(Span(left.ToRowMajorArray()), rows, inner)
              let rightView = MatrixView(Span(right.ToRowMajorArray()), inner, columns)
              let view = leftView.Times(rightView, Span product)
              Expect.equal view.Columns columns "the shape"
              allClose 1e-12 "the product" ((left * right).ToRowMajorArray()) product

          test "it solves an oblique ill-conditioned problem on which Adam stalls" {
              // The loss is half the trace of EᵀAEB, for the error E of a 13 by 7 matrix.
              let left = illConditioned (RandomKey 1L) 13
              let right = illConditioned (RandomKey 2L) 7
              let target = matrixOf (RandomKey 3L) 13 7
              let errorOf (weights: float[]) = Matrix<float>.Build.DenseOfRowMajor(13, 7, weights) - target
              let gradientAt weights = (left * errorOf weights * right).ToRowMajorArray()

              let errorUnder (optimiser: Optimiser) =
                  let decaying = Optimiser.chain [ optimiser; Optimiser.cosine 0.0 ]
                  let weights = minimise (decaying.For [| struct (13, 7) |]) 400 gradientAt (Array.zeroCreate 91)
                  (errorOf weights).FrobeniusNorm() / target.FrobeniusNorm()

              Expect.isLessThan (errorUnder (Optimiser.soap 0.65 0.98)) 0.01 "SOAP's error"
              Expect.isGreaterThan (errorUnder (Optimiser.adam 0.65 0.98)) 0.1 "Adam's error"
          }

          test "on columns, and without shapes, it is Adam" {
              let run (optimiser: Optimiser) = minimise optimiser 12 (Array.map sin) (numbers (RandomKey 1L) 11)
              let soap = Optimiser.soap 0.65 0.98
              let expected = run (Optimiser.adam 0.65 0.98)
              Expect.equal (run soap) expected "without shapes"
              allClose 1e-12 "on columns" expected (run (soap.For [| struct (4, 1); struct (7, 1) |]))
              refuses [ "hold 6 weights" ] (fun () -> run (soap.For [| struct (2, 3) |]))
          }

          test "weights that no gradient reaches stay where they are" {
              let first = numbers (RandomKey 1L) 35
              let soap = (Optimiser.soap 0.65 0.98).For [| struct (5, 7) |]
              allClose 1e-12 "the weights" first (minimise soap 30 (Array.map (fun _ -> 0.0)) first)
          }

          test "an outlier is shortened to a multiple of the recent gradients, and the others are left alone" {
              let clipping = Optimiser.clipOutliers 2.0

              let take (_, state) (gradient: float[]) =
                  let struct (weights, next) =
                      clipping.Update(gradient, state, [| 0.0; 0.0 |], OptimiserStep(1, 0, 1, 1.0))

                  Array.map (~-) weights, next

              let gradients = [ [| 3.0; 4.0 |]; [| 0.0; -5.0 |]; [| 600.0; -800.0 |]; [| 7.0; 0.0 |] ]
              let passed = List.scan take ([||], clipping.Init [| 0.0; 0.0 |]) gradients |> List.map fst
              allClose 1e-12 "the gradients" [| 3.0; 4.0; 0.0; -5.0; 6.0; -8.0; 7.0; 0.0 |] (Array.concat passed)
          } ]
