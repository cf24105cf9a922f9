namespace Scvm.Baselines;

/// <summary>
/// The full gradient of the self-consistency loss ∫E[ℓ]dτ, paths included. A particle y, which carries its score, moves
/// by y′ = F. With H = ℓ + a·F, its adjoint obeys a′ = −∂H/∂y back from a(1) = 0, and the gradient is ∫E[∂H/∂θ]dτ.
/// </summary>
internal sealed class AdjointEquation
{
    // The integrals are part of the integrator's state. At this scale they do not affect an adaptive choice of step.
    private const double IntegralScale = 1e-12;

    private readonly Settings settings;
    private readonly CompiledFunction flowStart;
    private readonly ITracer tracer;
    private readonly Kernel slopes;
    private readonly int particleSize;

    public AdjointEquation(Plan plan)
    {
        var model = plan.Model;
        var dynamics = plan.Dynamics;
        var particle = Particle.For(dynamics);
        settings = plan.Settings;
        particleSize = particle.Size;
        flowStart = new([Variables.Position(dynamics.Dimension)], model.StartingParticle(particle));
        tracer = model.Flow.Forward(particle, settings.Tracing);

        var residual = new Residual(plan.Problem, dynamics, model, particle, settings.Precision);
        bool isPaper = plan.Options.Recipe == Recipe.Paper;
        var loss = residual.Square(isPaper ? 1 / Expr.Pow(model.Frame.Clock.Pace, 2) : residual.Metric(1));

        // A point's state is the particle y followed by its adjoint a.
        var state = Expr.Fresh(2 * particleSize);
        var rate = ((OdeFlow)model.Flow).Rate(particle, probe: null);
        var hamiltonian = loss + Expr.Dot(state.View(particleSize, particleSize), rate);

        // These are −∂H/∂y and −∂H/∂θ. The integration runs backwards, which restores the sign of the integrals.
        var derivatives = Derivative.Reverse(hamiltonian, [particle.Variable, .. model.Flow.Weights], -1);
        Expr[] rates = [Expr.Stack(rate, derivatives[0]), .. derivatives[1..], -loss];
        var results = Graph.Substitute(rates, new() { [particle.Variable] = state.View(0, particleSize) });
        var signature = new Signature
        {
            Shared = model.Flow.Weights,
            PerGroup = [Clock.Phase],
            PerPoint = [state],
            Outputs = [results[0]],
            Sums = results[1..],
        };
        slopes = new(signature, settings.Precision);
    }

    /// <summary>The gradient by the weights, and after it the loss, for paths from these points.</summary>
    /// <param name="weights">The weights.</param>
    /// <param name="points">The starting points, end to end.</param>
    /// <param name="phases">Ascending, up to 1. The way back takes up the forward path again at each.</param>
    /// <param name="substeps">The Runge-Kutta steps between phases, unless the integrator is adaptive.</param>
    public double[] Differentiate(double[] weights, double[] points, double[] phases, int substeps)
    {
        var starts = flowStart.EvaluateFlat(points);
        int count = starts.Length / particleSize;
        var paths = new double[phases.Length * starts.Length];
        tracer.Trace(weights, starts, phases, paths, substeps, default);

        // The state is (y, a) for each point, and then the integrals of the gradient and of the loss.
        int firstIntegral = 2 * starts.Length;
        var sums = new double[weights.Length + 1];
        var state = new double[firstIntegral + sums.Length];
        void Slope(double phase, double[] values, double[] slope)
        {
            slopes.Run(weights, Groups.One(count, phase), [values], [slope], sums);
            Spans.Scale(sums, IntegralScale / count);
            sums.CopyTo(slope, firstIntegral);
        }

        for (int k = phases.Length - 1; k >= 0; k--)
        {
            for (int i = 0; i < count; i++)
            {
                Array.Copy(paths, (k * count + i) * particleSize, state, 2 * i * particleSize, particleSize);
            }

            double earlier = k == 0 ? 0 : phases[k - 1];
            if (settings.Tracing.Tolerance is { } tolerance)
            {
                var integrator = new AdaptiveIntegrator(tolerance) { Block = 2 * particleSize };
                state = integrator.Solve(Slope, phases[k], state, [earlier])[0];
            }
            else
            {
                state = FixedSteps(Slope, phases[k], state, (earlier - phases[k]) / substeps, substeps);
            }
        }

        var gradient = state[firstIntegral..];
        Spans.Scale(gradient, 1 / IntegralScale);
        return gradient;
    }

    /// <summary>Takes steps of the classical Runge-Kutta method, in place.</summary>
    private static double[] FixedSteps(Field field, double from, double[] state, double step, int count)
    {
        var method = Tableau.Classic;
        double[] trial = new double[state.Length];
        double[][] stages = [.. method.Stages.Select(_ => new double[state.Length])];
        void Add(double[] target, double[] coefficients)
        {
            for (int i = 0; i < coefficients.Length; i++)
            {
                Spans.AddScaled<double>(target, step * coefficients[i], stages[i]);
            }
        }

        for (int taken = 0; taken < count; taken++)
        {
            foreach (var (i, coefficients) in method.Stages.Index())
            {
                state.CopyTo(trial, 0);
                Add(trial, coefficients);
                field(from + (taken + coefficients.Sum()) * step, trial, stages[i]);
            }

            Add(state, method.Weights);
        }

        return state;
    }
}
