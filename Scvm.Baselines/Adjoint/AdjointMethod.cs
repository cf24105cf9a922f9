namespace Scvm.Baselines;

/// <summary>
/// The method adjoint (Shen and Wang). It takes the frame, network and integrator from an untrained NODE run,
/// so the two differ only in the gradient. The live arrays are the weights and Adam's moments.
/// </summary>
internal sealed class AdjointMethod(MatchingState node, SolverOptions options)
    : Scheme(node.Problem, options, node.Seed)
{
    private const int DefaultIterations = 1000;
    private const int DefaultBatch = 64;
    private const int WarmUpSteps = 20;

    private readonly Lazy<AdjointEquation> equation = new(() => new(node.Plan));

    public override int Steps => Options.Iterations!.Value;

    public override IReadOnlyList<string> Notes => node.Notes;

    public static void CheckOptions(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        bool isAdaptive = Settings.Resolve(problem, dynamics, ForNode(options)).Integrator == Integrator.Adaptive;
        if (isAdaptive && options.Times is not null)
        {
            throw new InputException(
                "solver.times counts the adjoint method's fixed steps, so it needs integrator = \"rk4\". "
                    + "Set that, or leave it out."
            );
        }
    }

    public static Scheme Create(Problem problem, SolverOptions options, long seed, CancellationToken cancellation)
    {
        bool isPaper = options.Recipe == Recipe.Paper;
        int? batch = options.Batch ?? (isPaper ? null : DefaultBatch);
        var node = MatchingState.Init(problem, ForNode(options) with { Batch = batch }, seed, cancellation);
        bool isAdaptive = node.Options.Integrator == Integrator.Adaptive;

        // Like NODE, the method takes no step where the frame alone solves the problem.
        int defaultIterations = isPaper || node.IsFinished ? node.PlannedSteps : DefaultIterations;
        var resolved = node.Options with
        {
            Method = Method.Adjoint,
            Objective = null,
            Divergence = null,
            Times = isAdaptive ? null : node.Options.Times,
            Substeps = isAdaptive ? null : options.Substeps ?? 1,
            Iterations = options.Iterations ?? defaultIterations,
        };
        return new AdjointMethod(node, resolved);
    }

    public static Scheme Restore(Problem problem, SolverOptions options, long seed, Archive archive) =>
        new AdjointMethod(MatchingArchive.Read(problem, ForNode(options), seed, archive), options);

    public override double[][] First()
    {
        double[] weights = [.. node.Progress.Weights];
        return [weights, Adam.Init(weights)];
    }

    public override double[] Times(int step, RandomKey key) =>
        [.. Phases(key).Select(node.Plan.Model.Frame.Clock.TimeAt)];

    public override (double? Loss, double[]? Kept) Take(Standing standing, RandomKey key)
    {
        double[] weights = standing.Live[0];
        double[] moments = standing.Live[1];
        double[] points = DrawPoints(node.Plan.Model.Start, Options.Batch!.Value, key.Split("points"));
        double[] gradientAndLoss = equation.Value.Differentiate(weights, points, Phases(key), Options.Substeps ?? 1);
        Descent.RequireFinite(gradientAndLoss);

        double decay = Adam.CosineDecay((double)standing.Step / Steps, last: 0.01);
        double warmUp = IsPaper ? 1 : Math.Min(1, (standing.Step + 1.0) / WarmUpSteps);
        double rate = decay * warmUp * Options.LearningRate!.Value;
        var optimiser = IsPaper ? new Adam(0.9, 0.9) : Descent.Optimiser;
        optimiser.Update(weights, moments, gradientAndLoss, standing.Step + 1, rate);
        return (gradientAndLoss[^1], null);
    }

    public override Solution Solve(TrainingState state, Standing standing)
    {
        var flow = new LearnedFlow(Problem, node.Plan.Model, standing.Live[0], Options.Precision ?? Precision.Bits32);
        return new(state, flow.At, flow, () => node.Plan.Assess(standing.Live[0]));
    }

    public override Archive ToArchive() => node.ToArchive();

    // A probe would bias the loss, which is not linear in the carried score.
    private static SolverOptions ForNode(SolverOptions options) =>
        options with
        {
            Method = Method.Node,
            Objective = Objective.Score,
            Divergence = Divergence.Exact,
        };

    /// <summary>The ends of the fixed steps are stratified and random, so that the network cannot fit a grid.</summary>
    private double[] Phases(RandomKey key)
    {
        int count = Options.Times ?? 0;
        var phases = new double[count + 1];
        for (int i = 0; i < count; i++)
        {
            phases[i] = (i + key.Split("times").Split(i).Open().NextUniform()) / count;
        }

        phases[count] = 1;
        return phases;
    }
}
