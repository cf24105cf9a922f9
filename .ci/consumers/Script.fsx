// What a user's script does with the packages: it defines an equation, steps it, tests it, plots it and saves it.
// The check puts the #r "nuget: ..." lines in front. Here they would send editors and the linter to the public feed.

open FsCheck
open Scvm
open Scvm.Experiments
open Scvm.Laws
open Scvm.Reports

let x = Var.position 1

let state =
    Equation.drift (sin (2.0 * x) - 0.3 * x) + Equation.diffusion 0.2
    |> Experiment.create (Distribution.gaussian [ 0.4 ] 0.1) 1.0
    |> Experiment.withWidth 8
    |> Experiment.withIterations 100
    |> Pipeline.init
    |> Pipeline.steps
    |> Seq.item 19

let solution = Pipeline.solution state
Check.One(Config.QuickThrowOnFailure.WithMaxTest 1, Laws.unitMass 2000 (solution.At 1.0))
Report.plot "plot.png" [ 0.0; 1.0 ] solution
Pipeline.save "script-run" state
printfn "Saved at step %d." (Pipeline.load "script-run").Step
