namespace Scvm;

/// <summary>
/// The options of a velocity-matching run with the choices made; see <see cref="SolverOptions"/>. Without an objective, each round picks its own.
/// </summary>
internal sealed record Settings(
    Recipe Recipe,
    Method Method,
    Objective? Objective,
    Divergence Divergence,
    Integrator Integrator,
    double Tolerance,
    int Width,
    int Depth,
    bool LayerNorm,
    int Batch,
    int Times,
    double LearningRate,
    Precision Precision)
{
    /// <summary>Fills in what <paramref name="options"/> leaves open. Options that are already resolved come back as they are.</summary>
    public static Settings Resolve(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        OptionCheck.Run(problem, dynamics, options);
        int d = problem.Dimension;
        bool isPaper = options.Recipe == Recipe.Paper, isFree = problem.Domain.All(range => range == Boundary.Free);
        var method = options.Method ?? (dynamics.NeedsDensity && isFree && options is { Integrator: null, Substeps: null, Tolerance: null } ? Method.Tipf : Method.Node);
        bool needsScore = method == Method.Tipf || dynamics.General is not null;
        return new(
            options.Recipe ?? Recipe.Auto,
            method,
            options.Objective ?? (needsScore ? Scvm.Objective.Score : isPaper ? Scvm.Objective.Parts : null),
            options.Divergence ?? (isPaper || d <= 2 || dynamics.General is not null ? Divergence.Exact : Divergence.Probes),
            options.Integrator ?? (options.Tolerance is not null || (isPaper && options.Substeps is null) ? Integrator.Adaptive : Integrator.Rk4),
            options.Tolerance ?? 1e-4,
            options.Width ?? (isPaper ? (method == Method.Tipf ? 128 : 256) : method == Method.Tipf ? 32 : dynamics.Keyframes.Count > 0 ? 64 : d <= 2 ? 32 : d <= 16 ? 48 : 128),
            options.Depth ?? (method == Method.Tipf && !isPaper ? 2 : 3),
            options.LayerNorm ?? (isPaper && method != Method.Tipf),
            options.Batch ?? (isPaper ? 1000 : d is > 1 and <= 16 && method == Method.Node ? 512 : 256),
            options.Times ?? (isPaper ? 10 : Survey.IsDriven(dynamics) ? 24 : d <= 2 ? 10 : 8),
            options.LearningRate ?? (isPaper ? 1e-3 : d == 1 || d > 16 || method == Method.Tipf ? 1e-2 : 1.5e-2),
            options.Precision ?? Precision.Bits32);
    }

    public Tracing Tracing => new(Precision, Divergence, Integrator == Integrator.Adaptive ? Tolerance : null);

    /// <summary>These choices as options, with the user's own limits on the length of the run.</summary>
    public SolverOptions ToOptions(SolverOptions given) => given with
    {
        Recipe = Recipe,
        Method = Method,
        Objective = Objective,
        Divergence = Method == Method.Tipf ? null : Divergence,
        Integrator = Method == Method.Tipf ? null : Integrator,
        Tolerance = Method == Method.Tipf ? null : Tracing.Tolerance,
        Width = Width,
        Depth = Depth,
        LayerNorm = LayerNorm,
        Batch = Batch,
        Times = Times,
        LearningRate = LearningRate,
        Precision = Precision,
    };
}
