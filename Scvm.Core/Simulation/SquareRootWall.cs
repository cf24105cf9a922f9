namespace Scvm;

/// <summary>
/// A variable whose noise vanishes at a wall like the square root of the distance, as an interest rate's or a gene
/// frequency's does. Paths can reach such a wall, and the density there may be infinite.
/// </summary>
/// <param name="Variable">Its index.</param>
/// <param name="Range">Its range.</param>
/// <param name="AtMin">Whether the noise vanishes at the lower end.</param>
/// <param name="AtMax">Whether the noise vanishes at the upper end.</param>
/// <param name="Margin">A distance from the wall that is negligible, but at which the noise is not zero.</param>
internal sealed record SquareRootWall(int Variable, Boundary Range, bool AtMin, bool AtMax, double Margin)
{
    // Where D falls as the square of the distance or faster, no path reaches the wall, and an ordinary step will do.
    private const double LargestExponent = 1.75;

    /// <summary>All such variables of a problem.</summary>
    public static SquareRootWall[] Find(Problem problem, Dynamics dynamics)
    {
        if (dynamics.Diffusion is null || !problem.Domain.Any(range => range.HasWall))
        {
            return [];
        }

        double[][] points = problem.Initial.Restrict(problem.Domain).Sample(4, new RandomKey(0));
        var diffusion = CompactMatrix.Diagonal(Dynamics.Pointwise(dynamics.DiffusionMatrix));
        var x = Variables.Position(problem.Dimension);
        List<SquareRootWall> found = [];
        foreach (var (i, range) in problem.Domain.Index().Where(entry => entry.Item.HasWall))
        {
            // D is summed over a few points and times, so that it does not vanish by chance.
            double DiffusionAt(double place)
            {
                double sum = 0;
                for (int k = 0; k < points.Length; k++)
                {
                    double[] moved = [.. points[k]];
                    moved[i] = place;
                    double time = problem.Time * (k + 0.382) / points.Length;
                    sum += diffusion[i].Evaluate((x, moved), (Variables.Time, [time]))[0];
                }

                return sum;
            }

            double scale = ScaleOf(range, points.Select(point => point[i]));
            bool Vanishes(double wall, double inwards)
            {
                double near = DiffusionAt(wall + 1e-6 * scale * inwards);
                double twiceAsFar = DiffusionAt(wall + 2e-6 * scale * inwards);
                bool isZeroAtWall = near > 0 && DiffusionAt(wall) <= 1e-3 * near;

                // If D grows as a power of the distance, this is the exponent.
                double exponent = Math.Log2(twiceAsFar / near);
                return isZeroAtWall && exponent < LargestExponent;
            }

            bool atMin = double.IsFinite(range.Min) && Vanishes(range.Min, 1);
            bool atMax = double.IsFinite(range.Max) && Vanishes(range.Max, -1);
            if (atMin || atMax)
            {
                found.Add(new(i, range, atMin, atMax, 1e-10 * scale));
            }
        }

        return [.. found];
    }

    /// <summary>The variable, kept a margin away from its walls.</summary>
    public Expr Inside(Expr value) => Expr.Clamp(value, Range.Min + Margin, Range.Max - Margin);

    /// <summary>1 where the nearest wall without noise is the lower one, and −1 where it is the upper one.</summary>
    public Expr Inwards(Expr value)
    {
        if (AtMin && AtMax)
        {
            return Expr.IfPositive(value - (Range.Min + Range.Max) / 2, -1, 1);
        }

        return Expr.Constant(AtMin ? 1 : -1);
    }

    /// <summary>The position of the nearest wall without noise.</summary>
    public Expr Nearest(Expr value) =>
        Expr.IfPositive(Inwards(value), AtMin ? Range.Min : Range.Max, AtMax ? Range.Max : Range.Min);

    /// <summary>
    /// The part of this variable's drift that goes into the exact step: its inward value at the wall. Between two walls
    /// it changes smoothly from one to the other in the middle third.
    /// </summary>
    public Expr Inflow(Expr drift, Expr x)
    {
        Expr DriftAt(double wall) => drift[Variable].Substitute(x, Replaced(x, wall));
        var lower = AtMin ? Expr.Max(DriftAt(Range.Min), 0) : 0;
        var upper = AtMax ? Expr.Min(DriftAt(Range.Max), 0) : 0;
        if (!AtMin || !AtMax)
        {
            return lower + upper;
        }

        var way = Expr.Clamp(3 * (x[Variable] - Range.Min) / Range.Length - 1, 0, 1);
        return lower + (upper - lower) * way * way * (3 - 2 * way);
    }

    /// <summary>A vector with another value in this variable's place.</summary>
    public Expr Replaced(Expr vector, Expr value) =>
        Expr.Stack([.. Enumerable.Range(0, vector.Size).Select(i => i == Variable ? value : vector[i])]);

    /// <summary>
    /// A length that is typical of the variable: its range, or else how far the start is from its wall.
    /// </summary>
    private static double ScaleOf(Boundary range, IEnumerable<double> values)
    {
        if (double.IsFinite(range.Length))
        {
            return range.Length;
        }

        double wall = double.IsFinite(range.Min) ? range.Min : range.Max;
        double scale = values.Max(value => Math.Max(Math.Abs(value - wall), 1e-3 * Math.Abs(wall)));
        return scale > 0 ? scale : 1;
    }
}
