using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Moves points with a grid solution's velocity, by Bogacki and Shampine's method. Between two steps of the grid its
/// masses are linear in time.
/// </summary>
/// <remarks>
/// A step takes the velocities k₁ at t, k₂ at t + h/2 and k₃ at t + 3h/4, and ends at x + h (2k₁ + 3k₂ + 4k₃)/9, which
/// is of order three. With k₄ at that end, its error is about h (−5k₁ + 6k₂ + 8k₃ − 9k₄)/72. The next step's k₁ is k₄.
/// </remarks>
internal sealed class GridTracer(GridEquation equation)
{
    // The error of a path in one step, in widths of a cell, on average over the points.
    private const double Tolerance = 3e-3;

    // A point with a larger error, as one that shoots over a barrier, takes short steps of its own.
    private const double MostSharedError = 0.025;
    private const int MostOwnSteps = 150;

    private const int MostSteps = 200_000;

    private readonly int d = equation.Dimension;

    // The next step's length, the operator on the latest axes and the count of steps carry over between calls.
    private double step = double.PositiveInfinity;
    private GridOperator? system;
    private int taken;

    /// <summary>
    /// The points at a later or an earlier time, given the grid after each of its steps between the two.
    /// </summary>
    public double[] Carry(double[] positions, Snapshot[] steps, double from, double to)
    {
        if (positions.Length == 0)
        {
            return positions;
        }

        double[] times = [.. steps.Select(snapshot => snapshot.Time)];
        GridCurrent CurrentAt(double time)
        {
            int after = EndOfStep(times, time);
            return CurrentOf(Between(steps[after - 1], steps[after], time));
        }

        double[] Slope(double time, double[] points) => CurrentAt(time).Velocity(points);

        double[] first = Slope(from, positions);
        double now = from;
        while (now != to)
        {
            taken++;
            if (taken > MostSteps)
            {
                throw new NumericalException("The paths turn too many times to be followed. Ask for an earlier time.");
            }

            // A step may span a few of the grid's own, or a small part of one.
            int gridStep = EndOfStep(times, now);
            double gridLength = times[gridStep] - times[gridStep - 1];
            double least = Math.Min(gridLength, equation.Problem.Time / 2000) / 10;
            double length = Math.Max(least, Math.Min(step, 8 * gridLength));
            double end = length >= Math.Abs(to - now) ? to : now + Math.CopySign(length, to - now);
            double h = end - now;

            double[] second = Slope(now + h / 2, Moved(positions, (h / 2, first)));
            double[] third = Slope(now + 0.75 * h, Moved(positions, (0.75 * h, second)));
            double[] next = Moved(positions, (2 * h / 9, first), (h / 3, second), (4 * h / 9, third));
            double[] last = Slope(end, next);
            var zeros = new double[next.Length];
            double[] errors = Sum(zeros, (-5 * h / 72, first), (h / 12, second), (h / 9, third), (-h / 8, last));

            var cells = steps[EndOfStep(times, end)].Cells;
            double[] sizes = InWidths(cells, next, errors);
            double excess = sizes.Average(size => Math.Min(size, MostSharedError)) / Tolerance;
            if (excess <= 1.5 || length <= least)
            {
                int[] strays = [.. Enumerable.Range(0, sizes.Length).Where(k => sizes[k] > MostSharedError)];
                if (strays.Length > 0)
                {
                    double[] ends = MoveInShortSteps(Gather(positions, strays), CurrentAt(now + h / 2), cells, h);
                    Scatter(ends, strays, next);
                    Scatter(Slope(end, ends), strays, last);
                }

                positions = next;
                first = last;
                now = end;
            }

            // The error estimate grows as h³.
            step = Math.Abs(h) * Math.Clamp(0.9 / Math.Cbrt(excess), 0.2, 10);
        }

        return positions;
    }

    /// <summary>The index of the time that ends the grid's step in which a time lies.</summary>
    private static int EndOfStep(double[] times, double time)
    {
        int found = Array.BinarySearch(times, time);
        return Math.Clamp(found < 0 ? ~found : found, 1, times.Length - 1);
    }

    private GridCurrent CurrentOf(Snapshot snapshot)
    {
        var (x, y, _) = snapshot.Cells;
        if (system is null || system.X.Edges != x.Edges || system.Y.Edges != y.Edges)
        {
            system = new(equation, x, y);
        }

        return new(equation, system, snapshot);
    }

    /// <summary>Interpolates linearly between two snapshots, on the later one's axes.</summary>
    private static Snapshot Between(Snapshot before, Snapshot after, double time)
    {
        double share = (time - before.Time) / (after.Time - before.Time);
        double[] masses = [.. before.Cells.On(after.Cells.X, after.Cells.Y).Masses];
        Spans.Scale(masses, 1 - share);
        Spans.AddScaled<double>(masses, share, after.Cells.Masses);
        return after with { Time = time, Cells = after.Cells with { Masses = masses } };
    }

    private static double[] Sum(double[] points, params ReadOnlySpan<(double Weight, double[] Slope)> moves)
    {
        double[] sum = [.. points];
        foreach (var (weight, slope) in moves)
        {
            Spans.AddScaled<double>(sum, weight, slope);
        }

        return sum;
    }

    /// <summary>For each point, the largest entry of its vector in widths of its cell.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] InWidths(Cells cells, double[] points, double[] vectors)
    {
        var sizes = new double[points.Length / d];
        for (int k = 0; k < points.Length; k++)
        {
            var axis = cells.Along(k % d);
            sizes[k / d] = Math.Max(sizes[k / d], Math.Abs(vectors[k]) / axis.Width(axis.CellOf(points[k])));
        }

        return sizes;
    }

    /// <summary>Moves points for a time in a fixed current, by midpoint steps of at most half a cell.</summary>
    private double[] MoveInShortSteps(double[] points, GridCurrent current, Cells cells, double span)
    {
        // Each point has its own time left, and is active until that is used up.
        double[] left = [.. Enumerable.Repeat(Math.Abs(span), points.Length / d)];
        int[] active = [.. Enumerable.Range(0, left.Length)];
        for (int round = 0; round < MostOwnSteps && active.Length > 0; round++)
        {
            double[] here = Gather(points, active);
            double[] slope = current.Velocity(here);
            double[] speeds = InWidths(cells, here, slope);
            double[] lengths = [.. speeds.Select((speed, k) => Math.Min(left[active[k]], 0.5 / speed))];
            double[] Displacements(double[] velocities) =>
                [.. velocities.Select((v, k) => v * Math.CopySign(lengths[k / d], span))];

            double[] middle = Moved(here, (0.5, Displacements(slope)));
            double[] move = Displacements(current.Velocity(middle));

            // A point that speeds up within a step must still not leap, so it covers the way in less time.
            double[] leaps = InWidths(cells, here, move);
            for (int k = 0; k < active.Length; k++)
            {
                Spans.Scale(move.AsSpan(k * d, d), 1 / Math.Max(1, leaps[k]));
                left[active[k]] -= lengths[k] / Math.Max(1, leaps[k]);
            }

            Scatter(Moved(here, (1, move)), active, points);
            active = Array.FindAll(active, k => left[k] > 0);
        }

        return points;
    }

    private double[] Gather(double[] points, int[] chosen) =>
        [.. chosen.SelectMany(k => points[(k * d)..((k + 1) * d)])];

    private void Scatter(double[] values, int[] chosen, double[] points)
    {
        for (int k = 0; k < chosen.Length; k++)
        {
            Array.Copy(values, k * d, points, chosen[k] * d, d);
        }
    }

    /// <summary>The points plus a weighted sum of slopes, folded back into the domain.</summary>
    private double[] Moved(double[] points, params ReadOnlySpan<(double Weight, double[] Slope)> moves)
    {
        double[] moved = Sum(points, moves);
        for (int variable = 0; variable < d; variable++)
        {
            var range = equation.Domain[variable];
            if (range == Boundary.Free)
            {
                continue;
            }

            for (int k = variable; k < moved.Length; k += d)
            {
                moved[k] = range.Fold(moved[k]);
            }
        }

        return moved;
    }
}
