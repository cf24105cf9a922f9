using static System.FormattableString;

namespace Scvm;

/// <summary>Makes a distribution of points, by putting a Gaussian on each.</summary>
internal static class Smoothing
{
    public const int MaxSmoothedPoints = 200_000;

    /// <summary>
    /// The bandwidth is the Gaussians' standard deviation. Without one, each coordinate gets its own by Scott's rule.
    /// </summary>
    public static Distribution Apply(WeightedPoints points, double? bandwidth, string origin, params string[] notes)
    {
        double[]? deviations = bandwidth is { } given ? Isotropic(given, points.Dimension) : ScottsRule(points);
        RequireRoom(points.Count, bandwidth);
        if (deviations is null)
        {
            return new Atoms(InSpatialOrder(points), notes) { Origin = origin };
        }

        if (bandwidth is null)
        {
            notes = [.. notes, $"The bandwidth, by Scott's rule, is {Require.Show(deviations)}."];
        }

        var shape = GaussianShape.Of([.. deviations.Select(h => h * h)], points.Dimension);
        return new GaussianMixture(InSpatialOrder(points), [shape], notes) { Origin = origin };
    }

    /// <summary>Refuses more points than can each carry a Gaussian.</summary>
    public static void RequireRoom(long count, double? bandwidth)
    {
        if (bandwidth is not 0 && count > MaxSmoothedPoints)
        {
            throw new InputException(
                Invariant($"At most {MaxSmoothedPoints:N0} points can be smoothed, not {count:N0}. ")
                    + "Use a subset, or bandwidth 0."
            );
        }
    }

    /// <summary>
    /// Orders points as the leaves of a k-d tree, so that evenly spread uniforms pick evenly spread points.
    /// </summary>
    public static WeightedPoints InSpatialOrder(WeightedPoints points)
    {
        int[] order = [.. Enumerable.Range(0, points.Count)];
        Sort(points, order, new double[order.Length]);
        var flat = new double[points.Flat.Length];
        for (int i = 0; i < order.Length; i++)
        {
            points[order[i]].CopyTo(flat.AsSpan(i * points.Dimension));
        }

        return new(flat, points.Dimension, [.. order.Select(k => points.Weights[k])]);
    }

    /// <summary>The same standard deviation for every coordinate; null for a bandwidth of 0.</summary>
    private static double[]? Isotropic(double bandwidth, int dimension)
    {
        if (bandwidth == 0)
        {
            return null;
        }

        Require.Above(0, bandwidth, "bandwidth, unless it is 0,");
        return [.. Enumerable.Repeat(bandwidth, dimension)];
    }

    /// <summary>Sorts along the axis on which the points are widest, and then each half in the same way.</summary>
    private static void Sort(WeightedPoints points, Span<int> order, Span<double> keys)
    {
        int axis = 0;
        double widest = 0.0;
        for (int j = 0; j < points.Dimension; j++)
        {
            var low = double.MaxValue;
            var high = double.MinValue;
            foreach (int k in order)
            {
                low = Math.Min(low, points[k][j]);
                high = Math.Max(high, points[k][j]);
            }

            if (high - low > widest)
            {
                axis = j;
                widest = high - low;
            }
        }

        for (int i = 0; i < order.Length; i++)
        {
            keys[i] = points[order[i]][axis];
        }

        keys.Sort(order);

        // A batch picks from some thousand stretches of the order at most, so order within small groups gains nothing.
        if (points.Dimension > 1 && order.Length > Math.Max(2, points.Count / 4096))
        {
            Sort(points, order[..(order.Length / 2)], keys[..(order.Length / 2)]);
            Sort(points, order[(order.Length / 2)..], keys[(order.Length / 2)..]);
        }
    }

    /// <summary>
    /// Each coordinate's standard deviation times n^(−1/(d+4)), where n = 1/Σw² is the effective number of points. It
    /// is null if all points coincide. A constant coordinate borrows the smallest bandwidth of the others.
    /// </summary>
    private static double[]? ScottsRule(WeightedPoints points)
    {
        double factor = Math.Pow(points.Weights.Sum(weight => weight * weight), 1.0 / (points.Dimension + 4));
        double Deviation(double mean, int j) =>
            Math.Sqrt(points.Column(j).Zip(points.Weights, (x, w) => w * (x - mean) * (x - mean)).Sum());
        double[] spreads = [.. points.Mean().Select(Deviation)];
        if (!(spreads.Max() > 0))
        {
            return null;
        }

        double least = spreads.Where(spread => spread > 0).Min();
        return [.. spreads.Select(spread => factor * (spread > 0 ? spread : least))];
    }
}
