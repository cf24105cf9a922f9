/// Each method's true error, the error that it claims, and its time, on files in the folder examples.
module internal Scvm.Benchmarks.TrueErrors

open Scvm
open Scvm.Experiments

let private example (name: string) = name, ExperimentFile.load [] $"examples/{name}.toml"

let private shortNode (steps: int) = SolverOptions(Method = Method.Node, Iterations = steps)
let private usual = SolverOptions()
let private by (method: Method) = SolverOptions(Method = method)

let private cases () =
    [ example "double-well", Truths.fineGrid 1e-6, [ usual; shortNode 60; by Method.Grid; by Method.Mixture ]
      example "van-der-pol", Truths.fineGrid 5e-5, [ usual; by Method.Mixture ]
      ("linear, from a mixture in 10 dimensions", Problems.fromMixture 10),
      Truths.closedForm,
      [ usual; shortNode 300; by Method.Mixture ]
      example "oblique-wells", Truths.obliqueWells, [ usual; shortNode 300; shortNode 3000 ]
      example "ring", Truths.settledRing, [ usual; shortNode 300 ] ]

let private row (name: string) (problem: Problem) (truth: Truths.LogDensity) (options: SolverOptions) =
    let solveAndMeasure () =
        let solution = Solver.Solve(problem, options)
        solution, solution.ErrorsAt(problem.Time).[0]

    let (solution, claim), seconds = Pace.timed solveAndMeasure
    let method = StoredOptions.Word solution.State.Options.Method.Value

    [ name
      if not options.Method.HasValue then $"default: {method}"
      elif options.Iterations.HasValue then $"{method}, {options.Iterations} steps"
      else method
      Markdown.duration seconds
      (Truths.totalVariation truth (solution.At problem.Time)).ToString "0.0e0"
      claim.TotalVariation.ToString "0.0e0"
      (StoredOptions.Word claim.MeasuredBy).Replace('-', ' ') ]

/// An effort below 1 runs only that share of the problems.
let run (effort: float) : unit =
    printfn "Total variation at the final time. A time includes the set-up and the measurement."
    let all = cases ()

    seq {
        for (name, experiment), truthOf, runs in List.truncate (int (ceil (effort * float all.Length))) all do
            yield! Seq.map (row name experiment.Problem (truthOf experiment.Problem)) runs
    }
    |> Markdown.table [ "Problem"; "Method"; "Time"; "True error"; "Claimed"; "Measured by" ]
