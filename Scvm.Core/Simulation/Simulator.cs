namespace Scvm;

/// <summary>
/// Simulates the stochastic differential equation of a problem, with steps that follow from measured errors.
/// </summary>
internal sealed class Simulator
{
    // Halving the steps may move a marginal distribution function by this much.
    private const double StepTolerance = 0.002;
    private const int MostSteps = 200_000;

    // Where a wall absorbs, whole and half steps are compared over this many steps at a time.
    private const int StepsOfSurvivors = 16;

    // The choice of the steps may take about this much work.
    private const double MostControlWork = 30 * Work.PerSecond;

    // The distribution functions are compared at these quantiles.
    private static readonly double[] Levels = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98];

    private readonly Problem problem;
    private readonly Lazy<StepKernel> kernel;

    public Simulator(Problem problem, Dynamics dynamics, StepPlan plan)
        : this(problem, plan, new(() => new(problem, dynamics, plan.Precision))) { }

    private Simulator(Problem problem, StepPlan plan, Lazy<StepKernel> kernel)
    {
        this.problem = problem;
        this.kernel = kernel;
        Plan = plan;
    }

    public StepPlan Plan { get; }

    /// <summary>The <see cref="Work"/> of one whole path.</summary>
    public double PathCost => kernel.Value.Cost * Plan.Steps;

    /// <summary>Why an equation cannot be simulated, or null if it can.</summary>
    public static string? Obstacle(Dynamics dynamics)
    {
        if (dynamics.General is not null)
        {
            return "its velocity uses the density or the score, which simulated paths do not know";
        }

        if (dynamics.HasSkewingJump())
        {
            return "its noise jumps, which simulated paths follow only in the Itô sense";
        }

        return dynamics.Keyframes.Count > 0 ? "the pull of keyframes is too stiff and too costly to simulate" : null;
    }

    /// <summary>
    /// Steps that follow from local errors alone. They are cheap to find, and good enough to look around.
    /// </summary>
    /// <exception cref="NumericalException">The solution explodes, or the equation is too stiff.</exception>
    public static Simulator Rough(
        Problem problem,
        Dynamics dynamics,
        CancellationToken cancellation,
        double? longestStep = null
    )
    {
        var kernel = new StepKernel(problem, dynamics, Precision.Bits64);
        int mostSteps = (int)Math.Clamp(MostControlWork / (5000 * kernel.Cost), 2000, MostSteps);
        var control = new LocalStepControl(problem, dynamics, kernel);
        var plan = control.Plan(longestStep ?? problem.Time, mostSteps, cancellation);

        // The pilot's kernel serves again if the plan keeps its precision.
        return plan.Precision == Precision.Bits64 ? new(problem, plan, new(kernel)) : new(problem, dynamics, plan);
    }

    /// <summary>
    /// This simulator with its steps halved until a further halving changes nothing. Local errors do not show how
    /// errors add up over many periods, nor the lower order at a wall.
    /// </summary>
    public Simulator Controlled(CancellationToken cancellation)
    {
        var current = this;
        while (true)
        {
            // The cloud takes about half a second. With halved steps, the next comparison costs six such clouds.
            int count = (int)Math.Clamp(Work.PerSecond / 2 / current.PathCost, 2048, 16384);
            double error = current.ChangeOnHalving(count, cancellation);
            bool canRefine = 2 * current.Plan.Steps <= MostSteps && 6 * count * current.PathCost < MostControlWork;
            if (error <= StepTolerance || !canRefine)
            {
                return new(problem, current.Plan with { StepError = error }, kernel);
            }

            current = current.Subdivided(2);
        }
    }

    /// <summary>This simulator with each step cut into equal parts.</summary>
    public Simulator Subdivided(int parts) => new(problem, Plan.Subdivided(parts), kernel);

    /// <summary>Independent draws of the initial law, end to end.</summary>
    public double[] Start(int count, RandomKey key) =>
        problem.Initial.Restrict(problem.Domain).SampleFlat(0, count, key.Split("start"));

    /// <summary>
    /// Moves a cloud in place. One key serves a whole run: each stretch of time takes its own noise from it.
    /// </summary>
    /// <returns>If a wall absorbs, the rows of <see cref="Absorption.Advance"/>.</returns>
    /// <exception cref="NumericalException">A path leaves the finite numbers.</exception>
    public double[][] Advance(
        double[] cloud,
        double from,
        double to,
        RandomKey key,
        CancellationToken cancellation = default
    )
    {
        var stepper = new Stepper(kernel.Value, Plan.Scales);
        if (kernel.Value.Absorption is { } absorption)
        {
            return absorption.Advance(stepper, cloud, Plan.Between(from, to), NoiseKey(key, from), cancellation);
        }

        stepper.Advance(cloud, Plan.Between(from, to), NoiseKey(key, from), cancellation);
        return [];
    }

    /// <summary>
    /// The same paths at each of some ascending times. Each cloud is valid until the next is asked for.
    /// </summary>
    public IEnumerable<double[]> Clouds(
        IEnumerable<double> times,
        int count,
        RandomKey key,
        CancellationToken cancellation = default
    )
    {
        double[] cloud = Start(count, key);
        double now = 0;
        foreach (double time in times)
        {
            Advance(cloud, now, time, key, cancellation);
            now = time;
            yield return cloud;
        }
    }

    private static RandomKey NoiseKey(RandomKey key, double from) => key.Split(BitConverter.DoubleToInt64Bits(from));

    /// <summary>
    /// Follows the same Brownian paths with whole and with half steps, and compares them at four times.
    /// </summary>
    private double ChangeOnHalving(int count, CancellationToken cancellation)
    {
        var key = new RandomKey(0).Split("step control");
        var stepper = new Stepper(kernel.Value, Plan.Scales);
        double[] coarse = Start(count, key);
        double[] fine = [.. coarse];
        double[] survivors = problem.Absorbs ? [.. coarse] : [];
        double worst = 0;
        for (int quarter = 0; quarter < 4; quarter++)
        {
            double[] times = Plan.Between(problem.Time * quarter / 4, problem.Time * (quarter + 1) / 4);
            if (problem.Absorbs)
            {
                // Replacing paths would part the two clouds, so a few steps are compared from the survivors so far.
                Advance(survivors, problem.Time * Math.Max(0, quarter - 1) / 4, times[0], key, cancellation);
                survivors.CopyTo(coarse, 0);
                survivors.CopyTo(fine, 0);
                times = times[..Math.Min(times.Length, StepsOfSurvivors + 1)];
            }

            stepper.Advance(coarse, times, key.Split(quarter), cancellation, isCoarse: true);
            stepper.Advance(fine, Stepper.Subdivided(times, 2), key.Split(quarter), cancellation);
            var changes = new double[problem.Dimension];
            Workers.For(changes.Length, variable => changes[variable] = MarginalChange(coarse, fine, variable));
            worst = Math.Max(worst, changes.Max());
        }

        return worst;
    }

    /// <summary>The largest change of one variable's distribution function, less what chance could explain.</summary>
    private double MarginalChange(double[] coarse, double[] fine, int variable)
    {
        int d = problem.Dimension;
        int count = fine.Length / d;
        double[] sorted = [.. Enumerable.Range(0, Math.Min(count, 1024)).Select(k => fine[k * d + variable]).Order()];

        // Without this allowance, a variable that has no spread at all would never pass.
        double negligible = 1e-4 * Plan.Scales[variable];
        double worst = 0;
        foreach (double quantile in Levels.Select(level => sorted[(int)(level * sorted.Length)]))
        {
            int net = 0;
            int crossings = 0;
            for (int k = variable; k < fine.Length; k += d)
            {
                bool crosses = (coarse[k] < quantile) != (fine[k] < quantile);
                if (crosses && Math.Abs(coarse[k] - fine[k]) > negligible)
                {
                    net += coarse[k] < quantile ? 1 : -1;
                    crossings++;
                }
            }

            // If each crossing went either way by chance, the net number would have the deviation √crossings.
            worst = Math.Max(worst, (Math.Abs(net) - 3.5 * Math.Sqrt(crossings)) / count);
        }

        return worst;
    }
}
