namespace Scvm;

/// <summary>
/// A stretch of steps with its own cosine decay. Accuracy comes at the end of a decay, so a run is a series of ever longer rounds,
/// and the verdict after each decides whether another follows. The lengths count steps, so a seed gives the same run on a slow machine.
/// </summary>
/// <param name="Number">Counted from 1; round 0 is empty, and ends with the verdict on the frame alone.</param>
/// <param name="Start">The steps taken before it.</param>
/// <param name="End">The steps taken after it.</param>
internal sealed record Round(int Number, int Start, int End)
{
    private const int PaperIterations = 100_000, Growth = 4;

    /// <summary>The steps that the user's time limit leaves for the whole run.</summary>
    public int Limit { get; init; } = int.MaxValue;

    /// <summary>The first round, or null if it depends on the verdict on the untrained flow.</summary>
    public static Round? Fixed(SolverOptions options) =>
        options.Iterations is { } steps ? new(1, 0, steps) : options is { Recipe: Recipe.Paper, TargetError: null } ? new(1, 0, PaperIterations) : null;

    /// <summary>The round after this one, or this one if the run is over.</summary>
    public Round Next(Plan plan, double error, double? previousError)
    {
        var options = plan.Options;
        double target = options.TargetError ?? (Number == 0 ? 1e-7 : 1e-5);
        bool isWanted = (options.TargetError ?? options.MaxSeconds) is not null
            ? Number < 3 || error < 0.8 * previousError || options.MaxSeconds is not null
            : Number < 2 || (Number == 2 && error > 0.02);
        long length = Math.Min(Number == 0 ? (long)Tune.Get("first", 1000) : (long)Growth * (End - Start), (long)Limit - End);
        return error > target && isWanted && length > (End - Start) / 2 ? this with { Number = Number + 1, Start = End, End = (int)(End + length) } : this;
    }

    /// <summary>The learning rate of the step after <paramref name="step"/> steps. Past the round's end it stays at its last value.</summary>
    public double Rate(Settings settings, int step)
    {
        double fraction = End > Start ? Math.Min(1, (double)(step - Start) / (End - Start)) : 1;
        return settings.LearningRate * (settings.Recipe == Recipe.Paper
            ? Adam.CosineDecay(fraction, last: 0.01)
            : Math.Min(1, (step - Start + 1) / Math.Clamp((End - Start) / 20.0, 1, 200)) * Math.Pow(Adam.CosineDecay(fraction, last: 0.002), Tune.Get("decaypow", 1)));
    }
}
