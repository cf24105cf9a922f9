namespace Scvm;

/// <summary>
/// A family of probability flows in a frame's coordinates, as expressions in the phase, z and the weights.
/// Training sees only this, so it does not know how a flow moves its points.
/// </summary>
/// <param name="Weights">The variables whose values, end to end, pick one flow.</param>
/// <param name="Velocity">dz/dτ.</param>
internal abstract record Flow(IReadOnlyList<Expr> Weights, Expr Velocity)
{
    public Expr Local => Expr.Variable("z", Velocity.Size);

    /// <summary>
    /// The velocity whose weights answer for the residual at this phase. Under strong diffusion a residual comes from the velocity
    /// a little earlier, and correcting that one damps oscillations in training. Any choice leaves the solution a fixed point.
    /// </summary>
    public Expr Trial { get; init; } = Velocity;

    /// <summary>Compiles the way from phase 0 to later phases.</summary>
    public abstract ITracer Forward(Particle particle, Tracing tracing);

    /// <summary>Compiles the way back to phase 0, for particles that carry no score.</summary>
    public abstract IRetracer Backward(Particle particle, Tracing tracing);
}

/// <summary>Moves particles from phase 0 to each of a list of ascending phases.</summary>
internal interface ITracer
{
    /// <summary>Fills <paramref name="paths"/>, as phases × particles × entries.</summary>
    void Trace(double[] weights, double[] starts, double[] phases, double[] paths, int substeps, Probes signs);
}

/// <summary>Moves particles from a phase back to phase 0.</summary>
internal interface IRetracer
{
    double[] Retrace(double[] weights, double[] particles, double phase);
}

/// <summary>How a flow that is an ODE is followed.</summary>
/// <param name="Precision">The arithmetic.</param>
/// <param name="Divergence">How a carried density or score gets its divergence.</param>
/// <param name="Tolerance">For the adaptive integrator; null for fixed Runge-Kutta steps.</param>
internal sealed record Tracing(Precision Precision, Divergence Divergence, double? Tolerance);

/// <summary>The entries of a particle: its position z, then the score and the log density of z where they are carried.</summary>
internal sealed record Particle(int Dimension, bool HasScore = false, bool HasDensity = false)
{
    public int Size => Dimension * (HasScore ? 2 : 1) + (HasDensity ? 1 : 0);

    public Expr Variable => Expr.Variable("particle", Size);

    public Expr Position => Variable.View(0, Dimension);

    public Expr Score => Variable.View(Dimension, Dimension);

    public Expr LogDensity => Variable.View(Size - 1, 1);

    /// <summary>A particle from its parts. Those that it does not carry are never built.</summary>
    public Expr Of(Expr position, Func<Expr> score, Func<Expr> logDensity) =>
        Expr.Stack([position, .. HasScore ? [score()] : Array.Empty<Expr>(), .. HasDensity ? [logDensity()] : Array.Empty<Expr>()]);
}
