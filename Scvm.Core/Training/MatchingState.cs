using System.Buffers;
using System.Collections.Immutable;
using static System.FormattableString;

namespace Scvm;

/// <summary>A moment in self-consistent velocity matching: the paper's Algorithm 1.</summary>
internal sealed class MatchingState(Plan plan, Progress progress) : TrainingState
{
    private const string NotFinite =
        "The loss is not finite: either the equation has no finite value where the paths went "
        + "(give such a variable a domain), or the training is unstable (lower solver.learning_rate).";

    public override Problem Problem => plan.Problem;

    public override SolverOptions Options => plan.Options;

    public override long Seed => plan.Seed;

    public override IReadOnlyList<string> Notes
    {
        get
        {
            List<string> notes = [.. plan.Notes];
            if (IsFinished && progress.Verdict?.Error > Options.TargetError)
            {
                notes.Add(
                    Invariant($"The target error {Options.TargetError:G2} was not reached: ")
                        + "the error stopped falling, or the time ran out."
                );
            }

            return notes;
        }
    }

    public override int Step => progress.Step;

    public override int PlannedSteps => progress.Round.End;

    public override double Loss => progress.Loss;

    internal override ImmutableList<(int Step, double Loss)> History => progress.History;

    internal Plan Plan => plan;

    internal Progress Progress => progress;

    /// <summary>The round that the next step belongs to; 0 if the frame alone was the solution.</summary>
    internal int RoundNumber => progress.Round.Number;

    /// <summary>This state with no further steps planned.</summary>
    internal MatchingState Stopped() => new(plan, progress with { Round = progress.Round with { End = Step } });

    /// <summary>This state with a further round of so many steps ahead of it.</summary>
    internal MatchingState Extended(int steps)
    {
        var round = progress.Round with
        {
            Number = Math.Max(2, RoundNumber + 1),
            Start = Step,
            End = Step + steps,
            Limit = int.MaxValue,
        };
        return new(plan, progress with { Round = round });
    }

    public static MatchingState Init(Problem problem, SolverOptions options, long seed, CancellationToken cancellation)
    {
        var (plan, weights) = Plan.Make(problem, options, seed, cancellation);
        return new(plan, RoundControl.First(plan, weights));
    }

    public override Batch Sample(RandomKey key)
    {
        var paths = SamplePaths(progress, key, buffers: null);
        return new(plan, key, [.. paths[0].Phases.Select(plan.Model.Frame.Clock.TimeAt)], paths);
    }

    public override TrainingState Update(Batch batch) =>
        new MatchingState(plan, TakeStep(progress.Copy(), batch.Open<Paths[]>(plan), batch.Key));

    public override Solution ToSolution()
    {
        var flow = new LearnedFlow(Problem, plan.Model, progress.Weights, Options.Precision ?? Precision.Bits32);
        return new(this, flow.At, flow, () => progress.Verdict ?? plan.Assess(progress.Weights));
    }

    /// <summary>The first half of <see cref="Update"/>.</summary>
    internal Gradient Differentiate(Batch batch)
    {
        int size = progress.Weights.Length;
        var sums = ArrayPool<double>.Shared.Rent(size + 1);
        Ensemble.Differentiate(progress.Weights, batch.Open<Paths[]>(plan), batch.Key, sums);
        var gradient = new Gradient(batch, sums[..size], sums[size]);
        ArrayPool<double>.Shared.Return(sums);
        return gradient;
    }

    /// <summary>The second half of <see cref="Update"/>.</summary>
    internal MatchingState Descend(Gradient gradient)
    {
        var matcher = gradient.Batch.Open<Paths[]>(plan)[0].Source;
        var buffer = ArrayPool<double>.Shared.Rent(gradient.Span.Length);
        gradient.Span.CopyTo(buffer);
        var values = buffer.AsMemory(0, gradient.Span.Length);
        var next = ApplyGradient(progress.Copy(), values, gradient.Loss, matcher, gradient.Batch.Key);
        ArrayPool<double>.Shared.Return(buffer);
        return new(plan, next);
    }

    /// <summary>This state with other weights, of which no verdict is known.</summary>
    internal MatchingState Reweighted(double[] weights) =>
        new(plan, progress with { Weights = weights, Verdict = null });

    /// <summary>
    /// This state under other parts. The optimiser's state is kept if the optimiser is the same, or stands in for one
    /// that was lost in saving.
    /// </summary>
    internal MatchingState Retrained(Training training)
    {
        bool keepsState = training.Optimiser == plan.Training.Optimiser || plan.Training.HasLostOptimiser;
        var next = plan.With(training);
        var state = keepsState ? progress.OptimiserState : next.Optimiser.Init(progress.Weights);
        return new(next, progress with { OptimiserState = state });
    }

    /// <summary>Gives the same bits as single steps, but copies the weights once and reuses the buffers.</summary>
    internal override TrainingState Advance(int steps)
    {
        var current = progress.Copy();
        Paths[]? paths = null;
        for (int i = 0; i < steps && current.Step < current.Round.End; i++)
        {
            var key = KeyOfStep(current.Step);
            paths = SamplePaths(current, key, buffers: paths);
            current = TakeStep(current, paths, key);
        }

        return new MatchingState(plan, current);
    }

    internal override TrainingState Within(int steps)
    {
        // At least one step remains, so that the round ends with its verdict. A round that is to fill the time may also
        // grow again.
        int limit = (int)Math.Min(int.MaxValue, (long)Step + Math.Max(1, steps));
        bool fillsTime = progress.Round.Number > 1 && Options.TargetError is null;
        int end = fillsTime ? limit : Math.Min(PlannedSteps, limit);
        var round = progress.Round with { End = end, Limit = limit };
        return new MatchingState(plan, progress with { Round = round });
    }

    internal override Archive ToArchive() => MatchingArchive.Write(plan, progress);

    /// <summary>The paths for a step, in <paramref name="buffers"/> if they fit.</summary>
    private Paths[] SamplePaths(Progress current, RandomKey key, Paths[]? buffers)
    {
        // Only the run's own key continues the run's Sobol sequence, since any other key must give other points.
        var sequence = new RandomKey(Seed).Split("sequence");
        bool isOwnKey = key == KeyOfStep(current.Step);
        var batchKey = isOwnKey ? new BatchKey(key, sequence, current.Step) : BatchKey.Alone(key);
        try
        {
            var matcher = plan.MatcherFor(current.Round);
            return Ensemble.Sample(matcher, current.Weights, current.Substeps, batchKey, buffers);
        }
        catch (NumericalException cause)
        {
            throw RoundControl.Failure(current.Step + 1, cause.Message);
        }
    }

    /// <summary>Differentiates and descends, in place on the arrays of <paramref name="current"/>.</summary>
    private Progress TakeStep(Progress current, Paths[] paths, RandomKey key)
    {
        int size = current.Weights.Length;
        var sums = ArrayPool<double>.Shared.Rent(size + 1);
        Ensemble.Differentiate(current.Weights, paths, key, sums);
        var next = ApplyGradient(current, sums.AsMemory(0, size), sums[size], paths[0].Source, key);
        ArrayPool<double>.Shared.Return(sums);
        return next;
    }

    /// <summary>Takes the optimiser's step, then controls substeps and rounds. It overwrites the gradient.</summary>
    private Progress ApplyGradient(
        Progress current,
        Memory<double> gradient,
        double loss,
        Matcher matcher,
        RandomKey key
    )
    {
        if (!double.IsFinite(loss) || !Spans.AreFinite(gradient.Span))
        {
            return RoundControl.TakeBack(plan, current.After(current.Loss), NotFinite);
        }

        var step = current.Round.StepAfter(current.Step, plan.Settings.LearningRate);
        plan.Optimiser.UpdateInPlace(gradient, current.OptimiserState, current.Weights, step);
        current = SubstepControl.Adjust(plan, current.After(loss), matcher, key);
        return RoundControl.EndIfDue(plan, current);
    }
}
