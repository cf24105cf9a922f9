using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>A factor that is a <see cref="ConditionalNetwork"/> in one variable.</summary>
/// <param name="Variables">The parents, and then the variable itself.</param>
/// <param name="Width">The units in each hidden layer.</param>
/// <param name="Values">The network's weights, the mean of its points, and the matrix that whitens them.</param>
internal sealed record NetworkFactor(int[] Variables, int Width, double[] Values)
    : DensityFactor(Variables, Variables.Length - 1)
{
    public ConditionalNetwork Network { get; } = ConditionalNetwork.For(Variables.Length - 1, Width);

    /// <summary>A few passes of training fix far fewer numbers than there are weights, so none are counted.</summary>
    public override double FreeParameters => 0;

    /// <summary>The whitened variable's slope by the variable, which is the last entry of the matrix.</summary>
    private double Sharpness => Values[^1];

    public override void AddLogDensity(double[] z, int dimension, double[] logDensities)
    {
        double[] values = Evaluate(Network.LogDensity, z, dimension, 1);
        double constant = Math.Log(Sharpness) - Gaussians.LogRootTwoPi;
        for (int k = 0; k < logDensities.Length; k++)
        {
            // The kernel overflows only where the density is far below the least double.
            logDensities[k] += double.IsFinite(values[k]) ? values[k] + constant : double.NegativeInfinity;
        }
    }

    public override void AddScore(double[] z, int dimension, double[] scores)
    {
        int size = Network.PointSize;
        double[] slopes = Evaluate(Network.Score, z, dimension, size);
        for (int k = 0; k < z.Length / dimension; k++)
        {
            for (int i = 0; i < Parents; i++)
            {
                scores[k * dimension + Variables[i]] += slopes[k * size + i];
            }

            scores[k * dimension + Variables[^1]] += slopes[k * size + size - 1];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Draw(double[] z, int dimension, RandomStream[] streams)
    {
        int count = ConditionalNetwork.Components;
        double[] all = Evaluate(Network.Mixture, z, dimension, 3 * count);
        for (int k = 0; k < streams.Length; k++)
        {
            var probabilities = all.AsSpan(3 * count * k, count);
            var offsets = all.AsSpan(3 * count * k + count, count);
            var deviations = all.AsSpan(3 * count * k + 2 * count, count);
            int chosen = streams[k].NextChoice(probabilities);
            double step = offsets[chosen] + deviations[chosen] * streams[k].NextNormal();
            z[k * dimension + Variables[^1]] += step / Sharpness;
        }
    }

    /// <summary>One of the network's kernels at each point.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] Evaluate(Kernel kernel, double[] z, int dimension, int resultSize)
    {
        int count = z.Length / dimension;
        int size = Network.PointSize;
        var points = new double[count * size];
        for (int k = 0; k < count; k++)
        {
            for (int i = 0; i < Parents; i++)
            {
                points[k * size + i] = z[k * dimension + Variables[i]];
            }

            points[k * size + size - 1] = z[k * dimension + Variables[^1]];
        }

        var results = new double[count * resultSize];
        kernel.Run(Values, Groups.One(count), [points], [results]);
        return results;
    }
}
