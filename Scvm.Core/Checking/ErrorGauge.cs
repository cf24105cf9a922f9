using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// Measures how far any solution of a problem is from the true one. It uses a grid in one or two dimensions, and
/// otherwise a simulation and reverse paths. Its randomness is its own, and it knows no exact solution.
/// </summary>
internal sealed class ErrorGauge
{
    private const double UsualGridTolerance = 2e-3;
    private const double MostGridSeconds = 4;
    private const int GridDraws = 1024;

    private const double SimulationWork = 2 * Work.PerSecond;
    private const double MostSimulationWork = 60 * Work.PerSecond;
    private const int LeastPaths = 1 << 13;
    private const int MostPaths = 3 << 15;
    private const int MostCoordinates = 3 << 19;

    // Beyond this dimension a learned density costs too much to evaluate at thousands of points.
    private const int MostVariablesForDensities = 12;
    private const int DensityDraws = 3000;

    private readonly Pilot pilot;
    private readonly RandomKey key;
    private readonly Lazy<GridSolution?> grid;
    private readonly ConcurrentDictionary<string, SimulationCheck[]> simulations = new();

    public ErrorGauge(Pilot pilot, long seed, double? accuracy)
    {
        this.pilot = pilot;
        key = new RandomKey(seed).Split("error");
        grid = new(() => ReferenceGrid(Math.Min(UsualGridTolerance, accuracy / 4 ?? 1)));
    }

    public Pilot Pilot => pilot;

    private Problem Problem => pilot.Problem;

    /// <summary>
    /// The times at which a run measures its error. Early ones matter where the start relaxes quickly.
    /// </summary>
    public double[] UsualTimes
    {
        get
        {
            int[] parts = Problem.Dimension <= 2 ? [1, 4, 12, 24, 36, 48] : [4, 16, 32, 48];
            return [.. parts.Select(part => part == 48 ? Problem.Time : Problem.Time * part / 48)];
        }
    }

    /// <summary>The errors at ascending times after 0.</summary>
    /// <param name="solution">What is measured.</param>
    /// <param name="times">The times.</param>
    /// <param name="subject">What its method allows.</param>
    public ErrorReport Measure(ISolution solution, double[] times, Subject subject)
    {
        if (pilot.Dynamics.Keyframes.Count > 0)
        {
            return ErrorReport.None("neither a grid nor a simulation can afford the stiff pull of keyframes");
        }

        // A grid can judge a solution only where its own error is well below that solution's, or is negligible anyway.
        var byGrid = grid.Value is { } reference ? Attempt(() => AgainstGrid(solution, reference, times)) : null;
        if (byGrid is not null && byGrid.Errors.All(at => at.StandardError < 0.003 + at.TotalVariation / 2))
        {
            return byGrid;
        }

        if (Simulator.Obstacle(pilot.Dynamics) is { } obstacle)
        {
            string noGrid =
                Problem.Dimension > 2 ? "a grid needs at most two dimensions" : "no affordable grid resolves it";
            return byGrid ?? ErrorReport.None($"{obstacle}, and {noGrid}");
        }

        SimulationCheck[] checks;
        try
        {
            checks = Simulate(times, subject);
        }
        catch (NumericalException failure)
        {
            return byGrid ?? ErrorReport.None($"a simulation failed ({failure.Message.TrimEnd('.')})");
        }

        return Attempt(() => AgainstSimulation(solution, checks, times, subject));
    }

    private static ErrorReport Attempt(Func<MeasuredError[]> measure)
    {
        try
        {
            MeasuredError[] errors = measure();
            return errors.All(at => double.IsFinite(at.TotalVariation))
                ? new(errors)
                : throw new NumericalException("Its density is not a number");
        }
        catch (NumericalException failure)
        {
            return new([], $"the solution cannot be evaluated ({failure.Message.TrimEnd('.')})", IsBroken: true);
        }
    }

    private RandomKey KeyAt(double time) => key.Split(BitConverter.DoubleToInt64Bits(time));

    private GridSolution? ReferenceGrid(double tolerance)
    {
        try
        {
            bool isPossible = GridSolver.Obstacle(Problem, pilot.Dynamics) is null;
            double work = MostGridSeconds * Math.Min(16, UsualGridTolerance / tolerance);
            return isPossible
                ? GridSolver.Reference(Problem, pilot.Dynamics, tolerance, work, CancellationToken.None)
                : null;
        }
        catch (NumericalException)
        {
            return null;
        }
    }

    private MeasuredError[] AgainstGrid(ISolution solution, GridSolution reference, double[] times) =>
        [
            .. times.Select(time =>
            {
                var distance = Contrast.Between(solution.At(time), reference.At(time), GridDraws, KeyAt(time));
                return new MeasuredError(
                    time,
                    distance.Value,
                    double.Hypot(distance.StandardError, reference.ErrorAt(time)),
                    Instrument.Grid
                );
            }),
        ];

    /// <summary>
    /// A method that simulates is checked with half its step, so that the error of its step is seen too.
    /// </summary>
    private SimulationCheck[] Simulate(double[] times, Subject subject)
    {
        SimulationCheck[] Checks(Simulator simulator, DensityForm form, int count) =>
            [
                .. simulator
                    .Clouds(times, count, key.Split("paths"))
                    .Select((cloud, k) => new SimulationCheck(cloud, form, KeyAt(times[k]))),
            ];

        if (subject.Mixture is { } plan)
        {
            return Checks(plan.Simulator.Subdivided(2), plan.Form, Math.Max(LeastPaths, plan.Paths / 8));
        }

        if (LeastPaths * pilot.Rough(CancellationToken.None).PathCost > MostSimulationWork)
        {
            throw new NumericalException("It would take far longer than the run.");
        }

        var own = pilot.Simulator(CancellationToken.None);
        int paths = (int)
            Math.Clamp(
                Math.Min(SimulationWork / own.PathCost, MostCoordinates / Problem.Dimension),
                LeastPaths,
                MostPaths
            );

        // Many more simulated points than the solution can give draws would show nothing more.
        paths = Math.Min(paths, Math.Max(LeastPaths, subject.MostDraws));
        if (simulations.Count > 1)
        {
            simulations.Clear();
        }

        return simulations.GetOrAdd(string.Join(' ', times.Append(paths)), _ =>
            Checks(own, pilot.Form(CancellationToken.None), paths)
        );
    }

    private MeasuredError[] AgainstSimulation(
        ISolution solution,
        SimulationCheck[] checks,
        double[] times,
        Subject subject
    )
    {
        int d = Problem.Dimension;
        int drawCount = Math.Min(checks[0].Count, subject.MostDraws);

        // A flow passes all earlier times on its way to the last, so its paths give every time's draws at once.
        double[][][]? paths = null;
        MeasuredError At(double time, SimulationCheck check)
        {
            paths ??= subject.Flow?.Paths(times, drawCount, key.Split("draws"));
            var law = solution.At(time);
            MeasuredError Reading(Measurement found, Instrument instrument) =>
                new(time, found.Value, found.StandardError, instrument);
            if (subject.Mixture is not null)
            {
                // A smaller simulation cannot resolve the sampling error of a larger one, but its size is known.
                var found = check.OfFit(law, 1 << 15, subject.Mixture, time);
                return Reading(
                    found with
                    {
                        Value = Math.Max(found.Value, subject.LeastError(time)),
                    },
                    Instrument.Simulation
                );
            }

            var draws = paths?[Array.IndexOf(times, time)] ?? law.Sample(drawCount, KeyAt(time).Split("draws"));
            List<MeasuredError> readings = [Reading(check.OfDraws(Points.Flatten(draws, d)), Instrument.Simulation)];
            if (subject.Refinement is { } refinement)
            {
                int count = d <= MostVariablesForDensities ? 96 : 32;
                double[] points = [.. check.Draws(count), .. draws.Take(count).SelectMany(draw => draw)];
                var reverse = Attempt(() =>
                    [Reading(refinement.Value.ErrorAt(time, points, 4, KeyAt(time)), Instrument.ReversePaths)]
                );
                readings.AddRange(reverse.Errors);
            }
            else if (subject.HasTrueDensity && d <= MostVariablesForDensities)
            {
                readings.AddRange(
                    Attempt(() => [Reading(check.OfDensity(law, DensityDraws), Instrument.Simulation)]).Errors
                );
            }

            // Each instrument misses some kind of error, so the largest reading is the nearest.
            return readings.MaxBy(reading => reading.TotalVariation)!;
        }

        return [.. times.Zip(checks, At)];
    }
}

/// <summary>What the method behind a solution allows an <see cref="ErrorGauge"/> to do.</summary>
internal sealed record Subject
{
    /// <summary>The plan, if the solution was fitted to simulated points.</summary>
    public MixturePlan? Mixture { get; init; }

    /// <summary>The error that such a fit is known to have at least, at each time.</summary>
    public Func<double, double> LeastError { get; init; } = _ => 0;

    /// <summary>Reverse paths, if the solution is a learned flow and the equation allows them.</summary>
    public Lazy<Refinement>? Refinement { get; init; }

    /// <summary>The flow, if the solution is a learned one.</summary>
    public IFlow? Flow { get; init; }

    /// <summary>How many independent draws the solution can give.</summary>
    public int MostDraws { get; init; } = int.MaxValue;

    /// <summary>Whether its density is that of its draws, which a kernel estimate is not.</summary>
    public bool HasTrueDensity { get; init; }
}
