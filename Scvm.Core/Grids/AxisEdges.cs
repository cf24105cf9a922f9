using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>Places the edges of cells so that they have wanted widths and lie on a smooth map.</summary>
internal static class AxisEdges
{
    private const int SamplesPerCell = 4;
    private const int FewestCells = 12;
    private const int MostSmoothingPasses = 40;

    /// <summary>The edges from one point of a variable's range to another.</summary>
    public static double[] Between(
        double from,
        double to,
        Func<double, double> widthAt,
        Boundary range,
        Resolution resolution
    )
    {
        double[] edges = Equidistribute(from, to, widthAt, resolution.MostCells);
        Smooth(edges, range.IsPeriodic, resolution.Refinement);
        return range.IsPeriodic ? StartingAtMin(new(edges, AxisEnd.Periodic, AxisEnd.Periodic), range) : edges;
    }

    /// <summary>
    /// Integrates dx/dξ = width(x) by Euler's method, and places the edges at equal steps of ξ. If the cells would be
    /// too many or too few, all are scaled alike.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] Equidistribute(double from, double to, Func<double, double> widthAt, int mostCells)
    {
        List<double> samples = [from];
        while (samples[^1] < to)
        {
            double x = samples[^1];
            samples.Add(Math.Max(Math.BitIncrement(x), x + widthAt(x) / SamplesPerCell));
        }

        if (samples.Count < 2)
        {
            throw new NumericalException("The solution has shrunk to a point, which a grid cannot hold.");
        }

        // The last sample lies beyond the end, so only a part of the last step counts.
        double span = samples.Count - 2 + (to - samples[^2]) / (samples[^1] - samples[^2]);
        int count = Math.Clamp((int)Math.Ceiling(span / SamplesPerCell), FewestCells, mostCells);
        var edges = new double[count + 1];
        for (int edge = 0; edge < count; edge++)
        {
            double at = span * edge / count;
            edges[edge] = double.Lerp(samples[(int)at], samples[(int)at + 1], at - (int)at);
        }

        edges[count] = to;
        return edges;
    }

    /// <summary>
    /// The scheme has its order only on a smooth map, so the edges diffuse a little: each pass replaces xᵢ by
    /// (xᵢ₋₁ + 2xᵢ + xᵢ₊₁)/4. The passes grow as the square of the refinement, so they smooth over the same distance.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Smooth(double[] edges, bool isPeriodic, double refinement)
    {
        int count = edges.Length - 1;
        double passes = Math.Min(MostSmoothingPasses, 4 * refinement * refinement);
        for (int pass = 0; pass < passes; pass++)
        {
            // On a line the ends stay where they are.
            double before = edges[1] - edges[0];
            double seam = isPeriodic ? (before - (edges[count] - edges[count - 1])) / 4 : 0;
            for (int edge = 1; edge < count; edge++)
            {
                double after = edges[edge + 1] - edges[edge];
                edges[edge] += (after - before) / 4;
                before = after;
            }

            edges[0] += seam;
            edges[count] += seam;
        }
    }

    /// <summary>Smoothing moves the seam of a circle. This samples the same map again from the range's min.</summary>
    private static double[] StartingAtMin(Axis circle, Boundary range)
    {
        double origin =
            circle.Edges[0] <= range.Min ? circle.Locate(range.Min) : circle.Locate(range.Max) - circle.Count;
        var edges = new double[circle.Count + 1];
        for (int edge = 1; edge < circle.Count; edge++)
        {
            double turns = Math.Floor((origin + edge) / circle.Count);
            edges[edge] = circle.Position(origin + edge - turns * circle.Count) + turns * range.Length;
        }

        edges[0] = range.Min;
        edges[^1] = range.Max;
        return edges;
    }
}
