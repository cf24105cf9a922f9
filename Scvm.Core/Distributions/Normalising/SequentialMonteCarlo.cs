namespace Scvm;

/// <summary>
/// One run of sequential Monte Carlo along the densities reference^(1−β) · formula^β, as β rises from 0 to 1. Each
/// stage reweights the chains, resamples them, and moves them by Metropolis steps.
/// </summary>
internal sealed class SequentialMonteCarlo
{
    public const int Chains = 2048;
    public const int SnapshotCount = 8;
    private const int MostStages = 200;

    // The rounds at β = 1 before the first snapshot, which let heavy tails fill up.
    private const int BurnIn = 4;

    private readonly int dimension;
    private readonly MetropolisChains chains;
    private double beta;

    public SequentialMonteCarlo(Landscape landscape, Distribution reference, RandomKey key)
    {
        dimension = landscape.Dimension;
        RandomStream[] streams = [.. Enumerable.Range(0, Chains).Select(i => key.Split(-1 - i).Open())];
        chains = new(landscape, reference.SampleFlat(0, Chains, key), streams, reference.LogDensityFlat);
        Stride = MetropolisChains.IdealStride(dimension);
        for (int stage = 0; beta < 1; stage++)
        {
            RaiseBeta(stage);
            Mix();
        }

        for (int round = 0; round < BurnIn + SnapshotCount; round++)
        {
            Mix();
            if (round >= BurnIn)
            {
                Snapshots.Add([.. chains.Points]);
            }
        }
    }

    /// <summary>This run's estimate of the logarithm of the formula's integral.</summary>
    public double LogMass { get; private set; }

    /// <summary>The tuned length of a proposal.</summary>
    public double Stride { get; private set; }

    /// <summary>The points of all chains, end to end, after each of the last rounds.</summary>
    public List<double[]> Snapshots { get; } = [];

    /// <summary>The Metropolis steps after which a chain has all but forgotten its start.</summary>
    public static int MixingSteps(int dimension) => 16 + 4 * dimension;

    public static NumericalException NotConverged(string evidence) =>
        new(
            $"Sampling the density's formula did not converge: {evidence}. "
                + "Check that it has a finite integral, or give it as a mixture or as points."
        );

    /// <summary>
    /// Raises β as far as leaves an effective sample size (Σw)²/Σw² of 70% of the chains, and resamples.
    /// </summary>
    private void RaiseBeta(int stage)
    {
        static double LogRatio(double height, double reference) =>
            double.IsFinite(height) ? height - reference : height;
        double[] logRatios = [.. chains.Heights.Zip(chains.References, LogRatio)];
        int alive = logRatios.Count(double.IsFinite);
        double rise = 1 - beta;
        if (rise < 1e-13)
        {
            throw Landscape.NotIntegrable("draws from it spread without end");
        }

        if (stage == MostStages)
        {
            throw NotConverged($"annealing took over {MostStages} stages");
        }

        if (alive < 8 * dimension)
        {
            throw NotConverged("it is zero almost everywhere around its maximum");
        }

        double top = logRatios.Max();
        double[] WeightsAfter(double step) => Array.ConvertAll(logRatios, ratio => Math.Exp(step * (ratio - top)));
        double[] weights = WeightsAfter(rise);
        while (Math.Pow(weights.Sum(), 2) < 0.7 * alive * weights.Sum(weight => weight * weight))
        {
            rise *= 0.7;
            weights = WeightsAfter(rise);
        }

        // The mean weight is the ratio of the integrals after and before this stage.
        LogMass = LogMass + rise * top + Math.Log(weights.Average());
        beta = rise == 1 - beta ? 1 : beta + rise;
        chains.Resample(weights);
    }

    /// <summary>Moves the chains, and steers the proposals' length towards an acceptance rate of a quarter.</summary>
    private void Mix()
    {
        for (int half = 0; half < 2; half++)
        {
            double accepted = chains.Move(MixingSteps(dimension) / 2, [.. chains.Points], Stride, beta);
            Stride = Math.Min(1, Stride * Math.Exp(3 * (accepted - 0.25)));
        }
    }
}
