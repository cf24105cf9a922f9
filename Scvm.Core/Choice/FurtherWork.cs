namespace Scvm;

/// <summary>How each method works on when it has finished short of the accuracy that the user asked for.</summary>
internal static class FurtherWork
{
    private const int ShortestRound = 2000;
    private const int MostSteps = 200_000;

    /// <summary>
    /// The same method with more work ahead of it, or null if none is asked for or it can do no more.
    /// </summary>
    public static TrainingState? For(TrainingState state, double error, Course course)
    {
        if (course.Accuracy is not { } accuracy)
        {
            return null;
        }

        return state switch
        {
            MatchingState matching => AnotherRound(matching, course.StepLimit),
            MixtureState mixture => MorePaths(mixture, error / accuracy),
            GridState or CharacteristicState => Restart(state, accuracy, course.Gauge.Pilot),
            _ => null,
        };
    }

    /// <summary>A round twice as long as the run so far, or as much of one as the limits on the steps leave.</summary>
    private static MatchingState? AnotherRound(MatchingState state, int stepLimit)
    {
        int wanted = Math.Max(ShortestRound, 2 * state.Step);
        int allowed = Math.Min(MostSteps, stepLimit) - state.Step;
        int steps = Math.Min(wanted, allowed);
        return steps >= ShortestRound / 2 ? state.Extended(steps) : null;
    }

    /// <summary>
    /// The error of a fit falls at best as 1/√N, so one that is <paramref name="excess"/> times too large needs at
    /// least excess² times the paths. The run takes twice that, if the memory allows a real increase.
    /// </summary>
    private static MixtureState? MorePaths(MixtureState state, double excess)
    {
        double wanted = state.Plan.Paths * Math.Clamp(2 * excess * excess, 2, 16);
        int paths = (int)Math.Min(wanted, MixturePlan.MostCoordinates / state.Problem.Dimension);
        return paths > 1.5 * state.Plan.Paths ? state.Restart(paths) : null;
    }

    /// <summary>These methods refine themselves, so starting again helps only if the accuracy is new to them.</summary>
    private static TrainingState? Restart(TrainingState state, double accuracy, Pilot pilot)
    {
        if (state.Options.Accuracy == accuracy)
        {
            return null;
        }

        var options = new SolverOptions { Method = state.Options.Method, Accuracy = accuracy };
        return MethodTable.Start(pilot, options, state.Seed, CancellationToken.None);
    }
}
