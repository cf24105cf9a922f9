namespace Scvm;

/// <summary>
/// The velocity −c·pᵐ⁻¹·∇log p, which for c = m is ∂p/∂t = Δpᵐ. A Barenblatt profile of the same m keeps its shape,
/// and its radius grows as (1 + t/t₀)^(α/d) with α = d/(d(m − 1) + 2). The age t₀ follows from the radius and the mass.
/// </summary>
internal static class PorousMedium
{
    private const int Trials = 60;

    public static Func<double, ILaw>? Of(Problem problem, Dynamics dynamics)
    {
        if (dynamics is not { General: { } velocity, Drift.IsZero: true, Diffusion: null, Interaction: null })
        {
            return null;
        }

        var profile = problem.Initial.ToData();
        if (profile.Type != "barenblatt" || !Boundary.AreFree(profile.Domain))
        {
            return null;
        }

        int d = problem.Dimension;
        double m = profile.Take("m")[0];
        double radius = profile.Take("radius")[0];
        double peak = problem.Mass * Math.Exp(problem.Initial.LogDensity([new double[d]])[0]);
        if (Mobility(velocity, m, peak) is not { } mobility)
        {
            return null;
        }

        // The profile solves the equation if radius² = 2·mobility·t₀/((m − 1)·growth), where growth is α/d.
        double growth = 1 / (d * (m - 1) + 2);
        double age = (m - 1) * growth * radius * radius / (2 * mobility);
        return time => Distribution.Barenblatt(d, m, radius * Math.Pow(1 + time / age, growth));
    }

    /// <summary>c·peakᵐ⁻¹, if the velocity has the form above with c > 0.</summary>
    private static double? Mobility(Expr velocity, double m, double peak)
    {
        // Without kinks for p > 0 the velocity is analytic, so trying it at many densities and scores cannot miss a
        // different piece.
        var p = Variables.Density;
        var score = Variables.Score(velocity.Size);
        bool IsForeign(Expr node) =>
            node.Op switch
            {
                Expectation or Piecewise => true,
                Symbol => node != p && node != score,
                Elementwise { IsRough: true } => !(node.Op == Elementwise.Select && node.Args[0] == p),
                _ => false,
            };
        if (Graph.Order([velocity]).Exists(IsForeign) || Polynomial.Degree(velocity, score) != 1)
        {
            return null;
        }

        var stream = new RandomKey(0).Open();
        var ratios = new List<double>();
        for (int trial = 0; trial < Trials; trial++)
        {
            double fraction = Math.Pow(0.7, trial);
            double[] slope = [.. Enumerable.Range(0, velocity.Size).Select(_ => stream.NextNormal())];
            double[] values = velocity.Evaluate((p, [fraction * peak]), (score, slope));
            ratios.AddRange(values.Select((value, k) => -value / (slope[k] * Math.Pow(fraction, m - 1))));
        }

        return ratios[0] > 0 && ratios.All(ratio => Math.Abs(ratio / ratios[0] - 1) < 1e-11) ? ratios[0] : null;
    }
}
