/// `scvm report`, and the end of `scvm run`.
module internal Scvm.Cli.Reporting

open Scvm
open Scvm.Experiments

/// An evaluation that takes seconds. The cost of a density grows with the dimension.
let evaluate (solution: Solution) : Evaluation =
    let repeats = if solution.Dimension <= 16 then 4 else 2
    Pipeline.evaluateWith { EvaluationSettings.Default with Count = 500; Repeats = repeats } solution
