using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Sweeps at ever finer resolutions. It keeps the last two that are complete, whose difference is the error, and the
/// one under way.
/// </summary>
/// <param name="Aim">The total variation that is good enough.</param>
/// <param name="Budget">The work after which no finer sweep begins, unless the error is still gross.</param>
/// <param name="MostWork">The work after which a sweep is given up.</param>
internal sealed record Ladder(double Aim, double Budget, double MostWork)
{
    // Refining goes on to this level even if the aim is met, as long as that is cheap.
    private const int UsualLevel = 3;

    // Above this error, refining may go on beyond the budget.
    private const double GrossError = 0.01;

    /// <summary>The work that may be spent even if the aim is met without it.</summary>
    public double Spare { get; init; }

    /// <summary>The complete sweep before the last; null until two are complete.</summary>
    public Sweep? Coarse { get; init; }

    /// <summary>The last complete sweep.</summary>
    public Sweep? Fine { get; init; }

    /// <summary>The sweep under way; null when the work is done.</summary>
    public Sweep? Current { get; init; }

    /// <summary>The work of the complete sweeps.</summary>
    public double Spent { get; init; }

    /// <summary>The largest difference between the two complete sweeps at their common snapshots.</summary>
    public double Error { get; init; } = 1;

    /// <summary>The ladder after one more stretch of time.</summary>
    public Ladder Climb(CancellationToken cancellation)
    {
        Sweep sweep;
        try
        {
            sweep = Current!.Extended(cancellation);
        }
        catch (NumericalException) when (Coarse is not null)
        {
            // Two complete sweeps already make a solution, so the failure of a finer one only ends the work.
            return this with { Current = null };
        }
        catch (NumericalException) when (Current!.Resolution.Level == 0)
        {
            // The coarsest grid may fail on an equation that a finer one solves.
            return this with { Current = Sweep.Begin(Current.Equation, 1), Spent = Current.Last.Work };
        }

        if (sweep.IsFinished)
        {
            return Completed(sweep);
        }

        bool isOutOfWork = Spent + sweep.Last.Work > MostWork;
        if (isOutOfWork && Coarse is null)
        {
            throw OutOfWork(sweep);
        }

        var current = isOutOfWork ? null : sweep;
        return this with { Current = current };
    }

    /// <summary>The best solution so far, after whatever work it takes to have two complete sweeps.</summary>
    public GridSolution Solve(CancellationToken cancellation)
    {
        var ladder = this;
        while (ladder.Coarse is null)
        {
            ladder = ladder.Climb(cancellation);
        }

        return new(ladder.Fine!, ladder.Coarse, ladder.Error);
    }

    /// <summary>The largest difference between two complete sweeps, at the times where both have snapshots.</summary>
    private static double LargestDifference(Sweep fine, Sweep coarse) =>
        fine.StopTimes.Max(time => GridSolution.Difference(fine.At(time), coarse.At(time)));

    /// <summary>The ladder with a finished sweep as its finest, and with the next one begun if it is needed.</summary>
    private Ladder Completed(Sweep sweep)
    {
        var next = this with
        {
            Coarse = Fine,
            Fine = sweep,
            Current = null,
            Spent = Spent + sweep.Last.Work,
            Error = Fine is null ? 1 : LargestDifference(sweep, Fine),
        };
        if (!next.NeedsFinerSweep())
        {
            return next;
        }

        var finer = Sweep.Begin(sweep.Equation, sweep.Resolution.Level + 1);
        return next with { Current = finer };
    }

    private bool NeedsFinerSweep()
    {
        if (Coarse is null)
        {
            return true;
        }

        // The work is expected to grow by the same factor as it last did.
        double growth = Math.Clamp(Fine!.Last.Work / Coarse.Last.Work, 2, 6);
        double expected = Spent + growth * Fine.Last.Work;

        // Two coarse grids could both miss a thin feature, and their tails are rough. So a cheap finer one is tried.
        bool isCheap = Fine.Equation.Dimension == 1 || expected < Spare;
        bool isEnough = Error <= Aim && (Fine.Resolution.Level >= UsualLevel || !isCheap);
        if (isEnough || Fine.Resolution.IsFinest)
        {
            return false;
        }

        return expected < (Error > GrossError ? MostWork : Budget);
    }

    private static NumericalException OutOfWork(Sweep sweep) =>
        new(
            Invariant($"The grid has used up its work at t = {sweep.Last.Time:G4} of {sweep.Equation.Problem.Time}, ")
                + Invariant($"with steps of {sweep.Last.Step:G2}. The solution explodes there, ")
                + "or it is too fine and too fast for a grid."
        );
}
