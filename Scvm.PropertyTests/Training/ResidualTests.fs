/// The paper's Proposition 3.1, through the losses that training uses.
module Scvm.PropertyTests.Training.ResidualTests

open System
open Expecto
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private parse text = Formula.Parse(text, 2)

let private diffusion =
    (parse "[1 + 0.3*sin(x[2]), 0.6 + 0.4*cos(x[1] + t), -0.2*tanh(x[2]), 0.9 + 0.1*x[1]^2]").Reshape(2, 2)

let private frame =
    let phase = Clock.Phase
    let one = Expr.Constant 1.0
    let spread = Expr.Stack(one + 0.5 * phase, -0.3 * phase, 0.4 * Expr.Cos phase, Expr.Exp(-0.3 * phase))
    Frame(Clock(0.0, 2.0, 0.3, 2.0), Expr.Stack(Expr.Sin phase, phase * phase), spread.Reshape(2, 2))

let private problemWith (coefficient: Expr) =
    let equation = Equation.Drift(parse "[x[2] - sin(x[1]), t - x[1]]") + Equation.Diffusion(coefficient, Calculus.Fick)
    Problem(equation, Distribution.StandardNormal 2, 2.0)

let private network =
    lazy
        (let problem = problemWith diffusion
         let dynamics = Dynamics.Of problem
         let settings = Settings.Resolve(problem, dynamics, SolverOptions(Width = 5, Depth = 2))
         settings.BuildFlow(problem, frame, RandomKey 1L).ToTuple())

let private particle = Particle(2, true)
let private share = Expr.Fresh 1

/// The gradient and then the loss, summed over particles with their shares.
let private compile (coefficient: Expr) (flow: Flow) (objective: Residual -> Expr -> struct (Expr * Expr[])) =
    let problem = problemWith coefficient

    let residual =
        Residual(problem, Dynamics.Of problem, Model(problem.Initial, frame, flow), particle, Precision.Bits64)

    let struct (loss, gradient) = objective residual (residual.Metric 5.0)
    let inputs = [| particle.Variable; share |]
    let sums = Array.append gradient [| loss |]

    Kernel(
        Signature(Shared = flow.Weights, PerGroup = [| Clock.Phase |], PerPoint = inputs, Sums = sums),
        Precision.Bits64
    )

let private direct coefficient flow = compile coefficient flow (fun residual weight -> residual.Direct(weight, share))
let private byParts probe flow = compile diffusion flow (fun residual weight -> residual.ByParts(weight, share, probe))

/// The integral of a kernel's sums under a random mixture in z, by the trapezoidal rule, with the score times `sign`.
let private integral (sign: float) (key: RandomKey) (weights: float[]) (kernel: Kernel) =
    let law = Distribution.Mixture(numbers key 6 |> Array.chunkBySize 2, [| 0.3; 0.5 |], [| 0.2; 0.5; 0.3 |])
    let side = [| -5.6 .. 0.16..5.6 |]
    let z = frame.Local

    let grid =
        [| for a in side do
               for b in side -> [| a; b |] |]

    let particles = CompiledFunction([| z |], Expr.Stack(z, sign * law.ScoreAt z)).Evaluate grid |> Array.concat
    let shares = law.LogDensity grid |> Array.map (fun value -> 0.16 * 0.16 * exp value)
    let sums = Array.zeroCreate (weights.Length + 1)
    let phase = 0.5 + 0.3 * (numbers key 7).[6]
    kernel.Run(weights, Groups.One(grid.Length, phase), [| particles; shares |], [||], sums)
    sums

let private weightsFor (key: RandomKey) =
    let first = snd network.Value
    Array.map2 (fun weight shift -> weight + 0.15 * shift) first (numbers (key.Split 1L) first.Length)

/// The kernel's sums without the last, which is the loss.
let private gradient sign key kernel =
    let weights = weightsFor key
    integral sign key weights kernel |> Array.take weights.Length

let private trained () = fst network.Value
let private directKernel = lazy (direct diffusion (trained ()))
let private partsKernel = lazy (byParts null (trained ()))
let private transposedKernel = lazy (direct (Expr.Transpose diffusion) (trained ()))

// The other two sign vectors are the opposites of these, and give the same estimates.
let private probedKernels = lazy [ for sign in [ 1.0; -1.0 ] -> byParts (Expr.Vector(1.0, sign)) (trained ()) ]

/// The paper's losses exactly: the velocity that is corrected is the flow's own.
let private plainKernels =
    lazy
        (let flow = OdeFlow(trained().Weights, trained().Velocity)
         direct diffusion flow, byParts null flow)

/// The residual of the flow that rests in the frame of N(2 exp(-t), 0.5 - 0.3 exp(-2t)), under a drift and D = 0.5.
let private restingResidual (drift: string) (key: RandomKey) =
    let clock = Clock(0.0, 2.0, 0.1, 2.0)
    let particle = Particle(1, true)
    let exact = Frame(clock, 2.0 * Expr.Exp(-clock.Time), Expr.Sqrt(0.5 - 0.3 * Expr.Exp(-2.0 * clock.Time)))
    let equation = Equation.Drift(Formula.Parse(drift, 1)) + Equation.Diffusion(Expr.Constant 0.5)
    let problem = Problem(equation, Distribution.Gaussian([| 2.0 |], 0.2), 2.0)
    let model = Model(problem.Initial, exact, OdeFlow([||], Expr.Constant 0.0))
    let residual = Residual(problem, Dynamics.Of problem, model, particle, Precision.Bits64)
    let values = numbers key 2
    let z = values[0]
    let phase = 0.5 + 0.35 * values[1]
    residual.Whole.Evaluate(struct (particle.Variable, [| z; -z |]), struct (Clock.Phase, [| phase |])).[0]

/// The gradients of the two objectives for a porous medium in an uneven ground, under a Gaussian in z, for a flow of
/// the given kind. A map picks its own weight when it integrates by parts, which the direct loss is given here.
let private porousGradients (method: Method) =
    let equation = Equation.InternalEnergy(parse "(1.5 + sin(x[1]))*p^2 + p^1.5") + Equation.Drift(parse "-x")
    let problem = Problem(equation, Distribution.StandardNormal 2, 2.0, Mass = 3.0)
    let dynamics = Dynamics.Of problem
    let settings = Settings.Resolve(problem, dynamics, SolverOptions(Method = method, Width = 3, Depth = 1))
    let paper = Settings.Resolve(problem, dynamics, SolverOptions(Recipe = Recipe.Paper, Width = 3, Depth = 1))

    let struct (flow, first) =
        (if method = Method.Tipf then paper else settings).BuildFlow(problem, frame, RandomKey 1L)

    let weights = Array.map2 (fun weight shift -> weight + 0.1 * shift) first (numbers (RandomKey 2L) first.Length)

    let carrier = Particle(2, true, true)
    let z = frame.Local
    let residual = Residual(problem, dynamics, Model(problem.Initial, frame, flow), carrier, Precision.Bits64)
    let metric = Expr.MatMul(Expr.Transpose frame.Spread, frame.Spread)
    let law = Distribution.Gaussian([| 0.3; -0.2 |], [| 0.5; 0.8 |])
    let grid = Array.allPairs [| -5.0 .. 0.2..5.0 |] [| -5.0 .. 0.2..5.0 |] |> Array.map (fun (a, b) -> [| a; b |])
    let particles = CompiledFunction([| z |], Expr.Stack(z, law.ScoreAt z, law.LogDensityAt z)).Evaluate grid
    let masses = law.LogDensity grid |> Array.map (fun value -> 0.04 * exp value)

    let integrate (struct (_, gradient: Expr[])) =
        let inputs = [| carrier.Variable; share |]
        let sums = Array.zeroCreate weights.Length

        let signature =
            Signature(Shared = flow.Weights, PerGroup = [| Clock.Phase |], PerPoint = inputs, Sums = gradient)

        let kernel = Kernel(signature, Precision.Bits64)
        kernel.Run(weights, Groups.One(grid.Length, 0.6), [| Array.concat particles; masses |], [||], sums)
        sums

    integrate (residual.Direct(metric, share)), integrate (residual.ByParts(metric, share, null))

[<Tests>]
let tests =
    testList
        "residual"
        [ property "both objectives have the same expected gradient" 5 keys (fun key ->
              let expected = gradient 1.0 key partsKernel.Value
              let agrees actual () = closeInNorm 1e-6 "gradient" expected actual
              agrees (gradient 1.0 key directKernel.Value) ()
              catches "a flipped sign" (agrees (gradient -1.0 key directKernel.Value))
              catches "a transposed diffusion" (agrees (gradient 1.0 key transposedKernel.Value)))

          for method in [ Method.Node; Method.Tipf ] do
              test $"a pressure by parts has the gradient of its score: {method}" {
                  let direct, parts = porousGradients method
                  Expect.isGreaterThan (Array.max direct) 0.1 "the gradient's size"
                  closeInNorm 1e-6 "gradient" direct parts
              }

          property "probes leave the gradient unbiased" 3 keys (fun key ->
              let expected = gradient 1.0 key directKernel.Value
              let estimates = probedKernels.Value |> List.map (gradient 1.0 key)
              closeInNorm 1e-6 "mean" expected (Array.map2 (fun a b -> (a + b) / 2.0) estimates[0] estimates[1])
              catches "the noise of one probe" (fun () -> closeInNorm 1e-6 "one" expected estimates[0]))

          property "the two losses differ by a constant, and the gradient is theirs" 3 keys (fun key ->
              let direct, parts = plainKernels.Value
              let loss kernel weights = integral 1.0 key weights kernel |> Array.last
              let gap weights = loss direct weights - loss parts weights
              let weights = weightsFor key
              let other = weightsFor (key.Split 9L)
              close 1e-6 "the difference" (gap weights) (gap other)
              let rise = slope (fun step -> [| loss direct (Array.map2 (fun w v -> w + step * v) weights other) |])
              let slopes = integral 1.0 key weights parts |> Array.take weights.Length
              close 1e-5 "the slope" rise[0] (Array.map2 (*) slopes other |> Array.sum))

          property "the exact Ornstein-Uhlenbeck velocity has no residual, and others have" 20 keys (fun key ->
              close 1e-12 "exact" 0.0 (restingResidual "-x" key)
              Expect.isGreaterThan (abs (restingResidual "0.1 - x" key)) 0.01 "under another drift") ]
