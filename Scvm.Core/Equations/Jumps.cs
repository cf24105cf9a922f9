namespace Scvm;

/// <summary>
/// Finds where a formula jumps in space. Its structure names the surfaces on which it changes from one piece to
/// another. Whether the pieces meet there, as those of if(x &lt; 0, -x, x) do, only their values can tell. So Newton's
/// method finds points of each surface, and the formula is compared on the two sides.
/// </summary>
internal static class Jumps
{
    private const int MostSurfaces = 48;
    private const int MostKnots = 8;
    private const int NewtonSteps = 80;

    // Pieces whose constants were typed with five digits still meet.
    private const double Tolerance = 1e-4;

    // The two sides are compared across a narrow and a wide gap. Only a jump is as large across both.
    private const double NarrowGap = 1e-10;
    private const double WideGap = 1e-5;

    // The searches begin at these distances from the start's draws. They span many scales, because the units of the
    // variables are unknown.
    private static readonly double[] StartDistances =
    [
        0,
        0,
        1e-9,
        1e-6,
        1e-3,
        0.1,
        0.3,
        1,
        1,
        3,
        3,
        10,
        10,
        100,
        1e3,
        1e6,
    ];

    /// <summary>A place at which the value jumps, in words; null if none is found.</summary>
    /// <param name="value">A formula of any shape.</param>
    /// <param name="variable">The position, or the difference of two.</param>
    /// <param name="problem">The problem, whose domain bounds the search.</param>
    /// <param name="probes">The times and draws to start from.</param>
    public static string? Find(Expr value, Expr variable, Problem problem, CoefficientSample[] probes)
    {
        foreach (var level in Surfaces(value, variable))
        {
            var levelAndNormal = Expr.Stack(level, Derivative.Grad(level, variable));
            var stream = new RandomKey(0).Split("jumps").Open();
            for (int trial = 0; trial < StartDistances.Length; trial++)
            {
                var probe = probes[trial % probes.Length];
                var site = probe.Sites[trial % probe.Sites.Length];
                double[] start = [.. site.Position];
                for (int i = 0; i < start.Length; i++)
                {
                    start[i] = problem.Domain[i].Fold(start[i] + StartDistances[trial] * stream.NextNormal());
                }

                double[] At(Expr formula, double[] point) => probe.Evaluate(formula, site with { Position = point });
                var crossing = ProjectOntoSurface(point => At(levelAndNormal, point), start);
                if (crossing is null || !IsInside(crossing, problem))
                {
                    continue;
                }

                if (JumpsAcross(crossing, point => At(value, point)))
                {
                    return probe.Describe(site with { Position = crossing.Rounded });
                }
            }
        }

        return null;
    }

    /// <summary>Scalars whose zeros are the surfaces. If there are very many, only some are tried.</summary>
    private static IEnumerable<Expr> Surfaces(Expr value, Expr variable)
    {
        var order = Graph.Order([value], node => node.Op is Expectation).FindAll(node => node.Op is not Expectation);
        var varying = Graph.Downstream(order, [variable]);
        var levels = order.Where(varying.Contains).SelectMany(node => Levels(node, varying)).Distinct();
        Expr[] scalars = [.. levels.SelectMany(level => Enumerable.Range(0, level.Size).Select(i => level.View(i, 1)))];
        return EvenlySpaced(scalars.Length, MostSurfaces).Select(i => scalars[i]);
    }

    /// <summary>The level-set functions that are zero where one operation changes from piece to piece.</summary>
    private static IEnumerable<Expr> Levels(Expr node, HashSet<Expr> varying) =>
        node.Op switch
        {
            var op when op == Elementwise.Less || op == Elementwise.LessOrEqual => [node.Args[0] - node.Args[1]],
            var op when op == Elementwise.Floor => [node.Args[0] - Expr.Round(node.Args[0])],
            var op when op == Elementwise.Round => [node.Args[0] - Expr.Floor(node.Args[0]) - 0.5],
            var op when op == Elementwise.Select && varying.Contains(node.Args[0]) => [node.Args[0]],
            var op when op == Elementwise.Atan2 && node.Args[1].Values is not [> 0] => [node.Args[0]],

            // A sign may be written as x/abs(x).
            var op when op == Elementwise.Abs => [node.Args[0]],
            Piecewise { Order: > 0 } table => EvenlySpaced(table.Count, MostKnots)
                .Select(knot => node.Args[0] - table.Knot(knot)),
            _ => [],
        };

    /// <summary>At most <paramref name="most"/> of the indices below a count, with the first and the last.</summary>
    private static IEnumerable<int> EvenlySpaced(int count, int most) =>
        count <= most
            ? Enumerable.Range(0, count)
            : Enumerable.Range(0, most).Select(i => (int)((long)i * (count - 1) / (most - 1)));

    /// <summary>Newton's method along the gradient, from a start to the surface.</summary>
    private static Crossing? ProjectOntoSurface(Func<double[], double[]> levelAndNormal, double[] start)
    {
        double[] point = start;
        for (int step = 0; step < NewtonSteps; step++)
        {
            double[] values = levelAndNormal(point);
            double slope = Math.Sqrt(values.Skip(1).Sum(entry => entry * entry));
            double distance = values[0] / slope;
            if (!double.IsFinite(distance))
            {
                return null;
            }

            double[] normal = Array.ConvertAll(values[1..], entry => entry / slope);
            point = [.. point.Zip(normal, (x, n) => x - distance * n)];

            // Rounding error grows with the coordinates along the normal, so they set the unit of length.
            double size = point.Zip(normal, (x, n) => Math.Abs(x * n)).Sum();
            double scale = size + start.Zip(normal, (x, n) => Math.Abs(x * n)).Sum();
            if (Math.Abs(distance) < 0.01 * NarrowGap * scale)
            {
                return new(point, normal, scale);
            }
        }

        return null;
    }

    // A jump at a wall has only one side. The ends of a periodic variable are a place like any other.
    private static bool IsInside(Crossing crossing, Problem problem)
    {
        bool Holds(Boundary range, double x)
        {
            double margin = range.IsPeriodic ? WideGap * range.Length : 0;
            return x >= range.Min - margin && x <= range.Max + margin;
        }

        return problem.Domain.Zip(crossing.Beside(-NarrowGap), Holds).All(holds => holds)
            && problem.Domain.Zip(crossing.Beside(NarrowGap), Holds).All(holds => holds);
    }

    private static bool JumpsAcross(Crossing crossing, Func<double[], double[]> valueAt)
    {
        double[] below = valueAt(crossing.Beside(-NarrowGap));
        double[] above = valueAt(crossing.Beside(NarrowGap));
        double[] farBelow = valueAt(crossing.Beside(-WideGap));
        double[] farAbove = valueAt(crossing.Beside(WideGap));
        for (int i = 0; i < below.Length; i++)
        {
            double gap = Math.Abs(above[i] - below[i]);
            bool exceedsRounding = gap > Tolerance * Math.Max(Math.Abs(above[i]), Math.Abs(below[i]));
            if (exceedsRounding && gap > 0.5 * Math.Abs(farAbove[i] - farBelow[i]))
            {
                return true;
            }
        }

        return false;
    }

    /// <summary>A point of a surface, the unit normal there, and the length that gaps are measured in.</summary>
    private sealed record Crossing(double[] Point, double[] Normal, double Scale)
    {
        /// <summary>The point, with 0 for coordinates that differ from it by rounding alone.</summary>
        public double[] Rounded => Array.ConvertAll(Point, x => Math.Abs(x) < NarrowGap * Scale ? 0 : x);

        public double[] Beside(double gap) => [.. Point.Zip(Normal, (x, n) => x + gap * Scale * n)];
    }
}
