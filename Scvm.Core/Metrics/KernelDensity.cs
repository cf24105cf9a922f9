using System.Runtime.Intrinsics;

namespace Scvm;

/// <summary>
/// A Gaussian on each of n points, whose covariance is the cloud's times n^(−2/(d+4)): Scott's rule. It gives particle
/// methods a density.
/// </summary>
internal sealed class KernelDensity : ILaw
{
    private readonly WeightedPoints centres;
    private readonly GaussianShape shape;
    private readonly Cloud whitened;
    private readonly Vector512<double>[] logPeaks;

    public KernelDensity(double[][] points)
    {
        var cloud = new Cloud(points, null, "cloud");
        Dimension = cloud.Dimension;
        centres = new(Points.Flatten(points, Dimension), Dimension);
        shape = Bandwidth(cloud);
        whitened = new([.. points.Select(Whiten)], null, "cloud");
        double[] peaks = [.. cloud.Weights.Select(weight => Math.Log(weight) + shape.LogPeak)];
        logPeaks = Pairwise.Packed(peaks, spare: double.NegativeInfinity);
    }

    public int Dimension { get; }

    public double[][] Sample(int count, RandomKey key)
    {
        if (count < 0)
        {
            throw new InputException("The number of draws cannot be negative.");
        }

        var points = new double[count][];
        var stream = key.Open();
        for (int i = 0; i < count; i++)
        {
            points[i] = new double[Dimension];
            for (int k = 0; k < Dimension; k++)
            {
                points[i][k] = stream.NextNormal();
            }

            shape.Colour(points[i], centres[stream.NextIndex(centres.Count)]);
        }

        return points;
    }

    public double[] LogDensity(double[][] points)
    {
        var flat = Points.Flatten(points, Dimension);
        return Pairwise.Map(points.Length, i =>
        {
            // In whitened coordinates each kernel is exp(−|z − centre|²/2).
            double[] z = Whiten(flat[(i * Dimension)..((i + 1) * Dimension)]);
            return Pairwise.LogSumExp(whitened.Centre(z), whitened, logPeaks, epsilon: 2);
        });
    }

    private static GaussianShape Bandwidth(Cloud cloud)
    {
        // The second factor, n/(n − 1), makes the cloud's covariance unbiased.
        double factor =
            Math.Pow(cloud.Count, -2.0 / (cloud.Dimension + 4)) * cloud.Count / Math.Max(1, cloud.Count - 1);
        try
        {
            double[][] scaled = [.. cloud.Covariance().Select(row => Array.ConvertAll(row, entry => entry * factor))];
            return GaussianShape.Of(scaled, cloud.Dimension);
        }
        catch (InputException error)
        {
            throw new InputException(
                $"These {cloud.Count} points do not spread in all {cloud.Dimension} dimensions, "
                    + "so they give no density. Use a metric on samples.",
                error
            );
        }
    }

    private double[] Whiten(double[] point) => shape.Whiten([.. point.Select((value, k) => value - centres[0][k])]);
}
