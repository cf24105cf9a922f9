namespace Scvm;

/// <summary>A problem's solution on a grid, with a coarser one that shows its error. Threads may share it.</summary>
internal sealed class GridSolution(Sweep fine, Sweep coarse, double largestError) : ISolution
{
    // Queries often come several at one time, so the last snapshot that was asked for is kept.
    private Snapshot? latest;

    public int Dimension => fine.Equation.Dimension;

    public double Time => fine.Equation.Problem.Time;

    /// <summary>The largest <see cref="ErrorAt"/> over eleven times from T/256 to T.</summary>
    public double LargestError => largestError;

    /// <summary>The motion; null if a wall absorbs, since no map takes the start to the survivors.</summary>
    public IFlow? Flow => fine.Equation.Problem.Absorbs ? null : new GridFlow(fine, SnapshotAt);

    /// <summary>The distance between two resolutions at one time, with what the finer has lost from its box.</summary>
    public static double Difference(Snapshot fine, Snapshot coarse)
    {
        // With a reset an exit is a number of arrivals, and above 1 its relative error counts.
        double exits = fine.Exits.Zip(coarse.Exits, (a, b) => Math.Abs(a - b) / Math.Max(1, a)).Sum();
        return Math.Min(1, fine.Cells.Distance(coarse.Cells) + fine.Lost + exits / 2);
    }

    public ILaw At(double time)
    {
        TimeRange.Checked(time, Time);
        var domain = fine.Equation.Domain;
        if (time == 0)
        {
            return fine.Equation.Problem.Initial.Restrict(domain);
        }

        return new Deferred(Dimension, new Lazy<GridLaw>(() => new(CellsAt(time), domain)));
    }

    /// <summary>The estimated total variation from the true solution.</summary>
    public double ErrorAt(double time) => time == 0 ? 0 : Difference(SnapshotAt(time), coarse.At(time));

    /// <summary>The times at which both resolutions are stored, so that their difference costs nothing.</summary>
    public IEnumerable<double> ComparedTimes => fine.StopTimes;

    /// <summary>The cells' edges and masses.</summary>
    public Cells CellsAt(double time) => SnapshotAt(time).Cells;

    public Snapshot SnapshotAt(double time)
    {
        TimeRange.Checked(time, Time);
        if (latest is { } known && known.Time == time)
        {
            return known;
        }

        var snapshot = fine.At(time);
        latest = snapshot;
        return snapshot;
    }

    public ExitFigures PassageAt(double time)
    {
        var snapshot = SnapshotAt(time);
        double error = snapshot.Exits.Zip(coarse.At(time).Exits, (a, b) => Math.Abs(a - b)).Sum() + snapshot.Lost;
        WallExit[] walls = snapshot.Walls(fine.Equation);
        return new(time, snapshot.Survival, Math.Min(time, snapshot.MeanTime), walls, error);
    }

    /// <summary>A law whose steps are not taken again until it is used.</summary>
    private sealed class Deferred(int dimension, Lazy<GridLaw> law) : ILaw, ICellLaw
    {
        public int Dimension => dimension;

        public double[][] Sample(int count, RandomKey key) => law.Value.Sample(count, key);

        public double[] LogDensity(double[][] points) => law.Value.LogDensity(points);

        public double Weigh(ReadOnlySpan<double> uniforms, Span<double> point) => law.Value.Weigh(uniforms, point);
    }
}
