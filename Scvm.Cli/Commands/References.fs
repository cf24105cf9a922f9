/// The solution that `scvm compare` measures its methods against.
module internal Scvm.Cli.References

open Scvm
open Scvm.Baselines
open Scvm.Experiments

[<NoComparison; NoEquality>]
type Choice =
    {
        /// What the solution is, for a sentence.
        Description: string
        /// A reference that is a run of its own is computed only after all the arguments have been checked.
        Solution: Lazy<ISolution>
        /// If the reference is a grid, its error in total variation, which is infinite where it is not known.
        GridError: float option
    }

/// A grid counts as finer than another if its error is below this share of the other's. Halving the cells does better.
[<Literal>]
let private FinerShare = 0.75

let private ofGrid (grid: GridSolution) : Choice =
    { Description = $"a grid that is within {grid.LargestError:``0e0``} of a coarser one in total variation"
      Solution = Lazy<ISolution>(value = (grid :> ISolution))
      GridError = Some grid.LargestError }

/// A simulation with half the usual step, or else the first method again. Its seed is one that no compared run has.
let private independentRun (terminal: Terminal) (first: Experiment) : Choice =
    let problem = first.Problem
    let dynamics = Dynamics.Of problem

    let solved (options: SolverOptions) =
        lazy
            (terminal.Tell "Computing the reference."
             Pipeline.solve { first with Options = options; Seed = -1L } :> ISolution)

    if problem.Absorbs || not (isNull (Admission.Obstacle(problem, dynamics, Method.Sde))) then
        let method = first.Options.Method.Value

        { Description = $"an independent {Entrants.word method} run, which may itself be wrong"
          Solution = solved first.Options
          GridError = if method = Method.Grid then Some infinity else None }
    else
        let step = Defaults.Sde(problem, dynamics, SolverOptions()).Step.Value / 2.0

        { Description = $"an independent sde run with step {step:G3}, since no exact solution is known"
          Solution = solved (SolverOptions(Method = Method.Sde, Step = step))
          GridError = None }

/// The exact solution if one is known, or else a fine grid, or else an independent run.
let choose (terminal: Terminal) (first: Experiment) : Choice =
    match ExactSolution.Of first.Problem with
    | null ->
        match Evaluation.grid 1.0 first.Problem with
        | Some grid -> ofGrid grid
        | None -> independentRun terminal first
    | exact ->
        { Description = "the exact solution"
          Solution = Lazy<ISolution>(value = exact)
          GridError = None }

/// What one run can be measured against.
[<NoComparison; NoEquality>]
type Suitable =
    | Shared
    | Finer of Choice
    | NoFinerGrid

/// A grid has no randomness, so against a grid of its own resolution it would score 0 whatever its error.
/// It needs a finer one.
let suitableFor (shared: Choice) (run: Solution) : Suitable =
    let isGridRun = run.State.Options.Method.Value = Method.Grid

    match shared.GridError, run.State.Inner with
    | None, _ -> Shared
    | Some sharedError, (:? GridState as own) ->
        let ownError = own.Grid.LargestError

        if sharedError < FinerShare * ownError then
            Shared
        else
            match Evaluation.grid (ownError / 2.0) run.Problem with
            | Some finer when finer.LargestError < FinerShare * ownError -> Finer(ofGrid finer)
            | _ -> NoFinerGrid
    | Some _, _ when isGridRun -> NoFinerGrid // A steady state on a grid has no finer reference.
    | Some _, _ -> Shared
