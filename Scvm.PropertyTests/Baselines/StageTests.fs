module Scvm.PropertyTests.StageTests

open System.IO
open Expecto
open Scvm
open Scvm.Baselines
open Scvm.Experiments
open Scvm.Reports

let private x = Variables.Position 1
let private start = Distribution.Gaussian([| 0.2 |], [| [| 0.3 |] |])
let private well = Problem(Equation.Drift(x - x ** 3.0) + Equation.Diffusion 0.3, start, 1.0)

let private small =
    [ SolverOptions(Method = Method.Sde, Step = 0.013, Particles = 9001)
      SolverOptions(Method = Method.Dfe, Step = 0.02, Particles = 203, Width = 5, Iterations = 2)
      SolverOptions(Method = Method.Adjoint, Width = 5, Depth = 1, Batch = 17, Times = 3, Iterations = 9)
      SolverOptions(Method = Method.Jko, Step = 0.3, Particles = 301, Batch = 100, Width = 5, Iterations = 3)
      SolverOptions(
          Method = Method.JkoPd,
          Recipe = Recipe.Paper,
          Step = 0.3,
          Batch = 67,
          Width = 5,
          Depth = 1,
          Iterations = 3
      ) ]

let private answers (solution: Solution) =
    [ for time in [ 0.77; 0.0; 0.31; 1.0 ] do
          (solution.At time).Sample(5, RandomKey 1L) |> Array.concat
          (solution.At time).LogDensity [| [| 0.4 |] |] ]

let private onThreads (count: int) (work: unit -> 'T) =
    Workers.Threads <- count

    try
        work ()
    finally
        Workers.Threads <- 0

let private rotation =
    """
    dimension = 2
    time = 1
    [initial]
    type = "gaussian"
    mean = [1, 0]
    covariance = 0.3
    [equation]
    drift = "[x[2], -x[1]] - x"
    diffusion = 0.5
    [solver]
    width = 8
    """

[<Tests>]
let tests =
    testList
        "Baselines: stages"
        [ for options in small do
              test $"{options.Method} gives the same bits step by step, after saving and loading, and on two threads" {
                  Scratch.inFolder (fun folder ->
                      let first = Pipeline.init { Problem = well; Options = options; Seed = 4L }
                      let expected = onThreads 1 (fun () -> answers (Pipeline.finish first))
                      first |> Pipeline.steps |> Seq.item 6 |> Pipeline.save folder
                      let resumed = onThreads 2 (fun () -> Pipeline.load folder |> Pipeline.finish)
                      Expect.equal (answers resumed) expected "after resuming"
                      Pipeline.saveOver folder resumed.State
                      Expect.equal (answers ((Pipeline.load folder).ToSolution())) expected "after loading"
                      Check.refuses [ "Scvm.Baselines" ] (fun () -> RunFolder.Load folder))
              }

          test "the core solver, unused options, unsuitable equations and unreached times are refused" {
              let init problem options () = BaselineSolver.Init(problem, options)
              let only (method: Method) = SolverOptions(Method = method)
              let porous = Problem(Equation.InternalEnergy(Variables.Density ** 2.0), start, 1.0)
              let flock = Problem(Equation.Drift(Expr.Expect x - x), start, 1.0)
              let walled = Problem(well.Equation, start, 1.0, Domain = [| Boundary.Reflecting(-2.0, 2.0) |])
              Check.refuses [ "Scvm.Baselines" ] (fun () -> Solver.Init(well, only Method.Sde))
              Check.refuses [ "solver.step" ] (fun () -> Solver.Init(well, SolverOptions(Step = 0.1)))
              Check.refuses [ "solver.width"; "sde" ] (init well (SolverOptions(Method = Method.Sde, Width = 8)))
              Check.refuses [ "solver.step"; "not 0" ] (init well (SolverOptions(Method = Method.Dfe, Step = 0.0)))
              Check.refuses [ "know no density" ] (init porous (only Method.Sde))
              Check.refuses [ "each path alone" ] (init flock (only Method.Adjoint))
              Check.refuses [ "walls" ] (init walled (only Method.Dfe))
              Check.refuses [ "only reached" ] (fun () -> (init well small.Head ()).Advance(3).ToSolution().At 0.5)
          }

          test "a comparison method's verdict catches too long a step" {
              let problem = Problem(Equation.Drift(2.0 - 3.0 * x) + Equation.Diffusion 0.3, start, 1.0)
              let coarse = SolverOptions(Method = Method.Jko, Step = 0.5, Width = 5, Iterations = 100)
              Expect.isNull (Solver.Solve problem).Verdict.Warning "the exact solution"
              Expect.isNotNull (Solver.Finish(BaselineSolver.Init(problem, coarse))).Verdict.Warning "two steps"
          }

          test "compare never measures a grid against itself" {
              Scratch.inFolder (fun folder ->
                  let file = Shell.put folder "well.toml" Shell.doubleWell
                  let measures = [ "--time"; "1"; "--metric"; "tv"; "--out"; folder ]
                  let compare settings = Shell.scvm ([ "compare"; file; "--methods"; "grid" ] @ measures @ settings)
                  let rows () = Shell.cells (File.ReadAllText(Path.Combine(folder, "compare.csv")))

                  // At this accuracy the run stops at the very resolution of the usual reference.
                  let output = compare [ "--set"; "solver={}"; "--set"; "solver.accuracy=2e-5" ]
                  Shell.mentions [ "grid is as fine as the reference" ] output
                  let error = Shell.number (Array.exactlyOne (rows ())).[7]
                  Expect.isGreaterThan error 1e-7 "the distance from a finer grid"
                  Expect.isLessThan error 2e-5 "the distance from a finer grid")
          }

          test "compare leaves out a grid that no finer one can measure" {
              Scratch.inFolder (fun folder ->
                  let steady =
                      "dimension = 1\ntime = 'stationary'\nequation = { drift = 3, noise = 1 }\n"
                      + "domain.x = { max = 1, boundary = 'absorbing', reset = 0.5 }"

                  let words = [ "compare"; Shell.put folder "reset.toml" steady; "--methods"; "grid"; "--out"; folder ]
                  Shell.scvm words |> Shell.mentions [ "grid is left out"; "is misplaced" ]
                  Expect.isEmpty (Shell.cells (File.ReadAllText(Path.Combine(folder, "compare.csv")))) "the rows")
          }

          test "compare gives each method its own options, and writes every run" {
              Scratch.inFolder (fun folder ->
                  let words = [ "compare"; Shell.put folder "rotation.toml" rotation; "--out"; folder; "--methods" ]

                  let measures =
                      [ "--seeds"; "2"; "--time"; "1"; "--metric"; "bures" ]
                      @ [ "--set"; "sde:solver.step=0.5"; "--set"; "sde:solver.recipe=paper" ]
                      @ [ "--set"; "solver.particles=2000" ]

                  Shell.scvm (words @ "node,sde" :: measures) |> Shell.mentions [ "sampling floor"; "took no step" ]
                  let rows = Shell.cells (File.ReadAllText(Path.Combine(folder, "compare.csv")))
                  let runs = [ for row in rows -> row[0], row[1], row[2], Shell.number row[7] < 0.05 ]

                  let expected =
                      [ "node", "0", "0", true
                        "node", "1", "0", true
                        "sde", "0", "2", false
                        "sde", "1", "2", false ]

                  Expect.equal runs expected "the method, the seed, the steps, and whether the error is small"

                  File.ReadAllText(Path.Combine(folder, "compare.html"))
                  |> Shell.mentions [ "Error against training time" ]

                  Shell.exits 2 [ "gradient" ] (words @ [ "sde,jko" ])
                  Shell.exits 2 [ "solver.width" ] (words @ [ "sde" ])
                  Shell.exits 2 [ "jko-pd"; "euler" ] (words @ [ "euler" ]))
          } ]
