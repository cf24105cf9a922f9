/// The paper's comparisons of distances from a known law.
module internal Scvm.Benchmarks.Errors

open Scvm
open Scvm.Experiments
open Scvm.Reports

/// Cases of the paper that only a larger reproduction takes on.
let private large (session: Session) (cases: 'T list) = if session.Scale >= 4.0 then cases else []

let private at (name: string) (metric: Metric) (times: float list) = [ for time in times -> name, metric, time ]

let private distances columns (reference: float -> ILaw) (laws: float -> ILaw) =
    [ for _, metric, time in columns -> Trial.distance metric (reference time) (laws time) ]

let private headsOf columns = [ for name, _, time in columns -> $"{name}, {Text.time time}" ]

/// Each entrant against the exact solution, and what that solution itself scores.
let private againstExact
    (session: Session)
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
            Entrant.row session title measure { experiment with Options = options }

        [ "sampling floor"; ""; ""; "" ] @ List.map Entrant.figure (distances columns exact.At exact.At)
    }
    |> Markdown.table (Entrant.heads @ headsOf columns)

let ou (session: Session) : unit =
    let columns = at "sym. KL" Metric.SymmetricKL [ 0.1; 0.5; 2.0 ] @ at "Bures" Metric.BuresWasserstein [ 0.1; 2.0 ]
    let cheap = [ Method.Node; Method.JkoPd; Method.Dfe; Method.Sde ]

    // As in the paper, the dearest methods stay out of high dimensions.
    for dimension in [ 5; 10; 30 ] @ large session [ 60 ] do
        let methods = if dimension <= 10 then [ Method.Tipf; Method.Adjoint; Method.Jko ] @ cheap else cheap
        let title = $"Ornstein-Uhlenbeck process, d = {dimension}"
        againstExact session title columns (Entrant.both session methods) (Presets.ou dimension)

let porous (session: Session) : unit =
    let times = [ 0.004; 0.025 ]
    let columns = at "TV" Metric.TotalVariation times @ at "Bures" Metric.BuresWasserstein times

    for dimension in List.sort ([ 1; 4 ] @ large session [ 2; 3; 5; 6 ]) do
        let entrants = Entrant.both session [ Method.Tipf; Method.Jko; Method.JkoPd ]
        againstExact session $"Porous medium, d = {dimension}" columns entrants (Presets.porous dimension)

let trap (session: Session) : unit =
    let columns = at "sym. KL" Metric.SymmetricKL [ 2.5; 10.0 ] @ at "W2" Metric.Wasserstein2 [ 2.5; 10.0 ]

    // The paper's time embedding learns five turns of the trap only slowly.
    let entrants =
        Entrant.chosen session (List.map (Entrant.prolonged session 10) [ Method.Node; Method.Tipf ])
        @ Entrant.both session [ Method.Node; Method.Tipf; Method.Adjoint; Method.Dfe; Method.Sde ]

    for dimension in [ 2 ] @ large session [ 3 ] do
        againstExact session $"Moving trap, d = {dimension}" columns entrants (Presets.movingTrap dimension)

/// The paper's measure is the distance to the target. The error is the distance from a fine simulation.
let mixture (session: Session) : unit =
    for dimension in [ 10 ] @ large session [ 60 ] do
        let experiment, title = Presets.mixture dimension, $"Mixture, d = {dimension}"
        let target = experiment.Problem.Equation.Terms |> Seq.pick tryUnbox<TargetTerm> |> _.Law
        let fine = SolverOptions(Method = Method.Sde, Particles = 40_000)
        let truth = lazy (Pipeline.solve { experiment with Options = fine; Seed = -1L })
        let toTarget = at "sym. KL to target" Metric.SymmetricKL [ 1.0; 2.5; 5.0 ]
        let toTruth = at "Bures to sde" Metric.BuresWasserstein [ 5.0 ]

        let measure (solution: Solution) =
            distances toTarget (fun _ -> target) solution.At @ distances toTruth truth.Value.At solution.At

        let methods = [ Method.Node; Method.Jko; Method.JkoPd ] @ if dimension <= 10 then [ Method.Adjoint ] else []
        printfn $"\n### {title}"

        Entrant.both session methods @ Entrant.chosen session [ Entrant.auto Method.Dfe; Entrant.auto Method.Sde ]
        |> Seq.map (fun options -> Entrant.row session title measure { experiment with Options = options })
        |> Markdown.table (Entrant.heads @ headsOf (toTarget @ toTruth))

let dfeSteps (session: Session) : unit =
    let experiment = Presets.ou (List.max (30 :: large session [ 60 ]))
    let exact, title = ExactSolution.Of experiment.Problem, $"dfe by step size, d = {experiment.Problem.Dimension}"
    let columns = at "Bures" Metric.BuresWasserstein [ 2.0 ]
    printfn $"\n### {title}"

    seq {
        for options in Entrant.both session [ Method.Dfe ] do
            for step in [ 0.1; 0.01; 0.001 ] @ large session [ 0.0001 ] do
                Text.number 3 step
                :: Entrant.row
                    session
                    title
                    (fun solution -> distances columns exact.At solution.At)
                    (Experiment.withStep step { experiment with Options = options })
    }
    |> Markdown.table ("Step" :: Entrant.heads @ headsOf columns)
