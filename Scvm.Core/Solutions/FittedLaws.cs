using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// The laws of the method mixture at every time. Densities are stored at a few times, the knots. For any other time,
/// draws from the knot before it are simulated onwards and fitted. No equation amplifies total variation, so the error
/// there is at most the knot's plus that of one more fit.
/// </summary>
internal sealed class FittedLaws(Problem problem, MixturePlan plan, IReadOnlyList<TimedDensity> fitted)
{
    private const int MostPathsBetweenKnots = 1 << 19;
    private const int MostRemembered = 256;

    private readonly ConcurrentDictionary<double, Lazy<TimedDensity>> between = new();

    public MixturePlan Plan => plan;

    private int PathsBetweenKnots => Math.Min(plan.Paths, MostPathsBetweenKnots);

    /// <summary>The law at a time. Nothing is simulated until it is used.</summary>
    public ILaw At(double time) =>
        time == 0 ? problem.Initial.Restrict(problem.Domain) : new Deferred(problem.Dimension, Fit(time));

    /// <summary>The density at a time after 0.</summary>
    public Lazy<TimedDensity> Fit(double time)
    {
        // The place is the time in units of the knots' spacing.
        double place = time / problem.Time * plan.Knots;
        int knot = (int)Math.Round(place);
        bool isKnot = knot > 0 && Math.Abs(place - knot) < 1e-9;
        bool isBeyondRun = isKnot ? knot > fitted.Count : place > fitted.Count;
        if (isBeyondRun)
        {
            throw new InputException(
                FormattableString.Invariant($"This run has only reached t = {plan.TimeOf(fitted.Count):G4}, ")
                    + FormattableString.Invariant($"so it has no law at {time}. Finish it first.")
            );
        }

        if (between.Count > MostRemembered)
        {
            between.Clear();
        }

        return isKnot ? new(fitted[knot - 1]) : between.GetOrAdd(time, _ => new(() => Continued((int)place, time)));
    }

    /// <summary>The least error that the density at a time after 0 has, from the number of its paths.</summary>
    public double SamplingError(double time) =>
        Fit(time).Value.Fit.SamplingError(between.ContainsKey(time) ? PathsBetweenKnots : plan.Paths);

    /// <summary>The density at a time between this knot and the next.</summary>
    private TimedDensity Continued(int knot, double time)
    {
        var key = plan.Key.Split("between knots").Split(BitConverter.DoubleToInt64Bits(time));
        int count = PathsBetweenKnots;
        double[] cloud =
            knot == 0 ? plan.Simulator.Start(count, key) : fitted[knot - 1].SampleFlat(count, key.Split("draws"));
        plan.Simulator.Advance(cloud, plan.TimeOf(knot), time, key);
        return plan.Fit(cloud, time, key.Split("fit"));
    }

    private sealed class Deferred(int dimension, Lazy<TimedDensity> density) : ILaw
    {
        public int Dimension => dimension;

        public double[][] Sample(int count, RandomKey key) => density.Value.Sample(count, key);

        public double[] LogDensity(double[][] points) => density.Value.LogDensity(points);
    }
}
