using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The wanted width of a cell as a function of its position: linear between given points, and changing no faster than
/// the resolution's grading allows.
/// </summary>
internal sealed class CellWidths
{
    private readonly double[] points;
    private readonly double[] widths;
    private readonly double grading;

    /// <summary>Narrows the widths at the ascending points until they are graded. A period of 0 means a line.</summary>
    public CellWidths(double[] points, double[] widths, double grading, double period)
    {
        this.grading = grading;
        this.points = points;
        this.widths = widths;
        if (period != 0)
        {
            // A copy of the circle on each side lets the grading pass over the seam.
            this.points = [.. points.Select(x => x - period), .. points, .. points.Select(x => x + period)];
            this.widths = [.. widths, .. widths, .. widths];
        }

        Grade();
    }

    /// <summary>
    /// The widths h that would make h⁵ |p⁗| equal to the roughness in every cell along X, and so spread the error of
    /// interpolation evenly. They come from fifth divided differences of the cumulative mass, summed over the lines,
    /// which do not depend on the present cells.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double[] Resolving(Cells cells, double roughness)
    {
        var axis = cells.X;
        var difference = new double[cells.Y.Count];
        var derivatives = new double[axis.Count];

        // Lengths are measured in units of the box, so that their fifth powers cannot overflow.
        double unit = axis.Length;
        for (int cell = axis.First; cell < axis.Last; cell++)
        {
            derivatives[cell] = FifthDifference(cells, cell, difference) * Math.Pow(unit / axis.Width(cell), 5);
        }

        // The fourth derivative has zeros, at which the higher ones still need narrow cells.
        var widths = new double[axis.Count];
        for (int cell = 0; cell < axis.Count; cell++)
        {
            double nearby = Math.Max(derivatives[axis.Cell(cell - 1)], derivatives[axis.Cell(cell + 1)]);
            widths[cell] = unit * Math.Min(1, Math.Pow(roughness / Math.Max(derivatives[cell], nearby), 0.2));
        }

        return widths;
    }

    /// <summary>
    /// The widths that resolve the logarithm of the marginal along X. The weights of two wells rest on its relative
    /// error in the valley between them. Elsewhere it must only be good enough to show a further well.
    /// </summary>
    public static double[] AcrossBarriers(Cells cells, double refinement, double tail)
    {
        // The change of the logarithm across one cell that is allowed in a valley at level 0, and elsewhere.
        const double FallInValley = 1.2;
        const double FallElsewhere = 2;

        // A negative mass shows that a valley is not resolved, so the fall there counts as at least this.
        const double UnresolvedFall = 3;

        var axis = cells.X;
        double[] sums = [.. cells.Masses.Chunk(cells.Y.Count).Select(row => row.Sum())];
        double[] masses = [.. sums.Select(sum => Math.Abs(sum) + tail / 100)];
        double[] logs = [.. masses.Select((mass, cell) => Math.Log(mass / axis.Width(cell)))];

        // Only a cell with far more mass than the tail counts as a peak.
        double[] heights = [.. logs.Select((log, cell) => masses[cell] > 100 * tail ? log : double.MinValue)];
        var widths = new double[axis.Count];
        for (int cell = 0; cell < axis.Count; cell++)
        {
            // A cell lies in a valley if the density is at least e times higher somewhere on each side of it.
            double rim = axis.IsPeriodic ? heights.Max() : Math.Min(heights[..(cell + 1)].Max(), heights[cell..].Max());
            bool isValley = rim > logs[cell] + 1;
            double allowed = isValley ? FallInValley / refinement : FallElsewhere;
            double fall = Math.Abs(logs[axis.Cell(cell + 1)] - logs[axis.Cell(cell - 1)]) / 2;
            if (isValley && sums[cell] < 0)
            {
                fall = Math.Max(fall, UnresolvedFall);
            }

            widths[cell] = axis.Width(cell) * (masses[cell] > tail ? allowed / fall : double.PositiveInfinity);
        }

        return widths;
    }

    /// <summary>The width at a point. Beyond the given points it grows as fast as the grading allows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double At(double x)
    {
        if (x <= points[0])
        {
            return widths[0] + grading * (points[0] - x);
        }

        if (x >= points[^1])
        {
            return widths[^1] + grading * (x - points[^1]);
        }

        int below = Axis.Interval(points, x);
        double share = (x - points[below]) / (points[below + 1] - points[below]);
        return widths[below] + share * (widths[below + 1] - widths[below]);
    }

    /// <summary>
    /// h⁵ |p⁗| at a cell of width h, summed over the lines. With M the cumulative mass at the window's six edges,
    /// p⁗ ≈ 5! Σₖ Mₖ / Πⱼ≠ₖ (xₖ − xⱼ). A cell's mass is part of every M above it, so its weight is a running sum.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double FifthDifference(Cells cells, int cell, double[] difference)
    {
        var axis = cells.X;
        int window = axis.WindowAt(cell);
        Span<double> edges = stackalloc double[Stencil.Window + 1];
        for (int k = 0; k < Stencil.Window; k++)
        {
            edges[k + 1] = edges[k] + axis.Width(axis.Cell(window + k)) / axis.Width(cell);
        }

        Array.Clear(difference);
        double weight = 0;
        for (int k = Stencil.Window; k > 0; k--)
        {
            double product = 1;
            for (int other = 0; other <= Stencil.Window; other++)
            {
                product *= other == k ? 1 : edges[k] - edges[other];
            }

            weight += 120 / product;
            var row = cells.Masses.AsSpan(axis.Cell(window + k - 1) * difference.Length);
            Spans.AddScaled<double>(difference, weight, row);
        }

        double sum = 0;
        foreach (double entry in difference)
        {
            sum += Math.Abs(entry);
        }

        return sum;
    }

    /// <summary>Narrows the widths until |dh/dx| is at most the grading, by one pass in each direction.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Grade()
    {
        for (int i = 1; i < points.Length; i++)
        {
            widths[i] = Math.Min(widths[i], widths[i - 1] + grading * (points[i] - points[i - 1]));
        }

        for (int i = points.Length - 2; i >= 0; i--)
        {
            widths[i] = Math.Min(widths[i], widths[i + 1] + grading * (points[i + 1] - points[i]));
        }
    }
}
