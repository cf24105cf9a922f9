namespace Scvm;

/// <summary>
/// Measures a flow's residual δ = v − f on fresh paths, with the exact score and an accurate integrator.
/// </summary>
internal sealed class Assessor
{
    private const int MeasureCount = 3;
    private const double PathTolerance = 1e-4;

    private readonly Model model;
    private readonly Particle particle;
    private readonly CompiledFunction start;
    private readonly ITracer tracer;
    private readonly NonlocalTerms nonlocal;
    private readonly Kernel measures;
    private readonly bool boundMayApply;
    private readonly int pathCount;
    private readonly int phaseCount;

    public Assessor(Problem problem, Dynamics dynamics, Model model, Precision precision)
    {
        this.model = model;
        var frame = model.Frame;
        phaseCount = TimeResolution.Steps(dynamics, model.Start, frame.Clock);

        // Many dimensions and many phases both make a path costly, so fewer paths are followed.
        int usualCount = problem.Dimension <= 16 ? 1024 : 256;
        pathCount = Math.Max(64, usualCount * 96 / Math.Max(96, phaseCount));
        particle = Particle.For(dynamics);
        start = new([Variables.Position(problem.Dimension)], model.StartingParticle(particle));
        tracer = model.Flow.Forward(particle, new(precision, Divergence.Exact, PathTolerance));

        // The KL bound needs a linear equation and an invertible diffusion matrix.
        boundMayApply = !dynamics.IsMeanField && HasDefiniteDiffusion(dynamics, model);

        var residual = new Residual(problem, dynamics, model, particle, precision);
        nonlocal = residual.NonlocalTerms;
        var pace = frame.Clock.Pace;
        var delta = frame.Stretch(residual.Whole) / pace;
        var diffusion = nonlocal.Localise(dynamics.Diffusion ?? 1);
        var inverse = CompactMatrix.IsDiagonal(diffusion)
            ? 1 / diffusion
            : Expr.Inverse((diffusion + Expr.Transpose(diffusion)) / 2);

        // These are in the order of Measure, and each is per unit of phase.
        var bound = pace * Expr.Dot(delta, CompactMatrix.Times(inverse, delta)) / 4;
        var indicator = residual.Square(residual.Metric(1)) / 4;
        var selfConsistency = pace * Expr.Dot(delta, delta);
        var signature = new Signature
        {
            Shared = model.Flow.Weights,
            PerGroup = nonlocal.PerGroup,
            PerPoint = nonlocal.PerPoint,
            Outputs = [Expr.Stack(bound, indicator, selfConsistency)],
        };
        measures = new(signature, Precision.Bits64);
    }

    private enum Measure
    {
        /// <summary>¼∫E[δᵀD⁻¹δ]dt, which bounds the KL divergence from the true solution.</summary>
        Bound,

        /// <summary>The same with <see cref="Residual.Metric"/> as the weight, which needs no diffusion.</summary>
        Indicator,

        /// <summary>∫E|δ|²dt, the paper's loss.</summary>
        SelfConsistency,
    }

    public Verdict Assess(double[] weights, RandomKey key)
    {
        double[] values = MeasureAlongPaths(weights, key);
        double Part(int phase, int path, Measure measure) =>
            values[(phase * pathCount + path) * MeasureCount + (int)measure] / phaseCount;
        double Integral(int path, Measure measure) =>
            Enumerable.Range(0, phaseCount).Sum(phase => Part(phase, path, measure));
        double[] PerPath(Measure measure) =>
            [.. Enumerable.Range(0, pathCount).Select(path => Integral(path, measure))];

        // A path that meets a diffusion which is singular, or negative by rounding, leaves the bound without meaning.
        var boundTerms = values.Where((_, k) => k % MeasureCount == (int)Measure.Bound);
        bool isBound = boundMayApply && boundTerms.All(term => term >= 0 && double.IsFinite(term));
        var chosen = isBound ? Measure.Bound : Measure.Indicator;
        double[] errors = PerPath(chosen);
        double error = errors.Average();
        if (!double.IsFinite(error))
        {
            throw new NumericalException(
                "The learned velocity, or the equation's, is not finite along the learned paths."
            );
        }

        List<(double Time, double Error)> growth = [];
        double errorSoFar = 0;
        for (int phase = 0; phase < phaseCount; phase++)
        {
            errorSoFar += Enumerable.Range(0, pathCount).Average(path => Part(phase, path, chosen));
            growth.Add((model.Frame.Clock.TimeAt((phase + 1.0) / phaseCount), errorSoFar));
        }

        double standardError = Math.Sqrt(errors.Average(value => Math.Pow(value - error, 2)) / pathCount);
        double selfConsistency = PerPath(Measure.SelfConsistency).Average();

        // A few paths can decide the mean, so the typical error leaves out the worst twentieth.
        double typical = errors.Order().Take(pathCount - pathCount / 20).Average();
        return new(error, standardError, isBound, selfConsistency, typical) { Growth = [.. growth] };
    }

    /// <summary>
    /// Whether D is positive definite at the start's mean. Where it is singular elsewhere, the bound is infinite and is
    /// dropped.
    /// </summary>
    private static bool HasDefiniteDiffusion(Dynamics dynamics, Model model)
    {
        if (dynamics.Diffusion is null)
        {
            return false;
        }

        int d = dynamics.Dimension;
        var values = dynamics.DiffusionMatrix.Evaluate(
            (Variables.Position(d), model.Start.Mean),
            (Variables.Time, [model.Frame.Clock.TimeAt(0.5)])
        );

        // The symmetric part is scaled to a unit diagonal, so that the variables' units do not matter.
        double Correlation(int i, int j) =>
            (values[i * d + j] + values[j * d + i]) / 2 / Math.Sqrt(values[i * (d + 1)] * values[j * (d + 1)]);
        double[] scaled = [.. values.Select((_, k) => Correlation(k / d, k % d))];
        return Spans.AreFinite(scaled) && GaussJordan.Invert(scaled, d).Inverse.All(entry => Math.Abs(entry) < 1e8);
    }

    /// <summary>The measures at the midpoints of equal steps of phase, as phases × paths × measures.</summary>
    private double[] MeasureAlongPaths(double[] weights, RandomKey key)
    {
        var points = new double[pathCount * particle.Dimension];
        model.Start.Draw(points, key.Split("points"));
        double[] phases = [.. Enumerable.Range(0, phaseCount).Select(i => (i + 0.5) / phaseCount)];
        var paths = new double[phaseCount * pathCount * particle.Size];
        tracer.Trace(weights, start.EvaluateFlat(points), phases, paths, substeps: 1, signs: default);

        var (groups, inputs) = nonlocal.Estimate(new(phaseCount, pathCount, phases), paths, key.Split("forces"));
        var values = new double[phaseCount * pathCount * MeasureCount];
        measures.Run(weights, groups, inputs, [values]);
        return values;
    }
}
