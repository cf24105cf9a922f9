// Writes an equation as F# expressions, solves it, asks the solution questions, and saves it.
#load "references.fsx"

open System.IO
open Scvm
open Scvm.Experiments
open References

let energy (x: Expr) = sum (x ** 4.0) / 4.0 - sum (x ** 2.0) / 2.0
let x = Var.vector "x" 1

// Without the last line the solver trains until it is accurate, which takes longer than an example should.
let experiment =
    Equation.potential (energy x) + Equation.diffusion 0.25
    |> Experiment.create (Distribution.gaussian [ 0.0 ] 0.1) 4.0
    |> Experiment.withIterations 300

let solution = Pipeline.solve experiment
printfn $"{experiment}\n{solution}"
printfn "log density at t = 1.5: %A" (solution.At(1.5).LogDensity [| [| 0.0 |]; [| 1.0 |] |])

// By the end the solution is close to the Gibbs law exp(-V/D).
let meanSquare (law: ILaw) = law.Sample(4000, RandomKey 1L) |> Array.averageBy (fun point -> point[0] ** 2.0)
let gibbs = Distribution.logDensity 1 (fun x -> -(energy x) / 0.25)
meanSquare (solution.At 4.0) |> verify "E[x²] at t = 4" (meanSquare gibbs) 0.1

let folder = Directory.CreateTempSubdirectory()
solution.State |> Pipeline.save folder.FullName
let reloaded = Pipeline.load folder.FullName |> Pipeline.solution
folder.Delete true
meanSquare (reloaded.At 4.0) |> verify "The same after loading" (meanSquare (solution.At 4.0)) 0.0
