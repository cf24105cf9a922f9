namespace Scvm.Baselines;

/// <summary>
/// The energy ∫(V p + U(p)) per unit of mass, whose Wasserstein gradient flow an equation is. Diffusion D adds D p log
/// p to U.
/// </summary>
internal sealed class Energy(Problem problem, Dynamics dynamics)
{
    private const int TrialPoints = 256;
    private readonly Expr? internalEnergy = Internal(problem);
    private readonly Expr diffusion = dynamics.Diffusion ?? 0;

    /// <summary>Whether U is more than the entropy.</summary>
    public bool IsNonlinear => internalEnergy is not null;

    /// <summary>Why the equation is not such a flow, or null if it is.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics)
    {
        string? flaw = FlawInTerms(problem, dynamics) ?? FlawInInternalEnergy(problem);
        if (flaw is null && !IsGradient(dynamics.Drift, problem.Initial))
        {
            flaw = "its drift is not the gradient of a potential";
        }

        return flaw is null
            ? null
            : $"JKO needs the gradient flow of a fixed potential and internal energy, but {flaw}";
    }

    /// <summary>−∇V.</summary>
    public Expr Force(Expr point) => dynamics.Drift.Substitute(Variables.Position(problem.Dimension), point);

    /// <summary>U(p)/p, whose mean under the law is the internal energy.</summary>
    public Expr PerParticle(Expr logDensity) =>
        diffusion * logDensity + At(internalEnergy, logDensity) / Density(logDensity);

    /// <summary>U′(p).</summary>
    public Expr Slope(Expr logDensity)
    {
        var slope = internalEnergy is null ? null : Derivative.Diff(internalEnergy, Variables.Density);
        return diffusion * (logDensity + 1) + At(slope, logDensity);
    }

    /// <summary>The sum of the equation's internal energies, if it has any.</summary>
    public static Expr? Internal(Problem problem)
    {
        Expr[] energies = [.. problem.Equation.Terms.OfType<InternalEnergyTerm>().Select(term => term.Value)];
        return energies.Length == 0 ? null : energies.Aggregate((sum, energy) => sum + energy);
    }

    private static string? FlawInTerms(Problem problem, Dynamics dynamics)
    {
        if (dynamics is not { Interaction: null, Callbacks.Count: 0, Keyframes.Count: 0 })
        {
            return "it has an interaction, keyframes or a drift that is a function";
        }

        bool UsesLaw(Expr value) =>
            value.DependsOn(Variables.Density) || value.DependsOn(Variables.Score(problem.Dimension));
        if (problem.Equation.Terms.OfType<VelocityTerm>().Any(term => UsesLaw(term.Value)))
        {
            return "its velocity uses p or the score (state that as an internal_energy)";
        }

        if (Graph.Order([dynamics.Drift]).Exists(node => node == Variables.Time || node.Op is Expectation))
        {
            return "its drift depends on the time or on expect(...)";
        }

        bool isConstantScalar = dynamics.Diffusion is null or { Values.Length: 1 };
        return isConstantScalar ? null : "its diffusion is not one constant number";
    }

    private static string? FlawInInternalEnergy(Problem problem)
    {
        if (Internal(problem) is not { } energy)
        {
            return null;
        }

        static bool IsOtherInput(Expr node) => node.Op is Symbol or Expectation && node != Variables.Density;
        if (Graph.Order([energy]).Exists(IsOtherInput))
        {
            return "its internal energy depends on more than p";
        }

        return IsConvex(energy) ? null : "its internal energy is not convex";
    }

    /// <summary>Whether U″ is nowhere negative, judged at the densities from 2⁻²⁰ to 2²⁰.</summary>
    private static bool IsConvex(Expr energy)
    {
        var p = Variables.Density;
        var curvature = Derivative.Diff(Derivative.Diff(energy, p), p);
        var densities = Enumerable.Range(-20, 41).Select(power => Math.Pow(2, power));
        return !densities.Any(density => curvature.Evaluate((p, [density]))[0] < 0);
    }

    /// <summary>
    /// Whether the Jacobian J is symmetric: v·Ju = u·Jv for random u and v, at points in the start and up to 30 times
    /// as far out.
    /// </summary>
    private static bool IsGradient(Expr drift, Distribution start)
    {
        int d = start.Dimension;
        var x = Variables.Position(d);
        var u = Expr.Fresh(d);
        var v = Expr.Fresh(d);
        var alongU = Derivative.Jvp(drift, x, u);
        var alongV = Derivative.Jvp(drift, x, v);
        var asymmetry = Expr.Abs(Expr.Dot(v, alongU) - Expr.Dot(u, alongV));
        var tolerance = 1e-6 * (Expr.Norm(v) * Expr.Norm(alongU) + Expr.Norm(u) * Expr.Norm(alongV));

        var key = new RandomKey(0);
        double[] points = start.SampleFlat(0, TrialPoints, key);
        for (int k = 0; k < points.Length; k++)
        {
            double mean = start.Mean[k % d];
            double widening = Math.Pow(30, k / d / (double)TrialPoints);
            points[k] = mean + (points[k] - mean) * widening;
        }

        var normal = Distribution.StandardNormal(d);
        double[] us = normal.SampleFlat(0, TrialPoints, key.Split(1));
        double[] vs = normal.SampleFlat(0, TrialPoints, key.Split(2));
        double[] excess = new CompiledFunction([x, u, v], asymmetry - tolerance).EvaluateFlat(points, us, vs);
        return !excess.Any(value => value > 0);
    }

    // The floor keeps U(p)/p and its derivatives finite in single precision.
    private Expr Density(Expr logDensity) => problem.Mass * Expr.Exp(Expr.Max(logDensity, -40));

    private Expr At(Expr? function, Expr logDensity) =>
        function?.Substitute(Variables.Density, Density(logDensity)) ?? 0;
}
