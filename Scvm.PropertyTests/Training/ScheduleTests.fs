/// Steps, rounds and their failures, on networks too small to be accurate.
module Scvm.PropertyTests.Training.ScheduleTests

open System
open System.Threading
open System.Threading.Tasks
open Expecto
open Scvm
open Scvm.PropertyTests.Check

let private wells d =
    let equation = Equation.Drift(Formula.Parse("x - x^3", d)) + Equation.Diffusion(Expr.Constant 0.3)
    Problem(equation, Distribution.Gaussian(Array.create d 0.2, 0.1), 1.0)

let private weights (state: TrainingState) = (state.Inner :?> MatchingState).Progress.Weights

let private brief (method: Method) =
    SolverOptions(Method = method, Width = 7, Depth = 1, Batch = 301, Times = 3, Iterations = 12)

/// A run whose rounds follow from its verdicts.
let private inRounds (rate: float) (target: Nullable<float>) =
    let options = SolverOptions(Width = 6, Depth = 1, Batch = 32, Times = 3, LearningRate = rate, TargetError = target)
    Solver.Init(wells 1, options)

/// The learning rate of the step that follows so many steps.
let private rateAfter (steps: int) (state: MatchingState) =
    state.Plan.Training.Optimiser.RateAt(state.Progress.Round.StepAfter(steps, state.Plan.Settings.LearningRate))

let private missesTarget (solution: Solution) = solution.State.Notes |> Seq.exists _.Contains("was not reached")

let private failsAtStep (run: unit -> Solution) =
    let solution = run ()
    Expect.isMatch solution.State.Notes[0] @"failed at step \d+.*keeps its state from step 0" "the note"
    Expect.isNotNull solution.Verdict.Warning "the warning"

let private steps =
    [ for method, d in [ Method.Node, 3; Method.Tipf, 1 ] do
          test $"a seed fixes the bits, whatever the threads and the strides: {method}" {
              let onThreads count seed =
                  Task.Run(fun () ->
                      Workers.Threads <- count
                      let first = Solver.Init(wells d, brief method, seed)
                      first, weights (first.Advance 99))
                  |> _.Result

              let first, expected = onThreads 1 7L
              let before = Array.copy (weights first)
              Expect.equal (snd (onThreads 2 7L)) expected "on two threads"
              Expect.notEqual (snd (onThreads 1 8L)) expected "with another seed"
              let single (state: TrainingState) _ = state.Update(state.Sample state.NextKey)
              Expect.equal (weights (List.fold single first [ 1..12 ])) expected "in single steps"
              Expect.equal (weights (first.Advance(5).Advance 7)) expected "in two strides"
              Expect.equal (weights first) before "the first state is unchanged"
              Expect.notEqual before expected "training moves the weights"
          }

      test "cancellation stops the training, which can go on from the last state" {
          use source = new CancellationTokenSource()
          let first = Solver.Init(wells 1, brief Method.Node)
          let last = ref first

          let watch (state: TrainingState) =
              last.Value <- state

              if state.Step > 0 then
                  source.Cancel()

          Expect.throwsT<OperationCanceledException>
              (fun () -> Solver.Finish(first, watch, source.Token) |> ignore)
              "training"

          Expect.equal last.Value.Step 1 "no step follows the request"
          Expect.equal (weights (Solver.Finish last.Value).State) (weights (first.Advance 12)) "the rest"

          Expect.throwsT<OperationCanceledException>
              (fun () -> Solver.Init(wells 1, null, 0L, source.Token) |> ignore)
              "survey"
      }

      test "threads may share a solution, from its first query on" {
          let state = Solver.Init(wells 1, brief Method.Node).Advance 12

          let ask (solution: Solution) i =
              let time = 0.1 * float (i + 1)
              let points = solution.At(time).Sample(200, RandomKey(int64 i))
              points, solution.At(time).LogDensity points, solution.Flow.Score(time, points), solution.Verdict.Error

          let shared = state.ToSolution()

          let tasks =
              Array.init 4 (fun i -> Task.Factory.StartNew((fun () -> ask shared i), TaskCreationOptions.LongRunning))

          Expect.equal (tasks |> Array.map _.Result) (Array.init 4 (ask (state.ToSolution()))) "the answers"
      } ]

let private ensembles =
    let ridge = Equation.Potential(Formula.Parse("9*exp(-30*x[1]^2)", 2)) + Equation.Diffusion(Expr.Constant 0.3)
    let first = lazy (Solver.Init(Problem(ridge, Distribution.Gaussian([| 0.3; 0.0 |], 0.1), 1.0), brief Method.Node))
    let members (state: TrainingState) = Array.splitInto 4 (weights state)

    [ test "beside a sharp ridge four networks learn, each unaffected by the others" {
          Expect.stringContains (String.Join('\n', first.Value.Notes)) "mean of 4 networks" "the notes"

          // The default's clipping looks at the gradients of all members together, so it is left out here.
          let unclipped = Scvm.Experiments.Training.withOptimiser (Optimiser.Soap(0.65, 0.98)) Training.Default
          let start = first.Value.WithTraining(unclipped).Advance 1
          let changed = start.WithWeights(weights start |> Array.updateAt (start.Weights.Count / 4) 3.0)
          let before = members start
          let after = members (start.Advance 3)
          let afterChange = members (changed.Advance 3)
          Expect.equal (Array.map2 (=) after afterChange) [| true; false; true; true |] "who is unaffected"
          Expect.equal (Array.distinct (Array.append before after)).Length 8 "all differ, and all move"
          let single (state: TrainingState) _ = state.Update(state.Sample state.NextKey)
          Expect.equal (members (List.fold single start [ 1..3 ])) after "in single steps"

          for threads in 1..4 do
              let onThreads () =
                  Workers.Threads <- threads
                  members (start.Advance 3)

              Expect.equal (Task.Run onThreads).Result after $"on {threads} threads"
      }

      test "members that did badly are replaced by the best others" {
          let culled (residuals: float list) =
              let weights =
                  [| for index in 0..3 do
                         yield! [ float index; 0.5 ] |]

              Ensemble.Cull(weights, 4, fun own -> residuals[int own[0]])
              [ for own in Array.chunkBySize 2 weights -> int own[0] ]

          Expect.equal (culled [ 1.9; 1.0; 1.2; 1.5 ]) [ 0; 1; 2; 3 ] "all are alike"
          Expect.equal (culled [ 8.0; 1.2; infinity; 1.0 ]) [ 3; 1; 1; 3 ] "two are bad"
          Expect.equal (culled [ infinity; infinity; infinity; infinity ]) [ 0; 1; 2; 3 ] "none is better"
          let damaged = first.Value.Advance 11
          Array.Fill(weights damaged, 0.6, 0, (weights damaged).Length / 4)
          let final = members (damaged.Advance 1)
          Expect.contains final[1..] final[0] "at the end of the round"
      }

      test "their velocity is the mean of the four" {
          let state = first.Value.Advance(11).Inner :?> MatchingState
          let model = state.Plan.Model
          let points = [| [| 0.4; -0.2 |]; [| -0.1; 0.3 |] |]
          let alone = Model(model.Start, model.Frame, model.Flow.Member)

          let velocities =
              [| for own in members state ->
                     LearnedFlow(state.Problem, alone, own, Precision.Bits64).Velocity(0.7, points) |> Array.concat |]

          let mean = velocities |> Array.transpose |> Array.map Array.average
          allClose 1e-9 "the velocity" mean (Array.concat (state.ToSolution().Flow.Velocity(0.7, points)))
          Expect.notEqual velocities[0] velocities[1] "the members"
      } ]

let private rounds =
    [ test "a target error stops the training as soon as it is met" {
          Expect.isTrue (inRounds 0.01 (Nullable 10.0)).IsFinished "the frame alone meets a loose target"
          let first = inRounds 0.01 (Nullable 2e-3)
          let solution = Solver.Finish first
          Expect.isGreaterThan first.PlannedSteps 0 "a tighter one needs training"
          Expect.equal solution.State.Step first.PlannedSteps "one round is enough"
          Expect.isLessThan solution.Verdict.Error 2e-3 "the error"
          Expect.isFalse (missesTarget solution) "a note"
      }

      test "a target that is out of reach ends with a note" {
          let options =
              SolverOptions(Width = 1, Depth = 1, Batch = 2, Times = 1, LearningRate = 1e-12, TargetError = 1e-12)

          Expect.isTrue (missesTarget (Solver.Solve(wells 1, options))) "the note"
      }

      test "a time limit shortens the round, and lets its rate decay in full" {
          let state = (inRounds 0.01 (Nullable 1e-12)).Advance(10).Within(90).Inner :?> MatchingState
          Expect.equal (state.PlannedSteps, state.Within(5000).PlannedSteps) (100, 100) "the schedule only shrinks"
          Expect.isLessThan (rateAfter 99 state) 1e-4 "the last rate"
          let solution = Solver.Finish state
          Expect.equal solution.State.Step 100 "no round follows"
          Expect.isTrue (missesTarget solution) "the note"
      }

      test "a huge learning rate keeps the last sound state, names the step and warns" {
          failsAtStep (fun () -> Solver.Solve(wells 1, SolverOptions(Width = 6, Iterations = 50, LearningRate = 1e6)))
          failsAtStep (fun () -> Solver.Finish(inRounds 1e6 (Nullable())))
      }

      test "a round that diverges is taken back, and tried again more gently" {
          let first = (inRounds 0.01 (Nullable())).Inner :?> MatchingState
          let damaged = first.Advance 20
          Array.Fill(weights damaged, nan)
          let again = damaged.Advance 1 :?> MatchingState
          Expect.equal (weights again) (weights first) "the weights"
          Expect.equal again.PlannedSteps (21 + first.PlannedSteps) "the schedule"
          let firstRate (state: MatchingState) = rateAfter state.Step state
          Expect.isLessThan (firstRate again) (firstRate first / 2.0) "the rate"
          let errorOf (state: TrainingState) = (Solver.Finish state).Verdict.Error
          Expect.isLessThan (errorOf (again.Within 300)) (errorOf (first.Within 0)) "it recovers"
      } ]

let private refusals =
    let plain = wells 1
    let porous = Problem(Equation.InternalEnergy(Formula.Parse("p^2", 1)), plain.Initial, 1.0)
    let scored = Problem(Equation.Velocity(Formula.Parse("-p*score", 1)), plain.Initial, 1.0)
    let within (range: Boundary) = Problem(plain.Equation, plain.Initial, 1.0, Domain = [| range |])
    let fromPoint equation = Problem(equation, Distribution.Point [| 0.0 |], 1.0)

    [ for fragment, problem, options in
          [ "objective = \"score\"", scored, SolverOptions(Objective = Objective.Parts)
            "a mean of maps", plain, SolverOptions(Method = Method.Tipf, Networks = 2)
            "Leave the recipe out", plain, SolverOptions(Recipe = Recipe.Auto, Training = Training.Paper)
            "would bias", porous, SolverOptions(Method = Method.Node, Divergence = Divergence.Probes)
            "walls", within (Boundary.Reflecting(min = 0.0)), SolverOptions(Method = Method.Tipf)
            "periodic", within (Boundary.Periodic(0.0, 1.0)), SolverOptions(Method = Method.Tipf)
            "integrates nothing", plain, SolverOptions(Method = Method.Tipf, Substeps = 2)
            "solver.substeps", plain, SolverOptions(Integrator = Integrator.Adaptive, Substeps = 2)
            "solver.tolerance", plain, SolverOptions(Integrator = Integrator.Rk4, Tolerance = 1e-3)
            "solver.target_error", plain, SolverOptions(Iterations = 5, TargetError = 1e-3)
            "solver.max_seconds", plain, SolverOptions(Iterations = 5, MaxSeconds = 3.0)
            "solver.particles", plain, SolverOptions(Particles = 100)
            "solver.learning_rate", plain, SolverOptions(LearningRate = nan)
            "Scvm.Baselines", plain, SolverOptions(Method = Method.Sde)
            "cannot start from a point", fromPoint porous.Equation, SolverOptions()
            "no density", fromPoint (Equation.Drift(Expr.Constant 1.0)), SolverOptions() ] do
          test $"a pairing is refused: {fragment}" { refuses [ fragment ] (fun () -> Solver.Init(problem, options)) } ]

[<Tests>]
let tests = testList "schedule" (steps @ ensembles @ rounds @ refusals)
