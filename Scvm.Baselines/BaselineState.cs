using System.Collections.Immutable;

namespace Scvm.Baselines;

/// <summary>
/// A moment in a run of any comparison method. A batch holds only its key, since every method needs the current state
/// to use it.
/// </summary>
internal sealed class BaselineState(Scheme scheme, Standing standing) : TrainingState
{
    private const int HistoryLength = 200;

    public override Problem Problem => scheme.Problem;

    public override SolverOptions Options => scheme.Options;

    public override long Seed => scheme.Seed;

    public override IReadOnlyList<string> Notes => scheme.Notes;

    public override int Step => standing.Step;

    public override int PlannedSteps => scheme.Steps;

    public override double Loss => standing.Loss;

    internal override ImmutableList<(int Step, double Loss)> History => standing.History;

    public static BaselineState Read(Scheme scheme, Archive archive)
    {
        // The four numbers are the step, the last loss, the sum of the recent losses, and the number of kept arrays.
        double[] counters = archive.Numbers("standing", 4);
        var live = scheme.First().Select((array, i) => archive.Numbers($"live {i}", array.Length));
        var kept = Enumerable.Range(0, (int)counters[3]).Select(i => archive.Numbers($"kept {i}", scheme.KeptSize));
        var stored = new Standing([.. live])
        {
            Step = (int)counters[0],
            Loss = counters[1],
            RecentLoss = counters[2],
            Kept = [.. kept],
            History = [.. archive.Numbers("losses").Chunk(2).Select(entry => ((int)entry[0], entry[^1]))],
        };
        return new(scheme, stored);
    }

    public override Batch Sample(RandomKey key) => new(scheme, key, scheme.Times(Step, key), key);

    public override TrainingState Update(Batch batch)
    {
        if (IsFinished)
        {
            throw new InputException(
                $"This run has taken all its {PlannedSteps} steps, "
                    + $"and method = \"{StoredOptions.Word(Options.Method)}\" cannot take more."
            );
        }

        return new BaselineState(scheme, Stepped(standing.Copy(), batch.Open<RandomKey>(scheme)));
    }

    public override Solution ToSolution() => scheme.Solve(this, standing);

    internal override TrainingState Advance(int steps)
    {
        var current = standing.Copy();
        for (int i = 0; i < steps && current.Step < PlannedSteps; i++)
        {
            current = Stepped(current, new BaselineState(scheme, current).NextKey);
        }

        return new BaselineState(scheme, current);
    }

    internal override Archive ToArchive()
    {
        var archive = scheme.ToArchive();
        archive.Arrays["standing"] = [Step, Loss, standing.RecentLoss, standing.Kept.Count];
        archive.Arrays["losses"] = [.. History.SelectMany(entry => new[] { entry.Step, entry.Loss })];
        foreach (var (i, array) in standing.Live.Index())
        {
            archive.Arrays[$"live {i}"] = array;
        }

        foreach (var (i, array) in standing.Kept.Index())
        {
            archive.Arrays[$"kept {i}"] = array;
        }

        return archive;
    }

    private Standing Stepped(Standing current, RandomKey key)
    {
        var (loss, kept) = TakeStep(current, key);
        var next = current with
        {
            Step = current.Step + 1,
            Loss = loss ?? 0,
            RecentLoss = current.RecentLoss + (loss ?? 0),
            Kept = kept is null ? current.Kept : current.Kept.Add(kept),
        };

        // An entry of the history is the mean loss over this many steps.
        int window = Math.Max(1, PlannedSteps / HistoryLength);
        if (loss is null || next.Step % window != 0)
        {
            return next;
        }

        return next with
        {
            RecentLoss = 0,
            History = next.History.Add((next.Step, next.RecentLoss / window)),
        };
    }

    private (double? Loss, double[]? Kept) TakeStep(Standing current, RandomKey key)
    {
        try
        {
            return scheme.Take(current, key);
        }
        catch (NumericalException cause)
        {
            string? method = StoredOptions.Word(Options.Method);
            throw new NumericalException(
                $"The method {method} failed at step {current.Step + 1}. {cause.Message}",
                cause
            );
        }
    }
}
