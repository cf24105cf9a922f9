namespace Scvm.Benchmarks

open System
open System.Threading
open Scvm
open Scvm.Experiments
open Scvm.Reports

/// How large a reproduction is, which recipes it runs, and where it keeps its figures.
type internal Setup = { Scale: float; Recipes: Recipe list; Folder: string }

/// A method under a recipe, as it enters a comparison.
module internal Entrant =
    /// The paper's recipe with smaller networks, batches and schedules. Its full settings are reached at a scale of
    /// 250. `factor` lengthens the schedule, up to the paper's.
    let prolonged (setup: Setup) (factor: int) (method: Method) : SolverOptions =
        // A size grows with the root of the scale, and a schedule in proportion to it, each up to the paper's value.
        let grown atScaleOne inPaper = Math.Clamp(int (float atScaleOne * sqrt setup.Scale), 4, inPaper)
        let longer atScaleOne inPaper = Math.Clamp(int (float (factor * atScaleOne) * setup.Scale), 1, inPaper)

        let options width batch iterations (rate: float) =
            SolverOptions(
                Recipe = Recipe.Paper,
                Method = method,
                Width = Nullable(grown 32 width),
                Batch = Nullable batch,
                Iterations = Nullable iterations,
                LearningRate = rate
            )

        // A short schedule needs a higher rate.
        let rate = Math.Clamp(1e-2 / sqrt setup.Scale, 1e-3, 1e-2)

        match method with
        | Method.Sde -> SolverOptions(Recipe = Recipe.Paper, Method = method)
        | Method.Dfe -> options 256 (grown 512 5000) (longer 20 100) 1e-3
        | Method.Jko
        | Method.JkoPd -> options 128 (grown 128 1000) (longer 150 1000) 1e-3
        | Method.Tipf -> options 128 (grown 64 1000) (longer 1000 100_000) (max 1e-3 (rate / 3.0))
        | _ -> options 256 (grown 64 1000) (longer 1000 100_000) rate

    let paper (setup: Setup) (method: Method) : SolverOptions = prolonged setup 1 method

    let auto (method: Method) : SolverOptions = SolverOptions(Recipe = Recipe.Auto, Method = method)

    /// Those of the entrants whose recipe is run.
    let chosen (setup: Setup) (entrants: SolverOptions list) : SolverOptions list =
        entrants |> List.filter (fun options -> List.contains options.Recipe.Value setup.Recipes)

    /// Each method under each of the recipes that are run.
    let both (setup: Setup) (methods: Method list) : SolverOptions list =
        List.map (paper setup) methods @ List.map auto methods |> chosen setup

    let label (options: SolverOptions) : string list =
        [ StoredOptions.Word options.Method.Value; StoredOptions.Word options.Recipe.Value ]

    let figure (value: float) : string = Text.number 2 value

    /// The heads of the columns that `row` starts with.
    let heads: string list = [ "Method"; "Recipe"; "Steps"; "CPU s" ]

    /// Solves an experiment, and gives its cost and the measures of its solution.
    let row (setup: Setup) (study: string) (measure: Solution -> float list) (experiment: Experiment) : string list =
        let solveAndMeasure () =
            let trial = Trial.run CancellationToken.None experiment
            let costs = [ string trial.Solution.State.Step; $"{trial.CpuSeconds:F1}" ]
            costs @ List.map figure (measure trial.Solution)

        label experiment.Options @ ResultCache.cells setup.Folder $"{study}\n{experiment}" solveAndMeasure
