using MathNet.Numerics.Statistics;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A formula in any dimension as a large pool of draws, from independent runs of annealed sequential Monte Carlo that
/// must agree.
/// </summary>
internal sealed class ParticlePool : INormalised
{
    public const int MaxDimension = 32;
    private const int Runs = 4;

    private const int Size = Runs * SequentialMonteCarlo.SnapshotCount * SequentialMonteCarlo.Chains;

    // The runs must agree on the mean to this many standard deviations, and on the integral to this fraction.
    private const double MeanTolerance = 0.15;
    private const double IntegralTolerance = 0.1;

    private readonly Landscape landscape;
    private readonly WeightedPoints pool;
    private readonly double stride;

    public ParticlePool(Landscape landscape, List<LocalMaximum> maxima)
    {
        this.landscape = landscape;
        var reference = Reference(maxima);
        var runs = new SequentialMonteCarlo[Runs];
        for (int run = 0; run < Runs; run++)
        {
            runs[run] = new(landscape, reference, new RandomKey(run));
        }

        RefuseSpreading([.. runs.SelectMany(run => run.Snapshots[0])], [.. runs.SelectMany(run => run.Snapshots[^1])]);
        double[][] draws = [.. runs.Select(run => run.Snapshots.SelectMany(points => points).ToArray())];
        pool = Smoothing.InSpatialOrder(new([.. draws.SelectMany(points => points)], Dimension));
        stride = runs.Average(run => run.Stride);
        double disagreement = Disagreement(draws);

        // A Gaussian fits the pool well or hardly at all. In the second case the runs' own estimates are the better
        // ones.
        double[] annealed = [.. runs.Select(run => run.LogMass)];
        double[] bridged = [.. Enumerable.Range(0, Runs).Select(run => Bridge(draws, run, annealed.Average()))];
        double[] estimates = bridged.StandardDeviation() < annealed.StandardDeviation() ? bridged : annealed;
        LogMass = estimates.Average();
        RelativeError = estimates.StandardDeviation() / Math.Sqrt(Runs);
        if (!(disagreement < MeanTolerance && RelativeError < IntegralTolerance))
        {
            throw SequentialMonteCarlo.NotConverged(
                Invariant($"independent runs differ by {disagreement:G2} standard deviations in the mean ")
                    + Invariant($"and {100 * RelativeError:G2}% in the integral")
            );
        }
    }

    /// <summary>The pool whose <see cref="Cache"/> the data holds.</summary>
    public ParticlePool(Landscape landscape, DistributionData data)
    {
        var figures = data.Cached("figures", 3);
        this.landscape = landscape;
        LogMass = figures[0];
        RelativeError = figures[1];
        stride = figures[2];
        pool = new(data.Cached("pool", Size * Dimension), Dimension);
    }

    public Dictionary<string, double[]> Cache =>
        new() { ["pool"] = pool.Flat, ["figures"] = [LogMass, RelativeError, stride] };

    public double LogMass { get; }

    public double RelativeError { get; }

    private int Dimension => landscape.Dimension;

    public void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double uniform = uniforms[0];
        pool[pool.Pick(ref uniform)].CopyTo(point);
    }

    /// <summary>
    /// Moves draws from the pool by Metropolis steps, each with its own randomness, so that any number of them are
    /// distinct.
    /// </summary>
    public void Rejuvenate(double[] points, long first, RandomKey key)
    {
        int count = points.Length / Dimension;
        RandomStream[] streams = [.. Enumerable.Range(0, count).Select(i => key.Split(first + i).Open())];
        var chains = new MetropolisChains(landscape, points, streams);
        chains.Move(SequentialMonteCarlo.MixingSteps(Dimension), pool.Flat, stride);
    }

    /// <summary>Where annealing starts: a Gaussian around each maximum, somewhat wider than it.</summary>
    private Distribution Reference(List<LocalMaximum> maxima)
    {
        GaussianShape ShapeOf(LocalMaximum maximum) =>
            GaussianShape.Of([.. maximum.Widths.Select(width => width * width)], Dimension);
        var centres = new WeightedPoints([.. maxima.SelectMany(maximum => maximum.At)], Dimension);
        return new GaussianMixture(centres, [.. maxima.Select(ShapeOf)]).Restrict(landscape.Box);
    }

    /// <summary>The greatest spread of the runs' means in any coordinate, in the pool's standard deviations.</summary>
    private double Disagreement(double[][] draws)
    {
        double[][] covariance = pool.Moments().Covariance;
        double[][] means = [.. draws.Select(points => new WeightedPoints(points, Dimension).Mean())];
        double Along(int j) => means.Select(mean => mean[j]).StandardDeviation() / Math.Sqrt(covariance[j][j]);
        return Enumerable.Range(0, Dimension).Max(Along);
    }

    /// <summary>
    /// Chains on a formula without a finite integral never settle: they drift apart, or fall into a pole.
    /// </summary>
    private void RefuseSpreading(double[] early, double[] late)
    {
        double Spread(double[] points, int axis) =>
            new WeightedPoints(points, Dimension).Column(axis).InterquartileRange();
        bool HasSettled(int axis)
        {
            double spread = Spread(late, axis);
            return Math.Abs(Math.Log(spread / Spread(early, axis))) < 0.7 && spread < 1e25;
        }

        if (!Enumerable.Range(0, Dimension).All(HasSettled))
        {
            throw Landscape.NotIntegrable("draws from it never settle");
        }
    }

    /// <summary>The log integral, by a bridge to a Gaussian.</summary>
    private double Bridge(double[][] draws, int run, double logMass)
    {
        // A fit to the run's own draws would suit them too well, and bias the integral downwards.
        var (mean, covariance) = new WeightedPoints(draws[(run + 1) % Runs], Dimension).Moments();
        var fit = Distribution.Gaussian(mean, covariance);
        var proposals = new double[draws[run].Length];
        fit.Draw(proposals, new RandomKey(run).Split("bridge"));
        double[] Ratios(double[] points) =>
            [.. landscape.Heights(points).Zip(fit.LogDensityFlat(points), (height, own) => height - own)];
        return BridgeSampling.LogIntegral(Ratios(proposals), Ratios(draws[run]), logMass);
    }
}
