/// The reduced drift and diffusion against each calculus's own definition of the flux, by finite differences.
module Scvm.PropertyTests.Equations.CalculusTests

open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.PropertyTests.Check

let private size = 3
let private x = Variables.Position size
let private at (point: float[]) (value: Expr) = value.Evaluate(struct (x, point), struct (Variables.Time, [| 0.3 |]))
let private numbers count = Gen.choose (-1000, 1000) |> Gen.map (fun n -> float n / 997.0) |> Gen.arrayOfLength count
let private ofRows rows (entries: float[]) = Matrix<float>.Build.DenseOfRowMajor(rows, entries.Length / rows, entries)
let private dynamicsOf equation = Dynamics.Of(Problem(equation, Distribution.StandardNormal size, 1.0))

/// A smooth matrix in which every entry depends on every variable.
let private field rows columns =
    numbers (4 * size)
    |> Gen.map (fun c ->
        let wave offset = Expr.Sin(Expr.Dot(Expr.Vector c[offset .. offset + size - 1], x) + c[offset + size])
        0.3 * wave 0 + 0.2 * wave 4 * Expr.Cos Variables.Time + c[11])
    |> Gen.arrayOfLength (rows * columns)
    |> Gen.map (fun entries -> Expr.Stack(entries).Reshape(rows, columns))

/// A term for any calculus, and its D and σ at a point by plain linear algebra.
type private Case =
    { Term: Calculus -> Equation
      Diffusion: float[] -> Matrix<float>
      Sigma: float[] -> Matrix<float> }

let private expand (value: Expr) point =
    match at point value with
    | [| scalar |] -> Matrix<float>.Build.DenseDiagonal(size, size, scalar)
    | diagonal when value.Columns = 1 -> Matrix<float>.Build.DenseOfDiagonalArray diagonal
    | entries -> ofRows size entries

let private fromSigma term (sigma: float[] -> Matrix<float>) =
    { Term = term
      Sigma = sigma
      Diffusion = fun point -> 0.5 * (sigma point).TransposeAndMultiply(sigma point) }

let private noise value = fromSigma (fun calculus -> Equation.Noise(value, calculus)) (expand value)

let private shared value =
    fromSigma (fun calculus -> Equation.SharedNoise(value, calculus)) (fun point -> ofRows size (at point value))

let private diffusion value =
    let root point =
        let eigen = (expand value point + (expand value point).Transpose()).Evd Symmetricity.Symmetric
        let roots = eigen.D.Map(fun value -> if value > 1e-12 then sqrt value else 0.0)
        eigen.EigenVectors * roots * eigen.EigenVectors.Transpose()

    { Term = fun calculus -> Equation.Diffusion(value, calculus)
      Diffusion = expand value
      Sigma = root }

let private skewed =
    Gen.map2
        (fun (a: Expr) (b: Expr) -> diffusion (0.2 * Expr.Outer(a, a) + Expr.Identity size + b - Expr.Transpose b))
        (field size size)
        (field size size)

let private cases =
    [ "scalar noise", field 1 1 |> Gen.map noise
      "diagonal noise", field size 1 |> Gen.map noise
      "entrywise noise", numbers size |> Gen.map (fun c -> noise (Expr.Vector c * Expr.Sqrt(1.0 + x * x)))
      "shared noise", field size 1 |> Gen.map shared
      "narrow noise", field size 2 |> Gen.map noise
      "correlated noise", field size size |> Gen.map noise
      "wide noise", field size 5 |> Gen.map noise
      "scalar diffusion", field 1 1 |> Gen.map (Expr.Exp >> diffusion)
      "diagonal diffusion", field size 1 |> Gen.map (Expr.Exp >> diffusion)
      "coupled diagonal diffusion", Gen.constant (diffusion (Expr.Exp(0.3 * x * Expr.Mean x)))
      "singular diffusion", field size 1 |> Gen.map (fun v -> diffusion (Expr.Outer(v + 2.0, v + 2.0)))
      "non-symmetric diffusion", skewed ]

let private logDensity = Expr.Sin(x[0] * x[1]) + 0.7 * x[2] - 0.2 * Expr.Sum(Expr.Pow(x, 4.0))
let private density point = exp (at point logDensity).[0]
let private drift = Expr.Stack(x[1], -x[0] * x[2], Expr.Constant 0.4)
let private asVector (values: float[]) = Vector<float>.Build.DenseOfArray values

let private partial j (f: float[] -> Vector<float>) (point: float[]) =
    let shifted by = f (Array.updateAt j (point[j] + by) point)
    (shifted 1e-5 - shifted -1e-5) / 2e-5

/// Σⱼ ∂ⱼ(Mᵢⱼ p)
let private divergence (matrix: float[] -> Matrix<float>) point =
    List.init size (fun j -> partial j (fun y -> (matrix y).Column j * density y) point) |> List.reduce (+)

let private definition case calculus point =
    let spread =
        match calculus with
        | Calculus.Ito -> divergence case.Diffusion point
        | Calculus.Stratonovich -> 0.5 * case.Sigma point * divergence (fun y -> (case.Sigma y).Transpose()) point
        | _ -> case.Diffusion point * divergence (fun _ -> Matrix<float>.Build.DenseIdentity size) point

    (asVector (at point drift) - spread / density point).ToArray()

let private score = Derivative.Grad(logDensity, x)

let private matchesDefinition case calculus point =
    let dynamics = dynamicsOf (Equation.Drift drift + case.Term calculus)
    let expected = definition case calculus point
    allClose 2e-5 $"{calculus} velocity" expected (at point (dynamics.Drift - dynamics.Diffuse score))

    let asIto =
        asVector (at point dynamics.ItoDrift) - divergence (expand dynamics.DiffusionMatrix) point / density point

    allClose 2e-5 $"{calculus} as an Itô equation" expected (asIto.ToArray())

let private kickCovariance (dynamics: Dynamics) point =
    List.init dynamics.NoiseCount (fun k -> asVector (at point (dynamics.Kick(Expr.Unit(k, dynamics.NoiseCount)))))
    |> List.map (fun column -> column.ToColumnMatrix() * column.ToRowMatrix())
    |> List.reduce (+)

/// The variance of the density with zero flux, exp ∫ b/D, by the midpoint rule in u = atan x.
let private stationaryVariance (dynamics: Dynamics) =
    let step = System.Math.PI / 4000.0
    let slope u = (dynamics.Drift / dynamics.Diffusion).Evaluate(struct (Variables.Position 1, [| tan u |])).[0]
    let grid = Array.init 1990 (fun i -> (float i + 0.5) * step)

    // With x = tan u, dx = du / cos² u.
    let addStep (sum: float) (u: float) =
        let middle = u + step / 2.0
        sum + step * slope middle / cos middle ** 2.0

    let logs = Array.scan addStep 0.0 grid
    let weights = grid |> Array.mapi (fun i u -> exp logs[i] / cos u ** 2.0)
    Array.sum (Array.map2 (fun u weight -> tan u ** 2.0 * weight) grid weights) / Array.sum weights

[<Tests>]
let tests =
    testList
        "calculus"
        [ for name, generated in cases do
              property
                  $"{name} has the flux that each calculus defines"
                  2
                  (Gen.zip generated (numbers size))
                  (fun (case, point) ->
                      for calculus in [ Calculus.Ito; Calculus.Stratonovich; Calculus.Fick ] do
                          matchesDefinition case calculus point)

          property
              "kicks have the covariance of the summed diffusions"
              25
              (Gen.zip (Gen.oneof (List.map snd cases) |> Gen.two) (numbers size))
              (fun ((first, second), point) ->
                  let dynamics = dynamicsOf (first.Term Calculus.Ito + second.Term Calculus.Fick)
                  let total = first.Diffusion point + second.Diffusion point
                  allClose 1e-12 "D" (total.ToRowMajorArray()) (at point dynamics.DiffusionMatrix)
                  let expected = (total + total.Transpose()).ToRowMajorArray()
                  allClose 5e-5 "σσᵀ" expected ((kickCovariance dynamics point).ToRowMajorArray()))

          test "kicks stay accurate when the variables have very different units" {
              let units = Expr.Vector(1e4, 1.0, 1e-5)
              let shape = Expr.Matrix [| [| 1.0; 1.5; 0.0 |]; [| 0.5; 1.0; 0.0 |]; [| 0.0; 0.0; 2.0 |] |]
              let scaled = shape * Expr.Outer(units, units)

              for value in [ scaled; scaled * (1.0 + x[0] * x[0]) ] do
                  let actual = kickCovariance (dynamicsOf (Equation.Diffusion value)) [| 0.0; 1.0; 2.0 |]
                  let unscaled = Array.map2 (/) (actual.ToRowMajorArray()) (Expr.Outer(units, units).Evaluate())
                  allClose 2e-5 "σσᵀ" [| 2.0; 2.0; 0.0; 2.0; 2.0; 0.0; 0.0; 0.0; 4.0 |] unscaled

              refuses [ "symmetric root"; "noise matrix" ] (fun () ->
                  dynamicsOf (Equation.Diffusion(scaled * (1.0 + x[0] * x[0]), Calculus.Stratonovich)))
          }

          property
              "a transposed D or another calculus is caught"
              2
              (Gen.zip skewed (numbers size))
              (fun (case, point) ->
                  let dynamics = dynamicsOf (Equation.Drift drift + case.Term Calculus.Ito)
                  let transposed = at point (dynamics.DiffuseTransposed score)
                  let expected = (case.Diffusion point).TransposeThisAndMultiply(asVector (at point score))
                  allClose 1e-12 "Dᵀ score" (expected.ToArray()) transposed

                  let gap calculus velocity =
                      (asVector (definition case calculus point) - asVector (at point velocity)).L2Norm()

                  Expect.isGreaterThan
                      (gap Calculus.Ito (dynamics.Drift - dynamics.DiffuseTransposed score))
                      1e-3
                      "transposed"

                  Expect.isGreaterThan
                      (gap Calculus.Stratonovich (dynamics.Drift - dynamics.Diffuse score))
                      1e-3
                      "calculus")

          for calculus, word, variance in
              [ Calculus.Ito, "Itô", 1.0 / 9.0
                Calculus.Stratonovich, "Stratonovich", 1.0 / 8.0
                Calculus.Fick, "Fick", 1.0 / 7.0 ] do
              test $"drift -x with D = 0.1(1 + x²) settles at the known variance under {word}" {
                  let y = Variables.Position 1
                  let equation = Equation.Drift(-y) + Equation.Diffusion(0.1 * (1.0 + y * y), calculus)
                  let dynamics = Dynamics.Of(Problem(equation, Distribution.StandardNormal 1, 1.0))
                  close 1e-5 "variance" variance (stationaryVariance dynamics)
                  Expect.stringContains (Seq.exactlyOne dynamics.Notes) word "the note"
              }

          property
              "the root of a singular matrix survives single precision"
              1
              (Gen.arrayOfLength 200 (numbers size))
              (fun points ->
                  let column = 2.0 + Expr.Sin(x * Expr.Sum x)

                  let viaRoot =
                      dynamicsOf (Equation.Diffusion(0.5 * Expr.Outer(column, column), Calculus.Stratonovich))

                  let direct = dynamicsOf (Equation.SharedNoise(column, Calculus.Stratonovich))
                  let actual = CompiledFunction([| x |], viaRoot.Drift, Precision.Bits32).Evaluate [| points |]
                  Array.iter2 (fun point -> allClose 1e-2 "drift" (at point direct.Drift)) points actual)

          test "entrywise noise in the largest dimension stays a small expression" {
              let y = Variables.Position Limits.Dimension
              let dynamics = Dynamics.Of(Problem(Equation.Noise(1.0 + y * y), Distribution.StandardNormal y.Size, 1.0))
              Expect.isLessThan (Graph.Order [ dynamics.Drift ]).Count 30 "nodes"

              allClose
                  1e-12
                  "drift"
                  (Array.create y.Size -20.0)
                  (dynamics.Drift.Evaluate(struct (y, Array.create y.Size 2.0)))
          }

          test "square-root noise has a finite correction at and below zero" {
              let dynamics = dynamicsOf (Equation.Noise(2.0 * Expr.Sqrt(Expr.Max(Expr.Constant 0.0, x))))
              allClose 1e-12 "drift" [| 0.0; -2.0; -2.0 |] (at [| -1.0; 0.0; 3.0 |] dynamics.Drift)
          } ]
