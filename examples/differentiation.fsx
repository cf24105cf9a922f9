// Differentiation on its own. Every operator maps expressions to expressions, so they nest to any depth.
#load "references.fsx"

open Scvm
open Scvm.Experiments
open References

let valueOf (scalar: Expr) = scalar.Evaluate()[0]

diff (diff (diff sin)) (expr 0.5) |> valueOf |> verify "The third derivative of sin" (-cos 0.5) 1e-12

// An inner derivative does not confuse its variable with an outer one.
diff (fun x -> x * diff (fun y -> x + y) (expr 1.0)) (expr 1.0)
|> valueOf
|> verify "d/dx (x · d/dy (x + y))" 1.0 1e-12

// The heat kernel satisfies the heat equation.
let kernel (t: Expr) (x: Expr) = exp (-(dot x x) / (4.0 * t)) / t ** 1.5
let t, x = Var.scalar "t", Var.vector "x" 3
let residual = diff (fun t -> kernel t x) t - laplacian (kernel t) x

// For many points, compile once. Each input and the result have one row per point.
let points = (Distribution.standardNormal 3).Sample(10_000, RandomKey 1L)
let times = Array.create points.Length [| 0.7 |]

CompiledFunction([| t; x |], residual).Evaluate(times, points)
|> Seq.map (fun row -> abs row[0])
|> Seq.max
|> verify "The largest residual of the heat equation" 0.0 1e-10

let rosenbrock (x: Expr) = (1.0 - x[0]) ** 2.0 + 100.0 * (x[1] - x[0] ** 2.0) ** 2.0
let curvature = hessian rosenbrock (expr [ 1.0; 1.0 ]) |> Rows.ofExpr |> Rows.toMatrix
curvature.Determinant() |> verify "The determinant of Rosenbrock's Hessian" 400.0 1e-8
