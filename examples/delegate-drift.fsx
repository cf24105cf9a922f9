// A drift that is not an expression: here a spline through a table of measured forces.
#load "references.fsx"

open MathNet.Numerics.Interpolation
open Scvm
open Scvm.Experiments
open References

let positions = [| -8.0 .. 0.5..8.0 |]
let force = CubicSpline.InterpolateNatural(positions, Array.map tanh positions)

let solution =
    Equation.driftFunction (fun _ x -> [| force.Interpolate x[0] |]) + Equation.noise 1.0
    |> Experiment.create (Distribution.mixture [ 0.5, [ -0.25 ]; 0.5, [ 0.25 ] ] 0.25) 1.0
    |> Experiment.withIterations 200
    |> Pipeline.solve

printfn $"{solution}"

// For the force tanh x this is Beneš's equation: at time t, two Gaussians of variance s = t + 1/4 around ±s.
solution.At(1.0).Sample(4000, RandomKey 1L)
|> Array.averageBy (fun point -> point[0] ** 2.0)
|> verify "E[x²] at t = 1" (1.25 + 1.25 ** 2.0) 0.25
