using System.Buffers;
using System.Collections.Immutable;

namespace Scvm;

/// <summary>A moment in self-consistent velocity matching: the paper's Algorithm 1.</summary>
internal sealed class MatchingState(Plan plan, Progress progress) : TrainingState
{
    private const int StepCheckEvery = 100, MostSubsteps = 8;

    public override Problem Problem => plan.Problem;

    public override SolverOptions Options => plan.Options;

    public override long Seed => plan.Seed;

    public override IReadOnlyList<string> Notes => plan.Notes.AsReadOnly();

    public override int Step => progress.Step;

    public override int PlannedSteps => progress.Round.End;

    public override double Loss => progress.Loss;

    internal override ImmutableList<(int Step, double Loss)> History => progress.History;

    internal Plan Plan => plan;

    internal Progress Progress => progress;

    public static MatchingState Init(Problem problem, SolverOptions options, long seed, CancellationToken cancellation)
    {
        var (plan, weights) = Plan.Make(problem, options, seed, cancellation);
        var first = new Progress(weights, Adam.Init(weights), Round.Fixed(options) ?? new(0, 0, 0), options.Substeps ?? 1);
        return new(plan, first.Round.Number == 0 ? Judged(plan, first) : first);
    }

    public override Batch Sample(RandomKey key)
    {
        var paths = plan.Matcher.NewPaths();
        Guarded(Step, () => plan.Matcher.Sample(progress.Weights, progress.Substeps, key, paths));
        return new(plan, key, [.. paths.Phases.Select(plan.Model.Frame.Clock.TimeAt)], paths);
    }

    public override TrainingState Update(Batch batch) =>
        new MatchingState(plan, Stepped(progress.Copy(), batch.Open<Paths>(plan), batch.Key));

    public override Solution ToSolution()
    {
        var flow = new LearnedFlow(Problem, plan.Model, progress.Weights, Options.Precision ?? Precision.Bits32);
        return new(this, flow.At, flow, () => progress.Verdict ?? plan.Assess(progress.Weights));
    }

    /// <summary>The same bits as single steps, from one copy of the weights and one set of buffers.</summary>
    internal override TrainingState Advance(int steps)
    {
        var (current, paths) = (progress.Copy(), plan.Matcher.NewPaths());
        for (int i = 0; i < steps && current.Step < current.Round.End; i++)
        {
            var key = new MatchingState(plan, current).NextKey;
            Guarded(current.Step, () => plan.Matcher.Sample(current.Weights, current.Substeps, key, paths));
            current = Stepped(current, paths, key);
        }

        return new MatchingState(plan, current);
    }

    internal override TrainingState Within(int steps)
    {
        int limit = (int)Math.Min(int.MaxValue, (long)Step + steps);
        return new MatchingState(plan, progress with { Round = progress.Round with { End = Math.Min(PlannedSteps, limit), Limit = limit } });
    }

    internal override Archive ToArchive() => MatchingArchive.Write(plan, progress);

    private static void Guarded(int step, Action action)
    {
        try
        {
            action();
        }
        catch (NumericalException cause)
        {
            throw new NumericalException($"Training failed at step {step + 1}. {cause.Message}", cause);
        }
    }

    /// <summary>Ends a round with its verdict, and starts the next if one is due.</summary>
    private static Progress Judged(Plan plan, Progress progress)
    {
        Guarded(progress.Step - 1, () => progress = progress with { Verdict = plan.Assess(progress.Weights) });
        double error = Team.Current.Agree(progress.Verdict!.Error);
        return progress with { Round = progress.Round.Next(plan, error, progress.RoundError), RoundError = error };
    }

    /// <summary>One update, in place on the weights of <paramref name="current"/>.</summary>
    private Progress Stepped(Progress current, Paths paths, RandomKey key)
    {
        var (weights, settings, step) = (current.Weights, plan.Settings, current.Step + 1);
        var gradient = ArrayPool<double>.Shared.Rent(weights.Length + 1);
        plan.Matcher.Differentiate(weights, paths, key, gradient);
        if (!Spans.AreFinite(gradient.AsSpan(0, weights.Length + 1)))
        {
            throw new NumericalException(
                $"Training failed at step {step}: the loss is not finite. Either the equation has no finite value where the paths went (give such a variable a domain), "
                + "or the training is unstable (lower solver.learning_rate).");
        }

        plan.Optimiser.Update(weights, current.Memory, gradient, step, current.Round.Rate(settings, current.Step));
        current = current.After(gradient[weights.Length]);
        ArrayPool<double>.Shared.Return(gradient);
        if (step % StepCheckEvery == 0 && plan is { Options.Substeps: null, Settings: { Method: Method.Node, Integrator: Integrator.Rk4 } })
        {
            // Errors fall as the fourth power of the step, so one step fewer is safe only well below the limit.
            double excess = plan.Matcher.StepError(weights, current.Substeps, key.Split("step check")) / Tune.Get("steptol", 3e-3);
            int change = !(excess <= 1) ? 1 : excess < 0.5 * Math.Pow(1 - 1.0 / current.Substeps, 4) ? -1 : 0;
            current = current with { Substeps = Math.Min(MostSubsteps, current.Substeps + change) };
        }

        return step == current.Round.End && Round.Fixed(Options) is null ? Judged(plan, current) : current;
    }
}

/// <summary>What changes during velocity matching.</summary>
/// <param name="Weights">The weights.</param>
/// <param name="Memory">The optimiser's memory.</param>
/// <param name="Round">The current stretch of the schedule.</param>
/// <param name="Substeps">The Runge-Kutta steps between sampled times.</param>
internal sealed record Progress(double[] Weights, double[] Memory, Round Round, int Substeps)
{
    private const int HistoryEvery = 25;

    public int Step { get; init; }

    public double Loss { get; init; }

    /// <summary>The sum of the losses since the last entry of the history.</summary>
    public double RecentLoss { get; init; }

    public ImmutableList<(int Step, double Loss)> History { get; init; } = [];

    /// <summary>The verdict on exactly these weights, if it is known.</summary>
    public Verdict? Verdict { get; init; }

    /// <summary>The error at the end of the last round.</summary>
    public double? RoundError { get; init; }

    /// <summary>A copy with arrays of its own, which steps may change until a state holds it.</summary>
    public Progress Copy() => this with { Weights = [.. Weights], Memory = [.. Memory] };

    public Progress After(double loss) => (Step + 1) % HistoryEvery == 0
        ? this with { Step = Step + 1, Loss = loss, Verdict = null, RecentLoss = 0, History = History.Add((Step + 1, (RecentLoss + loss) / HistoryEvery)) }
        : this with { Step = Step + 1, Loss = loss, Verdict = null, RecentLoss = RecentLoss + loss };
}
