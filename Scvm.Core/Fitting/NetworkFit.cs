using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>Trains one <see cref="NetworkFactor"/> by maximum likelihood.</summary>
/// <param name="columns">Independent points, as one column for each variable.</param>
/// <param name="family">The parents, and then the variable.</param>
/// <param name="width">The units in each hidden layer.</param>
internal sealed class NetworkFit(float[][] columns, int[] family, int width)
{
    private const int BatchSize = 1024;
    private const int LeastSteps = 200;

    // The rate rises over the first steps, and then falls in a straight line to zero.
    private const double LearningRate = 0.02;
    private const double WarmUpSteps = 20;

    private const int PointsForWhitening = 1 << 14;

    private readonly ConditionalNetwork network = ConditionalNetwork.For(family.Length - 1, width);

    private int Count => columns[0].Length;

    /// <summary>The network after so many passes over the points.</summary>
    public NetworkFactor Run(int passes, CancellationToken cancellation)
    {
        double[] values = [.. network.FirstWeights, .. MeanAndWhitening()];
        var soap = new Soap(new Adam(0.9, 0.99), network.Shapes);
        double[] memory = soap.Init();
        int batch = Math.Min(BatchSize, Count);
        var points = new double[batch * network.PointSize];
        var gradient = new double[network.WeightCount];
        int steps = Math.Max(LeastSteps, passes * Count / batch);
        for (int step = 0; step < steps; step++)
        {
            // The points are independent, so each run of them is a fair batch.
            cancellation.ThrowIfCancellationRequested();
            Gather(step % (Count / batch) * batch, batch, points);
            network.Gradient.Run(values, Groups.One(batch), [points], [], gradient);

            // A point far out in a heavy tail can overflow single precision, and its batch is then left out.
            if (Spans.AreFinite(gradient))
            {
                double rate = LearningRate * Math.Min(1, (step + 1) / WarmUpSteps) * (steps - step) / steps;
                soap.Transform(gradient, memory, step + 1, rate);
                Spans.AddScaled<double>(values.AsSpan(0, gradient.Length), -1, gradient);
            }
        }

        return new(family, width, values);
    }

    /// <summary>The mean of the points, and then the inverse of the Cholesky factor of their covariance.</summary>
    private double[] MeanAndWhitening()
    {
        int size = network.PointSize;
        int count = Math.Min(Count, PointsForWhitening);
        var points = new double[count * size];
        Gather(0, count, points);
        var (mean, covariance) = new WeightedPoints(points, size).Moments();

        // This keeps the matrix invertible despite the padding, or a variable that its parents fix exactly.
        for (int i = 0; i < size; i++)
        {
            covariance[i][i] += 1e-8;
        }

        return [.. mean, .. Covariances.Root(covariance).Inverse().ToRowMajorArray()];
    }

    /// <summary>Writes consecutive points as the network takes them, and leaves their padding as it is.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Gather(int first, int count, double[] points)
    {
        int size = network.PointSize;
        for (int i = 0; i < family.Length; i++)
        {
            var column = columns[family[i]].AsSpan(first, count);
            int place = i + 1 < family.Length ? i : size - 1;
            for (int k = 0; k < column.Length; k++)
            {
                points[k * size + place] = column[k];
            }
        }
    }
}
