/// The only place where the options' method decides which solver is called.
module internal Scvm.Experiments.Methods

open System.Threading
open Scvm

/// Refuses options that are out of range or cannot solve the equation.
let checkOptions (problem: Problem) (dynamics: Dynamics) (options: SolverOptions) : unit =
    Settings.Resolve(problem, dynamics, options) |> ignore

/// Refuses a start that the method cannot use, and otherwise says how it will be treated.
let checkStart (problem: Problem) (dynamics: Dynamics) (_: SolverOptions) : string list =
    List.ofSeq (Launch.Of(problem, dynamics).Notes)

let start (problem: Problem) (options: SolverOptions) (seed: int64) (cancellation: CancellationToken) : TrainingState =
    Solver.Init(problem, options, seed, cancellation)

let load (folder: string) : TrainingState = RunFolder.Load folder
