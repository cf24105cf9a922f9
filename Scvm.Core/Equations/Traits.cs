namespace Scvm;

/// <summary>The properties of an equation that defaults follow from.</summary>
internal static class Traits
{
    /// <summary>Whether the equation may depend on the time, as any delegate may.</summary>
    public static bool IsDriven(Dynamics dynamics) =>
        dynamics.Callbacks.Count > 0 || Parts(dynamics).Any(part => part.DependsOn(Variables.Time));

    /// <summary>
    /// The standard deviation over the start of T·∇·b: by how many e-folds the drift would compress some parts of the
    /// mass more than others. It is large beside an obstacle, where the solution has fine structure.
    /// </summary>
    public static double Sharpness(Problem problem, Dynamics dynamics)
    {
        // Obstacles often lie in the start's tail, so a steady figure takes many evenly spread points.
        const int Count = 1 << 16;
        var x = Variables.Position(problem.Dimension);
        var divergence = Derivative.Div(Dynamics.Pointwise(dynamics.Drift), x).Substitute(Variables.Time, 0);
        if (!divergence.DependsOn(x))
        {
            return 0;
        }

        var points = new double[Count * x.Size];
        problem.Initial.Restrict(problem.Domain).Draw(points, new RandomKey(0));
        var values = new CompiledFunction([x], divergence).EvaluateFlat(points);
        double deviation = MathNet.Numerics.Statistics.ArrayStatistics.StandardDeviation(values);
        return deviation * problem.Time;
    }

    /// <summary>
    /// Whether the drift or the noise jumps somewhere in space. Velocity matching sees both only through their
    /// derivatives, so it misses a jump. A potential with a kink has such a drift.
    /// </summary>
    public static bool HasJump(Dynamics dynamics)
    {
        var general = dynamics.General?.Substitute(Variables.Density, 1);
        Expr?[] parts = [dynamics.Drift, dynamics.Diffusion, general];
        return parts.Any(part => part is not null && dynamics.JumpOf(part) is not null);
    }

    /// <summary>Whether the equation maps Gaussians to Gaussians.</summary>
    public static bool IsAffine(Problem problem, Dynamics dynamics)
    {
        var x = Variables.Position(problem.Dimension);
        if (problem.HasBoundary || dynamics is not { General: null, Callbacks.Count: 0, Keyframes.Count: 0 })
        {
            return false;
        }

        var r = Variables.Difference(problem.Dimension);
        if (IsCurved(dynamics.Drift, x) || IsCurved(dynamics.Interaction, r))
        {
            return false;
        }

        // A step has the derivative 0 on both sides, so the test above does not see it.
        bool HasStep(Expr node) =>
            node.Op == Elementwise.Floor || (node.Op is Elementwise { IsRough: true } && Varies(node, x));
        return !Varies(dynamics.Diffusion ?? 0, x) && !Graph.Order([dynamics.Drift]).Exists(HasStep);
    }

    /// <summary>Whether a part depends on a variable other than through expectations.</summary>
    private static bool Varies(Expr part, Expr by) => Graph.Order([part], node => node.Op is Expectation).Contains(by);

    /// <summary>Whether a part's derivative by a variable still varies with it.</summary>
    private static bool IsCurved(Expr? part, Expr by) =>
        part is not null && Varies(Derivative.Jvp(part, by, Expr.Fresh(by.Size)), by);

    private static IEnumerable<Expr> Parts(Dynamics dynamics) =>
        new[] { dynamics.Drift, dynamics.Diffusion, dynamics.General, dynamics.Interaction }.OfType<Expr>();
}
