namespace Scvm;

/// <summary>
/// What happens between rounds: the weights are judged, and the run goes on, ends, or returns to the last good weights.
/// </summary>
internal static class RoundControl
{
    /// <summary>The progress before the first step. Unless the length is fixed, the untrained flow is judged.</summary>
    public static Progress First(Plan plan, double[] weights)
    {
        var options = plan.Options;
        int? length = options.Iterations ?? (options.TargetError is null ? plan.Training.Stopping.Steps : null);
        var round = length is { } steps ? new Round(1, 0, steps) : new Round(0, 0, 0);
        var first = new Progress(weights, plan.Optimiser.Init(weights), round, options.Substeps ?? 1);
        return length is null ? Accept(plan, first, AgreedVerdict(plan, weights)) : first;
    }

    /// <summary>Ends the round if its last step has just been taken. The weights may change in place.</summary>
    public static Progress EndIfDue(Plan plan, Progress current)
    {
        if (current.Step != current.Round.End)
        {
            return current;
        }

        int members = plan.Model.Flow.Members;
        if (members > 1)
        {
            Ensemble.Cull(current.Weights, members, member => plan.Team.Agree(plan.MemberResidual(member)));
        }

        // A run of fixed length has nothing to fall back on, and is judged only when someone asks.
        return current.Fallback is { } fallback ? Judge(plan, current, fallback.Verdict) : current;
    }

    /// <summary>
    /// Returns to the weights that a failed round began with. It is tried again if there is much to gain; otherwise the
    /// run ends there, or fails if that is still the untrained flow.
    /// </summary>
    public static Progress TakeBack(Plan plan, Progress current, string cause)
    {
        var (weights, verdict) = current.Fallback ?? throw Failure(current.Step, cause);
        bool isGood = verdict.Typical < Policy.GoodResidual;
        bool triesAgain = !isGood && current.Round.Setbacks < Policy.MostSetbacks;
        bool isWorthKeeping = isGood || current.Round.Number > 1;
        if (!triesAgain && !isWorthKeeping)
        {
            throw Failure(current.Step, cause);
        }

        return current with
        {
            Weights = [.. weights],
            OptimiserState = plan.Optimiser.Init(weights),
            Verdict = verdict,
            Round = triesAgain ? current.Round.Again(current.Step) : current.Round with { End = current.Step },
        };
    }

    public static NumericalException Failure(int step, string cause) => new($"Training failed at step {step}. {cause}");

    private static Progress Judge(Plan plan, Progress current, Verdict before)
    {
        Verdict verdict;
        try
        {
            verdict = AgreedVerdict(plan, current.Weights);
        }
        catch (NumericalException cause)
        {
            return TakeBack(plan, current, cause.Message);
        }

        return Policy.HasDiverged(before, verdict)
            ? TakeBack(plan, current, "The residual has grown instead of falling. Lower solver.learning_rate.")
            : Accept(plan, current, verdict);
    }

    /// <summary>Keeps a round's result, and starts the next round if the stopping rule asks for one.</summary>
    private static Progress Accept(Plan plan, Progress current, Verdict verdict)
    {
        var outcome = new RoundOutcome(plan, current.Round, verdict, current.Fallback?.Verdict, current.Substeps);
        int length = plan.Training.Stopping.NextLength(outcome);
        return current with
        {
            Verdict = verdict,
            Fallback = ([.. current.Weights], verdict),
            Round = length > 0 ? current.Round.Next(length, Policy.NextObjective(outcome)) : current.Round,
        };
    }

    /// <summary>Rounds follow from the error and the typical error, so every process must have the same.</summary>
    private static Verdict AgreedVerdict(Plan plan, double[] weights)
    {
        var own = plan.Assess(weights);
        double error = plan.Team.Agree(own.Error);
        double typical = plan.Team.Agree(own.Typical);
        return new(error, own.StandardError, own.IsBound, own.SelfConsistency, typical) { Growth = own.Growth };
    }
}
