namespace Scvm.Baselines;

/// <summary>
/// A cloud as a law: its samples are particles, and its density is a kernel estimate, as in the paper.
/// </summary>
internal sealed class ParticleLaw(int dimension, Lazy<double[]> cloud) : ILaw
{
    // The cost of a density grows with the number of kernels.
    private const int MostKernels = 16_384;

    private readonly Lazy<HalfCloud[]> halves = new(() => Halves(cloud.Value, dimension));

    public int Dimension => dimension;

    /// <summary>
    /// Particles in a random order, with none repeated before all have been used. A key picks the same ones at every
    /// time.
    /// </summary>
    public double[][] Sample(int count, RandomKey key)
    {
        if (count < 0)
        {
            throw new InputException("The number of draws cannot be negative.");
        }

        var points = new double[count][];
        int[] order = [.. Enumerable.Range(0, cloud.Value.Length / dimension)];
        var stream = key.Open();
        for (int i = 0; i < count; i++)
        {
            // This is one step of the Fisher-Yates shuffle.
            int place = i % order.Length;
            int other = place + stream.NextIndex(order.Length - place);
            (order[place], order[other]) = (order[other], order[place]);
            points[i] = cloud.Value.AsSpan(order[place] * dimension, dimension).ToArray();
        }

        return points;
    }

    /// <summary>
    /// The mean of the estimates from the cloud's two halves. At a particle only the other half counts, since in many
    /// dimensions its own kernel would outweigh all the rest.
    /// </summary>
    public double[] LogDensity(double[][] points)
    {
        var first = halves.Value[0];
        var second = halves.Value[1];
        double[] byFirst = first.Density.LogDensity(points);
        double[] bySecond = second.Density.LogDensity(points);
        double Combined(double[] point, int i)
        {
            if (first.Holds(point))
            {
                return bySecond[i];
            }

            return second.Holds(point) ? byFirst[i] : LogMeanExp(byFirst[i], bySecond[i]);
        }

        return [.. points.Select(Combined)];
    }

    /// <summary>log((eᵃ + eᵇ)/2), also where both are minus infinity.</summary>
    private static double LogMeanExp(double a, double b)
    {
        double gap = a == b ? 0 : -Math.Abs(a - b);
        return Math.Max(a, b) + Math.Log((1 + Math.Exp(gap)) / 2);
    }

    private static HalfCloud[] Halves(double[] cloud, int dimension)
    {
        int half = Math.Min(cloud.Length / dimension, MostKernels) / 2;
        var rows = Points.Rows(cloud.AsSpan(0, 2 * half * dimension), dimension);
        return [.. rows.Chunk(half).Select(part => new HalfCloud(part))];
    }

    private sealed class HalfCloud(double[][] particles)
    {
        private readonly HashSet<double> firstCoordinates = [.. particles.Select(particle => particle[0])];

        public KernelDensity Density { get; } = new(particles);

        /// <summary>Whether a point is one of these particles. They are random, so one coordinate tells.</summary>
        public bool Holds(double[] point) => firstCoordinates.Contains(point[0]);
    }
}
