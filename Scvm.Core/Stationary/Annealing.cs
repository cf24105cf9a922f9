namespace Scvm;

/// <summary>
/// One run of sequential Monte Carlo from a known law to a density that is known up to a constant. The points are
/// reweighted as the temperature falls, so wells that can no longer exchange points still get their true weights.
/// </summary>
/// <remarks>
/// The points pass through the densities start^(1−β) · target^β as β rises from 0 to 1. A rise of δ gives each point
/// the weight (target/start)^δ, and the product of the stages' mean weights estimates the target's integral.
/// </remarks>
/// <param name="Points">Draws of the density, end to end.</param>
/// <param name="LogIntegral">The estimate of the logarithm of the density's integral.</param>
/// <param name="Step">The leapfrog step that suits the density.</param>
internal sealed record Annealing(double[] Points, double LogIntegral, double Step)
{
    private const int MostStages = 1000;
    private const int MovesPerStage = 2;

    // Each stage keeps this effective share of the points.
    private const double EffectiveShare = 0.8;

    // The leapfrog step is adapted until this share of the moves is accepted.
    private const double WantedAcceptance = 0.75;

    /// <exception cref="NumericalException">The target is too far from the start.</exception>
    public static Annealing Run(
        HamiltonianMoves moves,
        Distribution start,
        int count,
        RandomKey key,
        CancellationToken cancellation
    )
    {
        int d = start.Dimension;
        double[] points = start.SampleFlat(0, count, key.Split("start"));
        double logIntegral = 0;

        // The best step of Hamiltonian Monte Carlo falls as the fourth root of the dimension.
        double step = Math.Pow(d, -0.25);
        double beta = 0;
        for (int stage = 0; beta < 1; stage++)
        {
            cancellation.ThrowIfCancellationRequested();
            double[] logRatios = moves.Target(points);
            Spans.AddScaled<double>(logRatios, -1, start.LogDensityFlat(points));
            double top = logRatios.Max();
            if (stage == MostStages || !double.IsFinite(top))
            {
                throw new NumericalException(
                    "Annealing did not reach the steady density. Check that it has a finite integral."
                );
            }

            double rise = Rise(logRatios, 1 - beta);
            double[] weights = Weights(logRatios, top, rise);
            logIntegral += rise * top + Math.Log(weights.Average());

            // The last stage ends at 1 exactly, whatever the rounding of the sum.
            beta = rise == 1 - beta ? 1 : beta + rise;
            points = Resampled(new(points, d, weights), count, key.Split(stage));
            double[] metric = moves.Metric(points, beta);
            for (int move = 0; move < MovesPerStage; move++)
            {
                double acceptance = moves.Move(points, beta, metric, step, key.Split(stage).Split(move));
                step = Math.Min(2, step * Math.Exp(1.5 * (acceptance - WantedAcceptance)));
            }
        }

        return new(points, logIntegral, step);
    }

    /// <summary>Systematic resampling: each point is copied in proportion to its weight.</summary>
    public static double[] Resampled(WeightedPoints cloud, int count, RandomKey key)
    {
        double offset = key.Open().NextUniform();
        var copies = new double[count * cloud.Dimension];
        for (int k = 0; k < count; k++)
        {
            double level = (k + offset) / count;
            cloud[cloud.Pick(ref level)].CopyTo(copies.AsSpan(k * cloud.Dimension));
        }

        return copies;
    }

    /// <summary>The weights (target/start)^rise, divided by the largest so that none overflows.</summary>
    private static double[] Weights(double[] logRatios, double top, double rise) =>
        Array.ConvertAll(logRatios, logRatio => Math.Exp(rise * (logRatio - top)));

    /// <summary>
    /// A rise of β that keeps the effective sample size (Σw)²/Σw² high enough, from the largest down.
    /// </summary>
    private static double Rise(double[] logRatios, double largest)
    {
        double top = logRatios.Max();
        int alive = logRatios.Count(double.IsFinite);
        for (double rise = largest; ; rise *= 0.8)
        {
            double[] weights = Weights(logRatios, top, rise);
            if (Math.Pow(weights.Sum(), 2) >= EffectiveShare * alive * Spans.Dot(weights, weights))
            {
                return rise;
            }
        }
    }
}
