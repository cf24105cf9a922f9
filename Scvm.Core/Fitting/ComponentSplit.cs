namespace Scvm;

/// <summary>Doubles the components of a mixture, as the start for fitting a larger one.</summary>
internal static class ComponentSplit
{
    private const int PowerIterations = 4;

    /// <summary>
    /// Twice the components, from cutting the heaviest in two again and again. The mean and the covariance stay as
    /// they are.
    /// </summary>
    /// <param name="mixture">The mixture.</param>
    /// <param name="key">Chooses the directions of the cuts.</param>
    /// <param name="distance">How many of a component's standard deviations its halves lie from its mean.</param>
    public static Gaussians Doubled(Gaussians mixture, RandomKey key, double distance)
    {
        int d = mixture.Dimension;
        List<double[]> components = [.. mixture.Values.Chunk(mixture.Stride)];
        var stream = key.Open();
        while (components.Count < 2 * mixture.Count)
        {
            // A component is its log weight, its mean and its Cholesky factor, in that order.
            double[] heaviest = components.MaxBy(component => component[0])!;
            var root = heaviest.AsSpan(1 + d);
            double[] shift = LongAxis(root, d, ref stream);
            Spans.Scale(shift, distance);
            Narrow(root, shift);
            heaviest[0] -= Math.Log(2);

            double[] twin = [.. heaviest];
            Spans.AddScaled<double>(heaviest.AsSpan(1, d), 1, shift);
            Spans.AddScaled<double>(twin.AsSpan(1, d), -1, shift);
            components.Add(twin);
        }

        return new(d, [.. components.SelectMany(component => component)]);
    }

    /// <summary>
    /// Halves at μ ± s keep the whole's covariance LLᵀ if each has LLᵀ − ssᵀ. This replaces L by the Cholesky factor of
    /// that, unless rounding leaves it without one.
    /// </summary>
    private static void Narrow(Span<double> root, double[] shift)
    {
        var covariance = new double[root.Length];
        for (int i = 0; i < shift.Length; i++)
        {
            for (int j = 0; j <= i; j++)
            {
                covariance[Gaussians.Entry(i, j)] = Spans.Dot(Row(root, j), Row(root, i)) - shift[i] * shift[j];
            }
        }

        if (ExpectationMaximisation.TryCholesky(covariance, shift.Length))
        {
            covariance.CopyTo(root);
        }
    }

    /// <summary>
    /// One standard deviation of a Gaussian along a random direction that leans towards its longest axis.
    /// </summary>
    private static double[] LongAxis(ReadOnlySpan<double> root, int dimension, ref RandomStream stream)
    {
        var axis = new double[dimension];
        foreach (ref double entry in axis.AsSpan())
        {
            entry = stream.NextNormal();
        }

        // Each power iteration multiplies by Lᵀ, scales the result to length 1, and multiplies by L.
        for (int iteration = 0; iteration < PowerIterations; iteration++)
        {
            var whitened = new double[dimension];
            for (int i = 0; i < dimension; i++)
            {
                Spans.AddScaled(whitened.AsSpan(0, i + 1), axis[i], Row(root, i));
            }

            Spans.Scale(whitened, 1 / Math.Sqrt(Spans.Dot(whitened, whitened)));
            for (int i = 0; i < dimension; i++)
            {
                axis[i] = Spans.Dot(whitened.AsSpan(0, i + 1), Row(root, i));
            }
        }

        return axis;
    }

    private static ReadOnlySpan<double> Row(ReadOnlySpan<double> triangle, int row) =>
        triangle.Slice(Gaussians.Entry(row, 0), row + 1);
}
