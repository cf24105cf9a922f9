namespace Scvm;

/// <summary>
/// A velocity-matching state as an archive. The frame and the flow are kept as expressions, not as settings to build them from,
/// so a stored run still opens after the networks have changed.
/// </summary>
internal static class MatchingArchive
{
    public static Archive Write(Plan plan, Progress progress)
    {
        var (frame, flow, round) = (plan.Model.Frame, plan.Model.Flow, progress.Round);
        return new()
        {
            Distributions = { ["start"] = plan.Model.Start },
            Texts = { ["notes"] = plan.Notes },
            Expressions =
            {
                ["frame"] = [frame.Centre, frame.Spread],
                ["weights"] = [.. flow.Weights],
                ["flow"] = flow is MapFlow map ? [map.Velocity, map.Map, map.Origin, map.LogShrinkage] : [flow.Velocity],
            },
            Arrays =
            {
                ["clock"] = [frame.Clock.Start, frame.Clock.End, frame.Clock.Quick, frame.Clock.Slow],
                ["weights"] = progress.Weights,
                ["optimiser"] = progress.Memory,
                ["progress"] = [progress.Step, progress.Substeps, progress.Loss, progress.RecentLoss],
                ["round"] = [round.Number, round.Start, round.End, round.Limit],
                ["round error"] = progress.RoundError is { } error ? [error] : [],
                ["history"] = [.. progress.History.SelectMany(entry => new[] { entry.Step, entry.Loss })],
                ["verdict"] = progress.Verdict is { } verdict
                    ? [verdict.Error, verdict.StandardError, verdict.IsBound ? 1 : 0, verdict.SelfConsistency, verdict.Typical, .. verdict.Growth.SelectMany(at => new[] { at.Time, at.Error })]
                    : [],
            },
        };
    }

    public static MatchingState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        var (weights, clock) = (Archive.Take(archive.Expressions, "weights"), archive.Numbers("clock", 4));
        Flow flow = Archive.Take(archive.Expressions, "flow") switch
        {
            [var velocity] => new OdeFlow(weights, velocity),
            [var velocity, var map, var origin, var logShrinkage] => new MapFlow(weights, velocity, map, origin, logShrinkage),
            _ => throw new InputException("The stored run is damaged: its flow is of no known kind."),
        };
        var frame = Archive.Take(archive.Expressions, "frame") is [var centre, var spread]
            ? new Frame(new(clock[0], clock[1], clock[2], clock[3]), centre, spread)
            : throw new InputException("The stored run is damaged: its frame is incomplete.");
        var plan = new Plan(problem, options, seed, new(Archive.Take(archive.Distributions, "start"), frame, flow), Archive.Take(archive.Texts, "notes"));

        var (size, counters, round) = (Kernel.SizeOf(weights), archive.Numbers("progress", 4), archive.Numbers("round", 4));
        return new(plan, new(archive.Numbers("weights", size), archive.Numbers("optimiser", 2 * size), new((int)round[0], (int)round[1], (int)round[2]) { Limit = (int)round[3] }, (int)counters[1])
        {
            Step = (int)counters[0],
            Loss = counters[2],
            RecentLoss = counters[3],
            RoundError = archive.Numbers("round error") is [var error] ? error : null,
            History = [.. archive.Numbers("history").Chunk(2).Select(entry => ((int)entry[0], entry[^1]))],
            Verdict = archive.Numbers("verdict") is [var value, var standardError, var isBound, var selfConsistency, var typical, .. var growth]
                ? new(value, standardError, isBound == 1, selfConsistency, typical) { Growth = [.. growth.Chunk(2).Select(at => (at[0], at[^1]))] }
                : null,
        });
    }
}
