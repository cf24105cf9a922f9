namespace Scvm;

/// <summary>
/// A normalised density that was fitted to points: a product of factors in its <see cref="FitCoordinates"/>.
/// Its draws are exact.
/// </summary>
internal sealed class FittedDensity(IReadOnlyList<Boundary> domain, FitCoordinates coordinates, DensityFactor[] factors)
    : ILaw
{
    private const int ChunkSize = 256;

    // A stored factor with more components or hidden units than this is damaged.
    private const int MostStoredUnits = 1024;

    public int Dimension => coordinates.Dimension;

    public IReadOnlyList<DensityFactor> Factors => factors;

    /// <summary>
    /// The total variation that comes from having been fitted to only so many points. By Wilks's theorem the log
    /// density is off by a variance of 1/N for each free parameter, and a normal error of deviation σ misplaces
    /// σ/√(2π).
    /// </summary>
    public double SamplingError(int points) =>
        Math.Sqrt(factors.Sum(factor => factor.FreeParameters) / (2 * Math.PI * points));

    /// <summary>The inverse of <see cref="ToArray"/>.</summary>
    public static FittedDensity FromArray(double[] numbers, DensityForm form)
    {
        int d = form.Domain.Count;
        var stored = new StoredNumbers(numbers);
        var coordinates = FitCoordinates.FromArray(stored.Take(FitCoordinates.ArrayLength(d)), form.Basis);
        List<DensityFactor> factors = [];
        while (!stored.IsAtEnd)
        {
            factors.Add(ReadFactor(stored, d));
        }

        return new(form.Domain, coordinates, [.. factors]);
    }

    /// <summary>
    /// The coordinates, and then for each factor its numbers of variables, parents and components, and its variables.
    /// A mixture's values follow. A network has 0 components, and its width and its values follow.
    /// </summary>
    public double[] ToArray()
    {
        List<double> numbers = [.. coordinates.ToArray()];
        foreach (var factor in factors)
        {
            numbers.AddRange([factor.Variables.Length, factor.Parents]);
            if (factor is NetworkFactor network)
            {
                numbers.AddRange([0, .. factor.Variables, network.Width, .. network.Values]);
            }
            else
            {
                var mixture = ((MixtureFactor)factor).Mixture;
                numbers.AddRange([mixture.Count, .. factor.Variables, .. mixture.Values]);
            }
        }

        return [.. numbers];
    }

    public double[][] Sample(int count, RandomKey key)
    {
        int most = Array.MaxLength / Dimension;
        if (count < 0 || count > most)
        {
            throw new InputException($"The number of draws must be from 0 to {most}, not {count}.");
        }

        return Points.Rows(SampleFlat(count, key), Dimension);
    }

    public double[] LogDensity(double[][] points) => LogDensityFlat(Points.Flatten(points, Dimension));

    /// <summary>Independent draws, end to end.</summary>
    public double[] SampleFlat(int count, RandomKey key)
    {
        int d = Dimension;
        var points = new double[count * d];
        ForChunks(count, (first, length) =>
        {
            var z = new double[length * d];
            RandomStream[] streams = [.. Enumerable.Range(first, length).Select(k => key.Split(k).Open())];
            foreach (var factor in factors)
            {
                factor.Draw(z, d, streams);
            }

            for (int k = 0; k < length; k++)
            {
                var point = points.AsSpan((first + k) * d, d);
                coordinates.Back(z.AsSpan(k * d, d), point);
                for (int i = 0; i < d; i++)
                {
                    point[i] = domain[i].Fold(point[i]);
                }
            }
        });
        return points;
    }

    /// <summary>The log density at points that lie end to end.</summary>
    public double[] LogDensityFlat(double[] points)
    {
        var values = new double[points.Length / Dimension];
        ForChunks(values.Length, (first, length) =>
        {
            var (z, logVolumes) = ToCoordinates(points, first, length);
            var logFactors = new double[length];
            foreach (var factor in factors)
            {
                factor.AddLogDensity(z, Dimension, logFactors);
            }

            for (int k = 0; k < length; k++)
            {
                bool isInside = double.IsFinite(logVolumes[k]);
                values[first + k] = isInside ? logVolumes[k] + logFactors[k] : double.NegativeInfinity;
            }
        });
        return values;
    }

    /// <summary>The gradient of the log density at points that lie end to end; NaN where there is no mass.</summary>
    public double[] ScoreFlat(double[] points)
    {
        int d = Dimension;
        var scores = new double[points.Length];
        ForChunks(points.Length / d, (first, length) =>
        {
            var (z, logVolumes) = ToCoordinates(points, first, length);
            double[] slopes = [.. z.Select((_, k) => double.IsFinite(logVolumes[k / d]) ? 0 : double.NaN)];
            foreach (var factor in factors)
            {
                factor.AddScore(z, d, slopes);
            }

            for (int k = 0; k < length; k++)
            {
                var point = points.AsSpan((first + k) * d, d);
                double[] score = coordinates.Score(point, z.AsSpan(k * d, d), slopes.AsSpan(k * d, d));
                score.CopyTo(scores, (first + k) * d);
            }
        });
        return scores;
    }

    private static DensityFactor ReadFactor(StoredNumbers stored, int dimension)
    {
        int size = stored.TakeWhole(1, dimension);
        int parents = stored.TakeWhole(0, size - 1);
        int components = stored.TakeWhole(0, MostStoredUnits);
        int[] variables = [.. Enumerable.Range(0, size).Select(_ => stored.TakeWhole(0, dimension - 1))];
        if (components > 0)
        {
            var mixture = new Gaussians(size, stored.Take(components * Gaussians.StrideFor(size)));
            return new MixtureFactor(variables, parents, mixture);
        }

        int width = stored.TakeWhole(1, MostStoredUnits);
        int length = ConditionalNetwork.For(size - 1, width).ValueCount;
        return new NetworkFactor(variables, width, stored.Take(length));
    }

    /// <summary>Shares points out among the threads. The body gets a chunk's first point and its length.</summary>
    private static void ForChunks(int count, Action<int, int> body)
    {
        int chunks = (count + ChunkSize - 1) / ChunkSize;
        Workers.For(chunks, chunk => body(chunk * ChunkSize, Math.Min(ChunkSize, count - chunk * ChunkSize)));
    }

    /// <summary>Some of the points in the fit's coordinates, with log |det ∂z/∂x| at each.</summary>
    private (double[] Z, double[] LogVolumes) ToCoordinates(double[] points, int first, int length)
    {
        int d = Dimension;
        var z = new double[length * d];
        var logVolumes = new double[length];
        for (int k = 0; k < length; k++)
        {
            logVolumes[k] = coordinates.Forward(points.AsSpan((first + k) * d, d), z.AsSpan(k * d, d));
        }

        return (z, logVolumes);
    }

    /// <summary>Reads stored numbers in turn, and refuses any that cannot be right.</summary>
    private sealed class StoredNumbers(double[] numbers)
    {
        private int taken;

        public bool IsAtEnd => taken == numbers.Length;

        public double[] Take(int count)
        {
            Require(count >= 0 && count <= numbers.Length - taken);
            taken += count;
            return numbers[(taken - count)..taken];
        }

        public int TakeWhole(int least, int most)
        {
            double number = Take(1)[0];
            Require(number >= least && number <= most);
            return (int)number;
        }

        private static void Require(bool isSound)
        {
            if (!isSound)
            {
                throw new InputException("The stored run is damaged: a fitted density does not match its problem.");
            }
        }
    }
}
