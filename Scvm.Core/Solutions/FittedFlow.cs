namespace Scvm;

/// <summary>
/// The motion of the method mixture. Its velocity is the equation's, f = b − D∇log p, at the fitted density. Its paths
/// are those of the stochastic equation, which keep the right law however long the flow stirs.
/// </summary>
internal sealed class FittedFlow : IFlow
{
    // This many paths stand for the solution in each of the many fits behind the flow map.
    private const int MapPaths = 1 << 14;

    private readonly Problem problem;
    private readonly MixturePlan plan;
    private readonly FittedLaws laws;
    private readonly EquationVelocity velocity;
    private readonly int d;

    public FittedFlow(Problem problem, MixturePlan plan, FittedLaws laws)
    {
        this.problem = problem;
        this.plan = plan;
        this.laws = laws;
        d = problem.Dimension;
        velocity = new(plan.Dynamics);
    }

    private Distribution Start => problem.Initial.Restrict(problem.Domain);

    public double[][] Velocity(double time, double[][] points) =>
        Points.Rows(VelocityOf(DensityAt(time), time, FlattenInside(points)), d);

    public double[][] Score(double time, double[][] points) =>
        Points.Rows(ScoreOf(DensityAt(time), FlattenInside(points)), d);

    public double[][] Push(double time, double[][] starts) => Map(time, starts, isForwards: true);

    public double[][] Pull(double time, double[][] points) => Map(time, points, isForwards: false);

    public double[][][] Paths(double[] times, int count, RandomKey key)
    {
        PathRequest.Check(times, count, problem);

        // A few paths alone would make a poor mean field.
        int simulated = Math.Max(count, plan.Dynamics.IsMeanField ? EquationVelocity.FieldDraws : 0);
        var clouds = plan.Simulator.Clouds(times, simulated, key);
        return [.. clouds.Select(cloud => Points.Rows(cloud.AsSpan(0, count * d), d))];
    }

    /// <summary>The fitted density, or null for the start.</summary>
    private TimedDensity? DensityAt(double time) =>
        TimeRange.Checked(time, problem.Time) > 0 ? laws.Fit(time).Value : null;

    /// <summary>The points end to end. One that lies outside the walls is refused.</summary>
    private double[] FlattenInside(double[][] points)
    {
        double[] flat = Points.Flatten(points, d);
        int outside = Array.FindIndex(points, point => Boundary.FirstOutside([.. problem.Domain], point) is not null);
        return outside < 0 ? flat : throw new InputException($"Point {outside + 1} lies outside the walls.");
    }

    private double[] ScoreOf(TimedDensity? density, double[] points)
    {
        if (density is null && !Start.HasDensity)
        {
            throw new InputException("The start has no density, so there is no score, velocity or flow map at time 0.");
        }

        var x = Variables.Position(d);
        double[] scores = density?.ScoreFlat(points)
            ?? new CompiledFunction([x], Start.ScoreAt(x)).EvaluateFlat(points);
        return Spans.AreFinite(scores)
            ? scores
            : throw new InputException("A point lies where the solution has no mass, so it has no score.");
    }

    private double[] VelocityOf(TimedDensity? density, double time, double[] points)
    {
        const int Count = EquationVelocity.FieldDraws;
        double[] Draw() => density?.SampleFlat(Count, plan.Key) ?? Start.SampleFlat(0, Count, plan.Key);
        return velocity.At(time, points, ScoreOf(density, points), Draw, plan.Key);
    }

    /// <summary>
    /// Follows the velocity by classic Runge-Kutta steps, with a small fit at each end and middle of a step.
    /// </summary>
    private double[][] Map(double time, double[][] points, bool isForwards)
    {
        double[] position = FlattenInside(points);
        double[] times = Stepper.Subdivided(plan.Simulator.Plan.Between(0, TimeRange.Checked(time, problem.Time)), 2);
        TimedDensity?[] fits = SmallFits(times);
        if (!isForwards)
        {
            Array.Reverse(times);
            Array.Reverse(fits);
        }

        double[] Moved(double[] slope, double span) =>
            [.. position.Select((x, k) => problem.Domain[k % d].Fold(x + span * slope[k]))];
        for (int k = 0; k + 2 < times.Length; k += 2)
        {
            double span = times[k + 2] - times[k];
            double[] first = VelocityOf(fits[k], times[k], position);
            double[] second = VelocityOf(fits[k + 1], times[k + 1], Moved(first, span / 2));
            double[] third = VelocityOf(fits[k + 1], times[k + 1], Moved(second, span / 2));
            double[] fourth = VelocityOf(fits[k + 2], times[k + 2], Moved(third, span));
            double[] sum = [.. first.Select((slope, i) => slope + 2 * (second[i] + third[i]) + fourth[i])];
            position = Moved(sum, span / 6);
        }

        return Points.Rows(position, d);
    }

    /// <summary>A quick fit at each of some times. The first time is 0, where null stands for the start.</summary>
    private TimedDensity?[] SmallFits(double[] times)
    {
        var key = plan.Key.Split("flow map");
        var form = plan.Form with { NetworkFamilies = null };
        TimedDensity Fit(double[] cloud, double time) =>
            new(DensityFit.Run(cloud, form, key, CancellationToken.None), plan.Flow, time, time);

        var clouds = plan.Simulator.Clouds(times[1..], MapPaths, key);
        return [null, .. clouds.Zip(times[1..], Fit)];
    }
}
