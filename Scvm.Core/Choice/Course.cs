using System.Text.Json;

namespace Scvm;

/// <summary>
/// What a run remembers besides its method's state: how it came to that method, and what else it may try.
/// </summary>
/// <param name="Gauge">Measures errors.</param>
internal sealed record Course(ErrorGauge Gauge)
{
    private const string BestPrefix = "best: ";

    /// <summary>The error that the user asked for.</summary>
    public double? Accuracy { get; init; }

    /// <summary>Whether the solver, and not the user, picks the method.</summary>
    public bool IsOpen { get; init; }

    /// <summary>The methods that have not been tried yet, in order.</summary>
    public Method[] Untried { get; init; } = [];

    /// <summary>The decisions so far, as sentences.</summary>
    public string[] Notes { get; init; } = [];

    /// <summary>The steps that other methods have taken.</summary>
    public int EarlierSteps { get; init; }

    /// <summary>The steps that the user's time limit leaves for the present method.</summary>
    public int StepLimit { get; init; } = int.MaxValue;

    /// <summary>The most accurate finished state that has been left behind, with its errors.</summary>
    public (TrainingState State, ErrorReport Report)? Best { get; init; }

    /// <summary>The course in an archive. A run that was saved without one was given its method.</summary>
    public static Course Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        var course = new Course(new ErrorGauge(new Pilot(problem), seed, options.Accuracy))
        {
            Accuracy = options.Accuracy,
        };
        if (!archive.Arrays.ContainsKey("course"))
        {
            return course;
        }

        double[] numbers = archive.Numbers("course", 3);
        return course with
        {
            IsOpen = numbers[0] == 1,
            EarlierSteps = (int)numbers[1],
            StepLimit = (int)numbers[2],
            Untried = [.. Archive.Take(archive.Texts, "untried").Select(Enum.Parse<Method>)],
            Notes = Archive.Take(archive.Texts, "decisions"),
            Best = ReadBest(problem, seed, archive.Part(BestPrefix)),
        };
    }

    public Course WithNote(string decision) => this with { Notes = [.. Notes, decision] };

    /// <summary>The course after one state has replaced another. The run's count of steps stays as it was.</summary>
    public Course Switching(TrainingState from, TrainingState to) =>
        this with
        {
            EarlierSteps = EarlierSteps + from.Step - to.Step,
        };

    public void WriteTo(Archive archive)
    {
        archive.Arrays["course"] = [IsOpen ? 1 : 0, EarlierSteps, StepLimit];
        archive.Texts["untried"] = [.. Untried.Select(method => method.ToString())];
        archive.Texts["decisions"] = Notes;
        if (Best is var (state, report))
        {
            var kept = state.ToArchive();
            kept.Texts["options"] = [StoredOptions.Write(state.Options).ToJsonString()];
            report.WriteTo(kept);
            archive.Include(BestPrefix, kept);
        }
    }

    private static (TrainingState, ErrorReport)? ReadBest(Problem problem, long seed, Archive kept)
    {
        if (kept.Texts.GetValueOrDefault("options") is not [var json] || ErrorReport.Read(kept) is not { } report)
        {
            return null;
        }

        var options = StoredOptions.Read(JsonElement.Parse(json));
        return (MethodTable.Read(problem, options, seed, kept), report);
    }
}
