namespace Scvm;

/// <summary>
/// The paper's TIPF: the flow map itself is an invertible network, so positions, densities and scores need no
/// integration.
/// </summary>
/// <param name="Weights">The weights.</param>
/// <param name="Velocity">dz/dτ at z.</param>
/// <param name="Map">Where the point that starts at z is at the phase.</param>
/// <param name="Origin">Where the point that is at z started.</param>
/// <param name="InverseLogDeterminant">The log-determinant of the Jacobian of <paramref name="Origin"/>.</param>
internal sealed record MapFlow(
    IReadOnlyList<Expr> Weights,
    Expr Velocity,
    Expr Map,
    Expr Origin,
    Expr InverseLogDeterminant
) : Flow(Weights, Velocity)
{
    /// <summary>
    /// ∇·velocity, as the rate at which volume grows along a path: −d/dε InverseLogDeterminant(τ + ε, z + ε·velocity)
    /// at ε = 0. That takes one derivative instead of d.
    /// </summary>
    public Expr Expansion
    {
        get
        {
            Expr Later(Expr step)
            {
                Dictionary<Expr, Expr> alongPath = new()
                {
                    [Clock.Phase] = Clock.Phase + step,
                    [Local] = Local + step * Velocity,
                };
                return Graph.Substitute([InverseLogDeterminant], alongPath)[0];
            }

            return -Derivative.Diff(Later, 0);
        }
    }

    public override ITracer Forward(Particle particle, Tracing tracing)
    {
        // By the change of variables, log p(z) = log p₀(Origin(z)) + InverseLogDeterminant(z). The score is its
        // gradient, in which the particle's first score stands for ∇log p₀.
        var arrived = particle.Of(
            Local,
            () => Derivative.Grad(Expr.Dot(Origin, particle.Score) + InverseLogDeterminant, Local),
            () => particle.LogDensity + InverseLogDeterminant
        );
        var destination = Map.Substitute(Local, particle.Position);
        return new ClosedForm(this, particle, arrived.Substitute(Local, destination), tracing.Precision);
    }

    public override IRetracer Backward(Particle particle, Tracing tracing)
    {
        var moved = particle.Of(Origin, () => particle.Score, () => particle.LogDensity - InverseLogDeterminant);
        return new ClosedForm(this, particle, moved.Substitute(Local, particle.Position), tracing.Precision);
    }

    /// <summary>Moves particles by evaluating one expression in the phase and the particle.</summary>
    private sealed class ClosedForm(MapFlow flow, Particle particle, Expr moved, Precision precision)
        : ITracer,
            IRetracer
    {
        private readonly Kernel kernel = new(
            new()
            {
                Shared = flow.Weights,
                PerGroup = [Clock.Phase],
                PerPoint = [particle.Variable],
                Outputs = [moved],
            },
            precision
        );

        public void Trace(
            double[] weights,
            double[] starts,
            double[] phases,
            double[] paths,
            int substeps,
            RandomSigns signs
        )
        {
            for (int i = 0; i < phases.Length; i++)
            {
                starts.CopyTo(paths, i * starts.Length);
            }

            var groups = new Groups(phases.Length, starts.Length / particle.Size, phases);
            kernel.Run(weights, groups, [paths], [paths]);
        }

        public double[] Retrace(double[] weights, double[] particles, double phase)
        {
            var origins = new double[particles.Length];
            Trace(weights, particles, [phase], origins, substeps: 1, signs: default);
            return origins;
        }
    }
}
