/// The paper's comparisons of distances from a known law.
module internal Scvm.Benchmarks.Errors

open Scvm
open Scvm.Experiments
open Scvm.Reports

/// Cases of the paper that only a larger reproduction takes on.
let private large (setup: Setup) (cases: 'T list) = if setup.Scale >= 4.0 then cases else []

/// One metric at one time, with the metric's name for the heading.
type private Column = { Label: string; Metric: Metric; Time: float }

let private at (label: string) (metric: Metric) (times: float list) : Column list =
    [ for time in times -> { Label = label; Metric = metric; Time = time } ]

let private distances (columns: Column list) (reference: float -> ILaw) (laws: float -> ILaw) =
    [ for column in columns -> Trial.distance column.Metric (reference column.Time) (laws column.Time) ]

let private headsOf (columns: Column list) = [ for column in columns -> $"{column.Label}, {Text.time column.Time}" ]

/// Each entrant against the exact solution, and what that solution itself scores.
let private againstExact
    (setup: Setup)
    (title: string)
    columns
    (entrants: SolverOptions list)
    (experiment: Experiment)
    =
    let exact = ExactSolution.Of experiment.Problem
    let measure (solution: Solution) = distances columns exact.At solution.At
    printfn $"\n### {title}"

    seq {
        for options in entrants do
            Entrant.row setup title measure { experiment with Options = options }

        [ "sampling floor"; ""; ""; "" ] @ List.map Entrant.figure (distances columns exact.At exact.At)
    }
    |> Markdown.table (Entrant.heads @ headsOf columns)

let ou (setup: Setup) : unit =
    let columns = at "sym. KL" Metric.SymmetricKL [ 0.1; 0.5; 2.0 ] @ at "Bures" Metric.BuresWasserstein [ 0.1; 2.0 ]
    let cheap = [ Method.Node; Method.JkoPd; Method.Dfe; Method.Sde ]

    // As in the paper, the dearest methods stay out of high dimensions.
    for dimension in [ 5; 10; 30 ] @ large setup [ 60 ] do
        let methods = if dimension <= 10 then [ Method.Tipf; Method.Adjoint; Method.Jko ] @ cheap else cheap
        let title = $"Ornstein-Uhlenbeck process, d = {dimension}"
        againstExact setup title columns (Entrant.both setup methods) (Presets.ou dimension)

let porous (setup: Setup) : unit =
    let times = [ 0.004; 0.025 ]
    let columns = at "TV" Metric.TotalVariation times @ at "Bures" Metric.BuresWasserstein times

    for dimension in List.sort ([ 1; 4 ] @ large setup [ 2; 3; 5; 6 ]) do
        let entrants = Entrant.both setup [ Method.Tipf; Method.Jko; Method.JkoPd ]
        againstExact setup $"Porous medium, d = {dimension}" columns entrants (Presets.porous dimension)

let trap (setup: Setup) : unit =
    let columns = at "sym. KL" Metric.SymmetricKL [ 2.5; 10.0 ] @ at "W2" Metric.Wasserstein2 [ 2.5; 10.0 ]

    // The paper's time embedding learns five turns of the trap only slowly.
    let entrants =
        Entrant.chosen setup (List.map (Entrant.prolonged setup 10) [ Method.Node; Method.Tipf ])
        @ Entrant.both setup [ Method.Node; Method.Tipf; Method.Adjoint; Method.Dfe; Method.Sde ]

    for dimension in [ 2 ] @ large setup [ 3 ] do
        againstExact setup $"Moving trap, d = {dimension}" columns entrants (Presets.movingTrap dimension)

/// The paper's measure is the distance to the target. The error is the distance from a fine simulation.
let mixture (setup: Setup) : unit =
    for dimension in [ 10 ] @ large setup [ 60 ] do
        let experiment = Presets.mixture dimension
        let title = $"Mixture, d = {dimension}"
        let target = experiment.Problem.Equation.Terms |> Seq.pick tryUnbox<TargetTerm> |> _.Law
        let fine = SolverOptions(Method = Method.Sde, Particles = 40_000)
        let truth = lazy (Pipeline.solve { experiment with Options = fine; Seed = -1L })
        let toTarget = at "sym. KL to target" Metric.SymmetricKL [ 1.0; 2.5; 5.0 ]
        let toTruth = at "Bures to sde" Metric.BuresWasserstein [ 5.0 ]

        let measure (solution: Solution) =
            distances toTarget (fun _ -> target) solution.At @ distances toTruth truth.Value.At solution.At

        let adjoint = if dimension <= 10 then [ Method.Adjoint ] else []
        let methods = [ Method.Node; Method.Jko; Method.JkoPd ] @ adjoint
        printfn $"\n### {title}"

        Entrant.both setup methods @ Entrant.chosen setup [ Entrant.auto Method.Dfe; Entrant.auto Method.Sde ]
        |> Seq.map (fun options -> Entrant.row setup title measure { experiment with Options = options })
        |> Markdown.table (Entrant.heads @ headsOf (toTarget @ toTruth))

let dfeSteps (setup: Setup) : unit =
    let experiment = Presets.ou (List.max (30 :: large setup [ 60 ]))
    let exact = ExactSolution.Of experiment.Problem
    let title = $"dfe by step size, d = {experiment.Problem.Dimension}"
    let columns = at "Bures" Metric.BuresWasserstein [ 2.0 ]
    let measure (solution: Solution) = distances columns exact.At solution.At
    printfn $"\n### {title}"

    seq {
        for options in Entrant.both setup [ Method.Dfe ] do
            for step in [ 0.1; 0.01; 0.001 ] @ large setup [ 0.0001 ] do
                let stepped = Experiment.withStep step { experiment with Options = options }
                Text.number 3 step :: Entrant.row setup title measure stepped
    }
    |> Markdown.table ("Step" :: Entrant.heads @ headsOf columns)
