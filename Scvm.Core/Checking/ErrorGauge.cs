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

    // A grid's reading is good enough if it is uncertain by less than this plus half its size.
    private const double NegligibleUncertainty = 0.003;

    // The usual times are whole multiples of the final time divided by this.
    private const int TimeParts = 48;

    private readonly Pilot pilot;
    private readonly RandomKey key;
    private readonly Lazy<GridSolution?> grid;
    private readonly SimulationGauge simulation;

    public ErrorGauge(Pilot pilot, long seed, double? accuracy)
    {
        this.pilot = pilot;
        key = new RandomKey(seed).Split("error");
        double gridTolerance = accuracy is { } asked ? Math.Min(UsualGridTolerance, asked / 4) : UsualGridTolerance;
        grid = new(() => ReferenceGrid(gridTolerance));
        simulation = new(pilot, key);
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
            return [.. parts.Select(part => part == TimeParts ? Problem.Time : Problem.Time * part / TimeParts)];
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

        ErrorReport? byGrid = null;
        if (grid.Value is { } reference)
        {
            byGrid = ErrorReport.Attempt(() => [.. times.Select(time => AgainstGrid(solution, reference, time))]);
        }

        if (byGrid is not null && byGrid.Errors.All(IsResolved))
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
            checks = simulation.Simulate(times, subject);
        }
        catch (NumericalException failure)
        {
            return byGrid ?? ErrorReport.None($"a simulation failed ({failure.Message.TrimEnd('.')})");
        }

        return ErrorReport.Attempt(() => simulation.Compare(solution, checks, times, subject));
    }

    /// <summary>The randomness of the measurement at one time, which does not depend on the other times.</summary>
    public static RandomKey KeyAt(RandomKey key, double time) => key.Split(BitConverter.DoubleToInt64Bits(time));

    /// <summary>
    /// A grid can judge only where its own error is well below the solution's, or is negligible anyway.
    /// </summary>
    private static bool IsResolved(MeasuredError error) =>
        error.StandardError < NegligibleUncertainty + error.TotalVariation / 2;

    private GridSolution? ReferenceGrid(double tolerance)
    {
        // A tighter tolerance is allowed more work in proportion, up to a limit.
        double work = MostGridSeconds * Math.Min(16, UsualGridTolerance / tolerance);
        try
        {
            return GridSolver.Obstacle(Problem, pilot.Dynamics) is null
                ? GridSolver.Reference(Problem, pilot.Dynamics, tolerance, work, CancellationToken.None)
                : null;
        }
        catch (NumericalException)
        {
            return null;
        }
    }

    private MeasuredError AgainstGrid(ISolution solution, GridSolution reference, double time)
    {
        var distance = Contrast.Between(solution.At(time), reference.At(time), GridDraws, KeyAt(key, time));
        double standardError = double.Hypot(distance.StandardError, reference.ErrorAt(time));
        return new(time, distance.Value, standardError, Instrument.Grid);
    }
}
