/// The problems that the benchmarks solve.
module internal Scvm.Benchmarks.Problems

open Scvm
open Scvm.Experiments

let private draws (count: int) (dimension: int) (seed: int64) =
    (Distribution.standardNormal dimension).Sample(count, RandomKey seed)

/// An Ornstein-Uhlenbeck process whose rates run from 0.5 to 3 along oblique axes.
let private ornsteinUhlenbeck (initial: Distribution) =
    let d = initial.Dimension
    let axes = (Rows.toMatrix (draws d d 1L)).QR().Q
    let rate (axis: int) = 0.5 + 2.5 * float axis / float (max 1 (d - 1))
    let centre = (draws 1 d 2L)[0]

    // The drift is Γ (centre − x), with Γ = Q diag(rates) Qᵀ.
    let gamma = axes.MapIndexed(fun _ column entry -> entry * rate column) * axes.Transpose()
    let drift = matmul (expr gamma) (expr centre - Var.position d)
    Equation.drift drift + Equation.diffusion 1.0 |> Experiment.create initial 2.0

/// The velocity of this one is linear.
let fromGaussian (dimension: int) : Experiment = ornsteinUhlenbeck (Distribution.standardNormal dimension)

/// Three modes merge, so the velocity is far from linear, and yet the solution is known.
let fromMixture (dimension: int) : Experiment =
    let means = draws 3 dimension 3L |> Array.map (Array.map ((*) 1.5))
    ornsteinUhlenbeck (Distribution.mixture (Seq.zip [ 0.5; 0.3; 0.2 ] means) 0.5)

/// Double wells, each pulled towards the mean of all. The drift costs time in proportion to the dimension.
let coupledWells (dimension: int) : Experiment =
    let x = Var.position dimension

    Equation.drift (x - x ** 3.0 + 0.5 * (mean x - x)) + Equation.diffusion 0.5
    |> Experiment.create (Distribution.gaussian (Array.create dimension 0.3) 0.25) 1.0

/// The size of a training step with the paper's network.
type Workload = { Name: string; Dimension: int; Width: int; Batch: int; Times: int; LayerNorm: bool }

let paper: Workload =
    { Name = "paper"
      Dimension = 10
      Width = 256
      Batch = 1000
      Times = 10
      LayerNorm = true }

let workloads: Workload list =
    [ { Name = "small"; Dimension = 2; Width = 64; Batch = 256; Times = 8; LayerNorm = false }
      { Name = "medium"
        Dimension = 10
        Width = 128
        Batch = 512
        Times = 10
        LayerNorm = false }
      paper ]

/// One Runge-Kutta step between sampled times, the loss by parts with the exact divergence, its gradient, and Adam.
let ofWorkload (work: Workload) : Experiment =
    fromMixture work.Dimension
    |> Experiment.withRecipe Recipe.Paper
    |> Experiment.withMethod Method.Node
    |> Experiment.withObjective Objective.Parts
    |> Experiment.withDivergence Divergence.Exact
    |> Experiment.withIntegrator Integrator.Rk4
    |> Experiment.withSubsteps 1
    |> Experiment.withWidth work.Width
    |> Experiment.withDepth 3
    |> Experiment.withLayerNorm work.LayerNorm
    |> Experiment.withBatch work.Batch
    |> Experiment.withTimes work.Times
