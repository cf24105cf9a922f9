using static System.FormattableString;

namespace Scvm;

/// <summary>Distances between laws, and between clouds of points.</summary>
/// <example>
/// <code>
/// var distances = Metrics.Compare(solution.At(1), solution.At(2), [Metric.SymmetricKL], key, repeats: 2);
/// </code>
/// </example>
public static class Metrics
{
    /// <summary>The most coordinates that one call draws from a law, which take 400 MB.</summary>
    internal const int MostCoordinates = 50_000_000;

    /// <summary>
    /// Each metric on <paramref name="repeats"/> pairs of independent samples of <paramref name="count"/> points; the
    /// defaults are the paper's. Each law is sampled once, and its density is evaluated once if any metric needs it, so
    /// ask for all the metrics in one call.
    /// </summary>
    /// <example>
    /// <code>
    /// ILaw exact = ExactSolution.Of(problem)!.At(1);
    /// Metric[] metrics = [Metric.TotalVariation, Metric.Wasserstein2];
    /// var distances = Metrics.Compare(solution.At(1), exact, metrics, key, count: 200, repeats: 5);
    /// double error = distances[Metric.TotalVariation].Mean;
    /// </code>
    /// </example>
    public static IReadOnlyDictionary<Metric, Estimate> Compare(
        ILaw first,
        ILaw second,
        IEnumerable<Metric> metrics,
        RandomKey key,
        int count = 1000,
        int repeats = 20
    )
    {
        Metric[] chosen = [.. metrics.Distinct().Select(Known)];
        if (first.Dimension != second.Dimension)
        {
            throw new InputException(
                "Two laws must have the same dimension to be compared, "
                    + $"but these have {first.Dimension} and {second.Dimension}."
            );
        }

        if (count < 1 || repeats < 1 || (double)count * repeats * first.Dimension > MostCoordinates)
        {
            throw new InputException(
                Invariant($"A comparison takes from 1 to {MostCoordinates / first.Dimension} points in all, ")
                    + Invariant($"not {repeats} repeats of {count}.")
            );
        }

        double[][] ours = Draw(first, count * repeats, key.Split(0));
        double[][] theirs = Draw(second, count * repeats, key.Split(1));
        double[] logRatios = chosen.Any(NeedsDensity) ? LogRatios(first, second, [.. ours, .. theirs]) : [];
        var values = chosen.ToDictionary(metric => metric, _ => new double[repeats]);
        Workers.For(repeats, repeat =>
        {
            var part = (repeat * count)..((repeat + 1) * count);
            foreach (var metric in chosen)
            {
                if (NeedsDensity(metric))
                {
                    double[] pooled = [.. logRatios[part], .. logRatios.AsSpan(ours.Length)[part]];
                    values[metric][repeat] = pooled.Average(ratio => Integrand(metric, ratio));
                }
                else
                {
                    values[metric][repeat] = Distance(metric, ours[part], theirs[part]);
                }
            }
        });
        return chosen.ToDictionary(metric => metric, metric => Estimate.Of(values[metric]));
    }

    /// <summary>
    /// A metric that needs no density, between two clouds with one row per point. Weights are equal unless given.
    /// </summary>
    /// <example>
    /// <code>
    /// double[][] early = solution.At(1).Sample(200, key);
    /// double[][] late = solution.At(2).Sample(300, key);
    /// double distance = Metrics.Distance(Metric.Energy, early, late);
    /// </code>
    /// </example>
    public static double Distance(
        Metric metric,
        double[][] first,
        double[][] second,
        double[]? firstWeights = null,
        double[]? secondWeights = null
    ) =>
        Known(metric) switch
        {
            Metric.Wasserstein2 => Transport.Wasserstein2(first, second, firstWeights, secondWeights),
            Metric.BuresWasserstein => CloudDistances.Bures(Cloud.Pair(first, second, firstWeights, secondWeights)),
            Metric.Energy => CloudDistances.Energy(Cloud.Pair(first, second, firstWeights, secondWeights)),
            _ => throw new InputException(
                $"{metric} needs densities, which clouds of points do not have. "
                    + "Use Wasserstein2, BuresWasserstein or Energy."
            ),
        };

    internal static bool NeedsDensity(Metric metric) =>
        metric is Metric.SymmetricKL or Metric.SymmetricFDivergence or Metric.TotalVariation;

    /// <summary>Draws from a law. A draw that is not finite is the law's failure, not the caller's.</summary>
    internal static double[][] Draw(ILaw law, int count, RandomKey key)
    {
        var points = law.Sample(count, key);
        int bad = Array.FindIndex(points, point => !Spans.AreFinite(point));
        if (bad >= 0)
        {
            throw new NumericalException(
                $"Draw {bad + 1} of {count} from a law is not finite, so the law cannot be measured."
            );
        }

        return points;
    }

    private static Metric Known(Metric metric) =>
        Enum.IsDefined(metric)
            ? metric
            : throw new InputException(
                $"{metric} is not a metric. The metrics are {string.Join(", ", Enum.GetNames<Metric>())}."
            );

    /// <summary>
    /// What to average over the pooled samples, whose law is m = (p + q)/2, given r = log p − log q. Since (p − q)/m =
    /// 2·tanh(r/2), no term is negative and none cancels another: the error is relative, however close the laws are. An
    /// infinite r needs no special case.
    /// </summary>
    private static double Integrand(Metric metric, double r) =>
        metric switch
        {
            Metric.SymmetricKL => 2 * r * Math.Tanh(r / 2),
            Metric.SymmetricFDivergence => r * r,
            _ => Math.Abs(Math.Tanh(r / 2)),
        };

    private static double[] LogRatios(ILaw first, ILaw second, double[][] points) =>
        [.. first.LogDensity(points).Zip(second.LogDensity(points), LogRatio)];

    /// <summary>One law may have no mass at a point, but the law that it was drawn from must have some.</summary>
    private static double LogRatio(double logP, double logQ)
    {
        if (!double.IsFinite(Math.Max(logP, logQ)))
        {
            throw new NumericalException(
                Invariant($"At a point drawn from one of two laws their log densities are {logP} and {logQ}, ")
                    + "which cannot be compared. Use a metric on samples."
            );
        }

        return logP - logQ;
    }
}
