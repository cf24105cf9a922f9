namespace Scvm;

/// <summary>The motion of a grid solution. Paths follow its velocity while its steps are taken again.</summary>
internal sealed class GridFlow(Sweep sweep, Func<double, Snapshot> snapshotAt) : IFlow
{
    private readonly Boundary[] domain = sweep.Equation.Domain;
    private readonly int d = sweep.Equation.Dimension;

    private Problem Problem => sweep.Equation.Problem;

    /// <summary>The time of the first snapshot. It is above 0 if the start is a point, which diffuses first.</summary>
    private double Start => sweep.Snapshots[0].Time;

    public double[][] Velocity(double time, double[][] points) =>
        Finite("velocity", FieldAt(time).Velocity(Inside("velocity", points)));

    public double[][] Score(double time, double[][] points) =>
        Finite("score", FieldAt(time).Score(Inside("score", points)));

    public double[][] Push(double time, double[][] starts)
    {
        RequireMap(time);
        return Points.Rows(Follow(Inside("flow map", starts), [time])[0], d);
    }

    public double[][] Pull(double time, double[][] points)
    {
        RequireMap(time);
        double[] positions = Inside("inverse flow map", points);
        var tracer = new GridTracer(sweep.Equation);

        // Steps can only be taken forwards, so each stretch between two snapshots is taken again and then traced back.
        double end = time;
        while (end > 0)
        {
            var from = sweep.Before(Math.BitDecrement(end));
            positions = tracer.Carry(positions, [.. sweep.Steps(from, end)], end, from.Time);
            end = from.Time;
        }

        return Points.Rows(positions, d);
    }

    public double[][][] Paths(double[] times, int count, RandomKey key)
    {
        PathRequest.Check(times, count, Problem);
        var initial = Problem.Initial.Restrict(domain);
        ILaw first = Start > 0 ? new GridLaw(sweep.Snapshots[0].Cells, domain) : initial;
        double[][] followed = Follow(Points.Flatten(first.Sample(count, key), d), times);
        double[][] At(double time, double[] positions)
        {
            if (time >= Start)
            {
                return Points.Rows(positions, d);
            }

            // Before the first snapshot there is no velocity to follow, so the points are draws with the same key.
            ILaw law = time == 0 ? initial : new GridLaw(snapshotAt(time).Cells, domain);
            return law.Sample(count, key);
        }

        return [.. times.Zip(followed, At)];
    }

    private GridField FieldAt(double time)
    {
        if (time == 0 && Start > 0)
        {
            throw new InputException("At time 0 all the mass is at one point, so it has no score or velocity.");
        }

        return new(sweep.Equation, snapshotAt(time));
    }

    private void RequireMap(double time)
    {
        TimeRange.Checked(time, Problem.Time);
        if (Start > 0)
        {
            throw new InputException(
                "No map spreads a point, so this solution has no flow map from time 0. Use its paths instead."
            );
        }
    }

    /// <summary>The points end to end, after a check that they lie within the walls.</summary>
    private double[] Inside(string what, double[][] points)
    {
        double[] flat = Points.Flatten(points, d);
        int outside = Array.FindIndex(points, point => !Confinement.Admits(domain, point));
        if (outside >= 0)
        {
            throw new InputException($"Point {outside + 1} lies outside the walls, where the {what} is not defined.");
        }

        return flat;
    }

    private double[][] Finite(string what, double[] values) =>
        Spans.AreFinite(values)
            ? Points.Rows(values, d)
            : throw new NumericalException($"The {what} is not finite at one of the points.");

    /// <summary>Where points of the first snapshot are at each of the ascending times.</summary>
    private double[][] Follow(double[] positions, double[] times)
    {
        var found = new double[times.Length][];
        var tracer = new GridTracer(sweep.Equation);
        Snapshot[] steps = [sweep.Snapshots[0]];
        double now = Start;
        for (int k = 0; k < times.Length; k++)
        {
            while (now < times[k])
            {
                if (now >= steps[^1].Time)
                {
                    // The steps at hand are used up, so those up to the next snapshot are taken again.
                    double stop = sweep.Snapshots.First(next => next.Time > now).Time;
                    steps = [.. sweep.Steps(sweep.Before(now), Math.Min(stop, times[^1]))];
                }

                double until = Math.Min(times[k], steps[^1].Time);
                positions = tracer.Carry(positions, steps, now, until);
                now = until;
            }

            found[k] = positions;
        }

        return found;
    }
}
