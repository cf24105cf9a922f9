// Samples the posterior of a Bayesian logistic regression, by following the Langevin flow from the prior.
#load "references.fsx"

open Scvm
open Scvm.Experiments
open References

let truth, count = [| 1.5; -1.0; 0.5 |], 80
let features = (Distribution.standardNormal 3).Sample(count, RandomKey 1L)
let coins = (Distribution.uniform [ 0.0 ] [ 1.0 ]).Sample(count, RandomKey 2L)
let chances = (sigmoid (matmul (expr features) (expr truth))).Evaluate()
let labels = Array.map2 (fun (coin: float[]) chance -> if coin[0] < chance then 1.0 else -1.0) coins chances

let logLikelihood (weights: Expr) = -sum(softplus (-(expr labels) * matmul (expr features) weights))
let prior, w = Distribution.standardNormal 3, Var.position 3

let solution =
    Equation.potential (dot w w / 2.0 - logLikelihood w) + Equation.diffusion 1.0
    |> Experiment.create prior 1.5
    |> Experiment.withWidth 32
    |> Experiment.withIterations 200
    |> Pipeline.solve

let draws = solution.At(1.5).Sample(2000, RandomKey 3L)
printfn $"{solution}"

// In three dimensions, weighting draws of the prior by their likelihood gives a second opinion.
let proposals = prior.Sample(100_000, RandomKey 4L)
let likelihoods = CompiledFunction([| w |], exp (logLikelihood w)).Evaluate proposals |> Array.concat

for i in 0..2 do
    let weighted = Array.map2 (fun (point: float[]) likelihood -> point[i] * likelihood) proposals likelihoods

    draws
    |> Array.averageBy (fun draw -> draw[i])
    |> verify $"The posterior mean of weight {i + 1}" (Array.sum weighted / Array.sum likelihoods) 0.15
