namespace Scvm;

/// <summary>A family of defaults.</summary>
/// <example><code>var options = new SolverOptions { Recipe = Recipe.Paper };</code></example>
public enum Recipe
{
    /// <summary>Settings chosen from the problem's measured properties.</summary>
    Auto,

    /// <summary>The paper's networks and settings.</summary>
    Paper,
}

/// <summary>How the solution is represented and found.</summary>
/// <example><code>var options = new SolverOptions { Method = Method.Grid };</code></example>
public enum Method
{
    /// <summary>Velocity matching with a network for the velocity.</summary>
    Node,

    /// <summary>Velocity matching with an invertible network for the flow map.</summary>
    Tipf,

    /// <summary>
    /// In Scvm.Baselines: simulated particles of the stochastic differential equation.
    /// </summary>
    Sde,

    /// <summary>
    /// For comparison, in Scvm.Baselines: forward Euler steps of particles, with a score network that is refitted at
    /// each.
    /// </summary>
    Dfe,

    /// <summary>
    /// For comparison, in Scvm.Baselines: NODE's network, trained with the full gradient of the self-consistency loss.
    /// </summary>
    Adjoint,

    /// <summary>For comparison, in Scvm.Baselines: JKO steps by input-convex networks.</summary>
    Jko,

    /// <summary>For comparison, in Scvm.Baselines: JKO steps in primal-dual form.</summary>
    JkoPd,

    /// <summary>Finite volumes on a grid that follows the mass, in one or two dimensions.</summary>
    Grid,

    /// <summary>Simulated paths, with a density of Gaussians fitted to them at each time, in any dimension.</summary>
    Mixture,

    /// <summary>For an equation without noise: the start carried along the drift, which is exact.</summary>
    Characteristics,
}

/// <summary>How the score enters the loss.</summary>
/// <example><code>var options = new SolverOptions { Objective = Objective.Score };</code></example>
public enum Objective
{
    /// <summary>Through integration by parts, as a divergence.</summary>
    Parts,

    /// <summary>Directly, as carried along each path.</summary>
    Score,
}

/// <summary>The coordinates in which a flow is learned.</summary>
/// <example><code>var options = new SolverOptions { Frame = Framing.None };</code></example>
public enum Framing
{
    /// <summary>Coordinates that follow the solution's centre and spread.</summary>
    Moving,

    /// <summary>The equation's own coordinates, so that the network learns all of the motion.</summary>
    None,
}

/// <summary>How training follows paths.</summary>
/// <example><code>var options = new SolverOptions { Integrator = Integrator.Rk4, Substeps = 2 };</code></example>
public enum Integrator
{
    /// <summary>Dormand-Prince steps chosen to meet a tolerance.</summary>
    Adaptive,

    /// <summary>A fixed number of classic Runge-Kutta steps between sampled times.</summary>
    Rk4,
}

/// <summary>
/// The choices that a user may make about solving. Whatever is left null follows from the recipe and the problem.
/// </summary>
/// <example>
/// <code>
/// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
/// var brief = Solver.Solve(problem, options);
/// double? chosenRate = brief.State.Options.LearningRate;
/// </code>
/// </example>
public sealed record SolverOptions
{
    /// <summary>The family of defaults.</summary>
    public Recipe? Recipe { get; init; }

    /// <summary>The method.</summary>
    public Method? Method { get; init; }

    /// <summary>The form of the loss.</summary>
    public Objective? Objective { get; init; }

    /// <summary>Exact or estimated divergences during training.</summary>
    public Divergence? Divergence { get; init; }

    /// <summary>The integrator during training.</summary>
    public Integrator? Integrator { get; init; }

    /// <summary>The adaptive integrator's tolerance.</summary>
    public double? Tolerance { get; init; }

    /// <summary>
    /// The Runge-Kutta steps between consecutive sampled times. If null, their number follows the measured error.
    /// </summary>
    public int? Substeps { get; init; }

    /// <summary>The units in a hidden layer.</summary>
    public int? Width { get; init; }

    /// <summary>The number of hidden layers.</summary>
    public int? Depth { get; init; }

    /// <summary>Whether hidden layers are normalised.</summary>
    public bool? LayerNorm { get; init; }

    /// <summary>How many separately trained networks the velocity is the mean of.</summary>
    public int? Networks { get; init; }

    /// <summary>The coordinates in which the flow is learned.</summary>
    public Framing? Frame { get; init; }

    /// <summary>The parts of velocity matching, in place of those of a <see cref="Recipe"/>.</summary>
    public Training? Training { get; init; }

    /// <summary>The paths in a step: the paper's B.</summary>
    public int? Batch { get; init; }

    /// <summary>The times in a step: the paper's L.</summary>
    public int? Times { get; init; }

    /// <summary>The number of steps: the paper's N. If given, it is run in full.</summary>
    public int? Iterations { get; init; }

    /// <summary>The optimiser's first learning rate: the paper's η.</summary>
    public double? LearningRate { get; init; }

    /// <summary>The arithmetic of training and queries.</summary>
    public Precision? Precision { get; init; }

    /// <summary>Train until the verdict's error is below this, or stops falling.</summary>
    public double? TargetError { get; init; }

    /// <summary>
    /// Fit the training into about this much wall-clock time. The result then depends on the machine's speed.
    /// </summary>
    public double? MaxSeconds { get; init; }

    /// <summary>
    /// The longest time step of a method that steps through time. <see cref="Iterations"/> then counts the updates in
    /// each step.
    /// </summary>
    public double? Step { get; init; }

    /// <summary>The size of the cloud that a method which steps through time moves.</summary>
    public int? Particles { get; init; }

    /// <summary>
    /// The total variation from the true solution that is good enough. The run works until its measured error is below
    /// this, or says why it cannot.
    /// </summary>
    public double? Accuracy { get; init; }

    /// <summary>Whether any option belongs to velocity matching, so that no other method may take over.</summary>
    internal bool AsksForMatching
    {
        get
        {
            // Other methods take these options too, so they are cleared. Any that is left belongs to velocity matching.
            var rest = this with { Recipe = null, MaxSeconds = null, Accuracy = null, Step = null, Particles = null };
            return Recipe == Scvm.Recipe.Paper || rest != new SolverOptions();
        }
    }

    /// <summary>Whether any option speaks of integrating paths.</summary>
    internal bool NamesIntegrator => Integrator is not null || Substeps is not null || Tolerance is not null;

    /// <summary>Whether any option has a meaning only for a network that is the velocity.</summary>
    internal bool NeedsVelocityNetwork => NamesIntegrator || Networks > 1 || Training?.Network.HasMap == false;

    /// <summary>Whether the method is one of those in Scvm.Baselines.</summary>
    internal bool IsBaseline =>
        Method is Scvm.Method.Sde or Scvm.Method.Dfe or Scvm.Method.Adjoint or Scvm.Method.Jko or Scvm.Method.JkoPd;
}
