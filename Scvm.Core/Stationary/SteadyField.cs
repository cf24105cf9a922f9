namespace Scvm;

/// <summary>A stored steady state, ready for queries. Points lie end to end.</summary>
/// <param name="Law">Its draws and its normalised density.</param>
/// <param name="Score">The gradient of the log density.</param>
/// <param name="Velocity">The probability current over the density.</param>
internal sealed record SteadyField(ILaw Law, Func<double[], double[]> Score, Func<double[], double[]> Velocity)
{
    public const string FormulaName = "steady density";
    public const string FitName = "steady fit";

    /// <summary>
    /// The archive's entries show how the state was found: a formula, a fit, a pool or a grid.
    /// </summary>
    public static SteadyField Read(Problem problem, Dynamics dynamics, Archive archive)
    {
        int d = problem.Dimension;
        SteadyField Of(ILaw law, Func<double[], double[]> score)
        {
            var key = new RandomKey(0);
            var draws = new Lazy<double[]>(() => Points.Flatten(law.Sample(EquationVelocity.FieldDraws, key), d));
            var velocity = new EquationVelocity(dynamics);
            return new(law, score, points => velocity.At(0, points, score(points), () => draws.Value, key));
        }

        Func<double[], double[]> Compiled(Expr score)
        {
            var function = new Lazy<Func<double[], double[]>>(() => Distribution.Compile(score, d));
            return points => function.Value(points);
        }

        if (archive.Distributions.TryGetValue(FormulaName, out var formula))
        {
            return Of(formula, Compiled(formula.ScoreAt(Variables.Position(d))));
        }

        if (archive.Arrays.TryGetValue(FitName, out double[]? numbers))
        {
            var fit = FittedDensity.FromArray(numbers, DensityForm.Read(problem, dynamics, archive));
            return Of(fit, fit.ScoreFlat);
        }

        if (archive.Arrays.ContainsKey(GibbsLaw.PoolName))
        {
            var gibbs = GibbsLaw.Read(problem, dynamics, archive);
            return Of(gibbs, Compiled(gibbs.Score));
        }

        var grid = SteadyGrid.Read(problem, dynamics, archive);
        var field = new Lazy<GridField>(() => grid.Field);
        var onGrid = new SteadyField(
            grid.Law,
            points => field.Value.Score(points),
            points => field.Value.Velocity(points)
        );
        return d == 1 && !problem.Absorbs ? onGrid.WithConstantCurrent(problem.Domain[0]) : onGrid;
    }

    /// <summary>
    /// On a line the steady current J is the same everywhere, and 0 unless the line is a circle. There v = J/p, and
    /// J = ∫v dx / ∫(1/p) dx is more accurate than the slope of the density at one point.
    /// </summary>
    private SteadyField WithConstantCurrent(Boundary range)
    {
        const int Nodes = 4096;
        double[] Inverses(double[] points) =>
            Array.ConvertAll(Law.LogDensity(Points.Rows(points, 1)), value => Math.Exp(-value));
        if (!range.IsPeriodic)
        {
            return this with { Velocity = points => new double[points.Length] };
        }

        double[] nodes = [.. Enumerable.Range(0, Nodes).Select(k => range.Min + (k + 0.5) * range.Length / Nodes)];
        double current = Velocity(nodes).Sum() / Inverses(nodes).Sum();
        return this with { Velocity = points => Array.ConvertAll(Inverses(points), inverse => current * inverse) };
    }
}
