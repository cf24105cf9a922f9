using System.Collections.Immutable;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A moment in the method mixture, which simulates paths and fits a density to them at each knot. A step reaches the
/// next knot. The density is never carried from one time to another, so its error does not grow with the horizon.
/// </summary>
internal sealed class MixtureState : TrainingState, IAbsorbingState
{
    private readonly Walk walk;
    private readonly ImmutableList<TimedDensity> fitted;

    private MixtureState(SolverOptions options, long seed, Walk walk, ImmutableList<TimedDensity> fitted)
    {
        Options = options;
        Seed = seed;
        this.walk = walk;
        this.fitted = fitted;
        Laws = new(walk.Plan.Problem, walk.Plan, fitted);
    }

    /// <summary>What the walls took in each step of the simulation so far.</summary>
    private ImmutableList<double[]> Exits { get; init; } = [];

    public MixturePlan Plan => walk.Plan;

    public FittedLaws Laws { get; }

    public override Problem Problem => Plan.Problem;

    public override SolverOptions Options { get; }

    public override long Seed { get; }

    public override IReadOnlyList<string> Notes =>
        [
            .. Plan.Dynamics.Notes,
            .. Problem.Initial.Restrict(Problem.Domain).Notes,
            Invariant($"{Plan.Paths:N0} paths take {Plan.Simulator.Plan.Steps:N0} steps each. ")
                + Plan.Form.Description,
        ];

    public override int Step => fitted.Count;

    public override int PlannedSteps => Plan.Knots;

    public override double Loss => 0;

    internal override ImmutableList<(int Step, double Loss)> History => [];

    /// <summary>Why this method cannot solve an equation, or null if it can.</summary>
    public static string? Obstacle(Dynamics dynamics) =>
        dynamics.Callbacks.Count > 0
            ? "it simulates again for each query, and a drift that is a function cannot be saved for that"
            : Simulator.Obstacle(dynamics);

    public static void CheckOptions(Problem problem, SolverOptions options)
    {
        int most = MixturePlan.MostCoordinates / problem.Dimension;
        if (options.Particles is { } count && (count < MixturePlan.LeastPaths || count > most))
        {
            throw new InputException($"solver.particles must be from {MixturePlan.LeastPaths} to {most}, not {count}.");
        }

        if (options.Step is { } step && !(step >= problem.Time / 1e5 && step <= problem.Time))
        {
            throw new InputException(
                Invariant($"solver.step must be from {problem.Time / 1e5:G3} to {problem.Time}, not {step}.")
            );
        }
    }

    public static MixtureState Init(Pilot pilot, SolverOptions options, long seed, CancellationToken cancellation)
    {
        CheckOptions(pilot.Problem, options);
        var simulator = options.Step is { } step
            ? Simulator.Rough(pilot.Problem, pilot.Dynamics, cancellation, step).Controlled(cancellation)
            : pilot.Simulator(cancellation);
        var form = pilot.Form(cancellation);

        // A run that asks for an accuracy begins small, and grows if it must.
        int usual = MixturePlan.UsualPathCount(simulator, form);
        int paths = options.Particles ?? (options.Accuracy is null ? usual : usual / 8);
        var plan = new MixturePlan(pilot.Problem, pilot.Dynamics, simulator, form, paths, KeyOf(seed));
        plan = plan.WithBestForm(() => pilot.JacobiansAlongPaths(cancellation), cancellation);
        return new(options with { Method = Method.Mixture, Particles = paths }, seed, new(plan), []);
    }

    public static MixtureState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        CheckOptions(problem, options);
        var dynamics = Dynamics.Of(problem);
        var simulator = new Simulator(problem, dynamics, StepPlan.Read(archive, problem.Dimension));
        var form = DensityForm.Read(problem, dynamics, archive);
        var plan = new MixturePlan(
            problem,
            dynamics,
            simulator,
            form,
            options.Particles ?? MixturePlan.LeastPaths,
            KeyOf(seed)
        );
        TimedDensity DensityAt(int knot)
        {
            double time = plan.TimeOf(knot);
            bool isUnfolded = archive.Arrays.ContainsKey($"fit time {knot}");
            double fitTime = isUnfolded ? archive.Numbers($"fit time {knot}", 1)[0] : time;
            return new(FittedDensity.FromArray(archive.Numbers($"density {knot}"), form), plan.Flow, fitTime, time);
        }

        var knots = Enumerable.Range(1, plan.Knots).TakeWhile(knot => archive.Arrays.ContainsKey($"density {knot}"));
        return new(options, seed, new(plan), [.. knots.Select(DensityAt)])
        {
            Exits = problem.Absorbs
                ? [.. archive.Numbers("exits").Chunk(1 + ExitFigures.WallsOf(problem.Domain).Length)]
                : [],
        };
    }

    /// <summary>This run from its beginning again, with another number of paths.</summary>
    public MixtureState Again(int paths) =>
        new(Options with { Particles = paths }, Seed, new(Plan with { Paths = paths }), []);

    public override Batch Sample(RandomKey key) =>
        new(walk, key, [Plan.TimeOf(Math.Min(Step + 1, PlannedSteps))], null);

    public override TrainingState Update(Batch batch)
    {
        batch.Open<object?>(walk);
        if (IsFinished)
        {
            throw new InputException(
                "This run has reached its final time, and method = \"mixture\" cannot take more steps."
            );
        }

        var (density, exits) = walk.FitAt(Step + 1);
        return new MixtureState(Options, Seed, walk, fitted.Add(density)) { Exits = Exits.AddRange(exits) };
    }

    public override Solution ToSolution() =>
        new(this, Laws.At, Problem.Absorbs ? null : new FittedFlow(Problem, Plan, Laws), () => null);

    public ExitFigures PassageAt(double time) => new ExitRecord(Problem.Domain, [.. Exits], Plan.Paths).At(time);

    public double[][][] Survivors(double[] times, int count, RandomKey key) =>
        [.. Plan.Simulator.Clouds(times, count, key).Select(cloud => Points.Rows(cloud, Problem.Dimension))];

    public override string ToString() => Invariant($"Step {Step} of {PlannedSteps}, at t = {Plan.TimeOf(Step):G4}");

    internal override Archive ToArchive()
    {
        var archive = new Archive();
        Plan.Simulator.Plan.WriteTo(archive);
        Plan.Form.WriteTo(archive);
        if (Problem.Absorbs)
        {
            archive.Arrays["exits"] = [.. Exits.SelectMany(row => row)];
        }

        foreach (var (index, density) in fitted.Index())
        {
            archive.Arrays[$"density {index + 1}"] = density.Fit.ToArray();
            if (density.IsUnfolded)
            {
                archive.Arrays[$"fit time {index + 1}"] = [density.FitTime];
                archive.Version = 3;
            }
        }

        return archive;
    }

    private static RandomKey KeyOf(long seed) => new RandomKey(seed).Split("mixture");

    /// <summary>
    /// The cloud, which is too large to copy for each state or to save. It follows from the plan alone, so this keeps
    /// only the latest one and simulates any other again.
    /// </summary>
    private sealed class Walk(MixturePlan plan)
    {
        private const int LargeCloud = 1 << 22;

        private readonly Lock turn = new();
        private (double[] Cloud, int Knot)? latest;

        public MixturePlan Plan => plan;

        /// <summary>The density at a knot, and what the walls took since the one before.</summary>
        public (TimedDensity Density, double[][] Exits) FitAt(int knot)
        {
            lock (turn)
            {
                var (cloud, reached) =
                    latest is { } known && known.Knot < knot ? known : (plan.Simulator.Start(plan.Paths, plan.Key), 0);
                latest = null;
                if (cloud.Length > LargeCloud)
                {
                    // The collector would let the copies of several fits pile up before it freed any.
                    GC.Collect();
                }

                double[][] exits = [];
                for (; reached < knot; reached++)
                {
                    exits = plan.Simulator.Advance(cloud, plan.TimeOf(reached), plan.TimeOf(reached + 1), plan.Key);
                }

                latest = knot < plan.Knots ? (cloud, knot) : null;
                return (plan.Fit(cloud, plan.TimeOf(knot), plan.Key.Split("fit").Split(knot)), exits);
            }
        }
    }
}
