namespace Scvm;

/// <summary>
/// The pressure P = pU′ − U of an internal energy U(p, x). For any field u, the energy's velocity f = −∇U′ has
/// E[u·f] = E[∇·(uP/p) − u·∂ₓU′], where the divergence holds p fixed. That needs the density but not the score.
/// </summary>
internal static class Pressure
{
    /// <summary>
    /// P/p, which is 0 if the velocity uses the density but not the score. It is null if the velocity uses neither, or
    /// uses the score in a way that is not known to be a pressure.
    /// </summary>
    public static Expr? PerDensity(Problem problem, Dynamics dynamics)
    {
        if (dynamics.General is null || Graph.Order([dynamics.General]).Exists(node => node.Op is Expectation))
        {
            return null;
        }

        var terms = problem.Equation.Terms;
        if (terms.OfType<VelocityTerm>().Any(term => term.Value.DependsOn(Variables.Score(problem.Dimension))))
        {
            return null;
        }

        var p = Variables.Density;
        var energy = terms.OfType<InternalEnergyTerm>().Aggregate(Expr.Constant(0), (sum, term) => sum + term.Value);
        return VanishesWithDensity(energy, problem)
            ? Expr.IfPositive(p, Derivative.Diff(energy, p) - energy / p, 0)
            : null;
    }

    /// <summary>
    /// Whether U(0, x) = 0, judged at a few points of the start. Otherwise empty space would have a pressure, which no
    /// particle sees.
    /// </summary>
    private static bool VanishesWithDensity(Expr energy, Problem problem)
    {
        var x = Variables.Position(problem.Dimension);
        bool VanishesAt(double[] point)
        {
            var value = energy.Evaluate((Variables.Density, [1e-300]), (x, point), (Variables.Time, [problem.Time]));
            return Math.Abs(value[0]) < 1e-30;
        }

        return problem.Initial.Sample(8, new RandomKey(0)).All(VanishesAt);
    }
}
