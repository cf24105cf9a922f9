using System.Runtime.Intrinsics;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Weighted points, held relative to their mean so that a cloud far from the origin keeps its digits. Points without
/// weight are left out. Under the cost |x − y|² a translation changes no plan, so solvers work on centred clouds and
/// add the squared distance between the means.
/// </summary>
internal sealed class Cloud
{
    /// <summary>The number of doubles in a 512-bit vector.</summary>
    public const int Width = 8;

    // Beyond this, squared distances overflow.
    private const double LargestExtent = 1e150;

    // The mean is anchor + offset, kept apart because their sum would round.
    private readonly double[] anchor;
    private readonly double[] offset;
    private readonly double[] centred;

    /// <summary>Checks the points and weights. <paramref name="name"/> is what a refusal calls the cloud.</summary>
    public Cloud(double[][] points, double[]? weights, string name)
    {
        if (points.Length == 0 || points[0].Length == 0)
        {
            throw new InputException($"The {name} is empty. It needs at least one point with at least one coordinate.");
        }

        Dimension = points[0].Length;
        var flat = Flatten(points, name);
        var probabilities = Normalise(weights ?? [.. points.Select(_ => 1.0)], points.Length, name);
        Kept = [.. Enumerable.Range(0, points.Length).Where(i => probabilities[i] > 0)];
        Weights = [.. Kept.Select(i => probabilities[i])];
        anchor = [.. points[Array.IndexOf(probabilities, probabilities.Max())]];
        offset = new double[Dimension];
        centred = new double[Count * Dimension];
        for (int i = 0; i < Count; i++)
        {
            for (int k = 0; k < Dimension; k++)
            {
                centred[i * Dimension + k] = flat[Kept[i] * Dimension + k] - anchor[k];
                offset[k] += Weights[i] * centred[i * Dimension + k];
            }
        }

        Blocks = new Vector512<double>[(Count + Width - 1) / Width * Dimension];
        for (int i = 0; i < Count; i++)
        {
            double square = 0;
            for (int k = 0; k < Dimension; k++)
            {
                centred[i * Dimension + k] -= offset[k];
                double coordinate = centred[i * Dimension + k];
                ref var block = ref Blocks[i / Width * Dimension + k];
                block = block.WithElement(i % Width, coordinate);
                square += coordinate * coordinate;
            }

            Radius = Math.Max(Radius, Math.Sqrt(square));
            Variance += Weights[i] * square;
        }

        if (!(Radius + anchor.Max(Math.Abs) <= LargestExtent))
        {
            throw new InputException(
                Invariant($"The {name} has coordinates beyond {LargestExtent:0e0}, whose squares overflow. ")
                    + "Use larger units."
            );
        }
    }

    public int Dimension { get; }

    public int Count => Weights.Length;

    /// <summary>Positive, with sum 1.</summary>
    public double[] Weights { get; }

    /// <summary>The place of each point among those that were given.</summary>
    public int[] Kept { get; }

    /// <summary>The greatest distance from the mean.</summary>
    public double Radius { get; }

    /// <summary>The mean squared distance from the mean.</summary>
    public double Variance { get; }

    /// <summary>
    /// The centred points for SIMD loops: for each <see cref="Width"/> points, one vector per coordinate. Spare lanes
    /// hold 0.
    /// </summary>
    public Vector512<double>[] Blocks { get; }

    /// <summary>A point relative to the mean.</summary>
    public ReadOnlySpan<double> this[int index] => centred.AsSpan(index * Dimension, Dimension);

    /// <summary>Two clouds in one space.</summary>
    public static (Cloud First, Cloud Second) Pair(
        double[][] first,
        double[][] second,
        double[]? firstWeights = null,
        double[]? secondWeights = null
    )
    {
        var a = new Cloud(first, firstWeights, "first cloud");
        var b = new Cloud(second, secondWeights, "second cloud");
        if (a.Dimension != b.Dimension)
        {
            throw new InputException(
                "The clouds must have the same number of coordinates, "
                    + $"but the first has {a.Dimension} and the second {b.Dimension}."
            );
        }

        return (a, b);
    }

    /// <summary>The vector from the mean of <paramref name="other"/> to this cloud's.</summary>
    public double[] ShiftFrom(Cloud other) =>
        [.. anchor.Select((value, k) => value - other.anchor[k] + (offset[k] - other.offset[k]))];

    public double SquaredShiftFrom(Cloud other) => ShiftFrom(other).Sum(step => step * step);

    public double[][] Covariance() => new WeightedPoints(centred, Dimension, Weights).Moments().Covariance;

    /// <summary>Any point, relative to the mean.</summary>
    public double[] Centre(double[] point) => [.. point.Select((value, k) => value - anchor[k] - offset[k])];

    private static double[] Normalise(double[] weights, int count, string name)
    {
        if (weights.Length != count)
        {
            throw new InputException(
                $"The {name} has {count} points but {weights.Length} weights. Give one weight for each point."
            );
        }

        int bad = Array.FindIndex(weights, weight => !(weight >= 0 && double.IsFinite(weight)));
        if (bad >= 0)
        {
            throw new InputException(
                Invariant($"Weight {bad + 1} of the {name} is {weights[bad]}, ")
                    + "but weights must be finite and not negative."
            );
        }

        double largest = weights.Max();
        if (largest == 0)
        {
            throw new InputException($"Every weight of the {name} is 0. At least one must be positive.");
        }

        // Dividing by the largest weight first keeps the sum from overflowing.
        double total = weights.Sum(weight => weight / largest);
        return [.. weights.Select(weight => weight / largest / total)];
    }

    private double[] Flatten(double[][] points, string name)
    {
        try
        {
            return Points.Flatten(points, Dimension);
        }
        catch (InputException error)
        {
            throw new InputException($"In the {name}: {error.Message}", error);
        }
    }
}
