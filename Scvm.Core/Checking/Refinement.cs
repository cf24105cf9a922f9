namespace Scvm;

/// <summary>
/// What <see cref="ReversePaths"/> tell about one learned solution: corrected densities, and its error.
/// </summary>
internal sealed class Refinement(Problem problem, ReversePaths paths, ISolution solution)
{
    private const int MostPathsAtOnce = 1 << 14;

    // Nearly all of a learned flow's fine error arises within the last correlation time of the paths, the time in which
    // they forget where they were. A simulation shows the rest.
    private const double CorrelationTimesForError = 1;
    private const double BackToStart = double.PositiveInfinity;

    /// <summary>The true log density at each point, with its standard error.</summary>
    public Measurement[] LogDensities(double time, double[][] points, int count, RandomKey key)
    {
        if (count is < 2 or > 1_000_000)
        {
            throw new InputException($"The number of reverse paths must be from 2 to 1000000, not {count}.");
        }

        // Flattening refuses malformed points. A point outside the walls keeps the density 0.
        Points.Flatten(points, problem.Dimension);
        var result = new Measurement[points.Length];
        Array.Fill(result, new(double.NegativeInfinity, 0));
        Boundary[] domain = [.. problem.Domain];
        var inside = Enumerable.Range(0, points.Length).Where(i => Boundary.FirstOutside(domain, points[i]) is null);
        foreach (int[] chunk in inside.Chunk(Math.Max(1, MostPathsAtOnce / count)))
        {
            double[] flat = [.. chunk.SelectMany(i => points[i])];
            double[] logWeights = paths.LogWeights(solution, time, flat, count, BackToStart, key.Split(chunk[0]));
            foreach (var (i, own) in chunk.Zip(logWeights.Chunk(count)))
            {
                result[i] = LogMean(own);
            }
        }

        return result;
    }

    /// <summary>
    /// The total variation, from two independent halves of the paths that go back from each of some points.
    /// </summary>
    public Measurement ErrorAt(double time, double[] points, int pathsPerHalf, RandomKey key)
    {
        double[] learned = solution.At(time).LogDensity(Points.Rows(points, problem.Dimension));
        double[] logWeights = paths.LogWeights(solution, time, points, 2 * pathsPerHalf, CorrelationTimesForError, key);

        // Entries 2k and 2k + 1 are the two estimates of the true log density at point k.
        double[] estimates = [.. logWeights.Chunk(pathsPerHalf).Select(half => LogMean(half).Value)];
        int[] withMass = [.. Enumerable.Range(0, learned.Length).Where(k => double.IsFinite(learned[k]))];
        double[] LogRatios(int half) => [.. withMass.Select(k => estimates[2 * k + half] - learned[k])];
        return Contrast.FromHalves(LogRatios(0), LogRatios(1));
    }

    /// <summary>The logarithm of the mean of some weights, with the standard error of that logarithm.</summary>
    private static Measurement LogMean(double[] logWeights)
    {
        double peak = logWeights.Max();
        if (double.IsNegativeInfinity(peak))
        {
            return new(peak, 0);
        }

        var mean = Measurement.Of([.. logWeights.Select(logWeight => Math.Exp(logWeight - peak))]);
        return new(peak + Math.Log(mean.Value), mean.StandardError / mean.Value);
    }
}
