namespace Scvm;

/// <summary>
/// A velocity-matching state as an archive. The frame and the flow are kept as expressions, not as settings to build
/// them from, so a stored run still opens after the networks have changed.
/// </summary>
internal static class MatchingArchive
{
    public static Archive Write(Plan plan, Progress progress)
    {
        var frame = plan.Model.Frame;
        var flow = plan.Model.Flow;
        var round = progress.Round;
        var archive = new Archive
        {
            // Before version 3 the default optimiser was Adam, whose state has two numbers for each weight.
            Version = progress.OptimiserState.Length == 2 * progress.Weights.Length ? 1 : 3,
            Distributions = { ["start"] = plan.Model.Start },
            Texts = { ["notes"] = plan.Notes },
            Expressions =
            {
                ["frame"] = [frame.Centre, frame.Spread],
                ["weights"] = [.. flow.Weights],
                ["flow"] = ExpressionsOf(flow),
            },
            Arrays =
            {
                ["clock"] = [frame.Clock.Start, frame.Clock.End, frame.Clock.Quick, frame.Clock.Slow],
                ["weights"] = progress.Weights,
                ["optimiser"] = progress.OptimiserState,
                ["progress"] = [progress.Step, progress.Substeps, progress.Loss, progress.RecentLoss],
                ["round"] = Numbers(round),
                ["history"] = [.. progress.History.SelectMany(entry => new[] { entry.Step, entry.Loss })],
                ["verdict"] = Numbers(progress.Verdict),
                ["fallback weights"] = progress.Fallback?.Weights ?? [],
                ["fallback verdict"] = Numbers(progress.Fallback?.Verdict),
            },
        };
        if (flow.Member is { } member)
        {
            archive.Expressions["member"] = [member.Velocity, member.Trial, .. member.Weights];
        }

        return archive;
    }

    public static MatchingState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        var model = ModelOf(archive);
        var plan = new Plan(problem, options, seed, model, Archive.Take(archive.Texts, "notes"));
        return new(plan, ProgressOf(archive, options, model.Flow));
    }

    private static Model ModelOf(Archive archive)
    {
        var weights = Archive.Take(archive.Expressions, "weights");
        double[] times = archive.Numbers("clock", 4);
        var clock = new Clock(Start: times[0], End: times[1], Quick: times[2], Slow: times[3]);
        var flow = FlowOf(archive, weights);
        if (Archive.Take(archive.Expressions, "frame") is not [var centre, var spread])
        {
            throw new InputException("The stored run is damaged: its frame is incomplete.");
        }

        return new(Archive.Take(archive.Distributions, "start"), new Frame(clock, centre, spread), flow);
    }

    /// <summary>The number of these tells the kind of flow.</summary>
    private static Expr[] ExpressionsOf(Flow flow) =>
        flow is MapFlow map
            ? [map.Velocity, map.Map, map.Origin, map.InverseLogDeterminant]
            : [flow.Velocity, flow.Trial];

    private static Flow FlowOf(Archive archive, Expr[] weights)
    {
        var stored = Archive.Take(archive.Expressions, "flow");
        return stored.Length switch
        {
            2 => new OdeFlow(weights, Velocity: stored[0]) { Trial = stored[1], Member = MemberOf(archive, weights) },
            4 => new MapFlow(
                weights,
                Velocity: stored[0],
                Map: stored[1],
                Origin: stored[2],
                InverseLogDeterminant: stored[3]
            ),
            _ => throw new InputException("The stored run is damaged: its flow is of no known kind."),
        };
    }

    private static Progress ProgressOf(Archive archive, SolverOptions options, Flow flow)
    {
        int size = Kernel.SizeOf(flow.Weights);
        double[] counters = archive.Numbers("progress", 4);
        var round = RoundOf(archive.Numbers("round", 6));
        double[] weights = archive.Numbers("weights", size);
        double[] optimiserState = OptimiserStateOf(archive, options, flow);
        return new(weights, optimiserState, round, Substeps: (int)counters[1])
        {
            Step = (int)counters[0],
            Loss = counters[2],
            RecentLoss = counters[3],
            History = [.. archive.Numbers("history").Chunk(2).Select(entry => ((int)entry[0], entry[^1]))],
            Verdict = VerdictOf(archive.Numbers("verdict")),
            Fallback = FallbackOf(archive, size),
        };
    }

    private static (double[] Weights, Verdict Verdict)? FallbackOf(Archive archive, int size)
    {
        var verdict = VerdictOf(archive.Numbers("fallback verdict"));
        return verdict is null ? null : (archive.Numbers("fallback weights", size), verdict);
    }

    /// <summary>The optimiser's state, after a check of its length unless the optimiser was the user's own.</summary>
    private static double[] OptimiserStateOf(Archive archive, SolverOptions options, Flow flow)
    {
        double[] stored = archive.Numbers("optimiser");
        if (options.Training is { HasLostOptimiser: true })
        {
            return stored;
        }

        int size = Kernel.SizeOf(flow.Weights);
        double[] state = Training.Of(options.Recipe).Optimiser.For(flow.Shapes).Init(new double[size]);
        if (stored.Length != 2 * size || state.Length == stored.Length)
        {
            return archive.Numbers("optimiser", state.Length);
        }

        // A run in version 1 or 2 holds Adam's running means. They are also SOAP's, whose axes start as the
        // coordinate axes. In the default chain's state they follow the one number that the clipping keeps.
        stored.CopyTo(state, 1);
        return state;
    }

    /// <summary>The first member of a mean of networks, or null if the flow is one network.</summary>
    private static OdeFlow? MemberOf(Archive archive, Expr[] weights)
    {
        if (!archive.Expressions.TryGetValue("member", out var stored))
        {
            return null;
        }

        // The member's velocity and its trial come first, and its weights after them.
        Expr[] ownWeights = [.. stored.Skip(2)];
        if (ownWeights.Length == 0 || Kernel.SizeOf(weights) % Kernel.SizeOf(ownWeights) != 0)
        {
            throw new InputException("The stored run is damaged: its member network does not fit its flow.");
        }

        return new(ownWeights, Velocity: stored[0]) { Trial = stored[1] };
    }

    private static double[] Numbers(Round round)
    {
        int matchesScore = round.Objective == Objective.Score ? 1 : 0;
        return [round.Number, round.Start, round.End, round.Limit, round.Setbacks, matchesScore];
    }

    private static Round RoundOf(double[] numbers) =>
        new(Number: (int)numbers[0], Start: (int)numbers[1], End: (int)numbers[2])
        {
            Limit = (int)numbers[3],
            Setbacks = (int)numbers[4],
            Objective = numbers[5] == 1 ? Objective.Score : Objective.Parts,
        };

    private static double[] Numbers(Verdict? verdict)
    {
        if (verdict is null)
        {
            return [];
        }

        int isBound = verdict.IsBound ? 1 : 0;
        var growth = verdict.Growth.SelectMany(at => new[] { at.Time, at.Error });
        return [verdict.Error, verdict.StandardError, isBound, verdict.SelfConsistency, verdict.Typical, .. growth];
    }

    private static Verdict? VerdictOf(double[] numbers)
    {
        if (numbers is not [var error, var standardError, var isBound, var selfConsistency, var typical, .. var growth])
        {
            return null;
        }

        return new(error, standardError, isBound == 1, selfConsistency, typical)
        {
            Growth = [.. growth.Chunk(2).Select(at => (at[0], at[^1]))],
        };
    }
}
