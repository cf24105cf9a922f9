module Scvm.PropertyTests.AdjointTests

open Expecto
open Scvm
open Scvm.Baselines

let private y = Variables.Position 2
let private start = Distribution.Gaussian([| 0.6; -0.3 |], [| [| 0.5; 0.2 |]; [| 0.2; 0.3 |] |])

let private swirl =
    let diffusion = Expr.Matrix [| [| 0.5; 0.3 |]; [| 0.0; 0.3 |] |] * (1.0 + 0.3 * Expr.Sin(y[0]))
    Problem(Equation.Drift(Expr.Stack(y[1], -Expr.Sin(y[0])) - 0.5 * y) + Equation.Diffusion diffusion, start, 0.5)

let private normals (count: int) (seed: int64) = Distribution.StandardNormal(1).SampleFlat(0L, count, RandomKey seed)

let private node (recipe: Recipe) (integrator: Integrator) =
    SolverOptions(
        Recipe = recipe,
        Method = Method.Node,
        Objective = Objective.Score,
        Integrator = integrator,
        Tolerance = (if integrator = Integrator.Adaptive then System.Nullable 1e-10 else System.Nullable()),
        Width = 5,
        Depth = 2,
        Iterations = 1,
        Precision = Precision.Bits64
    )

[<Tests>]
let tests =
    testList
        "Baselines: adjoint"
        [ for recipe, integrator in [ Recipe.Paper, Integrator.Adaptive; Recipe.Auto, Integrator.Rk4 ] do
              test $"the gradient matches finite differences with the recipe {recipe} and {integrator}" {
                  let state = Solver.Init(swirl, node recipe integrator).Inner :?> MatchingState
                  let equation = AdjointEquation state.Plan
                  let size = state.Progress.Weights.Length
                  let along (step: float) (direction: float[]) = Array.mapi (fun i value -> value + step * direction[i])

                  let weights = along 0.05 (normals size 1L) state.Progress.Weights
                  let points = start.SampleFlat(0L, 7, RandomKey 2L)

                  let differentiate at = equation.Differentiate(at, points, [| 0.37; 1.0 |], 60)
                  let gradient = (differentiate weights)[.. size - 1]

                  for seed in 3L .. 5L do
                      let direction = normals size seed
                      let loss step = Array.last (differentiate (along step direction weights))
                      let slope = Array.sum (Array.map2 (*) gradient direction)
                      Check.close 1e-4 "the slope" ((loss 1e-5 - loss -1e-5) / 2e-5) slope
              }

          test "training lowers the independently measured residual" {
              let options =
                  SolverOptions(Method = Method.Adjoint, Width = 8, Depth = 1, Batch = 32, Times = 4, Iterations = 100)

              let first = BaselineSolver.Init(swirl, options)
              let before = first.ToSolution().Verdict.Error
              let after = Solver.Finish(first).Verdict.Error
              Expect.isLessThan after (before / 4.0) "the bound"
          } ]
