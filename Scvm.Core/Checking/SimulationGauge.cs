using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// The part of an <see cref="ErrorGauge"/> that works in any dimension. It simulates independent paths, and compares a
/// solution with them in every way that the solution's method allows.
/// </summary>
internal sealed class SimulationGauge(Pilot pilot, RandomKey key)
{
    private const double UsualWork = 2 * Work.PerSecond;
    private const double MostWork = 60 * Work.PerSecond;
    private const int LeastPaths = 1 << 13;
    private const int MostPaths = 3 << 15;
    private const int MostCoordinates = 3 << 19;

    // Beyond this dimension a learned density costs too much to evaluate at thousands of points.
    private const int MostVariablesForDensities = 12;
    private const int LearnedDensityDraws = 3000;
    private const int FittedDensityDraws = 1 << 15;

    // Reverse paths start from this many points of each law, and each point has two halves of this many paths.
    private const int ReversePoints = 96;
    private const int CostlyReversePoints = 32;
    private const int ReversePathsPerHalf = 4;

    // Each step of a reverse path takes a derivative of the velocity along every variable. More work is costly.
    private const double MostReverseStepWork = 1e5;

    // A run measures at the same times after every round, so the last simulations are kept.
    private readonly ConcurrentDictionary<string, SimulationCheck[]> remembered = new();

    private int Dimension => pilot.Problem.Dimension;

    /// <summary>The simulated points at each time.</summary>
    /// <exception cref="NumericalException">The simulation fails, or would take too long.</exception>
    public SimulationCheck[] Simulate(double[] times, Subject subject)
    {
        if (subject.Mixture?.Plan is { } plan)
        {
            // A method that simulates is checked with half its step, so that the error of its step is seen too.
            return Checks(plan.Simulator.Subdivided(2), plan.Form, times, Math.Max(LeastPaths, plan.Paths / 8));
        }

        if (LeastPaths * pilot.Rough(CancellationToken.None).PathCost > MostWork)
        {
            throw new NumericalException("It would take far longer than the run.");
        }

        var simulator = pilot.Simulator(CancellationToken.None);
        double affordable = Math.Min(UsualWork / simulator.PathCost, MostCoordinates / Dimension);
        int paths = (int)Math.Clamp(affordable, LeastPaths, MostPaths);

        // Many more simulated points than the solution can give draws would show nothing more.
        paths = Math.Min(paths, Math.Max(LeastPaths, subject.MostDraws));
        if (remembered.Count > 1)
        {
            remembered.Clear();
        }

        string request = string.Join(' ', times.Append(paths));
        return remembered.GetOrAdd(request, _ => Checks(simulator, pilot.Form(CancellationToken.None), times, paths));
    }

    /// <summary>The solution's error at each time, given what <see cref="Simulate"/> found for those times.</summary>
    public MeasuredError[] Compare(ISolution solution, SimulationCheck[] checks, double[] times, Subject subject)
    {
        int drawCount = Math.Min(checks[0].Count, subject.MostDraws);

        // A flow passes all earlier times on its way to the last, so its paths give every time's draws at once.
        double[][][]? paths = subject.Flow?.Paths(times, drawCount, key.Split("draws"));
        var errors = new MeasuredError[times.Length];
        foreach (var (k, time) in times.Index())
        {
            var law = solution.At(time);
            if (subject.Mixture is { } mixture)
            {
                errors[k] = OfMixture(law, mixture, checks[k], time);
            }
            else
            {
                double[][] draws = paths?[k] ?? law.Sample(drawCount, KeyAt(time).Split("draws"));
                errors[k] = LargestReading(law, draws, subject, checks[k], time);
            }
        }

        return errors;
    }

    /// <summary>
    /// A smaller simulation cannot resolve the sampling error of a larger one, but its size is known.
    /// </summary>
    private static MeasuredError OfMixture(ILaw law, FittedLaws mixture, SimulationCheck check, double time)
    {
        var found = check.OfFit(law, FittedDensityDraws, mixture.Plan, time);
        double error = Math.Max(found.Value, mixture.SamplingError(time));
        return new(time, error, found.StandardError, Instrument.Simulation);
    }

    /// <summary>
    /// Judges a law by its draws, and if possible by its density too. Each instrument misses some kind of error, so the
    /// largest reading is the nearest. If the density cannot be evaluated, the draws alone count.
    /// </summary>
    private MeasuredError LargestReading(
        ILaw law,
        double[][] draws,
        Subject subject,
        SimulationCheck check,
        double time
    )
    {
        var byDraws = check.OfDraws(Points.Flatten(draws, Dimension));
        List<MeasuredError> readings = [MeasuredError.Of(time, byDraws, Instrument.Simulation)];
        void TryReading(Instrument instrument, Func<Measurement> measure) =>
            readings.AddRange(ErrorReport.Attempt(() => [MeasuredError.Of(time, measure(), instrument)]).Errors);

        bool isDensityCheap = Dimension <= MostVariablesForDensities;
        if (subject.Refinement is { } refinement)
        {
            bool isCheap = isDensityCheap && subject.VelocityWork * Dimension <= MostReverseStepWork;
            int count = isCheap ? ReversePoints : CostlyReversePoints;
            double[] points = [.. check.Draws(count), .. draws.Take(count).SelectMany(draw => draw)];
            Measurement ByReversePaths() => refinement.Value.ErrorAt(time, points, ReversePathsPerHalf, KeyAt(time));
            TryReading(Instrument.ReversePaths, ByReversePaths);
        }
        else if (subject.HasTrueDensity && isDensityCheap)
        {
            TryReading(Instrument.Simulation, () => check.OfDensity(law, LearnedDensityDraws));
        }

        return readings.MaxBy(reading => reading.TotalVariation)!;
    }

    private SimulationCheck[] Checks(Simulator simulator, DensityForm form, double[] times, int paths)
    {
        var clouds = simulator.Clouds(times, paths, key.Split("paths"));
        return [.. clouds.Select((cloud, k) => new SimulationCheck(cloud, form, KeyAt(times[k])))];
    }

    private RandomKey KeyAt(double time) => ErrorGauge.KeyAt(key, time);
}
