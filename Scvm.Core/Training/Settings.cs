namespace Scvm;

/// <summary>
/// The options of a velocity-matching run with all choices made; see <see cref="SolverOptions"/>. Without an objective,
/// each round picks its own.
/// </summary>
internal sealed record Settings(
    Training Training,
    Method Method,
    Objective? Objective,
    Divergence Divergence,
    Integrator Integrator,
    double Tolerance,
    NetworkShape Shape,
    int Batch,
    int Times,
    double LearningRate,
    Precision Precision
)
{
    // The paper follows its paths to this tolerance.
    private const double DefaultTolerance = 1e-4;

    public Tracing Tracing => new(Precision, Divergence, Integrator == Integrator.Adaptive ? Tolerance : null);

    /// <summary>
    /// Fills in what <paramref name="options"/> leaves open. Options that are already resolved come back as they are.
    /// </summary>
    public static Settings Resolve(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        OptionCheck.Run(problem, dynamics, options);
        var training = options.Training ?? Training.Of(options.Recipe);
        var defaults = training.Defaults(problem, dynamics, options);
        int width = options.Width ?? defaults.Width!.Value;
        int depth = options.Depth ?? defaults.Depth!.Value;
        bool layerNorm = options.LayerNorm ?? defaults.LayerNorm!.Value;
        var shape = new NetworkShape(width, depth, layerNorm)
        {
            Members = options.Networks ?? defaults.Networks!.Value,
            IsDriven = Traits.IsDriven(dynamics),
            HasKeyframes = dynamics.Keyframes.Count > 0,
        };
        var framed = training with { Frame = options.Frame ?? training.Frame };

        // A given tolerance asks for the integrator that takes one.
        var impliedIntegrator = options.Tolerance is null ? defaults.Integrator!.Value : Integrator.Adaptive;
        return new(
            Training: framed,
            Method: defaults.Method!.Value,
            Objective: options.Objective ?? defaults.Objective,
            Divergence: options.Divergence ?? defaults.Divergence!.Value,
            Integrator: options.Integrator ?? impliedIntegrator,
            Tolerance: options.Tolerance ?? DefaultTolerance,
            Shape: shape,
            Batch: options.Batch ?? defaults.Batch!.Value,
            Times: options.Times ?? defaults.Times!.Value,
            LearningRate: options.LearningRate ?? defaults.LearningRate!.Value,
            Precision: options.Precision ?? Precision.Bits32
        );
    }

    /// <summary>The flow that these settings ask for, with its first weights.</summary>
    public (Flow Flow, double[] Weights) BuildFlow(Problem problem, Frame frame, RandomKey key)
    {
        var weights = new Parameters(key);
        Flow flow =
            Method == Method.Tipf
                ? Training.Network.BuildMap(weights, frame, Shape)
                : Training.Network.BuildOde(weights, frame, problem.Domain, Shape);
        return (flow, weights.Values);
    }

    /// <summary>These choices as options, with the user's own limits on the length of the run.</summary>
    public SolverOptions ToOptions(SolverOptions given) =>
        given with
        {
            Recipe = Training.Recipe,
            Frame = Training.Frame == Training.Of(Training.Recipe).Frame ? given.Frame : Training.Frame,
            Method = Method,
            Objective = Objective,
            Divergence = Divergence,
            Integrator = Method == Method.Tipf ? null : Integrator,
            Tolerance = Method == Method.Tipf ? null : Tracing.Tolerance,
            Width = Shape.Width,
            Depth = Shape.Depth,
            LayerNorm = Shape.LayerNorm,
            Batch = Batch,
            Times = Times,
            LearningRate = LearningRate,
            Precision = Precision,
        };
}
