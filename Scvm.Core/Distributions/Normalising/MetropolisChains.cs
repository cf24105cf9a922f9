using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Many Metropolis chains for the density reference^(1−β) · formula^β. A proposal adds a multiple of the difference of
/// two points of a population (differential evolution), which fits any scale and correlation, and at full length jumps
/// between modes. Every eighth step has full length.
/// </summary>
internal sealed class MetropolisChains(
    Landscape landscape,
    double[] points,
    RandomStream[] streams,
    Func<double[], double[]>? logReference = null
)
{
    public double[] Points { get; private set; } = points;

    /// <summary>The logarithm of the formula at each chain's point.</summary>
    public double[] Heights { get; private set; } = landscape.Heights(points);

    /// <summary>The log density of the reference at each chain's point.</summary>
    public double[] References { get; private set; } = logReference?.Invoke(points) ?? new double[streams.Length];

    /// <summary>The step length that is best for a Gaussian, as a multiple of a difference.</summary>
    public static double IdealStride(int dimension) => 2.38 / Math.Sqrt(2 * dimension);

    /// <summary>Moves every chain, and returns the fraction of proposals that were accepted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Move(int steps, double[] population, double stride, double beta = 1)
    {
        int d = landscape.Dimension;
        int accepted = 0;
        var trials = new double[Points.Length];
        for (int step = 0; step < steps; step++)
        {
            for (int i = 0; i < streams.Length; i++)
            {
                int from = streams[i].NextIndex(population.Length / d) * d;
                int to = streams[i].NextIndex(population.Length / d) * d;
                double length = step % 8 == 0 ? 1 : stride * (0.5 + streams[i].NextUniform());
                for (int j = 0; j < d; j++)
                {
                    trials[i * d + j] = Points[i * d + j] + length * (population[to + j] - population[from + j]);
                }
            }

            double[] heights = landscape.Heights(trials);
            double[] references = beta < 1 ? logReference!(trials) : References;
            for (int i = 0; i < streams.Length; i++)
            {
                double logRatio = beta * (heights[i] - Heights[i]) + (1 - beta) * (references[i] - References[i]);
                if (Math.Log(streams[i].NextUniform()) < logRatio)
                {
                    Heights[i] = heights[i];
                    References[i] = references[i];
                    accepted++;
                    Array.Copy(trials, i * d, Points, i * d, d);
                }
            }
        }

        return accepted / Math.Max(1.0, (double)steps * streams.Length);
    }

    /// <summary>Systematic resampling: each chain is copied in proportion to its weight.</summary>
    public void Resample(double[] weights)
    {
        int d = landscape.Dimension;
        var table = new WeightedPoints(Points, d, weights);
        double offset = streams[0].NextUniform();
        var parents = new int[weights.Length];
        var copies = new double[Points.Length];
        for (int i = 0; i < parents.Length; i++)
        {
            double level = (i + offset) / weights.Length;
            parents[i] = table.Pick(ref level);
            table[parents[i]].CopyTo(copies.AsSpan(i * d));
        }

        Points = copies;
        Heights = [.. parents.Select(k => Heights[k])];
        References = [.. parents.Select(k => References[k])];
    }
}
