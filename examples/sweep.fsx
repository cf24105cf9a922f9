// A sweep over experiments is a List.map.
#load "references.fsx"

open Scvm
open Scvm.Experiments
open References

let experiment (diffusion: float) =
    Equation.drift (-Var.position 1) + Equation.diffusion diffusion
    |> Experiment.create (Distribution.gaussian [ 2.0 ] 0.1) 1.0

let finalVariance (solution: Solution) = Moments.Of(solution.At 1.0, RandomKey 1L).Covariance.[0].[0].Value

let diffusions = [ 0.1; 0.3; 1.0; 3.0 ]
let variances = diffusions |> List.map (experiment >> Pipeline.solve >> finalVariance)

for diffusion, variance in List.zip diffusions variances do
    let exact = diffusion + (0.1 - diffusion) * exp -2.0
    verify $"Variance for D = {diffusion}" exact (0.1 * exact) variance
