using System.Runtime.CompilerServices;
using static System.FormattableString;

namespace Scvm;

/// <summary>Points with probabilities: the centres of a mixture, or the atoms of a cloud.</summary>
internal sealed class WeightedPoints
{
    private readonly double[] given;
    private readonly double[] cumulative;

    /// <summary>
    /// Takes ownership of the points, which lie end to end. The weights need not sum to 1, and are equal by default.
    /// </summary>
    public WeightedPoints(double[] flat, int dimension, double[]? weights = null)
    {
        Flat = flat;
        Dimension = dimension;
        Count = flat.Length / dimension;
        given = weights is null ? [.. Enumerable.Repeat(1.0, Count)] : Require.Finite(weights, "weights", Count);
        int bad = Array.FindIndex(given, weight => weight < 0);
        if (bad >= 0)
        {
            throw new InputException(Invariant($"Weights cannot be negative, but weight {bad + 1} is {given[bad]}."));
        }

        double total = Require.Above(0, given.Sum(), "sum of the weights");
        Weights = Array.ConvertAll(given, weight => weight / total);
        cumulative = Cumulate(given);
    }

    public double[] Flat { get; }

    /// <summary>The probabilities, which sum to 1.</summary>
    public double[] Weights { get; }

    public int Dimension { get; }

    public int Count { get; }

    /// <summary>
    /// What is stored. The weights are as given, because normalising twice would change their last bits.
    /// </summary>
    public (string, double[])[] Arrays => [("points", Flat), ("weights", given)];

    public ReadOnlySpan<double> this[int index] => Flat.AsSpan(index * Dimension, Dimension);

    public static WeightedPoints FromData(DistributionData data)
    {
        double[] weights = data.Take("weights");
        double[] flat = Require.Finite(data.Take("points", weights.Length * data.Dimension), "points");
        return new(flat, data.Dimension, weights);
    }

    /// <summary>
    /// The distribution function of these masses: a table from 0 to 1, with one entry more than they.
    /// </summary>
    public static double[] Cumulate(double[] masses)
    {
        double total = masses.Sum();
        var table = new double[masses.Length + 1];
        double sum = 0;
        for (int i = 0; i < masses.Length; i++)
        {
            sum += masses[i];
            table[i + 1] = sum / total;
        }

        return table;
    }

    /// <summary>
    /// The cell of an increasing table from 0 to 1 that holds a uniform, which becomes the relative position within the
    /// cell.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static int Locate(ReadOnlySpan<double> cumulative, ref double uniform)
    {
        int low = 0;
        int high = cumulative.Length - 1;
        while (high - low > 1)
        {
            int middle = (low + high) / 2;
            if (cumulative[middle] <= uniform)
            {
                low = middle;
            }
            else
            {
                high = middle;
            }
        }

        uniform = Math.Clamp((uniform - cumulative[low]) / (cumulative[low + 1] - cumulative[low]), 1e-16, 1 - 1e-16);
        return low;
    }

    /// <summary>
    /// Picks a point by a uniform, and leaves in its place a fresh uniform that is independent of the choice.
    /// </summary>
    public int Pick(ref double uniform) => Locate(cumulative, ref uniform);

    /// <summary>One coordinate of every point.</summary>
    public double[] Column(int axis) => [.. Enumerable.Range(0, Count).Select(k => Flat[k * Dimension + axis])];

    /// <summary>
    /// Sums run over distances from the first point, so that a cloud far from the origin keeps its digits.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[] Mean()
    {
        var mean = new double[Dimension];
        for (int k = 0; k < Count; k++)
        {
            for (int j = 0; j < mean.Length; j++)
            {
                mean[j] += Weights[k] * (Flat[k * Dimension + j] - Flat[j]);
            }
        }

        Spans.AddScaled(mean, 1, this[0]);
        return mean;
    }

    public (double[] Mean, double[][] Covariance) Moments()
    {
        double[] mean = Mean();
        return (mean, ScatterMatrix.Around(mean, this));
    }
}
