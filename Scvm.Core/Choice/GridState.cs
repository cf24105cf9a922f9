using System.Collections.Immutable;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A moment in a run of the grid method. A step takes one resolution from one snapshot to the next, and the loss is the
/// difference between the last two resolutions. Nothing in it is random.
/// </summary>
internal sealed class GridState : TrainingState, IAbsorbingState
{
    private static readonly string[] Keys = ["recipe", "method", "accuracy", "max_seconds"];
    private readonly Run run;
    private readonly Ladder ladder;
    private readonly Lazy<GridSolution> grid;

    private GridState(Run run, Ladder ladder, int step, ImmutableList<(int Step, double Loss)> history)
    {
        this.run = run;
        this.ladder = ladder;
        Step = step;
        History = history;
        grid = new(() => ladder.Solve(CancellationToken.None));
    }

    public override Problem Problem => run.Equation.Problem;

    public override SolverOptions Options => run.Options;

    public override long Seed => run.Seed;

    public override int Step { get; }

    public override int PlannedSteps =>
        ladder.Current is { } sweep ? Step + sweep.StopTimes.Count(time => time > sweep.Last.Time) : Step;

    public override double Loss => ladder.Coarse is null ? 0 : ladder.Error;

    public override IReadOnlyList<string> Notes =>
        [.. run.Equation.Dynamics.Notes, .. Problem.Initial.Restrict(Problem.Domain).Notes, .. Findings()];

    /// <summary>
    /// The solution at the finest complete resolution. Before two are complete, asking completes them.
    /// </summary>
    public GridSolution Grid => grid.Value;

    internal override ImmutableList<(int Step, double Loss)> History { get; }

    /// <summary>Whether the method reads this key of the table [solver].</summary>
    public static bool Uses(string key) => Keys.Contains(key);

    /// <summary>Refuses options that the grid does not use, and a problem that it cannot solve.</summary>
    public static void Check(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        OptionCheck.Ranges(options);
        if (MethodTable.FirstUnusedKey(options, Uses) is { } unused)
        {
            throw new InputException(
                $"solver.{unused} has no meaning for method = \"grid\". Leave it out; "
                    + "solver.accuracy sets the resolution."
            );
        }

        if (GridSolver.Obstacle(problem, dynamics) is { } reason)
        {
            throw new InputException($"method = \"grid\" cannot solve this problem: {reason}.");
        }
    }

    public static TrainingState Init(
        Problem problem,
        Dynamics dynamics,
        SolverOptions options,
        long seed,
        CancellationToken cancellation
    )
    {
        Check(problem, dynamics, options);
        if (Team.Current.Size > 1)
        {
            throw new InputException(
                "method = \"grid\" runs in one process, on all its threads. Start it without MPI."
            );
        }

        cancellation.ThrowIfCancellationRequested();
        var run = new Run(new(problem, dynamics), options with { Method = Method.Grid }, seed);
        return new GridState(run, run.EmptyLadder() with { Current = Sweep.Begin(run.Equation, 0) }, 0, []);
    }

    public static TrainingState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        var run = new Run(new(problem, Dynamics.Of(problem)), options, seed);

        // These are the step, the work spent and the error.
        double[] figures = archive.Numbers("ladder", 3);
        var ladder = run.EmptyLadder() with
        {
            Coarse = Sweep.Read(run.Equation, archive, "coarse"),
            Fine = Sweep.Read(run.Equation, archive, "fine"),
            Current = Sweep.Read(run.Equation, archive, "current"),
            Spent = figures[1],
            Error = figures[2],
        };
        bool hasGrid = ladder.Coarse is null ? ladder.Current is not null : ladder.Fine is not null;
        if (!hasGrid)
        {
            throw new InputException("The stored run is damaged: it has no grid.");
        }

        var history = archive.Numbers("differences").Chunk(2).Select(entry => ((int)entry[0], entry[^1]));
        return new GridState(run, ladder, (int)figures[0], [.. history]);
    }

    public override Batch Sample(RandomKey key)
    {
        var latest = ladder.Current ?? ladder.Fine!;
        return new(run, key, [latest.Last.Time], key);
    }

    public override TrainingState Update(Batch batch)
    {
        batch.Open<RandomKey>(run);
        if (IsFinished)
        {
            throw new InputException("This grid is complete. For a finer one, solve with a lower solver.accuracy.");
        }

        var next = ladder.Climb(CancellationToken.None);
        bool hasNewError = !ReferenceEquals(next.Coarse, ladder.Coarse);
        var history = hasNewError ? History.Add((Step + 1, next.Error)) : History;
        return new GridState(run, next, Step + 1, history);
    }

    public override Solution ToSolution() => new(this, Grid.At, Grid.Flow, () => null);

    public ExitFigures PassageAt(double time) => Grid.PassageAt(time);

    public double[][][] Survivors(double[] times, int count, RandomKey key) =>
        [.. times.Select(time => Grid.At(time).Sample(count, key))];

    public override string ToString() =>
        ladder.Current is { Last: var last }
            ? Invariant($"Grid of {Size(last.Cells)} cells at t = {last.Time:G3}")
            : Invariant($"Grid complete, within {ladder.Error:0.0e0} of the next coarser");

    /// <summary>Drops a resolution that the steps cannot complete, provided that two are complete already.</summary>
    internal override TrainingState Within(int steps)
    {
        bool mayStop = ladder is { Coarse: not null, Current: not null };
        bool runsOut = Step + (long)steps < PlannedSteps;
        return mayStop && runsOut ? new GridState(run, ladder with { Current = null }, Step, History) : this;
    }

    internal override Archive ToArchive()
    {
        var archive = new Archive();
        archive.Arrays["ladder"] = [Step, ladder.Spent, ladder.Error];
        archive.Arrays["differences"] = [.. History.SelectMany(entry => new[] { entry.Step, entry.Loss })];
        ladder.Coarse?.Write(archive, "coarse");
        ladder.Fine?.Write(archive, "fine");
        ladder.Current?.Write(archive, "current");
        return archive;
    }

    private static string Size(Cells cells) =>
        cells.Dimension == 1 ? $"{cells.X.Count}" : $"{cells.X.Count} × {cells.Y.Count}";

    private IEnumerable<string> Findings()
    {
        if (ladder is { Current: null, Fine: { } fine })
        {
            var largest = fine.Snapshots.MaxBy(snapshot => snapshot.Cells.Masses.Length)!.Cells;
            yield return Invariant($"The grid follows the mass with up to {Size(largest)} cells. ")
                + Invariant($"It differs from a coarser one by at most {ladder.Error:0.0e0} in total variation.");
        }
    }

    private sealed record Run(GridEquation Equation, SolverOptions Options, long Seed)
    {
        /// <summary>An accuracy that the user asks for is worth ten times the work of the default one.</summary>
        public Ladder EmptyLadder()
        {
            bool isLine = Equation.Dimension == 1;
            double usualBudget = isLine ? 2 : 10;
            double budget = Options.Accuracy is null ? usualBudget : 10 * usualBudget;
            double usualAccuracy = isLine ? 2e-5 : 1e-3;
            return new(Options.Accuracy ?? usualAccuracy, budget, budget + 100) { Spare = 0.4 };
        }
    }
}
