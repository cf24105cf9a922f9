namespace Scvm;

/// <summary>A value that was computed several times, from independent samples.</summary>
/// <param name="Mean">The mean over the repeats.</param>
/// <param name="Deviation">
/// The root mean square deviation of one repeat from that mean. It is infinite if the mean is.
/// </param>
/// <example>
/// <code>
/// var distances = Metrics.Compare(solution.At(1), problem.Initial, [Metric.Energy], key, count: 200);
/// Estimate energy = distances[Metric.Energy];
/// Console.WriteLine($"{energy.Mean:F3} ± {energy.Deviation:F3}");
/// </code>
/// </example>
public readonly record struct Estimate(double Mean, double Deviation)
{
    internal static Estimate Of(IReadOnlyCollection<double> repeats)
    {
        double mean = repeats.Average();
        if (double.IsInfinity(mean))
        {
            return new(mean, double.PositiveInfinity);
        }

        return new(mean, Math.Sqrt(repeats.Average(value => (value - mean) * (value - mean))));
    }
}
