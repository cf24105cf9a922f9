/// The public parts of training, and its stages.
module Scvm.PropertyTests.Training.PartsTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private x = Var.position 2

let private wells (training: Training) =
    Equation.drift (x - x ** 3.0) + Equation.diffusion 0.3
    |> Experiment.create (Distribution.gaussian [ 3.0; -0.2 ] 0.01) 0.5
    |> Experiment.withTraining training
    |> Experiment.withPrecision Precision.Bits64
    |> Experiment.withWidth 5
    |> Experiment.withDepth 1
    |> Experiment.withBatch 17
    |> Experiment.withTimes 3

let private begun (experiment: Experiment) = experiment |> Experiment.withIterations 25 |> Pipeline.init
let private start (training: Training) = begun (wells training)
let private usual = lazy (start Training.auto)
let private after (steps: int) (state: TrainingState) = state |> Pipeline.steps |> Seq.item (steps - 1)
let private finalWeights (state: TrainingState) = Pipeline.weights (Pipeline.finish state).State

let private throughFolder (state: TrainingState) =
    Scratch.inFolder (fun folder ->
        Pipeline.save folder state
        Pipeline.load folder)

let private perceptron (weights: Parameters) (input: NetworkInput) =
    weights.Dense(tanh (weights.Dense(expr [ input.Phase; input.Features ], 4)), input.Dimension, gain = 0.1)

let private momentum =
    Optimiser.create (Array.map (fun _ -> 0.0)) (fun _ gradient before ->
        let sum = Array.map2 (fun slope old -> slope + 0.5 * old) gradient before
        sum, sum)

/// The weights after an optimiser has taken these gradients as one round.
let private descend (optimiser: Optimiser) (first: float[]) (gradients: float[] list) =
    let take (struct (weights, state)) (index, gradient) =
        optimiser.Update(gradient, state, weights, OptimiserStep(index + 1, index, gradients.Length, 0.05))

    let struct (weights, _) = List.fold take (struct (first, optimiser.Init first)) (List.indexed gradients)
    weights

let private optimisers =
    let inputs = Gen.zip keys (Gen.choose (1, 37))
    let gradientsOf (key: RandomKey) size = [ for step in 1L .. 9L -> numbers (key.Split step) size ]

    [ property "Adam follows its plain definition" 20 inputs (fun (key, size) ->
          let expected = numbers key size
          let means = Array.zeroCreate size
          let squares = Array.zeroCreate size

          for index, gradient in List.indexed (gradientsOf key size) do
              for i in 0 .. size - 1 do
                  means[i] <- 0.6 * means[i] + 0.4 * gradient[i]
                  squares[i] <- 0.98 * squares[i] + 0.02 * gradient[i] * gradient[i]
                  let mean = means[i] / (1.0 - pown 0.6 (index + 1))
                  let square = squares[i] / (1.0 - pown 0.98 (index + 1))
                  expected[i] <- expected[i] - 0.05 * mean / sqrt square

          descend (Optimiser.adam 0.6 0.98) (numbers key size) (gradientsOf key size)
          |> allClose 1e-6 "weights" expected)

      property "a chain takes its links in order, each with its own state" 20 inputs (fun (key, size) ->
          let expected = numbers key size
          let once = Array.zeroCreate size
          let twice = Array.zeroCreate size

          for index, gradient in List.indexed (gradientsOf key size) do
              let rate = 0.05 * (0.1 + 0.9 * (1.0 + cos (Math.PI * float index / 9.0)) / 2.0)
              let shortening = min 1.0 (0.3 / sqrt (Array.sumBy (fun slope -> slope * slope) gradient))

              for i in 0 .. size - 1 do
                  once[i] <- shortening * gradient[i] + 0.5 * once[i]
                  twice[i] <- once[i] + 0.5 * twice[i]
                  expected[i] <- expected[i] * (1.0 - 2.0 * rate * rate / 0.05) - rate * twice[i]

          let rest = [ Optimiser.gradientDescent; Optimiser.weightDecay 2.0; Optimiser.cosine 0.1 ]

          let agrees first () =
              descend (Optimiser.chain (first @ rest)) (numbers key size) (gradientsOf key size)
              |> allClose 1e-12 "weights" expected

          agrees [ Optimiser.clip 0.3; momentum; momentum ] ()
          catches "another order" (agrees [ momentum; momentum; Optimiser.clip 0.3 ])) ]

let private stages =
    [ for name, state in
          [ "the default", usual
            "the paper's recipe", lazy (start Training.paper)
            "a mean", lazy (begun (wells Training.auto |> Experiment.withNetworks 3)) ] do
          test $"a fold of the stages gives the bits of the built-in step: {name}" {
              let step (state: TrainingState) =
                  state |> Pipeline.apply (state |> Pipeline.gradient (Pipeline.sample state.NextKey state))

              let folded = Pipeline.weights (Pipeline.finishBy step state.Value).State
              Expect.equal folded (finalWeights state.Value) "the weights"
              Expect.notEqual folded (Pipeline.weights state.Value) "they have moved"
          }

      test "the gradient is the slope of the loss on a fixed batch, with an added term" {
          let bending (point: LossPoint) = point.Time * sum (Derivative.Jacobian(point.Velocity, point.Position) ** 2.0)
          let plain = Training.auto |> Training.withVelocity perceptron
          let direction (state: TrainingState) = numbers (RandomKey 3L) state.Weights.Count

          let checkedSlope (state: TrainingState) =
              let batch = Pipeline.sample (RandomKey 2L) state

              let lossAt step =
                  let moved =
                      Array.map2 (fun weight by -> weight + step * by) (Pipeline.weights state) (direction state)

                  [| (state |> Pipeline.withWeights moved |> Pipeline.gradient batch).Loss |]

              let actual = Seq.map2 (*) (Pipeline.gradient batch state).Values (direction state) |> Seq.sum
              close 1e-5 "the slope" (slope lossAt).[0] actual
              actual

          let added = checkedSlope (start (Training.addLoss bending plain)) - checkedSlope (start plain)
          Expect.isGreaterThan (abs added) 1e-3 "the term counts"
      }

      test "a batch's points are where the flow takes its starting points" {
          let starts = Array.init 17 (fun i -> [| 2.9 + 0.01 * float i; -0.2 |])
          let state = start (Training.auto |> Training.withPoints (PointSource.Create(fun _ _ _ -> starts)))
          let batch = Pipeline.sample (RandomKey 1L) state

          for time, points in Seq.zip batch.Times (Pipeline.points batch) do
              allClose 1e-6 "points" (Array.concat (state.ToSolution().Flow.Push(time, starts))) (Array.concat points)
      }

      test "a run's own batches fill each other's gaps, and those of other keys do not" {
          let experiment = wells Training.auto |> Experiment.withBatch 16 |> Experiment.withLearningRate 1e-12
          let states = begun experiment |> Pipeline.steps |> Seq.skip 3 |> Seq.take 4 |> Seq.toList

          // The start is a Gaussian about 3 with the deviation 0.1, and the untrained flow keeps each point's quantile.
          let strataHit (keyOf: TrainingState -> RandomKey) =
              [ for state in states do
                    let batch = Pipeline.sample (keyOf state) state

                    for point in state.ToSolution().Flow.Pull(batch.Times[0], (Pipeline.points batch).[0]) do
                        int (64.0 * MathNet.Numerics.Distributions.Normal.CDF(3.0, 0.1, point[0])) ]
              |> List.distinct
              |> List.length

          Expect.equal (strataHit _.NextKey) 64 "the strata of the run's own points"
          Expect.isLessThan (strataHit (fun state -> state.NextKey.Split "other")) 56 "those of other keys"
      }

      test "a changed gradient is the one that is applied" {
          let state =
              usual.Value |> Pipeline.withTraining (Training.withOptimiser Optimiser.gradientDescent Training.auto)

          let gradient = state |> Pipeline.gradient (Pipeline.sample state.NextKey state)
          let next = state |> Pipeline.apply (gradient.WithValues(Array.create state.Weights.Count 2.0))

          let expected =
              Pipeline.weights state |> Array.map (fun weight -> weight - 2.0 * state.Options.LearningRate.Value)

          allClose 1e-14 "the weights" expected (Pipeline.weights next)
      }

      test "each feature of the default network can be switched off" {
          let weightsWithout omitted =
              let training = Training.withNetwork (Network.GatedWithout omitted) Training.auto
              let y = Var.position 4

              wells training
              |> Experiment.withEquation (Equation.drift (y - y ** 3.0))
              |> Experiment.withInitial (Distribution.standardNormal 4)
              |> Experiment.withDomain (List.replicate 4 Boundary.Free)
              |> Experiment.withNames [ "a"; "b"; "c"; "d" ]
              |> begun
              |> finalWeights

          let whole = weightsWithout GatedFeatures.None
          Expect.isLessThan (weightsWithout GatedFeatures.SoftmaxHead).Length whole.Length "without the head"
          Expect.equal (weightsWithout GatedFeatures.Dilation).Length (whole.Length - 5) "without the dilation"
          Expect.equal (weightsWithout GatedFeatures.InputMap).Length (whole.Length - 4 * 16) "without the map"
          Expect.notEqual (weightsWithout GatedFeatures.EarlierGradient) whole "with the plain gradient"
      }

      test "a stopping rule sets the rounds" {
          let stepsUnder rule = (wells (Training.withStopping rule Training.auto) |> Pipeline.solve).State.Step
          Expect.equal (stepsUnder (StoppingRule.AfterSteps 7)) 7 "one round"
          let rounds = StoppingRule.InRounds(fun steps _ -> if steps < 10 then 4 else 0)
          Expect.equal (stepsUnder rounds) 12 "three rounds"
      } ]

let private saving =
    [ test "a run with its own network opens and goes on without the code" {
          let state = start (Training.withVelocity perceptron Training.auto) |> after 5
          let loaded = throughFolder (throughFolder state)
          Expect.equal (finalWeights loaded) (finalWeights state) "the rest of the run"
          Expect.equal (string (StoredOptions.Write loaded.Options).["recipe"]) "custom-auto" "a name no release knows"
      }

      test "a run with its own optimiser answers queries, and goes on once it is given again" {
          let optimiser = Optimiser.chain [ Optimiser.clip 0.1; momentum; Optimiser.gradientDescent ]
          let training = Training.withOptimiser optimiser Training.auto
          let state = start training |> after 5
          let loaded = throughFolder state
          let draws (state: TrainingState) = state.ToSolution().At(0.4).Sample(3, RandomKey 1L)
          Expect.equal (draws loaded) (draws state) "samples"
          refuses [ "its own optimiser"; "withTraining" ] (fun () -> Pipeline.step loaded)
          Expect.equal (finalWeights (Pipeline.withTraining training loaded)) (finalWeights state) "the rest of the run"
      } ]

let private refusals =
    let stepUnder change () = start (change Training.auto) |> Pipeline.step |> ignore
    let stranger = Var.vector "y" 2

    [ for fragment, action in
          [ "has 2 components",
            stepUnder (Training.withVelocity (fun weights input -> weights.Dense(input.Features, 3)))
            "uses no weights", stepUnder (Training.withVelocity (fun _ input -> input.Features))
            "'y'", stepUnder (Training.withVelocity (fun weights _ -> weights.Dense(stranger, 2)))
            "must be a scalar", stepUnder (Training.addLoss _.Velocity)
            "not among its inputs", stepUnder (Training.addLoss (fun _ -> sum stranger))
            "gave 0 points", stepUnder (Training.withPoints (PointSource.Create(fun _ _ _ -> [||])))
            "your optimiser gave", stepUnder (Training.withOptimiser (Optimiser.create id (fun _ g _ -> g, [||])))
            "below 1", (fun () -> Optimiser.adam 1.0 0.9 |> ignore)
            "above 1", (fun () -> Optimiser.clipOutliers 1.0 |> ignore)
            "sides", (fun () -> (Optimiser.soap 0.9 0.9).For [| struct (0, 2) |] |> ignore)
            "took no step", (fun () -> Pipeline.finishBy id usual.Value |> ignore)
            "finite weights", (fun () -> Pipeline.withWeights [| 1.0 |] usual.Value |> ignore)
            "node or tipf",
            (fun () -> OptionCheck.Ranges(SolverOptions(Method = Method.Sde, Training = Training.paper))) ] do
          test $"a bad part is refused: {fragment}" { refuses [ fragment ] action } ]

[<Tests>]
let tests = testList "parts of training" (optimisers @ stages @ saving @ refusals)
