/// What holds for a flow whatever its weights.
module Scvm.PropertyTests.Flows.FlowTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private key = RandomKey 5L
let private clock = Clock(0.0, 1.5, 0.4, 1.5)

/// Moves and stretches, and shears unless it must be diagonal.
let private movingFrame d isDiagonal =
    let sizes = Expr.Exp(0.3 * Expr.Vector(numbers (key.Split 1L) d) * (Clock.Phase + 0.5))
    let shear = Expr.Identity d + 0.3 / float d * Expr.Literal(numbers (key.Split 2L) (d * d), d, d) * Clock.Phase
    let centre = 0.3 * Expr.Sin(Expr.Vector(numbers (key.Split 3L) d) + 2.0 * Clock.Phase)
    Frame(clock, centre, (if isDiagonal then sizes else Frame.ScaleRows(sizes, shear)))

/// A small flow from a skewed mixture, with every weight moved at random.
let private randomFlow (method: Method) (recipe: Recipe) (domain: Boundary[]) =
    let d = domain.Length
    let start = Distribution.Mixture(numbers key (2 * d) |> Array.chunkBySize d, 0.4, [| 0.3; 0.7 |])
    let problem = Problem(Equation.Diffusion(Expr.Constant 1.0), start, clock.End, Domain = domain)
    let dynamics = Dynamics.Of problem
    let options = SolverOptions(Method = method, Recipe = recipe, Width = 5, Depth = 1)
    let frame = movingFrame d (domain |> Array.exists ((<>) Boundary.Free))

    let struct (flow, first) = Settings.Resolve(problem, dynamics, options).BuildFlow(problem, frame, key)

    let weights = Array.map2 (fun weight shift -> weight + 0.09 * shift) first (numbers (key.Split 4L) first.Length)
    let model = Model(start.Restrict domain, frame, flow)
    model, weights, LearnedFlow(problem, model, weights, Precision.Bits64)

/// The Jacobian's columns by central differences, from one call so that all points share the integrator's steps.
let private columns (f: float[][] -> float[][]) (point: float[]) =
    [| for i in 0 .. point.Length - 1 do
           for step in [ 1e-4; -1e-4 ] -> Array.updateAt i (point[i] + step) point |]
    |> f
    |> Array.chunkBySize 2
    |> Array.map (fun pair -> Array.map2 (fun ahead behind -> (ahead - behind) / 2e-4) pair[0] pair[1])

/// The masses of the cells add up to 1, and give the same mean of a bounded function as samples do.
let private agreesWithSamples (law: ILaw) (cells: float[][]) (volumes: float[]) =
    let masses = law.LogDensity cells |> Array.map2 (fun volume value -> volume * exp value) volumes
    let wave (point: float[]) = sin (Array.sum point + 0.4)
    close 2e-3 "mass" 1.0 (Array.sum masses)
    let mean = Array.map2 (fun mass cell -> mass * wave cell) masses cells |> Array.sum
    close 0.04 "mean" mean (law.Sample(4000, key) |> Array.averageBy wave)

let private isConsistent method recipe d =
    let model, weights, flow = randomFlow method recipe (Array.create d Boundary.Free)
    let starts = model.Start.Sample(3, key)

    for time in [ 0.37; 1.4 ] do
        let ends = flow.Push(time, starts)
        let law = flow.At time
        allClose 1e-6 "the inverse" (Array.concat starts) (Array.concat (flow.Pull(time, ends)))
        let volume start = columns (fun points -> flow.Push(time, points)) start |> Matrix.Build.DenseOfRowArrays
        let thinning = starts |> Array.map (fun start -> log ((volume start: Matrix<float>).Determinant()))
        let carried = Array.map2 (-) (model.Start.LogDensity starts) thinning
        allClose 1e-5 "the change of variables" carried (law.LogDensity ends)
        let gradients = ends |> Array.collect (columns (law.LogDensity >> Array.map Array.singleton))
        allClose 1e-4 "the score" (Array.concat gradients) (Array.concat (flow.Score(time, ends)))
        let rates = columns (Array.map (fun t -> Array.concat (flow.Push(t[0], starts)))) [| time |]
        allClose 1e-3 "the velocity" rates[0] (Array.concat (flow.Velocity(time, ends)))

    let problem = Problem(Equation.Drift(Expr.Constant 0.0), model.Start, clock.End)
    let resting = LearnedFlow(problem, model, Array.zeroCreate weights.Length, Precision.Bits64)
    let inFrame = Array.concat (resting.Push(1.4, starts))
    catches "the weights' effect" (fun () -> allClose 0.01 "rest" inFrame (Array.concat (flow.Push(1.4, starts))))

    if d <= 2 then
        let side = [| -9.0 .. 0.25..9.0 |]

        let cells =
            if d = 1 then
                Array.map Array.singleton side
            else
                [| for a in side do
                       for b in side -> [| a; b |] |]

        agreesWithSamples (flow.At 0.8) cells (Array.create cells.Length (pown 0.25 d))

let private free =
    [ for recipe in [ Recipe.Auto; Recipe.Paper ] do
          for d in [ 1; 2; 3; 5 ] do
              for method in [ Method.Node; Method.Tipf ] do
                  test $"map, density, score and velocity agree: {method}, {recipe}, dimension {d}" {
                      isConsistent method recipe d
                  }

              test $"the invertible network is the identity at time 0: {recipe}, dimension {d}" {
                  let model, weights, _ = randomFlow Method.Tipf recipe (Array.create d Boundary.Free)
                  let flow = model.Flow :?> MapFlow
                  let z = numbers key d

                  let kernel =
                      Kernel(
                          Signature(
                              Shared = flow.Weights,
                              PerGroup = [| Clock.Phase |],
                              PerPoint = [| flow.Local |],
                              Outputs = [| flow.Map |]
                          ),
                          Precision.Bits64
                      )

                  let image = Array.zeroCreate d
                  kernel.Run(weights, Groups.One(1, 0.0), [| z |], [| image |])
                  allClose 1e-14 "the map" z image
              }

      for name, tolerance in [ "fixed", Nullable(); "adaptive", Nullable 1e-6 ] do
          test $"probes leave the carried score and density unbiased, with {name} steps" {
              let model, weights, _ = randomFlow Method.Node Recipe.Auto (Array.create 3 Boundary.Free)
              let particle = Particle(3, true, true)

              let follow divergence count =
                  let paths = Array.zeroCreate (count * particle.Size)
                  let starts = Array.replicate count (numbers key particle.Size) |> Array.concat
                  let tracer = model.Flow.Forward(particle, Tracing(Precision.Bits64, divergence, tolerance))
                  tracer.Trace(weights, starts, [| 0.9 |], paths, 3, RandomSigns key)
                  Array.chunkBySize particle.Size paths

              let exact = (follow Divergence.Exact 1).[0]
              let probed = Array.transpose (follow Divergence.Probes 4000)

              for i in 3 .. particle.Size - 1 do
                  let mean = Array.average probed[i]
                  let error = sqrt (Array.averageBy (fun value -> pown (value - mean) 2) probed[i] / 4000.0)
                  Expect.isGreaterThan error 1e-7 "the probes are random"
                  Expect.isLessThan (abs (mean - exact[i])) (4.0 * error) $"the bias of entry {i}"
          } ]

let private enclosed =
    [ for recipe in [ Recipe.Auto; Recipe.Paper ] do
          for name, range, low, high in
              [ "between walls", Boundary.Reflecting(-1.0, 1.3), -1.0, 1.3
                "above a wall", Boundary.Reflecting(min = -0.2), -0.2, 60.0
                "below a wall", Boundary.Reflecting(max = 0.4), -60.0, 0.4
                "on a circle", Boundary.Periodic(-1.0, 1.5), -1.0, 1.5 ] do
              test $"the mass stays {name}: {recipe}" {
                  let model, weights, flow = randomFlow Method.Node recipe [| range |]

                  // The cells shrink towards the ends, where a flow may press mass into a thin layer.
                  let edges = Series.Nodes 2000 |> Array.map (fun node -> low + (high - low) * node) |> Array.pairwise
                  let cells = edges |> Array.map (fun (a, b) -> [| (a + b) / 2.0 |])
                  agreesWithSamples (flow.At 1.2) cells (edges |> Array.map (fun (a, b) -> b - a))
                  let ends = [| range.Min; range.Max |] |> Array.filter Double.IsFinite |> Array.map Array.singleton
                  let across = flow.Velocity(0.7, ends) |> Array.concat

                  if range.IsPeriodic then
                      close 1e-12 "the velocity at both ends" across[0] across[1]
                  else
                      across |> Array.iter (close 1e-12 "the velocity through a wall" 0.0)

                      // Queries fold their results into the domain, which would hide a leak; the tracer does not.
                      let particle = Particle 1
                      let paths = Array.zeroCreate 500
                      let launch = CompiledFunction([| Variables.Position 1 |], model.StartingParticle particle)
                      let starts = launch.Evaluate(model.Start.Sample(500, key)) |> Array.concat
                      let tracer = model.Flow.Forward(particle, Tracing(Precision.Bits64, Divergence.Exact, 1e-8))
                      tracer.Trace(weights, starts, [| 1.0 |], paths, 1, RandomSigns key)
                      let place = model.Frame.Position.Substitute(Clock.Phase, Expr.Constant 1.0)
                      let positions = CompiledFunction([| model.Frame.Local |], place).EvaluateFlat paths
                      Expect.all positions (fun x -> x > range.Min && x < range.Max) "every particle is inside"
              } ]

[<Tests>]
let tests = testList "flows" (free @ enclosed)
