using System.Collections.Immutable;

namespace Scvm;

/// <summary>A run that asks for a steady state. It has one step, which finds that state.</summary>
internal sealed class SteadyState : TrainingState, IAbsorbingState
{
    private const string NotesName = "steady notes";
    private const string DoubtName = "steady doubt";
    private const string FiguresName = "steady figures";

    private readonly Run run;
    private readonly SteadyResult? result;

    private SteadyState(Run run, SteadyResult? result)
    {
        this.run = run;
        this.result = result;
    }

    public override Problem Problem => run.Problem;

    public override SolverOptions Options => run.Options;

    public override long Seed => run.Seed;

    public override IReadOnlyList<string> Notes => [.. run.Dynamics.Value.Notes, .. result?.Notes ?? []];

    public override int Step => result is null ? 0 : 1;

    public override int PlannedSteps => 1;

    public override double Loss => result?.Error.Value ?? 0;

    internal override ImmutableList<(int Step, double Loss)> History => [];

    public static SteadyState Init(Problem problem, SolverOptions options, long seed)
    {
        var dynamics = Dynamics.Of(problem);
        SteadySolver.Check(problem, dynamics, options);
        if (Team.Current.Size != 1)
        {
            throw new InputException(
                "A steady state is found in one process, on all its threads. Start it without MPI."
            );
        }

        var run = new Run(problem, new Lazy<Dynamics>(dynamics), options, seed);
        return new(run, null);
    }

    public static SteadyState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        var run = new Run(problem, new(() => Dynamics.Of(problem)), options, seed);
        if (!archive.Texts.TryGetValue(NotesName, out string[]? notes))
        {
            return new(run, null);
        }

        double[] figures = archive.Numbers(FiguresName, 3);
        string? doubt = Archive.Take(archive.Texts, DoubtName).FirstOrDefault();
        var error = new Measurement(figures[0], figures[1]);
        var result = new SteadyResult(archive, error, (Instrument)figures[2], notes) { Doubt = doubt };
        return new(run, result);
    }

    /// <summary>This run, or an unfinished one if its result is not that accurate.</summary>
    public SteadyState WithAccuracy(double accuracy) =>
        new(run with { Options = Options with { Accuracy = accuracy } }, Loss <= accuracy ? result : null);

    public override Batch Sample(RandomKey key) => new(run, key, [Problem.Time], key);

    public override TrainingState Update(Batch batch)
    {
        if (IsFinished)
        {
            throw new InputException(
                "This steady state is complete. For a better one, ask for a lower solver.accuracy."
            );
        }

        return Solved(batch.Open<RandomKey>(run), CancellationToken.None);
    }

    /// <summary>The finished run.</summary>
    public SteadyState Solved(RandomKey key, CancellationToken cancellation)
    {
        var task = new SteadyTask(Problem, run.Dynamics.Value, Options.Accuracy, key, cancellation);
        return new(run, result ?? SteadySolver.Solve(task, Options.Method));
    }

    public override Solution ToSolution()
    {
        if (result is null)
        {
            throw new InputException("The steady state has not been found yet. Finish the run first.");
        }

        var field = SteadyField.Read(Problem, run.Dynamics.Value, result.Archive);
        MeasuredError ErrorAt(double time) =>
            new(time, result.Error.Value, result.Error.StandardError, result.MeasuredBy);
        var report = new ErrorReport([ErrorAt(Problem.Time)], IsBroken: result.Doubt is not null);
        var verdict = Verdict.WithoutResidual(report) with
        {
            Report = new(report),
            Limit = Options.Accuracy ?? Verdict.UsualLimit,
            Advice = new(result.Doubt ?? "A lower solver.accuracy spends more work, which may help."),
            IsSteady = true,
        };
        return new(this, _ => field.Law, new SteadyFlow(Problem, field), () => verdict)
        {
            Measurer = times => Array.ConvertAll(times, ErrorAt),
        };
    }

    /// <summary>Only a grid finds a steady state with a reset.</summary>
    public ExitFigures PassageAt(double time) =>
        SteadyGrid.Read(Problem, run.Dynamics.Value, result!.Archive).SteadyPassage();

    public double[][][] Survivors(double[] times, int count, RandomKey key) =>
        [.. Enumerable.Repeat(ToSolution().At(0).Sample(count, key), times.Length)];

    public override string ToString() => IsFinished ? "Steady state found" : "Looking for the steady state";

    internal override Archive ToArchive()
    {
        var archive = new Archive { Version = 2 };
        if (result is not null)
        {
            archive.Include("", result.Archive);
            archive.Texts[NotesName] = result.Notes;
            archive.Texts[DoubtName] = result.Doubt is null ? [] : [result.Doubt];
            archive.Arrays[FiguresName] = [result.Error.Value, result.Error.StandardError, (int)result.MeasuredBy];
        }

        return archive;
    }

    /// <summary>What is fixed for the whole run.</summary>
    private sealed record Run(Problem Problem, Lazy<Dynamics> Dynamics, SolverOptions Options, long Seed);
}
