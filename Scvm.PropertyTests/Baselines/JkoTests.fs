module Scvm.PropertyTests.JkoTests

open Expecto
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.Baselines

/// A dimension, a recipe and a seed.
let private networks =
    Gen.zip3 (Gen.elements [ 1; 2; 5 ]) (Gen.elements [ Recipe.Auto; Recipe.Paper ]) (Gen.choose (0, 100_000))

let private network (d: int) (recipe: Recipe) =
    ConvexNetwork(d, SolverOptions(Recipe = recipe, Width = 7, Depth = 3), RandomKey 1L)

let private normals (count: int) (key: RandomKey) = Distribution.StandardNormal(1).SampleFlat(0L, count, key)

/// Weights far from their first values, and then a centre and a scale.
let private values (net: ConvexNetwork) (constrain: float[] -> float[]) (key: RandomKey) =
    let first = net.FirstWeights()
    let weights = Array.map2 (fun value noise -> value + 0.4 * noise) first (normals first.Length key)
    Array.concat [ constrain weights; normals net.Map.Size (key.Split 1L); [| 1.7 |] ]

let private requireConvex (constrain: ConvexNetwork -> float[] -> float[]) (d, recipe, seed: int) =
    let net = network d recipe
    let key = RandomKey(int64 seed)
    let all = values net (constrain net) key

    let bindings =
        [| for part in Summand.EndToEnd(Seq.append net.Weights net.Units, false) ->
               struct (part.Value, Array.sub all part.Offset part.Value.Size) |]

    for point in normals (5 * d) (key.Split 2L) |> Array.map ((*) 3.0) |> Array.chunkBySize d do
        let entries = net.Jacobian.Evaluate [| yield! bindings; struct (Variables.Position d, point) |]
        let hessian = Matrix<float>.Build.DenseOfRowMajor(d, d, entries)
        Check.closeInNorm 1e-10 "the transposed Jacobian" entries (hessian.ToColumnMajorArray())
        let least = hessian.Evd(Symmetricity.Symmetric).EigenValues |> Seq.map _.Real |> Seq.min
        Expect.isGreaterThan least 0.0 "the least curvature"

let private moments (law: ILaw) =
    let sample = law.Sample(40_000, RandomKey 3L) |> Array.map Array.head
    let mean = Array.average sample
    mean, sqrt (sample |> Array.averageBy (fun value -> pown (value - mean) 2))

let private solve (options: SolverOptions) (problem: Problem) = Solver.Finish(BaselineSolver.Init(problem, options))

let private x = Variables.Position 1
let private start = Distribution.Gaussian([| 1.5 |], [| [| 0.49 |] |])

[<Tests>]
let tests =
    testList
        "Baselines: JKO"
        [ Check.property "the networks are convex" 30 networks (requireConvex _.Project)

          test "without the projection they are not" {
              let flipped (_: ConvexNetwork) = Array.map ((*) -3.0)
              Check.catches "a negative weight" (fun () -> requireConvex flipped (2, Recipe.Auto, 4))
          }

          Check.property "the inversion round-trips" 6 networks (fun (d, recipe, seed) ->
              let net = network d recipe
              let key = RandomKey(int64 seed)
              let chain = MapChain(net, Precision.Bits64)

              for share in [ 0.3; 1.0 ] do
                  let link = Link(values net net.Project key, share)
                  let points = normals (37 * d) (key.Split 2L)
                  let images = Array.copy points
                  chain.Push([ link ], images, null)
                  Check.closeInNorm 1e-4 "the points" points (chain.Invert(link, images)))

          // The new mean is m/(1 + ah), and the new deviation solves (1 + ah)s² − s₀s − Dh = 0.
          for method in [ Method.Jko; Method.JkoPd ] do
              test $"one {method} step on a Gaussian matches its closed form" {
                  let a = 2.0
                  let diffusion = 0.8
                  let h = 0.5
                  let problem = Problem(Equation.Drift(-a * x) + Equation.Diffusion diffusion, start, h)
                  let law = (solve (SolverOptions(Method = method, Step = h, Width = 8)) problem).At h
                  let shrink = 1.0 + a * h
                  let deviation = (0.7 + sqrt (0.49 + 4.0 * shrink * diffusion * h)) / (2.0 * shrink)
                  let expected = Distribution.Gaussian([| 1.5 / shrink |], [| [| deviation * deviation |] |])
                  let mean, spread = moments law
                  Check.allClose 0.012 "the mean and the deviation" [| 1.5 / shrink; deviation |] [| mean; spread |]
                  let points = [| [| 0.1 |]; [| 0.75 |]; [| 1.3 |] |]
                  Check.allClose 0.03 "the log density" (expected.LogDensity points) (law.LogDensity points)
              }

              for recipe in [ Recipe.Auto; Recipe.Paper ] do
                  test $"{method} follows a porous medium of mass 3 under the recipe {recipe}" {
                      let energy = Equation.InternalEnergy(Variables.Density * Variables.Density)
                      let problem = Problem(energy, Distribution.Barenblatt(1, 2.0, 1.0), 0.1, Mass = 3.0)

                      let options =
                          SolverOptions(
                              Method = method,
                              Recipe = recipe,
                              Step = 0.0125,
                              Width = 16,
                              Depth = 2,
                              Batch = 256,
                              Iterations = 150,
                              LearningRate = 3e-3
                          )

                      let _, expected = moments ((ExactSolution.Of problem).At 0.1)
                      Expect.isGreaterThan expected (1.5 * snd (moments problem.Initial)) "the exact spread"
                      Check.close 0.035 "the spread" expected (snd (moments ((solve options problem).At 0.1)))
                  }

          test "between steps the density integrates to 1" {
              let problem = Problem(Equation.Potential(x ** 4.0 / 4.0) + Equation.Diffusion 0.5, start, 1.0)

              let law =
                  (solve (SolverOptions(Method = Method.Jko, Step = 0.25, Width = 8, Iterations = 30)) problem).At 0.6

              let densities = law.LogDensity [| for i in -500 .. 500 -> [| float i / 100.0 |] |] |> Array.map exp
              Check.close 1e-3 "the mass" 1.0 (Array.sum densities / 100.0)
          }

          test "an equation that is no gradient flow is refused with the reason" {
              let y = Variables.Position 2
              let p = Variables.Density

              for reason, equation in
                  [ "not the gradient", Equation.Drift(Expr.Stack(y[1], -y[0]))
                    "depends on the time", Equation.Drift(Variables.Time - y)
                    "one constant number", Equation.Diffusion(Expr.Vector(1.0, 2.0))
                    "interaction", Equation.Interaction(Expr.Dot(Variables.Difference 2, Variables.Difference 2))
                    "more than p", Equation.InternalEnergy(p * p * (1.0 + y[0] * y[0])) ] do
                  let problem = Problem(equation, Distribution.StandardNormal 2, 1.0)

                  Check.refuses [ "gradient flow"; reason ] (fun () ->
                      BaselineSolver.Init(problem, SolverOptions(Method = Method.Jko)))
          } ]
