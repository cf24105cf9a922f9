using System.Collections.Immutable;
using static System.FormattableString;

namespace Scvm.Baselines;

/// <summary>What stays the same throughout one run of a comparison method, and how that method takes a step.</summary>
/// <param name="problem">What is solved.</param>
/// <param name="options">The options, with every choice made.</param>
/// <param name="seed">The seed of the run.</param>
internal abstract class Scheme(Problem problem, SolverOptions options, long seed)
{
    public Problem Problem => problem;

    public SolverOptions Options => options;

    public long Seed => seed;

    public abstract int Steps { get; }

    public abstract IReadOnlyList<string> Notes { get; }

    /// <summary>The length of each entry of <see cref="Standing.Kept"/>.</summary>
    public virtual int KeptSize => 0;

    /// <summary>The arrays that steps change, before the first step.</summary>
    public abstract double[][] First();

    /// <summary>The times that a step works on.</summary>
    public abstract double[] Times(int step, RandomKey key);

    /// <summary>
    /// Takes one step in place on the live arrays. Gives its loss, if it has one, and any result that later steps or
    /// queries need.
    /// </summary>
    public abstract (double? Loss, double[]? Kept) Take(Standing standing, RandomKey key);

    /// <summary>The solution as far as the run has come.</summary>
    public abstract Solution Solve(TrainingState state, Standing standing);

    /// <summary>Whatever the scheme cannot rebuild from its problem and options.</summary>
    public virtual Archive ToArchive() => new();

    /// <summary>
    /// How many equal steps of at most <see cref="SolverOptions.Step"/> reach the final time. The factor keeps rounding
    /// error from adding one.
    /// </summary>
    protected int TimeSteps => (int)Math.Ceiling(problem.Time / options.Step!.Value * (1 - 1e-12));

    protected bool IsPaper => options.Recipe == Recipe.Paper;

    protected RandomKey KeyFor(string purpose) => new RandomKey(seed).Split(purpose);

    /// <summary>
    /// A time as whole steps and a fraction of the next one. Rounding error does not start another step.
    /// </summary>
    protected (int Whole, double Fraction) Locate(double time, int stepsDone)
    {
        double steps = time / problem.Time * TimeSteps;
        if (Math.Abs(steps - Math.Round(steps)) < 1e-9)
        {
            steps = Math.Round(steps);
        }

        if (steps <= stepsDone)
        {
            return ((int)steps, steps - (int)steps);
        }

        double reached = problem.Time * stepsDone / TimeSteps;
        throw new InputException(
            Invariant($"This run has only reached t = {reached:G4}, so it has no law at {time}. Finish it first.")
        );
    }

    /// <summary>
    /// The points of a law, end to end: independent under the paper's recipe, and otherwise a Sobol sample.
    /// </summary>
    protected double[] DrawPoints(Distribution law, int count, RandomKey key)
    {
        if (IsPaper)
        {
            return law.SampleFlat(0, count, key);
        }

        var points = new double[count * law.Dimension];
        law.Draw(points, key);
        return points;
    }
}

/// <summary>What changes during a run of a comparison method.</summary>
/// <param name="Live">Arrays that steps change in place, until a state holds them.</param>
internal sealed record Standing(double[][] Live)
{
    public int Step { get; init; }

    public double Loss { get; init; }

    /// <summary>Results of earlier steps, which never change.</summary>
    public ImmutableList<double[]> Kept { get; init; } = [];

    public ImmutableList<(int Step, double Loss)> History { get; init; } = [];

    /// <summary>The sum of the losses since the last entry of the history.</summary>
    public double RecentLoss { get; init; }

    public Standing Copy() => this with { Live = [.. Live.Select(array => array.ToArray())] };
}
