module Scvm.PropertyTests.DerivativeTests

open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private x = Expr.Variable("x", 3)
let private m = Expr.Variable("m", 2, 3)
let private t = Expr.Variable "t"
let private variables = [ x; m; t ]
let private anyShape generator = Gen.zip (gen.Bind(shapes, generator variables 4)) keys
let private fields = Gen.zip (smooth [ x; x; m; t ] 4 (3, 1)) keys
let private diff (f: Expr -> Expr) (at: Expr) = Derivative.Diff(System.Func<Expr, Expr> f, at)
let private grad (f: Expr -> Expr) (at: Expr) = Derivative.Grad(System.Func<Expr, Expr> f, at)

/// Differentiates once more, checks the result against differences of the previous derivative, and returns it.
let private nextOrder point (y: Expr) (by: Expr, isForward: bool, key: RandomKey) =
    let tangent = constantLike key by
    let cotangent = constantLike (key.Split 1L) y

    if isForward then
        let derivative = Derivative.Jvp(y, by, tangent)
        closeInNorm 1e-7 "forward" (slopeAlong y by tangent.Values point) (derivative.Evaluate point)
        derivative
    else
        let derivative = Derivative.Vjp(y, by, cotangent)
        let expected = slopeAlong (Expr.Dot(cotangent, y)) by tangent.Values point
        closeInNorm 1e-7 "reverse" expected (Expr.Dot(derivative, tangent).Evaluate point)
        derivative

let private sweeps = Gen.zip3 (Gen.elements variables) (Gen.elements [ true; false ]) keys |> Gen.listOfLength 3

let private randomExpressions =
    [ property "three nested derivatives in any modes match finite differences" 1000 (Gen.zip (anyShape smooth) sweeps)
      <| fun ((y, key), sweeps) -> sweeps |> List.fold (nextOrder (bindings key variables)) y |> ignore

      property "forward agrees with reverse, kinks included" 200 (anyShape continuous) (fun (y, key) ->
          let point = bindings key variables

          for by in variables do
              let tangent = constantLike (key.Split "tangent") by
              let cotangent = constantLike (key.Split "cotangent") y
              let forward = Expr.Dot(cotangent, Derivative.Jvp(y, by, tangent))
              let reverse = Expr.Dot(tangent, Derivative.Vjp(y, by, cotangent))
              allClose 1e-11 $"by {by}" (forward.Evaluate point) (reverse.Evaluate point))

      property "simplifying and folding constants keep the value" 2000 (anyShape verbatim) (fun (y, key) ->
          let point = bindings key variables
          let simple = simplified y
          Expect.equal (simple.Rows, simple.Columns) (y.Rows, y.Columns) "the shape"
          allClose 1e-12 "simplified" (y.Evaluate point) (simple.Evaluate point)

          let fix (y: Expr) (struct (variable: Expr, value)) =
              y.Substitute(variable, Expr.Literal(value, variable.Rows, variable.Columns))

          allClose 1e-12 "folded" (y.Evaluate point) (Array.fold fix simple point).Values)

      property "expressions built alike are one object" 50 (anyShape verbatim) (fun (y, _) ->
          Expect.isTrue (obj.ReferenceEquals(simplified y, simplified y)) "the same object") ]

let private divergence =
    [ property "the divergence is the Jacobian's trace and matches finite differences" 100 fields (fun (field, key) ->
          let point = bindings key variables
          let exact = Derivative.Div(field, x).Evaluate point
          let jacobian = Derivative.Jacobian(field, x).Evaluate point
          let columns = Array.init 3 (fun j -> slopeAlong field x (Expr.Unit(j, 3).Values) point)
          closeInNorm 1e-8 "the Jacobian" (Array.transpose columns |> Array.concat) jacobian
          allClose 1e-12 "the trace" [| jacobian[0] + jacobian[4] + jacobian[8] |] exact
          allClose 1e-7 "differences" [| List.sumBy (fun i -> columns[i][i]) [ 0; 1; 2 ] |] exact)

      property "Hutchinson's estimate averages to the divergence over all sign probes" 100 fields (fun (field, key) ->
          let point = bindings key variables
          let probe = Expr.Variable("probe", 3)
          let estimate = Derivative.ProbedDiv(field, x, probe)
          let signs bits = Array.init 3 (fun i -> float (2 * (bits >>> i &&& 1) - 1))
          let at bits = estimate.Evaluate(Array.append point [| struct (probe, signs bits) |])[0]
          allClose 1e-12 "the mean" (Derivative.Div(field, x).Evaluate point) [| List.averageBy at [ 0..7 ] |])

      property "the Hessian is symmetric and its trace is the Laplacian" 50 fields (fun (field, key) ->
          let point = bindings key variables
          let y = Expr.Dot(field, x)
          let h = Derivative.Hessian(y, x).Evaluate point
          closeInNorm 1e-12 "the transpose" h (h |> Array.chunkBySize 3 |> Array.transpose |> Array.concat)
          allClose 1e-12 "the trace" [| h[0] + h[4] + h[8] |] (Derivative.Laplacian(y, x).Evaluate point)) ]

let private edges =
    [ test "nested derivatives do not confuse their perturbations" {
          for outer in [ diff; grad ] do
              for inner in [ diff; grad ] do
                  let at2 f = (outer f t).Evaluate(struct (t, [| 2.0 |]))
                  allClose 0.0 "d/du (u · d/dv (u + v))" [| 1.0 |] (at2 (fun u -> u * inner (fun v -> u + v) u))
                  allClose 0.0 "d/du (u · d/dv uv²)" [| 24.0 |] (at2 (fun u -> u * inner (fun v -> u * v * v) u))
                  allClose 0.0 "a captured point" [| 2.0 |] (at2 (fun u -> inner (fun v -> t * u * v) t))
      }

      test "the square of a norm or an absolute value is smooth at 0, however it is written" {
          let origin = struct (x, Array.zeroCreate 3)
          let norm = Expr.Norm x
          let size = Expr.Abs x
          allClose 0.0 "the norm's gradient" [| 0; 0; 0 |] (Derivative.Grad(norm, x).Evaluate origin)

          for y in [ Expr.Pow(norm, 2.0); norm * norm; Expr.Sum(Expr.Pow(size, 2.0)); Expr.Dot(size, size) ] do
              allClose 0.0 $"{y}" [| 2; 0; 0; 0; 2; 0; 0; 0; 2 |] (Derivative.Hessian(y, x).Evaluate origin)
      }

      test "a power has finite derivatives at a base of 0" {
          let y = Expr.Pow(x, Expr.Vector(0.0, 1.0, 2.5) * t)
          let point = [| struct (x, Array.zeroCreate 3); struct (t, [| 1.0 |]) |]
          allClose 0.0 "by the base" [| 0; 1; 0 |] (Derivative.Grad(Expr.Sum y, x).Evaluate point)
          allClose 0.0 "by the exponent" [| 0; 0; 0 |] (Derivative.Diff(y, t).Evaluate point)
      }

      property "fixed powers have their values" 20 keys (fun key ->
          let value = 1.2 + (numbers key 1)[0]

          for power in [ -65.0; -7.0; -2.0; -0.5; 0.0; 0.5; 1.0; 2.5; 6.0; 13.0; 64.0 ] do
              for root in [ t; Expr.Abs -t; Expr.Norm -t ] do
                  close
                      1e-13
                      $"power {power}"
                      1.0
                      (Expr.Pow(root, power).Evaluate(struct (t, [| value |]))[0] / value ** power))

      test "an expression 20,000 levels deep is differentiated, printed, interpreted and compiled" {
          let steps = [ 1..20_000 ]
          let y = steps |> List.fold (fun (y: Expr) _ -> y + t * y) (Expr.Constant 1.0)
          let expected = [| 20_000.0 * 1.0001 ** 19_999.0 |]
          Expect.isLessThan (string y).Length 2000 "the length of its text"
          allClose 1e-10 "reverse" expected (Derivative.Grad(y, t).Evaluate(struct (t, [| 1e-4 |])))
          let compiled = CompiledFunction([| t |], Derivative.Diff(y, t), Precision.Bits64)
          allClose 1e-10 "forward" expected (compiled.EvaluateFlat [| 1e-4 |])
      }

      test "wrong shapes and missing values are refused" {
          refuses [ "add"; "a vector of 3"; "a 2 by 3 matrix" ] (fun () -> x + m)
          refuses [ "matrix product" ] (fun () -> Expr.MatMul(m, m))
          refuses [ "scalar function" ] (fun () -> Derivative.Grad(x, x))
          refuses [ "by a variable" ] (fun () -> Derivative.Grad(t, t * t))
          refuses [ "tangent"; "a vector of 3" ] (fun () -> Derivative.Jvp(x, x, t))
          refuses [ "'t'"; "no value" ] (fun () -> t.Evaluate())
          refuses [ "'t'"; "not among the inputs" ] (fun () -> CompiledFunction([| x |], x * t, Precision.Bits64))
      } ]

[<Tests>]
let tests = testList "Derivatives" (randomExpressions @ divergence @ edges)
