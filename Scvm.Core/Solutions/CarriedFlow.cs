using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// The solution of an equation without noise. The start is carried along the characteristics dx/dt = b, on which
/// d log p/dt = −∇·b. That is exact up to the integrator's tolerance, and nothing is learned.
/// </summary>
internal sealed class CarriedFlow : IFlow
{
    // The error is measured at this many points, whose paths are followed this many times more accurately.
    private const int CheckPoints = 256;
    private const double CheckTightening = 30;

    private readonly Problem problem;
    private readonly Distribution start;
    private readonly Expr drift;
    private readonly double tolerance;
    private readonly int d;
    private readonly Lazy<double> longestStep;
    private readonly ConcurrentDictionary<Particle, Characteristics> compiled = new();

    public CarriedFlow(Problem problem, Dynamics dynamics, double tolerance)
    {
        this.problem = problem;
        this.tolerance = tolerance;
        start = problem.Initial.Restrict(problem.Domain);
        drift = dynamics.Drift;
        d = problem.Dimension;
        longestStep = new(() => problem.Time / LocalStepControl.LeastSteps(problem, dynamics));
    }

    public ILaw At(double time) => new Law(this, time);

    public double[][] Velocity(double time, double[][] points)
    {
        double[][] times = [.. points.Select(_ => new[] { TimeRange.Checked(time, problem.Time) })];
        return new CompiledFunction([Variables.Time, Variables.Position(d)], drift).Evaluate(times, points);
    }

    public double[][] Score(double time, double[][] points)
    {
        double[][] origins = Pull(time, points);
        if (Array.Exists(start.LogDensity(origins), double.IsNegativeInfinity))
        {
            throw new InputException("A point lies where the solution has no mass, so it has no score.");
        }

        var x = Variables.Position(d);
        double[][] particles = new CompiledFunction([x], Expr.Stack(x, start.ScoreAt(x))).Evaluate(origins);
        double[][] carried = Forwards(new(d, HasScore: true), particles, 0, time, tolerance);
        return [.. carried.Select(particle => particle[d..])];
    }

    public double[][] Push(double time, double[][] starts) => Moved(starts, 0, TimeRange.Checked(time, problem.Time));

    public double[][] Pull(double time, double[][] points)
    {
        var integrator = Integrator(new(d));
        double[] ends = Points.Flatten(points, d);
        var (origins, lostAt) = integrator.Follow(ends, TimeRange.Checked(time, problem.Time), 0, tolerance);
        if (lostAt is not null)
        {
            throw new InputException("A point lies where the solution has no mass: no path from time 0 reaches it.");
        }

        return [.. Points.Rows(origins, d).Select(Folded)];
    }

    public double[][][] Paths(double[] times, int count, RandomKey key)
    {
        PathRequest.Check(times, count, problem);
        double[][] points = start.Sample(count, key);
        var paths = new double[times.Length][][];
        for (int k = 0; k < times.Length; k++)
        {
            points = Moved(points, k == 0 ? 0 : times[k - 1], times[k]);
            paths[k] = points;
        }

        return paths;
    }

    /// <summary>
    /// The total variation that the integrator and rounding cause. Draws are carried forwards with a tighter tolerance,
    /// and the density that they bring is compared with the one that this solution finds by going back from them.
    /// </summary>
    /// <exception cref="NumericalException">The solution explodes.</exception>
    public Measurement ErrorAt(double time, RandomKey key)
    {
        double[][] origins = start.Sample(CheckPoints, key);
        double[] logDensities = start.LogDensity(origins);
        double[][] particles = [.. origins.Select((origin, k) => origin.Append(logDensities[k]).ToArray())];
        double[][] carried = Forwards(new(d, HasDensity: true), particles, 0, time, tolerance / CheckTightening);
        double[] found = LogDensity(time, [.. carried.Select(particle => particle[..d])]);

        // The total variation is the mean of |p − q|/(p + q) = |tanh(½ log(p/q))|.
        var contrasts = found.Zip(carried, (value, particle) => Math.Abs(Math.Tanh((value - particle[d]) / 2)));
        return Measurement.Of([.. contrasts]);
    }

    private double[][] Moved(double[][] points, double from, double to) =>
        [.. Forwards(new(d), points, from, to, tolerance).Select(Folded)];

    private double[][] Forwards(Particle particle, double[][] particles, double from, double to, double allowed)
    {
        var (ends, lostAt) = Integrator(particle).Follow(Points.Flatten(particles, particle.Size), from, to, allowed);
        if (lostAt is { } time)
        {
            throw new NumericalException(
                FormattableString.Invariant($"The solution explodes at t = {time:G3}: ")
                    + "a path runs off to infinity there, or to where the drift is not finite."
            );
        }

        return Points.Rows(ends, particle.Size);
    }

    /// <summary>
    /// Follows each point back to time 0, with a last entry that begins at 0 and so ends as log p₀ − log p. A point
    /// whose path does not come from time 0 has no mass.
    /// </summary>
    private double[] LogDensity(double time, double[][] points)
    {
        double[] ends = [.. Points.Flatten(points, d).Chunk(d).SelectMany(point => point.Append(0))];
        var integrator = Integrator(new(d, HasDensity: true));
        double[][] origins = Points.Rows(integrator.Follow(ends, time, 0, tolerance).Particles, d + 1);

        // The start refuses points that are not finite, so its mean stands in for those.
        double[] PositionOf(double[] origin) => Spans.AreFinite(origin) ? Folded(origin[..d]) : start.Mean;
        double[] atStart = start.LogDensity([.. origins.Select(PositionOf)]);
        var result = new double[origins.Length];
        for (int k = 0; k < result.Length; k++)
        {
            result[k] = Spans.AreFinite(origins[k]) ? atStart[k] - origins[k][d] : double.NegativeInfinity;
        }

        return result;
    }

    private double[] Folded(double[] point) => [.. point.Zip(problem.Domain, (value, range) => range.Fold(value))];

    private Characteristics Integrator(Particle particle) => compiled.GetOrAdd(particle, Compile);

    private Characteristics Compile(Particle particle)
    {
        double[] spreads = [.. start.Covariance.Select((row, i) => Math.Sqrt(row[i]))];
        return new(drift, particle, spreads, longestStep.Value);
    }

    private sealed class Law(CarriedFlow flow, double time) : ILaw
    {
        public int Dimension => flow.d;

        public double[][] Sample(int count, RandomKey key) => flow.Moved(flow.start.Sample(count, key), 0, time);

        public double[] LogDensity(double[][] points) => flow.LogDensity(time, points);
    }
}
