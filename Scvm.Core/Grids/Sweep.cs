using System.Collections.Immutable;

namespace Scvm;

/// <summary>
/// A solve at one resolution, as far as it has come. It keeps snapshots, and finds any other time by stepping on from
/// the one before.
/// </summary>
internal sealed record Sweep(GridEquation Equation, Resolution Resolution, ImmutableList<Snapshot> Snapshots)
{
    // A stretch between snapshots takes about half a second, and its steps fit in 100 MB.
    private const long CellStepsPerStretch = 10_000_000;

    // Where the coefficients are costly, a stretch ends after this much work instead.
    private const double WorkPerStretch = 1;

    // The shares of the horizon at which every sweep has a snapshot, so that two can be compared at no cost.
    private static readonly double[] Stops =
    [
        1.0 / 256,
        1.0 / 64,
        1.0 / 16,
        0.125,
        0.25,
        0.375,
        0.5,
        0.625,
        0.75,
        0.875,
        1,
    ];

    public Snapshot Last => Snapshots[^1];

    public bool IsFinished => Last.Time >= Equation.Problem.Time;

    /// <summary>The times at which sweeps are compared.</summary>
    public IEnumerable<double> StopTimes => Stops.Select(share => share * Equation.Problem.Time);

    public static Sweep Begin(GridEquation equation, int level)
    {
        var resolution = new Resolution(level, equation.Dimension);
        return new(equation, resolution, [GridStart.Of(equation, resolution)]);
    }

    public static Sweep? Read(GridEquation equation, Archive archive, string name)
    {
        if (!archive.Arrays.ContainsKey(name))
        {
            return null;
        }

        double[] sizes = archive.Numbers(name, 2);
        int level = (int)sizes[0];
        int count = (int)sizes[1];
        var resolution = new Resolution(level, equation.Dimension);
        var snapshots = Enumerable.Range(0, count).Select(k => Snapshot.Read(archive, $"{name} {k}"));
        return new(equation, resolution, [.. snapshots]);
    }

    public void Write(Archive archive, string name)
    {
        archive.Arrays[name] = [Resolution.Level, Snapshots.Count];
        for (int k = 0; k < Snapshots.Count; k++)
        {
            Snapshots[k].Write(archive, $"{name} {k}");
        }
    }

    /// <summary>The sweep with one more snapshot: at the next stop, or sooner if the stretch is a long one.</summary>
    public Sweep Extended(CancellationToken cancellation)
    {
        double until = StopTimes.First(time => time > Last.Time);
        var marcher = new Marcher(Equation, Resolution, Last);
        bool IsStretchFull() => marcher.CellSteps >= CellStepsPerStretch || marcher.Work >= Last.Work + WorkPerStretch;
        while (marcher.Time < until && !IsStretchFull())
        {
            cancellation.ThrowIfCancellationRequested();
            marcher.Advance(until);
        }

        return this with
        {
            Snapshots = Snapshots.Add(marcher.Capture()),
        };
    }

    /// <summary>The solution at a time up to that of the last snapshot.</summary>
    public Snapshot At(double time)
    {
        if (time > 0 && time < Snapshots[0].Time)
        {
            return Earlier(time);
        }

        return time <= Snapshots[0].Time ? Snapshots[0] : Steps(Before(time), time, keepsAll: false).Last();
    }

    /// <summary>The last snapshot at or before a time.</summary>
    public Snapshot Before(double time) => Snapshots.FindLast(snapshot => snapshot.Time <= time) ?? Snapshots[0];

    /// <summary>
    /// A snapshot and the solution after each step from it up to a time, or only after the last step.
    /// </summary>
    public IEnumerable<Snapshot> Steps(Snapshot from, double until, bool keepsAll = true)
    {
        yield return from;
        if (!(from.Time < until))
        {
            yield break;
        }

        var marcher = new Marcher(Equation, Resolution, from);
        while (marcher.Time < until)
        {
            marcher.Advance(until);
            if (keepsAll || marcher.Time >= until)
            {
                yield return marcher.Capture();
            }
        }
    }

    /// <summary>Within a point's first step in closed form, the answer is a shorter problem's.</summary>
    private Snapshot Earlier(double time)
    {
        var shorter = new GridEquation(Equation.Problem with { Time = time }, Equation.Dynamics);
        return Begin(shorter, Resolution.Level).At(time);
    }
}
