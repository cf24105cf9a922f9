// A stage is a function from a state to a state, so your own compose with the built-in ones.
#load "references.fsx"

open Scvm
open Scvm.Experiments
open References

/// Follows the paths once, and takes two steps on them.
let twiceOnOneBatch (state: TrainingState) =
    let batch = state |> Pipeline.sample state.NextKey
    state |> Pipeline.update batch |> Pipeline.update batch

let start =
    Equation.drift (-Var.position 1) + Equation.diffusion 0.5
    |> Experiment.create (Distribution.mixture [ 0.7, [ -1.5 ]; 0.3, [ 2.0 ] ] 0.3) 1.0
    |> Experiment.withIterations 300
    |> Pipeline.init

let trained = List.fold (fun state _ -> twiceOnOneBatch state) start [ 1..150 ]

// States never change, so `start` is still there to compare with. This problem has an exact solution.
let settings =
    { EvaluationSettings.Default with
        Times = [ 1.0 ]
        Metrics = [ Metric.TotalVariation ]
        Repeats = 3 }

let evaluate = Pipeline.solution >> Pipeline.evaluateWith settings
let before, after = evaluate start, evaluate trained
printfn $"Before:\n{before}\nAfter:\n{after}"

after.Distances.Head.Estimate.Mean / before.Distances.Head.Estimate.Mean
|> verify "The share of the error that is left" 0.0 0.5
