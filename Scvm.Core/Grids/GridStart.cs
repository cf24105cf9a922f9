namespace Scvm;

/// <summary>Puts a problem's start on a grid.</summary>
internal static class GridStart
{
    private const int Draws = 4096;

    // The axes are improved, and the start integrated on them again, at most this often.
    private const int MostRounds = 30;

    // The first step from a point is shortened at most this often.
    private const int MostShortenings = 8;

    // Gauss's rule with three points on [0, 1].
    private static readonly double[] Nodes = [0.5 - Math.Sqrt(0.15), 0.5, 0.5 + Math.Sqrt(0.15)];
    private static readonly double[] Weights = [5.0 / 18, 8.0 / 18, 5.0 / 18];

    /// <summary>A point of the start that lies on no wall.</summary>
    public static double[] Typical(Problem problem)
    {
        double[][] draws = Marginals(DrawsOf(problem.Initial.Restrict(problem.Domain)));
        double[] typical = [.. draws.Select(values => values[Draws / 2])];
        for (int k = 0; k < typical.Length; k++)
        {
            // A start on a wall says nothing of the inside.
            var range = problem.Domain[k];
            double inset = double.IsFinite(range.Length) ? range.Length / 2 : 1e-3 * Math.Max(1, Math.Abs(typical[k]));
            if (typical[k] == range.Min)
            {
                typical[k] += inset;
            }
            else if (typical[k] == range.Max)
            {
                typical[k] -= inset;
            }
        }

        return typical;
    }

    /// <summary>The first snapshot. A point has diffused in closed form for a short time by then.</summary>
    public static Snapshot Of(GridEquation equation, Resolution resolution)
    {
        var problem = equation.Problem;
        var (law, time) = problem.Initial.Atom is null
            ? (problem.Initial.Restrict(problem.Domain), 0)
            : Spread(problem, equation.Dynamics, problem.Time / Math.Pow(resolution.Refinement, 2));
        var planner = new GridPlanner(equation, resolution);
        double[][] draws = DrawsOf(law);
        var cells = Integrate(law, draws, planner.FromDraws(Marginals(draws)));
        for (int round = 0; round < MostRounds; round++)
        {
            if (planner.Improve(cells, time, resolution.Tail) is not { } axes)
            {
                break;
            }

            cells = Integrate(law, draws, axes);
        }

        double firstStep = time > 0 ? time / 20 : 1e-4 * problem.Time;
        return new(time, cells, firstStep, resolution.Tail) { MeanTime = time };
    }

    /// <summary>
    /// The Gaussian that a point becomes, so soon that it feels neither a wall nor a bend in the drift.
    /// </summary>
    public static (Distribution Law, double Time) Spread(Problem problem, Dynamics dynamics, double horizon)
    {
        double[] point = problem.Initial.Restrict(problem.Domain).Atom!;
        var x = Variables.Position(point.Length);
        var drift = Dynamics.Pointwise(dynamics.ItoDrift).Substitute(Variables.Time, 0);
        var free = problem with { Domain = [.. point.Select(_ => Boundary.Free)], Initial = Distribution.Point(point) };
        bool IsEarly(FlowStart flowStart, int k)
        {
            double DriftAt(double shift)
            {
                double[] shifted = [.. point];
                shifted[k] += shift;
                return drift.Evaluate((x, shifted))[k];
            }

            // The Gaussian reaches seven standard deviations beyond its mean.
            var range = problem.Domain[k];
            double reach = 7 * Math.Sqrt(flowStart.Law.Covariance[k][k]) + Math.Abs(flowStart.Law.Mean[k] - point[k]);
            double room = range.IsPeriodic ? range.Length : Math.Min(point[k] - range.Min, range.Max - point[k]);
            double bend = Math.Abs(DriftAt(reach) - DriftAt(0)) + Math.Abs(DriftAt(-reach) - DriftAt(0));
            bool feelsBend = bend * flowStart.Time > 1e-3 * reach;

            // A point on a wall feels it at any time, so a shorter step would not help.
            return room == 0 || (reach < room && !feelsBend);
        }

        for (int attempt = 0; ; attempt++)
        {
            var flowStart = FlowStart.Of(free with { Time = horizon }, dynamics);
            if (attempt == MostShortenings || Enumerable.Range(0, point.Length).All(k => IsEarly(flowStart, k)))
            {
                return (flowStart.Law.Restrict(problem.Domain), flowStart.Time);
            }

            // The first step is a tiny share of the horizon, so this horizon gives a shorter one.
            horizon = 1e3 * flowStart.Time;
        }
    }

    private static double[][] DrawsOf(Distribution law)
    {
        var points = new double[Draws * law.Dimension];
        law.Draw(points, new RandomKey(0));
        return Points.Rows(points, law.Dimension);
    }

    /// <summary>Each variable's values in ascending order.</summary>
    private static double[][] Marginals(double[][] draws) =>
        [.. Enumerable.Range(0, draws[0].Length).Select(k => draws.Select(draw => draw[k]).Order().ToArray())];

    /// <summary>The nodes may all miss a narrow peak, but the draws do not. The cells then close in on it.</summary>
    private static void AddMissedPeaks(double[] masses, double[][] draws, Axis x, Axis y)
    {
        var counts = new int[masses.Length];
        foreach (double[] draw in draws)
        {
            int line = y.Count > 1 ? y.CellOf(draw[1]) : 0;
            counts[x.CellOf(draw[0]) * y.Count + line]++;
        }

        for (int k = 0; k < masses.Length; k++)
        {
            // Chance does not put five times the expected number of draws, and five more, into a cell.
            if (counts[k] > 5 + 5 * Draws * masses[k])
            {
                masses[k] = (double)counts[k] / Draws;
            }
        }
    }

    /// <summary>The law's mass in each cell, by Gauss's rule along each variable.</summary>
    private static Cells Integrate(Distribution law, double[][] draws, (Axis X, Axis Y) axes)
    {
        var (x, y) = axes;
        int d = law.Dimension;
        var masses = new double[x.Count * y.Count];
        var points = new double[masses.Length * d];
        int nodeCount = d == 1 ? Nodes.Length : Nodes.Length * Nodes.Length;
        for (int node = 0; node < nodeCount; node++)
        {
            var (yNode, xNode) = Math.DivRem(node, Nodes.Length);
            for (int k = 0; k < masses.Length; k++)
            {
                var (i, j) = Math.DivRem(k, y.Count);
                points[k * d] = x.Edges[i] + Nodes[xNode] * x.Width(i);
                if (d > 1)
                {
                    points[k * d + 1] = y.Edges[j] + Nodes[yNode] * y.Width(j);
                }
            }

            double weight = (d == 1 ? 1 : Weights[yNode]) * Weights[xNode];
            double[] logs = law.LogDensityFlat(points);
            for (int k = 0; k < masses.Length; k++)
            {
                double volume = x.Width(k / y.Count) * y.Width(k % y.Count);
                masses[k] += double.IsFinite(logs[k]) ? weight * volume * Math.Exp(logs[k]) : 0;
            }
        }

        AddMissedPeaks(masses, draws, x, y);
        double total = masses.Sum();
        if (!(total > 0 && double.IsFinite(total)))
        {
            throw new NumericalException("The start is too thin for a grid: no cell holds any of its mass.");
        }

        Spans.Scale(masses, 1 / total);
        return new(x, y, masses);
    }
}
