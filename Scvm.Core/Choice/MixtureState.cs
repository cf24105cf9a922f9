using System.Collections.Immutable;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A moment in the method mixture, which simulates paths and fits a density to them at each knot. A step reaches the
/// next knot. The density is never carried from one time to another, so its error does not grow with the horizon.
/// </summary>
internal sealed class MixtureState : TrainingState, IAbsorbingState
{
    private const int LargeCloud = 1 << 22;

    // A run that asks for an accuracy begins with this many times fewer paths, and takes more if it must.
    private const int FirstTryReduction = 8;

    // The shortest step that a user may ask for divides the run into this many.
    private const double MostSteps = 1e5;

    private readonly Simulation simulation;
    private readonly ImmutableList<TimedDensity> fitted;

    private MixtureState(SolverOptions options, long seed, Simulation simulation, ImmutableList<TimedDensity> fitted)
    {
        Options = options;
        Seed = seed;
        this.simulation = simulation;
        this.fitted = fitted;
        Laws = new(simulation.Plan.Problem, simulation.Plan, fitted);
    }

    /// <summary>What the walls took in each step of the simulation so far.</summary>
    private ImmutableList<double[]> Exits { get; init; } = [];

    public MixturePlan Plan => simulation.Plan;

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

        double shortest = problem.Time / MostSteps;
        if (options.Step is { } step && !(step >= shortest && step <= problem.Time))
        {
            throw new InputException(
                Invariant($"solver.step must be from {shortest:G3} to {problem.Time}, not {step}.")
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

        int usual = MixturePlan.UsualPathCount(simulator, form);
        int paths = options.Particles ?? (options.Accuracy is null ? usual : usual / FirstTryReduction);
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
        int paths = options.Particles ?? MixturePlan.LeastPaths;
        var plan = new MixturePlan(problem, dynamics, simulator, form, paths, KeyOf(seed));
        var fitted = ReadDensities(plan, archive);
        return new(options, seed, new(plan), fitted) { Exits = ReadExits(problem, archive) };
    }

    /// <summary>This run from its beginning again, with another number of paths.</summary>
    public MixtureState Restart(int paths) =>
        new(Options with { Particles = paths }, Seed, new(Plan with { Paths = paths }), []);

    public override Batch Sample(RandomKey key) =>
        new(simulation, key, [Plan.TimeOf(Math.Min(Step + 1, PlannedSteps))], null);

    public override TrainingState Update(Batch batch)
    {
        batch.Open<object?>(simulation);
        if (IsFinished)
        {
            throw new InputException(
                "This run has reached its final time, and method = \"mixture\" cannot take more steps."
            );
        }

        var (density, exits) = simulation.FitAt(Step + 1);
        if ((long)Plan.Paths * Problem.Dimension > LargeCloud)
        {
            // The collector would let the copies of several fits pile up, and after the last one the cloud itself.
            GC.Collect();
        }

        return new MixtureState(Options, Seed, simulation, fitted.Add(density)) { Exits = Exits.AddRange(exits) };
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

    /// <summary>The densities at the knots that a stored run has reached.</summary>
    private static ImmutableList<TimedDensity> ReadDensities(MixturePlan plan, Archive archive)
    {
        List<TimedDensity> densities = [];
        for (int knot = 1; knot <= plan.Knots && archive.Arrays.ContainsKey($"density {knot}"); knot++)
        {
            double time = plan.TimeOf(knot);
            bool isUnfolded = archive.Arrays.ContainsKey($"fit time {knot}");
            double fitTime = isUnfolded ? archive.Numbers($"fit time {knot}", 1)[0] : time;
            var fit = FittedDensity.FromArray(archive.Numbers($"density {knot}"), plan.Form);
            densities.Add(new(fit, plan.Flow, fitTime, time));
        }

        return [.. densities];
    }

    private static ImmutableList<double[]> ReadExits(Problem problem, Archive archive)
    {
        if (!problem.Absorbs)
        {
            return [];
        }

        int rowLength = 1 + ExitFigures.WallsOf(problem.Domain).Length;
        return [.. archive.Numbers("exits").Chunk(rowLength)];
    }

    private static RandomKey KeyOf(long seed) => new RandomKey(seed).Split("mixture");

    /// <summary>
    /// The cloud, which is too large to copy for each state or to save. It follows from the plan alone, so this keeps
    /// only the latest one and simulates any other again.
    /// </summary>
    private sealed class Simulation(MixturePlan plan)
    {
        private readonly Lock gate = new();
        private (double[] Cloud, int Knot)? latest;

        public MixturePlan Plan => plan;

        /// <summary>The density at a knot, and what the walls took since the one before.</summary>
        public (TimedDensity Density, double[][] Exits) FitAt(int knot)
        {
            lock (gate)
            {
                var (cloud, reached) = TakeCloudBefore(knot);
                double[][] exits = [];
                for (; reached < knot; reached++)
                {
                    exits = plan.Simulator.Advance(cloud, plan.TimeOf(reached), plan.TimeOf(reached + 1), plan.Key);
                }

                latest = knot < plan.Knots ? (cloud, knot) : null;
                var density = plan.Fit(cloud, plan.TimeOf(knot), plan.Key.Split("fit").Split(knot));
                return (density, exits);
            }
        }

        /// <summary>
        /// The latest cloud if it has not passed the knot before this one, and otherwise the start. The caller changes
        /// it in place, so it is no longer kept.
        /// </summary>
        private (double[] Cloud, int Knot) TakeCloudBefore(int knot)
        {
            var kept = latest;
            latest = null;
            return kept?.Knot < knot ? kept.Value : (plan.Simulator.Start(plan.Paths, plan.Key), 0);
        }
    }
}
