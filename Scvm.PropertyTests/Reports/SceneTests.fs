module Scvm.PropertyTests.SceneTests

open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check
open Scvm.Reports

let private problemOf (potential: string) =
    let text =
        $"""
variables = ["x", "y"]
time = 2
initial = {{ type = "gaussian", mean = 0, covariance = 1 }}
equation = {{ potential = "{potential}", diffusion = 1 }}"""

    (ExperimentFile.parse [] text).Problem

let private obstaclesOf potential =
    Obstacles.find (problemOf potential) (Window.create { Low = -4.0; High = 6.0 } { Low = -3.0; High = 4.0 })

/// The centres of the cells that are inside an obstacle.
let private inside (found: Grid option) =
    [| for grid in Option.toArray found do
           for point, height in Array.zip (Grid.points grid.Size grid.Window) grid.Values do
               if height > 1.0 then
                   point |]

let private relaxing (start: Distribution) =
    let equation = Equation.Drift(-Variables.Position start.Dimension) + Equation.Diffusion(Expr.op_Implicit 0.5)
    Solver.Solve(Problem(equation, start, 2.0, Mass = 3.0))

let private between (low: float) (high: float) =
    Gen.choose (0, 1000) |> Gen.map (fun step -> low + (high - low) * float step / 1000.0)

[<Tests>]
let tests =
    testList
        "Reports: scenes"
        [ property
              "a ridge at any angle is found on a steep slope, and nothing else is"
              6
              (between 0.0 3.14)
              (fun angle ->
                  let a = cos angle
                  let b = sin angle
                  let ridge = sprintf "8*exp(-((%f)*(x - 1) + (%f)*y)^2/0.05)" a b
                  let cells = obstaclesOf $"(x - 9)^2 + 2*y^2 + x^4/50 + {ridge}" 0.0 |> inside

                  let farthest =
                      cells |> Array.map (fun point -> abs (a * (point[0] - 1.0) + b * point[1])) |> Array.max

                  Expect.isLessThan farthest 0.3 "the distance from the crest"
                  Expect.isGreaterThan cells.Length 700 "the cells along the ridge")

          test "a smooth potential has no obstacles" {
              for potential in
                  [ "x^2 + y^2"
                    "3*x"
                    "x^4/4 - 4*x^2 + y^2"
                    "exp(x) + y^6"
                    "cos(x) + cos(y)"
                    "norm(x) + abs(y)"
                    "t" ] do
                  Expect.isEmpty (obstaclesOf potential 0.0 |> inside) potential
          }

          test "an obstacle moves with the potential" {
              let at = obstaclesOf "x^2 + 9*exp(-((x - t)^2 + (y - 1)^2)/0.05)"

              for time in [ 0.0; 2.0 ] do
                  let centre = at time |> inside |> Array.transpose |> Array.map Array.average
                  allClose 0.05 "the centre" [| time; 1.0 |] centre
          }

          test "the density in a plane holds the mass, where the particles are" {
              let solution = relaxing (Distribution.Gaussian([| 3.0; -1.0 |], [| 0.1; 2.0 |]))
              let film = Film.ofSolution 3000 [| 0.5 |] solution
              let grid = (Density.onPlane 31 solution 0.5 film.Clouds[0]).Value |> Grid.refine 3
              let area = grid.Window.Across.Length * grid.Window.Up.Length / float grid.Values.Length

              let moment weight =
                  Array.map2
                      (fun point value -> weight point * value * area)
                      (Grid.points grid.Size grid.Window)
                      grid.Values
                  |> Array.sum

              close 0.01 "the mass" 3.0 (moment (fun _ -> 1.0))

              allClose
                  0.02
                  "the mean"
                  [| 3.0 * exp -0.5; -exp -0.5 |]
                  [| for i in 0..1 -> moment (Array.item i) / 3.0 |]
          }

          test "the density in a plane has no holes between sparse particles" {
              let solution = relaxing (Distribution.StandardNormal 2)
              let grid = (Density.onPlane 60 solution 0.5 (solution.At(0.5).Sample(40, RandomKey 0L))).Value
              let logDensities = solution.At(0.5).LogDensity(Grid.points grid.Size grid.Window)
              let everywhere = logDensities |> Array.map (fun value -> solution.Problem.Mass * exp value)
              allClose (Array.max everywhere / 255.0) "the density, to one shade" everywhere grid.Values
          }

          test "a marginal holds the mass" {
              let solution = relaxing (Distribution.Gaussian([| 3.0; -1.0; 0.0; 1.0 |], 0.3))

              let places, heights =
                  Density.marginal solution.Problem ((Film.ofSolution 3001 [| 1.0 |] solution).Clouds[0]) 1

              close 0.01 "the mass" 3.0 (Array.sum heights * (places[1] - places[0]))
          }

          test "key times are among the frames and the snapshots" {
              let law = Distribution.Gaussian([| 1.0 |], 0.5)

              let equation =
                  Equation.Keyframe(0.777, law, Interpolation.Score)
                  + Equation.Keyframe(1.501, law, Interpolation.Score)

              let solution =
                  Solver
                      .Init(Problem(equation, Distribution.StandardNormal 1, 2.0), SolverOptions(Width = 8))
                      .ToSolution()

              let times = Film.times 40 solution
              Expect.containsAll times [ 0.0; 0.777; 1.501; 2.0 ] "the frames"
              Expect.isAscending times "the frames"
              Expect.equal (Film.highlights solution) [| 0.0; 0.777; 1.501; 2.0 |] "the snapshots"
          }

          property
              "a cloud is seen along its thinnest direction, and not in a mirror"
              6
              (Gen.shuffle [ 4.0; 1.0; 0.05 ])
              (fun variances ->
                  let view =
                      Distribution.Gaussian([| 5.0; 0.0; -2.0 |], variances)
                      |> relaxing
                      |> Film.ofSolution 2000 [| 0.0 |]
                      |> Projection.view

                  let along (direction: float[]) variance = abs direction[Array.findIndex ((=) variance) variances]
                  allClose 0.01 "right, up and near" [| 1.0; 1.0; 1.0 |] (Array.map2 along view [| 1.0; 4.0; 0.05 |])

                  close
                      1e-9
                      "the determinant"
                      1.0
                      (MathNet.Numerics.LinearAlgebra.Matrix<float>.Build.DenseOfRowArrays(view).Determinant()))

          property
              "ticks lie inside the axis and say where they are"
              200
              (Gen.zip (between -1e4 1e4) (between -9.0 9.0))
              (fun (offset, power) ->
                  let extent = { Low = offset * 10.0 ** power; High = (offset + 1.0) * 10.0 ** power }
                  let ticks = Picture.ticks extent
                  Expect.isTrue (ticks.Length >= 2 && ticks.Length <= 7) "the number of ticks"

                  for value, label in ticks do
                      Expect.isLessThan (abs (extent.ShareOf value - 0.5)) 0.5001 "the place"
                      close 1e-6 label (extent.ShareOf value) (extent.ShareOf(float (label.Replace('−', '-')))))

          test "the colour ramp gets darker at every step" {
              let brightness (colour: Colour) =
                  0.2126 * float colour.Red + 0.7152 * float colour.Green + 0.0722 * float colour.Blue

              Expect.equal Palette.ramp[0] Palette.paper "the start"

              Expect.isDescending
                  (Palette.ramp |> Array.chunkBySize 2 |> Array.map (Array.head >> brightness))
                  "the brightness"
          } ]
