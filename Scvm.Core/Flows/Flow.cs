namespace Scvm;

/// <summary>
/// A family of probability flows in a frame's coordinates, as expressions in the phase, z and the weights.
/// Training sees only this, so it does not know how a flow moves its points.
/// </summary>
/// <param name="Weights">The variables whose values, end to end, pick one flow.</param>
/// <param name="Velocity">dz/dτ.</param>
internal abstract record Flow(IReadOnlyList<Expr> Weights, Expr Velocity)
{
    /// <summary>The variable z.</summary>
    public Expr Local => Expr.Variable("z", Velocity.Size);

    /// <summary>
    /// The test function of the gradient, which is the mean of residual · ∂Trial/∂weights. In the paper it is the
    /// velocity itself. Under strong diffusion a residual is caused by the velocity a little earlier, and correcting
    /// that one damps oscillations in training. With any choice, the gradient vanishes at the solution.
    /// </summary>
    public Expr Trial { get; init; } = Velocity;

    /// <summary>
    /// If the velocity is the mean of several that are built alike, the first of them. Their weights lie end to end.
    /// </summary>
    public Flow? Member { get; init; }

    /// <summary>The rows and columns of each matrix of weights.</summary>
    public (int Rows, int Columns)[] Shapes => [.. Weights.Select(matrix => (matrix.Rows, matrix.Columns))];

    /// <summary>How many velocities this is the mean of.</summary>
    public int Members => Weights.Count / (Member ?? this).Weights.Count;

    /// <summary>Compiles the motion of particles from phase 0 to later phases.</summary>
    public abstract ITracer Forward(Particle particle, Tracing tracing);

    /// <summary>Compiles the motion back to phase 0, for particles that carry no score.</summary>
    public abstract IRetracer Backward(Particle particle, Tracing tracing);
}

/// <summary>Moves particles from phase 0 to each of a list of ascending phases.</summary>
internal interface ITracer
{
    /// <summary>
    /// Fills <paramref name="paths"/>, as phases × particles × entries. An integrator with fixed steps takes
    /// <paramref name="substeps"/> of them between two phases, and the signs are the probes of a divergence.
    /// </summary>
    void Trace(double[] weights, double[] starts, double[] phases, double[] paths, int substeps, RandomSigns signs);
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
