using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Checks a steady state against the stable points of the drift. Behind too high a barrier, a well may hold any share
/// of the mass, and no difference of resolutions would show it.
/// </summary>
internal static class WellCheck
{
    private const int Starts = 512;
    private const int NewtonSteps = 40;

    // The starts of Newton's method are spread over boxes from 1 to this many times as wide as the grid's.
    private const double WidestSearch = 300;

    /// <summary>
    /// Requires that mass above a thousandth of the tail joins every stable point to the heaviest cell.
    /// </summary>
    /// <exception cref="NumericalException">A stable point is cut off from the heaviest cell.</exception>
    public static void RequireAll(GridEquation equation, Cells cells, double tail)
    {
        // Newton's method needs the drift as a formula in x.
        bool hasOtherDrift = equation.Interaction is not null || equation.Dynamics.Callbacks.Count > 0;
        if (equation.UsesDensity || hasOtherDrift)
        {
            return;
        }

        bool[] joined = Joined(cells, tail / 1000);
        foreach (double[] point in StablePoints(equation, cells))
        {
            if (CellHolding(cells, point) is not { } cell || !joined[cell])
            {
                var place = equation.Problem.Names.Zip(point, (name, x) => Invariant($"{name} = {x:G4}"));
                throw new NumericalException(
                    $"The well at {string.Join(", ", place)} lies behind a barrier too high for a grid to weigh it."
                );
            }
        }
    }

    /// <summary>The index of the cell that holds a point; null beyond the box.</summary>
    private static int? CellHolding(Cells cells, double[] point)
    {
        int[] place = [0, 0];
        for (int k = 0; k < point.Length; k++)
        {
            var axis = cells.Along(k);
            double x = axis.Wrap(point[k]);
            if (!(x >= axis.Edges[0] && x <= axis.Edges[^1]))
            {
                return null;
            }

            place[k] = axis.CellOf(x);
        }

        return place[0] * cells.Y.Count + place[1];
    }

    /// <summary>The cells that can be reached from the heaviest through cells of more than the least mass.</summary>
    private static bool[] Joined(Cells cells, double least)
    {
        var joined = new bool[cells.Masses.Length];
        Stack<int> open = new([Array.IndexOf(cells.Masses, cells.Masses.Max())]);
        while (open.TryPop(out int cell))
        {
            if (!joined[cell] && cells.Masses[cell] > least)
            {
                joined[cell] = true;
                var (i, j) = Math.DivRem(cell, cells.Y.Count);
                for (int step = -1; step <= 1; step += 2)
                {
                    open.Push(cells.X.Cell(i + step) * cells.Y.Count + j);
                    open.Push(i * cells.Y.Count + cells.Y.Cell(j + step));
                }
            }
        }

        return joined;
    }

    /// <summary>
    /// Newton's method from points within and far around the box, on the drift with the law's expectations.
    /// </summary>
    private static IEnumerable<double[]> StablePoints(GridEquation equation, Cells cells)
    {
        int d = equation.Dimension;
        double[] timeAndMeans = equation.TimeAndMeans(0, cells, equation.Problem.Mass);
        var drift = equation.WithTimeAndMeans(equation.Dynamics.Drift, timeAndMeans);
        var newton = CompileNewtonStep(drift, d);
        double[][] Step(double[][] from) =>
            Points.Rows(newton.EvaluateFlat([.. from.SelectMany(point => point)]), d + 1);

        double[][] points = SearchStarts(equation, cells);
        double[][] results = Step(points);
        for (int round = 1; round < NewtonSteps; round++)
        {
            points = [.. results.Select(row => row[..d])];
            results = Step(points);
        }

        bool IsStable(double[] point, int i)
        {
            for (int k = 0; k < d; k++)
            {
                var range = equation.Domain[k];
                bool hasConverged = Math.Abs(results[i][k] - point[k]) < 1e-9 * cells.Along(k).Length;
                bool isInside = range.IsPeriodic || (point[k] > range.Min && point[k] < range.Max);
                if (!hasConverged || !isInside)
                {
                    return false;
                }
            }

            return results[i][d] > 0;
        }

        return points.Where(IsStable);
    }

    /// <summary>
    /// The function from x to x − J⁻¹b, followed by a number that is positive if the drift's Jacobian J is stable. In
    /// two dimensions that means a positive determinant and a negative trace, and J⁻¹b comes from Cramer's rule.
    /// </summary>
    private static CompiledFunction CompileNewtonStep(Expr drift, int d)
    {
        var x = Variables.Position(d);
        var jacobian = Derivative.Jacobian(drift, x);
        Expr Entry(int row, int column) => jacobian.View(row * d + column, 1);
        if (d == 1)
        {
            return new([x], Expr.Stack(x - drift / Entry(0, 0), -Entry(0, 0)));
        }

        var determinant = Entry(0, 0) * Entry(1, 1) - Entry(0, 1) * Entry(1, 0);
        var first = Entry(1, 1) * drift[0] - Entry(0, 1) * drift[1];
        var second = Entry(0, 0) * drift[1] - Entry(1, 0) * drift[0];
        var stability = Expr.Min(determinant, -(Entry(0, 0) + Entry(1, 1)));
        return new([x], Expr.Stack(x - Expr.Stack(first, second) / determinant, stability));
    }

    private static double[][] SearchStarts(GridEquation equation, Cells cells)
    {
        var stream = new RandomKey(0).Split("wells").Open();
        var points = new double[Starts][];
        for (int i = 0; i < Starts; i++)
        {
            points[i] = new double[equation.Dimension];
            for (int k = 0; k < equation.Dimension; k++)
            {
                var axis = cells.Along(k);
                double offset = axis.Length * Math.Pow(WidestSearch, (double)i / Starts) * (stream.NextUniform() - 0.5);
                points[i][k] = equation.Domain[k].Fold(axis.Centres[axis.Count / 2] + offset);
            }
        }

        return points;
    }
}
