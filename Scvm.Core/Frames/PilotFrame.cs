using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Finds a frame for a nonlinear equation by simulating a cloud of particles roughly and smoothing its moments.
/// The frame only sets the coordinates, so the simulation's errors do not reach the solution.
/// </summary>
internal sealed class PilotFrame
{
    // The moments are taken at the ends of so many intervals, each of which takes at most so many steps.
    private const int Intervals = 128;
    private const int MostSubsteps = 24;

    // An interaction is averaged over so many other particles.
    private const int Partners = 64;

    // One step may take this fraction of a coordinate's relaxation time.
    private const double StepFraction = 0.25;

    // A particle has run off to infinity beyond so many first deviations, or so many units if that is more.
    private const double FarthestPosition = 1e30;

    private readonly Problem problem;
    private readonly Boundary[] domain;
    private readonly NonlocalTerms nonlocal;
    private readonly Kernel motion;
    private readonly int d;
    private readonly int count;
    private readonly double[] cloud;

    // Random signs stand in for normal increments, since only the moments matter.
    private readonly double[] signs;

    // This is the cloud's centre along each periodic coordinate, which is followed without wrapping.
    private readonly double[] centre;

    // Fresh arrays of this size would each bring a full garbage collection nearer, which is slow in a host with a large
    // heap.
    private readonly double[] drift;
    private readonly double[] kick;
    private readonly double[] trial;
    private readonly double[] trialDrift;

    public PilotFrame(Problem problem, Dynamics dynamics, Distribution start)
    {
        this.problem = problem;
        domain = [.. problem.Domain];
        d = problem.Dimension;
        centre = [.. start.Mean];
        count = Math.Clamp(32768 / d, Math.Max(2048, 4 * d), 4096);
        cloud = new double[count * d];
        signs = new double[count * Math.Max(1, dynamics.NoiseCount)];
        drift = new double[count * d];
        kick = new double[count * d];
        trial = new double[count * d];
        trialDrift = new double[count * d];
        start.Draw(cloud, new RandomKey(0));
        nonlocal = new(dynamics, Observer.Plain(d), Precision.Bits64, Partners);
        var noise = Expr.Fresh(signs.Length / count);
        var wholeDrift = nonlocal.Localise(dynamics.ItoDrift) + nonlocal.Extra;
        var signature = new Signature
        {
            PerGroup = nonlocal.PerGroup,
            PerPoint = [.. nonlocal.PerPoint, noise],
            Outputs = [wholeDrift, nonlocal.Localise(dynamics.Kick(noise))],
        };
        motion = new(signature, Precision.Bits64);
    }

    /// <summary>The fastest rate at which the drift changes along a coordinate, where the cloud now is.</summary>
    public double Stiffness(double time) => Rates(time).Max();

    /// <summary>Simulates the cloud over the whole clock, and gives the frame that follows it.</summary>
    public Frame Follow(Clock clock, CancellationToken cancellation)
    {
        double[] times = [.. Series.Nodes(Intervals).Select(clock.TimeAt)];
        List<(double[] Mean, double[][] Covariance)> path = [Moments()];
        var stream = new RandomKey(0).Split("scout").Open();
        for (int i = 0; i < Intervals; i++)
        {
            double time = times[i];
            double end = times[i + 1];
            double span = end - time;
            while (end - time > 1e-9 * span)
            {
                cancellation.ThrowIfCancellationRequested();
                stream.FillSigns(signs);

                // Stiffness can grow without bound within an interval, so it is measured at every step.
                double[] rates = Rates(time);
                double stableStep = Math.Clamp(StepFraction / rates.Max(), span / MostSubsteps, span);
                double step = Math.Min(end - time, stableStep);
                Advance(time, step, [.. rates.Select(rate => Math.Min(step, StepFraction / rate))]);
                time += step;
                RequireBounded(time, path[0].Covariance);
            }

            path.Add(Moments());
        }

        double[][] means = [.. path.Select(moments => moments.Mean)];
        double[][][] covariances = [.. path.Select(moments => moments.Covariance)];
        return SmoothedFrame.Through(clock, means, covariances, count, mustBeDiagonal: problem.HasBoundary);
    }

    /// <summary>Writes the drift at each point, and its noise σ·signs if that is asked for.</summary>
    private void Measure(double time, double[] points, double[] drifts, double[]? kicks = null)
    {
        var (groups, inputs) = nonlocal.Estimate(Groups.One(count, time), points, new RandomKey(0));
        motion.Run([], groups, [.. inputs, signs], [drifts, kicks]);
    }

    /// <summary>
    /// Measures the cloud's drift and kicks. Gives for each coordinate the change of its drift per displacement,
    /// when each point moves a little towards the next one.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] Rates(double time)
    {
        double[] changes = new double[d];
        double[] shifts = new double[d];
        for (int k = 0; k < cloud.Length; k++)
        {
            int next = k + d < cloud.Length ? k + d : k % d;
            trial[k] = cloud[k] + 0.05 * (cloud[next] - cloud[k]);
        }

        Measure(time, cloud, drift, kick);
        Measure(time, trial, trialDrift);
        for (int row = 0; row < cloud.Length; row += d)
        {
            for (int i = 0; i < d; i++)
            {
                double change = trialDrift[row + i] - drift[row + i];
                double shift = trial[row + i] - cloud[row + i];
                changes[i] += change * change;
                shifts[i] += shift * shift;
            }
        }

        return [.. changes.Zip(shifts, (change, shift) => shift > 0 ? Math.Sqrt(change / shift) : 0)];
    }

    /// <summary>
    /// Heun's step, after <see cref="Rates"/>: x* = x + h·b(x) + √h·σ·signs, and then x* + h·(b(x*) − b(x))/2. A
    /// coordinate that is too stiff for the step takes a shorter h from <paramref name="steps"/>, which keeps it stable
    /// and near its equilibrium.
    /// </summary>
    private void Advance(double time, double step, double[] steps)
    {
        double[] roots = [.. steps.Select(Math.Sqrt)];

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void Predict(int first, int end)
        {
            for (int point = first; point < end; point++)
            {
                for (int i = 0; i < d; i++)
                {
                    int k = point * d + i;
                    cloud[k] += steps[i] * drift[k] + roots[i] * kick[k];
                    trial[k] = domain[i].Fold(cloud[k]);
                }
            }
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void Correct(int first, int end)
        {
            for (int point = first; point < end; point++)
            {
                for (int i = 0; i < d; i++)
                {
                    // A correction that is larger than the step comes from a point in a stiff spot, and is cut short.
                    int k = point * d + i;
                    double limit = Math.Abs(steps[i] * drift[k]) + Math.Abs(roots[i] * kick[k]);
                    double correction = steps[i] * (trialDrift[k] - drift[k]) / 2;
                    cloud[k] = domain[i].Fold(cloud[k] + Math.Max(-limit, Math.Min(limit, correction)));
                }
            }
        }

        Workers.ForRuns(count, d, Predict);
        Measure(time + step, trial, trialDrift);
        Workers.ForRuns(count, d, Correct);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void RequireBounded(double time, double[][] firstCovariance)
    {
        double[] limits = [.. firstCovariance.Select((row, i) => FarthestPosition * Math.Max(1, Math.Sqrt(row[i])))];
        for (int row = 0; row < cloud.Length; row += d)
        {
            for (int i = 0; i < d; i++)
            {
                if (!(Math.Abs(cloud[row + i]) < limits[i]))
                {
                    throw Unbounded(time, i, cloud[row + i]);
                }
            }
        }
    }

    private NumericalException Unbounded(double time, int axis, double position)
    {
        string when = FormattableString.Invariant($"by t = {time:G3}");
        if (double.IsNaN(position))
        {
            return new(
                $"The drift or the noise is not a number where the mass has moved {when}. "
                    + "If a variable must stay in a range, give it a domain."
            );
        }

        return new(
            $"The solution explodes: {problem.Names[axis]} runs off to infinity {when}. "
                + "Check the drift's sign and growth, or shorten the time."
        );
    }

    /// <summary>
    /// The cloud's mean and covariance. On a circle, distances go the short way round, and the centre moves towards the
    /// circular mean by the fraction R⁴. The mean resultant length R is 0 for an even cloud, which has no such mean.
    /// </summary>
    private (double[] Mean, double[][] Covariance) Moments()
    {
        cloud.CopyTo(trial, 0);
        int[] circles = [.. Enumerable.Range(0, d).Where(i => domain[i].IsPeriodic)];
        foreach (int i in circles)
        {
            double wavenumber = 2 * Math.PI / domain[i].Length;
            double[] angles = [.. Enumerable.Range(0, count).Select(k => wavenumber * (cloud[k * d + i] - centre[i]))];
            double sine = angles.Average(Math.Sin);
            double cosine = angles.Average(Math.Cos);
            centre[i] += Math.Atan2(sine, cosine) / wavenumber * Math.Pow(sine * sine + cosine * cosine, 2);
            for (int k = i; k < trial.Length; k += d)
            {
                trial[k] = centre[i] + Math.IEEERemainder(cloud[k] - centre[i], domain[i].Length);
            }
        }

        var (mean, covariance) = new WeightedPoints(trial, d).Moments();
        foreach (int i in circles)
        {
            mean[i] = centre[i];
        }

        return (mean, covariance);
    }
}
