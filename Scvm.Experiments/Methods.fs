/// The only place where the options' method decides which solver is called.
module internal Scvm.Experiments.Methods

open System.Threading
open Scvm
open Scvm.Baselines

/// Refuses options that are out of range or cannot solve the equation.
let checkOptions (problem: Problem) (dynamics: Dynamics) (options: SolverOptions) : unit =
    if problem.IsStationary then SteadySolver.Check(problem, dynamics, options)
    elif options.IsBaseline then Admission.Check(problem, dynamics, options)
    else MethodTable.Check(problem, dynamics, options)

/// Refuses a start that the method cannot use, and otherwise says how it will be treated.
let checkStart (problem: Problem) (dynamics: Dynamics) (options: SolverOptions) : string list =
    let needsFlow =
        match Option.ofNullable options.Method with
        | Some method -> List.contains method [ Method.Node; Method.Tipf; Method.Adjoint ]
        | None -> options.AsksForMatching || MethodChoice.Alternatives(problem, dynamics).Length = 0

    if needsFlow && not problem.IsStationary then
        List.ofSeq (FlowStart.Of(problem, dynamics).Notes)
    else
        List.ofSeq (problem.Initial.Restrict(problem.Domain).Notes)

/// The state before the first step of the method that the options name, or that the solver chooses.
let start (problem: Problem) (options: SolverOptions) (seed: int64) (cancellation: CancellationToken) : TrainingState =
    if options.IsBaseline then
        BaselineSolver.Init(problem, options, seed, cancellation)
    else
        Solver.Init(problem, options, seed, cancellation)

/// Opens a run of any method. The baselines' loader also knows the core's methods, but not the other way round.
let load (folder: string) : TrainingState = BaselineSolver.Load folder
