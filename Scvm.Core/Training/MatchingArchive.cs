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
                ["flow"] = flow is MapFlow map
                    ? [map.Velocity, map.Map, map.Origin, map.LogShrinkage]
                    : [flow.Velocity, flow.Trial],
            },
            Arrays =
            {
                ["clock"] = [frame.Clock.Start, frame.Clock.End, frame.Clock.Quick, frame.Clock.Slow],
                ["weights"] = progress.Weights,
                ["optimiser"] = progress.OptimiserState,
                ["progress"] = [progress.Step, progress.Substeps, progress.Loss, progress.RecentLoss],
                ["round"] =
                [
                    round.Number,
                    round.Start,
                    round.End,
                    round.Limit,
                    round.Setbacks,
                    round.Objective == Objective.Score ? 1 : 0,
                ],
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
        var weights = Archive.Take(archive.Expressions, "weights");
        var clock = archive.Numbers("clock", 4);
        Flow flow = Archive.Take(archive.Expressions, "flow") switch
        {
            [var velocity, var trial] => new OdeFlow(weights, velocity)
            {
                Trial = trial,
                Member = MemberOf(archive, weights),
            },
            [var velocity, var map, var origin, var logShrinkage] => new MapFlow(
                weights,
                velocity,
                map,
                origin,
                logShrinkage
            ),
            _ => throw new InputException("The stored run is damaged: its flow is of no known kind."),
        };
        var frame = Archive.Take(archive.Expressions, "frame") is [var centre, var spread]
            ? new Frame(new(clock[0], clock[1], clock[2], clock[3]), centre, spread)
            : throw new InputException("The stored run is damaged: its frame is incomplete.");
        var plan = new Plan(
            problem,
            options,
            seed,
            new(Archive.Take(archive.Distributions, "start"), frame, flow),
            Archive.Take(archive.Texts, "notes")
        );

        var size = Kernel.SizeOf(weights);
        var counters = archive.Numbers("progress", 4);
        var stored = archive.Numbers("round", 6);
        var round = new Round((int)stored[0], (int)stored[1], (int)stored[2])
        {
            Limit = (int)stored[3],
            Setbacks = (int)stored[4],
            Objective = stored[5] == 1 ? Objective.Score : Objective.Parts,
        };
        return new(
            plan,
            new(archive.Numbers("weights", size), OptimiserStateOf(archive, options, flow), round, (int)counters[1])
            {
                Step = (int)counters[0],
                Loss = counters[2],
                RecentLoss = counters[3],
                History = [.. archive.Numbers("history").Chunk(2).Select(entry => ((int)entry[0], entry[^1]))],
                Verdict = VerdictOf(archive.Numbers("verdict")),
                Fallback = VerdictOf(archive.Numbers("fallback verdict")) is { } verdict
                    ? (archive.Numbers("fallback weights", size), verdict)
                    : null,
            }
        );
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

        // A run in version 1 or 2 holds Adam's memory, which is SOAP's along the axes that it starts with. In the
        // default chain that follows the one number of the clipping.
        stored.CopyTo(state, 1);
        return state;
    }

    private static OdeFlow? MemberOf(Archive archive, Expr[] weights) =>
        archive.Expressions.GetValueOrDefault("member") switch
        {
            null => null,
            [var velocity, var trial, .. var own]
                when own.Length > 0 && Kernel.SizeOf(weights) % Kernel.SizeOf(own) == 0 => new(own, velocity)
            {
                Trial = trial,
            },
            _ => throw new InputException("The stored run is damaged: its member network does not fit its flow."),
        };

    private static double[] Numbers(Verdict? verdict) =>
        verdict is null
            ? []
            :
            [
                verdict.Error,
                verdict.StandardError,
                verdict.IsBound ? 1 : 0,
                verdict.SelfConsistency,
                verdict.Typical,
                .. verdict.Growth.SelectMany(at => new[] { at.Time, at.Error }),
            ];

    private static Verdict? VerdictOf(double[] numbers) =>
        numbers is [var error, var standardError, var isBound, var selfConsistency, var typical, .. var growth]
            ? new(error, standardError, isBound == 1, selfConsistency, typical)
            {
                Growth = [.. growth.Chunk(2).Select(at => (at[0], at[^1]))],
            }
            : null;
}
