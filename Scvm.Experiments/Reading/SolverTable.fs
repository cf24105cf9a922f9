/// The table [solver].
module internal Scvm.Experiments.Reading.SolverTable

open System
open Scvm

let read (scope: FormulaScope) (node: Node) : SolverOptions =
    let table = Table(node, Keys.solver)
    let given key (convert: Node -> 'T) = table.Find key |> Option.map convert |> Option.toNullable
    let whole key = given key (Values.whole scope)
    let number key = given key (Values.number scope)

    SolverOptions(
        Recipe = given "recipe" Choice.ofEnum<Recipe>,
        Method = given "method" Choice.ofEnum<Method>,
        Objective = given "objective" Choice.ofEnum<Objective>,
        Divergence = given "divergence" Choice.ofEnum<Divergence>,
        Integrator = given "integrator" Choice.ofEnum<Integrator>,
        Tolerance = number "tolerance",
        Substeps = whole "substeps",
        Width = whole "width",
        Depth = whole "depth",
        LayerNorm = given "layer_norm" Values.flag,
        Networks = whole "networks",
        Frame = given "frame" Choice.ofEnum<Framing>,
        Batch = whole "batch",
        Times = whole "times",
        Iterations = whole "iterations",
        LearningRate = number "learning_rate",
        Precision = given "precision" (Choice.among [ "single", Precision.Bits32; "double", Precision.Bits64 ]),
        TargetError = number "target_error",
        MaxSeconds = number "max_seconds",
        Step = number "step",
        Particles = whole "particles",
        Accuracy = number "accuracy"
    )

/// The entry that a refusal of the options names first, or else the whole table.
let culprit (node: Node) (message: string) : Node =
    let table = Table(node, Keys.solver)

    let mentioned =
        [ for key in Keys.solver do
              let position = message.IndexOf(key, StringComparison.Ordinal)

              match table.Find key with
              | Some child when position >= 0 -> position, child
              | _ -> () ]

    if mentioned.IsEmpty then node else mentioned |> List.minBy fst |> snd
