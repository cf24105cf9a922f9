namespace Scvm.Experiments

open System
open Scvm

/// <summary>All that determines a result: what to solve, how, and with which randomness.</summary>
/// <example><code>
/// let another = { experiment with Seed = 1L }
/// printfn $"{another}"
/// </code></example>
[<NoComparison; StructuredFormatDisplay("{Description}")>]
type Experiment =
    {
        /// The equation, the start and the time span.
        Problem: Problem
        /// Whatever is left open follows from the problem.
        Options: SolverOptions
        /// The seed of the training. It never changes the problem.
        Seed: int64
    }

    member private this.Description: string = this.ToString()

    /// The problem and the options that were given, one fact a line.
    override this.ToString() : string =
        let problem = this.Problem

        let givenOptions =
            [ for property in typeof<SolverOptions>.GetProperties() do
                  match property.GetValue this.Options with
                  | null -> ()
                  | value -> FormattableString.Invariant $"{property.Name} = {value}" ]

        [ if not (isNull problem.Title) then
              problem.Title
          if problem.IsStationary then
              $"the steady state, sought from {problem.Initial}"
          else
              FormattableString.Invariant $"from {problem.Initial}, for t in [0, {problem.Time}]"
          if problem.Mass <> 1.0 then
              FormattableString.Invariant $"mass = {problem.Mass}"
          problem.Equation.Describe problem.Names
          for name, range in Seq.zip problem.Names problem.Domain do
              if range <> Boundary.Free then
                  FormattableString.Invariant $"{name} in [{range.Min}, {range.Max}], {range.Kind}"
          String.Join(", ", "seed = " + string this.Seed :: givenOptions) ]
        |> String.concat "\n"

/// <summary>Builds experiments. Each `with` function gives a changed copy.</summary>
/// <example><code>
/// let doubleWell =
///     Equation.drift (x - x ** 3.0) + Equation.diffusion 0.5
///     |> Experiment.create (Distribution.standardNormal 2) 3.0
///     |> Experiment.withAccuracy 0.01
///     |> Experiment.withSeed 7L
/// </code></example>
[<RequireQualifiedAccess>]
module Experiment =
    /// A problem with the default options and seed 0.
    let ofProblem (problem: Problem) : Experiment = { Problem = problem; Options = SolverOptions(); Seed = 0L }

    /// The equation from a start until a final time.
    let create (initial: Distribution) (time: float) (equation: Equation) : Experiment =
        ofProblem (Problem(equation, initial, time))

    /// <summary>
    /// The steady state of an equation in this many unbounded variables. `Problem.Stationary` takes a domain.
    /// </summary>
    /// <example><code>
    /// let gibbs = Equation.potential (sum (x ** 4.0)) + Equation.diffusion 1.0 |> Experiment.stationary 2
    /// </code></example>
    let stationary (dimension: int) (equation: Equation) : Experiment =
        let domain = Array.create (Limits.CheckDimension dimension) Boundary.Free
        ofProblem (Problem.Stationary(equation, domain))

    /// <summary>
    /// Makes every check short of training, and gives what will be decided on the user's behalf, as sentences.
    /// </summary>
    /// <example><code>let notes = Experiment.check experiment</code></example>
    let check (experiment: Experiment) : string list =
        let dynamics = Dynamics.Of experiment.Problem
        Methods.checkOptions experiment.Problem dynamics experiment.Options
        let notesOnStart = Methods.checkStart experiment.Problem dynamics experiment.Options
        List.ofSeq dynamics.Notes @ notesOnStart

    let private withProblemProperty property value experiment =
        { experiment with Problem = Records.copyWith property value experiment.Problem }

    let private withOption property value experiment =
        { experiment with Options = Records.copyWith property value experiment.Options }

    /// Sets the seed of the training.
    let withSeed (seed: int64) (experiment: Experiment) : Experiment = { experiment with Seed = seed }

    /// Replaces the equation.
    let withEquation (equation: Equation) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Equation) equation experiment

    /// Replaces the start.
    let withInitial (initial: Distribution) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Initial) initial experiment

    /// Sets the final time.
    let withTime (time: float) (experiment: Experiment) : Experiment =
        experiment
        |> withProblemProperty (nameof experiment.Problem.Time) time
        |> withProblemProperty (nameof experiment.Problem.IsStationary) false

    /// Asks for the steady state instead of a final time. The start then only says where to look.
    let asStationary (experiment: Experiment) : Experiment =
        experiment |> withTime 1.0 |> withProblemProperty (nameof experiment.Problem.IsStationary) true

    /// Sets the total mass.
    let withMass (mass: float) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Mass) mass experiment

    /// <summary>Sets the mass to the integral of the start's formula. Give the domain first.</summary>
    /// <example><code>
    /// let heap =
    ///     Equation.diffusion 1.0
    ///     |> Experiment.create (Distribution.density 1 (fun y -> 3.0 * exp (-(dot y y)))) 1.0
    ///     |> Experiment.withIntegralMass
    /// </code></example>
    let withIntegralMass (experiment: Experiment) : Experiment =
        { experiment with Problem = experiment.Problem.WithIntegralMass() }

    /// <summary>Gives each variable its range.</summary>
    /// <example><code>
    /// let inChannel = experiment |> Experiment.withDomain [ Boundary.Free; Boundary.Reflecting(-2.0, 2.0) ]
    /// </code></example>
    let withDomain (ranges: Boundary seq) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Domain) (Seq.toArray ranges) experiment

    /// Names the variables.
    let withNames (names: string seq) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Names) (Seq.toArray names) experiment

    /// Sets the heading for summaries and reports.
    let withTitle (title: string) (experiment: Experiment) : Experiment =
        withProblemProperty (nameof experiment.Problem.Title) title experiment

    /// Chooses the family of defaults.
    let withRecipe (recipe: Recipe) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Recipe) recipe experiment

    /// <summary>Chooses the method.</summary>
    /// <example><code>
    /// let simulated = experiment |> Experiment.withMethod Method.Sde |> Experiment.withParticles 5000
    /// </code></example>
    let withMethod (method: Method) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Method) method experiment

    /// Chooses the form of the loss.
    let withObjective (objective: Objective) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Objective) objective experiment

    /// Chooses exact or estimated divergences.
    let withDivergence (divergence: Divergence) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Divergence) divergence experiment

    /// Chooses the integrator for training.
    let withIntegrator (integrator: Integrator) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Integrator) integrator experiment

    /// Sets the adaptive integrator's tolerance.
    let withTolerance (tolerance: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Tolerance) tolerance experiment

    /// Sets the Runge-Kutta steps between sampled times.
    let withSubsteps (count: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Substeps) count experiment

    /// Sets the units in a hidden layer.
    let withWidth (units: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Width) units experiment

    /// Sets the number of hidden layers.
    let withDepth (layers: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Depth) layers experiment

    /// Says whether hidden layers are normalised.
    let withLayerNorm (isOn: bool) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.LayerNorm) isOn experiment

    /// Sets how many separately trained networks the velocity is the mean of.
    let withNetworks (count: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Networks) count experiment

    /// Chooses the coordinates in which the flow is learned.
    let withFrame (frame: Framing) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Frame) frame experiment

    /// Gives the parts of velocity matching, in place of those of a recipe.
    let withTraining (training: Training) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Training) training experiment

    /// Sets the paths in a step.
    let withBatch (paths: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Batch) paths experiment

    /// Sets the times in a step.
    let withTimes (count: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Times) count experiment

    /// Sets a number of steps, which is run in full.
    let withIterations (count: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Iterations) count experiment

    /// Sets the first learning rate.
    let withLearningRate (rate: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.LearningRate) rate experiment

    /// Chooses the arithmetic.
    let withPrecision (precision: Precision) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Precision) precision experiment

    /// Works until the measured total variation from the true solution is below this, or says why it cannot.
    let withAccuracy (accuracy: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Accuracy) accuracy experiment

    /// Trains until the residual, `Verdict.Error`, is below this, or stops falling.
    let withTargetError (error: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.TargetError) error experiment

    /// Fits `Pipeline.solve` into about this much wall-clock time.
    let withMaxSeconds (seconds: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.MaxSeconds) seconds experiment

    /// Sets the time step of sde, dfe, jko or jko-pd.
    let withStep (step: float) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Step) step experiment

    /// Sets the size of the cloud that sde, dfe, jko or jko-pd moves.
    let withParticles (count: int) (experiment: Experiment) : Experiment =
        withOption (nameof experiment.Options.Particles) count experiment
