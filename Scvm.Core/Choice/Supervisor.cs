using static System.FormattableString;

namespace Scvm;

/// <summary>Decides from measured errors whether a run stops, works on, or turns to another method.</summary>
internal static class Supervisor
{
    /// <summary>How the note about a missed accuracy begins. A new accuracy removes that note.</summary>
    public const string AccuracyNotePrefix = "The accuracy";

    // Further work must take off this fraction of the error, or the method has stalled.
    private const double LeastGain = 0.15;

    /// <summary>
    /// Checks and measures a problem, chooses the method if the options leave it open, and starts it.
    /// </summary>
    public static SupervisedState Start(
        Problem problem,
        SolverOptions options,
        long seed,
        CancellationToken cancellation
    )
    {
        var pilot = new Pilot(problem);
        MethodTable.Check(problem, pilot.Dynamics, options);
        var course = new Course(new ErrorGauge(pilot, seed, options.Accuracy)) { Accuracy = options.Accuracy };
        if (!MethodTable.IsOpen(options) || Team.Current.Size > 1)
        {
            return Review(MethodTable.Start(pilot, options, seed, cancellation), course);
        }

        var itinerary = MethodChoice.For(pilot, cancellation);
        course = course with { IsOpen = true, Untried = itinerary.Methods };
        return StartNextMethod(course, options, seed, itinerary.Reason, cancellation);
    }

    /// <summary>The run after its method has ended a round, or all its work.</summary>
    public static SupervisedState Review(TrainingState state, Course course)
    {
        // Measuring is costly, so it is left for later where no decision depends on it.
        bool isMidway = !state.IsFinished;
        bool hasChoices = course.Accuracy is not null || course.Untried.Length > 0 || course.Best is not null;
        bool hasNotBegun = isMidway && state.Step == 0;
        if (!hasChoices || hasNotBegun)
        {
            return new(state, course);
        }

        bool isQuick = isMidway && course.Accuracy is null;
        var report = new Inspection(state, course.Gauge).AtUsualTimes(isQuick);
        if (report.Size is not { } measured)
        {
            return isMidway ? new(state, course) : Conclude(state, report, course);
        }

        double error = state.Team.Agree(measured);
        if (error <= course.Accuracy)
        {
            var stopped = state is MatchingState matching ? matching.Stopped() : state;
            return Conclude(stopped, report, course);
        }

        if (isMidway)
        {
            bool givesUp = error > MethodChoice.Hopeless(state.Problem) && course.Untried.Length > 0;
            return givesUp
                ? HandOver(state, course, Misplaced("a first round of velocity matching", error))
                : new(state, course);
        }

        bool mayEnd = error <= MethodChoice.Tolerated(state.Problem) || state.Options.MaxSeconds is not null;
        if (course.Accuracy is null && mayEnd)
        {
            return Conclude(state, report, course);
        }

        return AfterShortfall(state, report, error, course);
    }

    /// <summary>The run after its method has failed on the way.</summary>
    /// <param name="earlier">The method's state when it was last known to be sound.</param>
    /// <param name="course">The run's course.</param>
    /// <param name="failure">What went wrong.</param>
    /// <returns>Null if nothing can be saved, as when the solution truly explodes.</returns>
    public static SupervisedState? Recover(TrainingState earlier, Course course, NumericalException failure)
    {
        RequireNoExplosion(course.Gauge.Pilot);
        if (course.Untried.Length > 0)
        {
            return HandOver(earlier, course, $"{MethodName(earlier)} failed ({failure.Message.TrimEnd('.')})");
        }

        if (course.Best is var (best, report))
        {
            return Conclude(best, report, course.Switching(from: earlier, to: best));
        }

        if (earlier is MatchingState matching)
        {
            string note = $"{failure.Message} The run keeps its state from step {earlier.Step}.";
            return new(matching.Stopped(), course.WithNote(note));
        }

        return null;
    }

    /// <summary>The method has finished, but its error is too large: it works on, hands over, or gives up.</summary>
    private static SupervisedState AfterShortfall(TrainingState state, ErrorReport report, double error, Course course)
    {
        double bestSoFar = course.Best?.Report.Size ?? double.PositiveInfinity;
        var withBest = error < bestSoFar ? course with { Best = (state, report) } : course;

        // A grid nearly always does better than more work by another method would.
        bool isGridNext = course.Untried is [Method.Grid, ..];
        bool isBestMethod = course.Best?.State.Options.Method == state.Options.Method;
        bool isGaining = !isBestMethod || error < (1 - LeastGain) * bestSoFar;
        bool isWorthMoreWork = isGaining && !isGridNext;
        if (isWorthMoreWork && FurtherWork.For(state, error, course) is { } extended)
        {
            return new(extended, withBest.Switching(from: state, to: extended));
        }

        // Velocity matching comes last only where it is known to do poorly, so it is kept for when all else fails.
        bool hasPromisingMethod = course.Untried is [not Method.Node, ..];
        if (hasPromisingMethod && state.Options.MaxSeconds is null)
        {
            return HandOver(state, withBest, Misplaced(MethodName(state), error));
        }

        return Conclude(state, report, course);
    }

    /// <summary>Ends the run with this state, or with an earlier one that was better.</summary>
    private static SupervisedState Conclude(TrainingState state, ErrorReport report, Course course)
    {
        if (course.Best is var (best, bestReport))
        {
            double error = state.Team.Agree(report.Size ?? 1);
            double bestError = state.Team.Agree(bestReport.Size!.Value);
            bool isAsGood = error <= bestError;
            if (!isAsGood)
            {
                string note = $"That was no better, so the run keeps its earlier result by {MethodName(best)}.";
                course = course.WithNote(note).Switching(from: state, to: best);
                state = best;
                report = bestReport;
            }
        }

        if (course.Accuracy is { } accuracy && !(report.Size <= accuracy))
        {
            string cause = report.Size is null
                ? "nothing can measure the error"
                : "the error stopped falling, or the time or the memory ran out";
            course = course.WithNote(Invariant($"{AccuracyNotePrefix} {accuracy:G3} was not reached: {cause}."));
        }

        return new(state, course with { Best = null }, report);
    }

    /// <summary>Turns to the next method. If none can start, the run falls back on a result that it has.</summary>
    private static SupervisedState HandOver(TrainingState state, Course course, string reason)
    {
        bool hasFallback = course.Best is not null || state is MatchingState;
        var options = new SolverOptions { Accuracy = course.Accuracy };
        var onward = course with { EarlierSteps = course.EarlierSteps + state.Step };
        try
        {
            return StartNextMethod(onward, options, state.Seed, reason, CancellationToken.None);
        }
        catch (Exception failure) when (IsRefusal(failure) && hasFallback)
        {
            RequireNoExplosion(course.Gauge.Pilot);
            course = course.WithNote($"No other method could take over. {failure.Message}") with { Untried = [] };
            var fallback = state is MatchingState matching ? matching.Stopped() : course.Best!.Value.State;
            return Review(fallback, course);
        }
    }

    /// <summary>
    /// Starts the first untried method that accepts the problem, and notes the reason if there is one. If no method
    /// accepts it, the first refusal stands.
    /// </summary>
    private static SupervisedState StartNextMethod(
        Course course,
        SolverOptions options,
        long seed,
        string? reason,
        CancellationToken cancellation
    )
    {
        bool hasAlternative = course.Untried.Length > 1;
        Exception? firstRefusal = null;
        TrainingState? state = null;
        while (state is null)
        {
            var method = course.Untried[0];
            var own = method == Method.Node ? options : new() { Method = method, Accuracy = course.Accuracy };
            course = course with { Untried = course.Untried[1..], StepLimit = int.MaxValue };
            try
            {
                state = MethodTable.Start(course.Gauge.Pilot, own, seed, cancellation);
            }
            catch (Exception failure) when (IsRefusal(failure) && hasAlternative)
            {
                RequireNoExplosion(course.Gauge.Pilot);
                firstRefusal ??= failure;
                if (course.Untried.Length == 0)
                {
                    throw firstRefusal;
                }

                string cause = $"{MethodTable.Name(method)} cannot be used ({failure.Message.TrimEnd('.')})";
                reason = reason is null ? cause : $"{reason}, and {cause}";
            }
        }

        if (reason is not null)
        {
            course = course.WithNote($"The run uses {MethodName(state)}, because {reason}.");
        }

        return Review(state, course);
    }

    /// <summary>
    /// No method can solve an equation whose paths explode, and the pilot simulation says when they do.
    /// </summary>
    private static void RequireNoExplosion(Pilot pilot)
    {
        try
        {
            if (Simulator.Obstacle(pilot.Dynamics) is null)
            {
                pilot.Rough(CancellationToken.None);
            }
        }
        catch (NumericalException failure) when (failure.InnerException is StiffnessException)
        {
            // An equation that is only too stiff to simulate may still have a solution.
        }
    }

    private static bool IsRefusal(Exception failure) => failure is NumericalException or InputException;

    private static string MethodName(TrainingState state) => MethodTable.Name(state.Options.Method);

    private static string Misplaced(string attempt, double error) =>
        $"{attempt} left {Verdict.Percent(error)} of the probability misplaced";
}
