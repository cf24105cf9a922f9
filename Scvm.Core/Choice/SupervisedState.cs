using System.Collections.Immutable;

namespace Scvm;

/// <summary>
/// A method's state together with the run's <see cref="Course"/>. Steps go to the method. Whenever it ends a round, the
/// <see cref="Supervisor"/> decides what follows. The solution's verdict holds its measured error.
/// </summary>
internal sealed class SupervisedState : TrainingState
{
    // A measurement holds a simulated cloud for each of its times, so this bounds the memory.
    private const int MostTimesAtOnce = 8;

    private readonly TrainingState inner;
    private readonly Lazy<Inspection> inspection;
    private readonly Lazy<ErrorReport> report;

    /// <summary>Supervises a method's state, whose errors may be known already.</summary>
    public SupervisedState(TrainingState inner, Course course, ErrorReport? known = null)
    {
        this.inner = inner;
        Course = course;
        RoundStart = inner;
        inspection = new(() => new(inner, course.Gauge));
        report = known is null ? new(Measure) : new(known);
    }

    public Course Course { get; }

    public override Problem Problem => inner.Problem;

    public override SolverOptions Options => inner.Options with { Accuracy = Course.Accuracy };

    public override long Seed => inner.Seed;

    public override IReadOnlyList<string> Notes => [.. Course.Notes, .. inner.Notes];

    public override int Step => Course.EarlierSteps + inner.Step;

    public override int PlannedSteps => Course.EarlierSteps + inner.PlannedSteps;

    public override double Loss => inner.Loss;

    internal override ImmutableList<(int Step, double Loss)> History => inner.History;

    internal override TrainingState Inner => inner;

    /// <summary>The state to return to if this round fails.</summary>
    private TrainingState RoundStart { get; init; }

    /// <summary>A state that no other method may take over from, such as a comparison method's.</summary>
    public static SupervisedState Alone(TrainingState inner) =>
        new(inner, new Course(new ErrorGauge(new Pilot(inner.Problem), inner.Seed, null)));

    /// <summary>The inverse of <see cref="ToArchive"/>, given the method's own state.</summary>
    public static SupervisedState Read(TrainingState inner, Archive archive) =>
        new(inner, Course.Read(inner.Problem, inner.Options, inner.Seed, archive), ErrorReport.Read(archive));

    /// <summary>
    /// This run with another accuracy. If it was finished and is not that accurate, it has steps to take again.
    /// </summary>
    public SupervisedState WithAccuracy(double accuracy)
    {
        if (inner.Options.IsBaseline)
        {
            throw new InputException(
                $"solver.accuracy has no meaning for {MethodTable.Name(inner.Options.Method)}. Leave it out."
            );
        }

        OptionCheck.Ranges(new() { Accuracy = accuracy });
        static bool StillHolds(string note) =>
            !note.StartsWith(Supervisor.AccuracyNotePrefix, StringComparison.Ordinal);
        var course = Course with
        {
            Accuracy = accuracy,
            Gauge = new(Course.Gauge.Pilot, Seed, accuracy),
            StepLimit = int.MaxValue,
            Notes = [.. Course.Notes.Where(StillHolds)],
        };
        return IsFinished ? Supervisor.Review(inner, course) : new(inner, course);
    }

    public override Batch Sample(RandomKey key) => inner.Sample(key);

    public override TrainingState Update(Batch batch) => Supervise(() => inner.Update(batch));

    public override Solution ToSolution()
    {
        var own = inspection.Value.Solution;
        return new(this, own.At, own.Flow, Judge) { Measurer = ErrorsAt, Refiner = inspection.Value.Refine };
    }

    public override string ToString() => inner.ToString();

    internal override TrainingState Advance(int steps)
    {
        TrainingState state = this;
        long end = (long)Step + steps;
        while (state is SupervisedState { IsFinished: false } current && state.Step < end)
        {
            // The method must pause where its round ends.
            int ahead = (int)Math.Min(end - state.Step, state.PlannedSteps - state.Step);
            state = current.Supervise(() => current.inner.Advance(ahead));
        }

        return state;
    }

    internal override TrainingState Within(int steps)
    {
        var course = Course with { StepLimit = (int)Math.Min(int.MaxValue, (long)inner.Step + steps) };

        // A run that asks for an accuracy may be cut short by the time, but does not stretch to fill it.
        int allowed = Course.Accuracy is null ? steps : Math.Min(steps, inner.PlannedSteps - inner.Step);
        return new SupervisedState(inner.Within(allowed), course) { RoundStart = RoundStart };
    }

    internal override TrainingState WithInner(TrainingState next)
    {
        bool isNewRound = (next as MatchingState)?.RoundNumber != (inner as MatchingState)?.RoundNumber;
        bool endsRound = next.IsFinished || isNewRound;
        return endsRound && !inner.IsFinished
            ? Supervisor.Review(next, Course)
            : new SupervisedState(next, Course) { RoundStart = RoundStart };
    }

    /// <summary>A finished run is saved with its errors, so that they are measured only once.</summary>
    internal override Archive ToArchive()
    {
        // A drift that is a function will be gone after loading, and with it the means to judge the solution.
        bool losesDrift = Problem.Equation.Terms.Any(term => term is CallbackTerm);
        var saved = inner;
        if (losesDrift && inner is MatchingState matching)
        {
            var judged = matching.Progress with { Verdict = inspection.Value.Residual };
            saved = new MatchingState(matching.Plan, judged);
        }

        var archive = saved.ToArchive();
        Course.WriteTo(archive);
        if (IsFinished || losesDrift)
        {
            report.Value.WriteTo(archive);
        }

        return archive;
    }

    /// <summary>Lets the method advance, and passes its result or its failure to the supervisor.</summary>
    private TrainingState Supervise(Func<TrainingState> advance)
    {
        TrainingState next;
        try
        {
            next = advance();
        }
        catch (NumericalException failure) when (!inner.IsFinished && !inner.Options.IsBaseline)
        {
            if (Supervisor.Recover(RoundStart, Course, failure) is { } recovered)
            {
                return recovered;
            }

            throw;
        }

        return WithInner(next);
    }

    private ErrorReport Measure()
    {
        try
        {
            return inspection.Value.AtUsualTimes();
        }
        catch (InputException refusal)
        {
            // A loaded run may lack a drift that was a function.
            return ErrorReport.None($"it cannot be measured ({refusal.Message.TrimEnd('.')})");
        }
    }

    private Verdict Judge() =>
        (inspection.Value.Residual ?? Verdict.WithoutResidual(report.Value)) with
        {
            Report = report,
            Limit = Course.Accuracy ?? Verdict.UsualLimit,
            Advice = new(() => Advice.For(inner, Course)),
        };

    /// <summary>The errors at any times. Only those that the run's report lacks are measured.</summary>
    private MeasuredError[] ErrorsAt(double[] times)
    {
        List<MeasuredError> fresh = [];
        if (report.Value.Unchecked is null)
        {
            var missing = times.Where(time => KnownErrorAt(time) is null).Distinct().Order();
            foreach (double[] chunk in missing.Chunk(MostTimesAtOnce))
            {
                fresh.AddRange(inspection.Value.At(chunk).Errors);
            }
        }

        MeasuredError? ErrorAt(double time) => KnownErrorAt(time) ?? fresh.Find(error => error.Time == time);
        return [.. times.Select(ErrorAt).OfType<MeasuredError>()];
    }

    /// <summary>The error that the report has for a time, up to the rounding of that time; otherwise null.</summary>
    private MeasuredError? KnownErrorAt(double time)
    {
        if (time == 0)
        {
            return new(0, 0, 0, Instrument.Start);
        }

        var found = report.Value.Errors.FirstOrDefault(error => Math.Abs(error.Time - time) <= 1e-12 * time);
        return found is null ? null : found with { Time = time };
    }
}
