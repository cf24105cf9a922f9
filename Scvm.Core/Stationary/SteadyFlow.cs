namespace Scvm;

/// <summary>
/// The motion within a steady state: points follow the probability current, which keeps the density as it is. Under
/// detailed balance nothing moves. Any time from 0 on may be asked for.
/// </summary>
internal sealed class SteadyFlow(Problem problem, SteadyField field) : IFlow
{
    private const double Tolerance = 1e-4;

    private readonly Boundary[] domain = [.. problem.Domain];
    private readonly int d = problem.Dimension;

    public double[][] Velocity(double time, double[][] points) => Finite("velocity", field.Velocity(Inside(points)));

    public double[][] Score(double time, double[][] points) => Finite("score", field.Score(Inside(points)));

    public double[][] Push(double time, double[][] starts) => Follow(starts, [problem.CheckTime(time)])[0];

    public double[][] Pull(double time, double[][] points) => Follow(points, [-problem.CheckTime(time)])[0];

    public double[][][] Paths(double[] times, int count, RandomKey key)
    {
        PathRequest.Check(times, count, problem);
        return Follow(field.Law.Sample(count, key), times);
    }

    /// <summary>
    /// The points end to end and wrapped round any circle, after a check that they lie within the walls.
    /// </summary>
    private double[] Inside(double[][] points)
    {
        double[] flat = Points.Flatten(points, d);
        int outside = Array.FindIndex(points, point => !Confinement.Admits(domain, point));
        return outside < 0 ? Folded(flat) : throw new InputException($"Point {outside + 1} lies outside the walls.");
    }

    private double[] Folded(double[] points) => [.. points.Select((x, k) => domain[k % d].Fold(x))];

    private double[][] Finite(string what, double[] values) =>
        Spans.AreFinite(values)
            ? Points.Rows(values, d)
            : throw new InputException($"A point lies where the steady state has no mass, so it has no {what}.");

    /// <summary>
    /// The points at each time, along dx/dt = v(x). The integrator works in units of each variable's spread, since its
    /// tolerance is partly absolute.
    /// </summary>
    private double[][][] Follow(double[][] starts, double[] times)
    {
        if (problem.Absorbs)
        {
            throw new InputException("Mass jumps from a wall to its reset, so this steady state has no smooth paths.");
        }

        double[] draws = Points.Flatten(field.Law.Sample(64, new RandomKey(0)), d);
        var covariance = new WeightedPoints(draws, d).Moments().Covariance;
        double[] units = [.. covariance.Select((row, i) => Math.Sqrt(row[i]))];
        double[] first = [.. Inside(starts).Select((x, k) => x / units[k % d])];
        double[] Positions(double[] state) => Folded([.. first.Select((_, k) => state[k] * units[k % d])]);
        void Slope(double time, double[] state, double[] slope)
        {
            foreach (var (k, velocity) in field.Velocity(Positions(state)).Index())
            {
                slope[k] = double.IsFinite(velocity) ? velocity / units[k % d] : 0;
            }
        }

        var states = new AdaptiveIntegrator(Tolerance).Solve(Slope, 0, first, times);
        return [.. states.Select(state => Points.Rows(Positions(state), d))];
    }
}
