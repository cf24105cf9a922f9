using System.Buffers;

namespace Scvm;

/// <summary>The paper's NODE: the velocity is a network, and particles follow it by numerical integration.</summary>
internal sealed record OdeFlow(IReadOnlyList<Expr> Weights, Expr Velocity) : Flow(Weights, Velocity)
{
    public override ITracer Forward(Particle particle, Tracing tracing) =>
        tracing.Tolerance is null
            ? new FixedSteps(this, particle, tracing)
            : new AdaptiveSteps(this, particle, tracing);

    public override IRetracer Backward(Particle particle, Tracing tracing) =>
        new AdaptiveSteps(this, particle, tracing);

    /// <summary>
    /// How a particle changes in a velocity u: dz/dτ = u, d score/dτ = −(∇u)ᵀ score − ∇(∇·u) and d log p/dτ = −∇·u.
    /// These are linear in the divergence, so a probe leaves them unbiased.
    /// </summary>
    public Expr Rate(Particle particle, Expr? probe)
    {
        Expr Divergence() =>
            probe is null ? Derivative.Div(Velocity, Local) : Derivative.ProbedDiv(Velocity, Local, probe);
        Expr ScoreRate() => -Derivative.Grad(Expr.Dot(Velocity, particle.Score) + Divergence(), Local);

        var rate = particle.Of(Velocity, ScoreRate, () => -Divergence());
        return rate.Substitute(Local, particle.Position);
    }

    /// <summary>The variable for Hutchinson's random direction, or none if no divergence is estimated.</summary>
    private static Expr[] ProbesFor(Particle particle, Tracing tracing)
    {
        bool needsDivergence = particle.HasScore || particle.HasDensity;
        return needsDivergence && tracing.Divergence == Divergence.Probes ? [Expr.Fresh(particle.Dimension)] : [];
    }

    /// <summary>Classic Runge-Kutta steps, compiled as one kernel, with a fresh probe for each step.</summary>
    private sealed class FixedSteps : ITracer
    {
        private readonly Kernel kernel;
        private readonly int size;
        private readonly int probeSize;

        public FixedSteps(OdeFlow flow, Particle particle, Tracing tracing)
        {
            var step = Expr.Fresh(1);
            var probes = ProbesFor(particle, tracing);
            var rate = flow.Rate(particle, probes.FirstOrDefault());
            var signature = new Signature
            {
                Shared = flow.Weights,
                PerGroup = [Clock.Phase, step],
                PerPoint = [particle.Variable, .. probes],
                Outputs = Tableau.Classic.Step([rate], Clock.Phase, [particle.Variable], step),
            };
            kernel = new(signature, tracing.Precision);
            size = particle.Size;
            probeSize = Kernel.SizeOf(probes);
        }

        public void Trace(
            double[] weights,
            double[] starts,
            double[] phases,
            double[] paths,
            int substeps,
            RandomSigns signs
        )
        {
            // Each step is a group, whose row holds its first phase and its length. The particles are kept after the
            // last step of each interval.
            int stepCount = phases.Length * substeps;
            var steps = new Groups(stepCount, starts.Length / size, new double[2 * stepCount]);
            var kept = new int[phases.Length];
            for (int k = 0; k < steps.Count; k++)
            {
                var (interval, part) = Math.DivRem(k, substeps);
                double from = interval == 0 ? 0 : phases[interval - 1];
                double step = (phases[interval] - from) / substeps;
                steps.Rows[2 * k] = from + part * step;
                steps.Rows[2 * k + 1] = step;
                kept[interval] = k;
            }

            var probes = ArrayPool<double>.Shared.Rent(steps.Count * steps.Points * probeSize);
            signs.Fill(probes, steps, probeSize);
            kernel.Scan(weights, steps, probeSize > 0 ? [starts, probes] : [starts], [paths], kept);
            ArrayPool<double>.Shared.Return(probes);
        }
    }

    /// <summary>Adaptive steps that the worst particle sets, with one probe for each particle's whole path.</summary>
    private sealed class AdaptiveSteps : ITracer, IRetracer
    {
        private readonly Kernel kernel;
        private readonly AdaptiveIntegrator integrator;
        private readonly int size;
        private readonly int probeSize;

        public AdaptiveSteps(OdeFlow flow, Particle particle, Tracing tracing)
        {
            var probes = ProbesFor(particle, tracing);
            var rate = flow.Rate(particle, probes.FirstOrDefault());
            var signature = new Signature
            {
                Shared = flow.Weights,
                PerGroup = [Clock.Phase],
                PerPoint = [particle.Variable, .. probes],
                Outputs = [rate],
            };
            kernel = new(signature, tracing.Precision);
            size = particle.Size;
            probeSize = Kernel.SizeOf(probes);
            integrator = new(tracing.Tolerance!.Value) { Block = particle.Size, MostSteps = 5000 };
        }

        public void Trace(
            double[] weights,
            double[] starts,
            double[] phases,
            double[] paths,
            int substeps,
            RandomSigns signs
        )
        {
            foreach (var (index, state) in Solve(weights, starts, 0, phases, signs).Index())
            {
                state.CopyTo(paths, index * starts.Length);
            }
        }

        public double[] Retrace(double[] weights, double[] particles, double phase) =>
            Solve(weights, particles, phase, [0], default)[0];

        private double[][] Solve(double[] weights, double[] particles, double from, double[] phases, RandomSigns signs)
        {
            int count = particles.Length / size;
            var probes = new double[count * probeSize];
            signs.Fill(probes, Groups.One(count), probeSize);
            void Slope(double phase, double[] state, double[] slope) =>
                kernel.Run(weights, Groups.One(count, phase), probeSize > 0 ? [state, probes] : [state], [slope]);
            return integrator.Solve(Slope, from, particles, phases);
        }
    }
}
