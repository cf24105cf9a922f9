using static System.FormattableString;

namespace Scvm;

/// <summary>A computed solution, with what it came from. It is immutable, and threads may share it.</summary>
/// <example>
/// <code>
/// ILaw law = solution.At(1);
/// double[] logDensities = law.LogDensity([[0, 0], [1, 0.5]]);
/// double[][] samples = law.Sample(100, key);
/// Console.WriteLine(solution.Verdict);
/// </code>
/// </example>
public sealed class Solution : ISolution
{
    private readonly Func<double, ILaw> lawAt;
    private readonly Lazy<Verdict?> verdict;

    internal Solution(TrainingState state, Func<double, ILaw> lawAt, IFlow? flow, Func<Verdict?> assess)
    {
        State = state;
        Flow = flow;
        this.lawAt = lawAt;
        verdict = new(assess);
    }

    /// <summary>The training state that this is the solution of, with the problem, settings and seed.</summary>
    public TrainingState State { get; }

    /// <summary>The problem.</summary>
    public Problem Problem => State.Problem;

    /// <inheritdoc/>
    public int Dimension => Problem.Dimension;

    /// <inheritdoc/>
    public double Time => Problem.Time;

    /// <summary>
    /// The velocity, score and flow map. Only a comparison method that just moves particles has none.
    /// </summary>
    public IFlow? Flow { get; }

    /// <summary>The solution's own measure of its error. Every method gives one.</summary>
    public Verdict? Verdict => verdict.Value;

    /// <summary>Answers <see cref="ErrorsAt"/>. Only a run that checks its error sets it.</summary>
    internal Func<double[], MeasuredError[]> Measurer { get; init; } = _ => [];

    /// <summary>Answers <see cref="RefinedLogDensity"/>. Only a supervised run sets it.</summary>
    internal Func<double, double[][], int, RandomKey, Measurement[]> Refiner { get; init; } =
        (_, _, _, _) => throw new InputException("This solution's densities cannot be refined.");

    /// <summary>
    /// The measured error at each of some times, or nothing if the verdict is unchecked. A time that is not among the
    /// verdict's own is measured now, which may take a second or so.
    /// </summary>
    /// <example><code>double atHalfTime = solution.ErrorsAt(solution.Time / 2)[0].TotalVariation;</code></example>
    public IReadOnlyList<MeasuredError> ErrorsAt(params double[] times) =>
        Measurer([.. times.Select(time => Problem.CheckTime(time))]);

    /// <summary>
    /// The log density at each point after a correction by reverse paths, with its standard error. As the paths grow in
    /// number it tends to the true log density, also far out in the tails.
    /// </summary>
    /// <example><code>var (value, error) = solution.RefinedLogDensity(1, [[2.5, 0]], 100, key)[0];</code></example>
    /// <exception cref="InputException">The method or the equation allows no reverse paths.</exception>
    public Measurement[] RefinedLogDensity(double time, double[][] points, int paths, RandomKey key) =>
        Refiner(Problem.CheckTime(time), points, paths, key);

    /// <inheritdoc/>
    public ILaw At(double time) => lawAt(Problem.CheckTime(time));

    /// <summary>
    /// The probability current at each point: the velocity times the density, which includes the mass.
    /// </summary>
    /// <exception cref="InputException">The solution has no velocity.</exception>
    /// <example><code>double[] current = solution.Current(1, [[0.5, 0]])[0];</code></example>
    public double[][] Current(double time, double[][] points)
    {
        var flow = Flow ?? throw new InputException("This solution has no velocity, so it has no current.");
        double[] densities = Array.ConvertAll(At(time).LogDensity(points), value => Problem.Mass * Math.Exp(value));

        // The velocity is asked for only where there is mass, since it may have no value elsewhere.
        int[] occupied = [.. Enumerable.Range(0, densities.Length).Where(k => densities[k] > 0)];
        double[][] velocities = flow.Velocity(time, [.. occupied.Select(k => points[k])]);
        double[][] currents = Array.ConvertAll(densities, _ => new double[Dimension]);
        foreach (var (k, velocity) in occupied.Zip(velocities))
        {
            currents[k] = Array.ConvertAll(velocity, component => densities[k] * component);
        }

        return currents;
    }

    /// <summary>The problem's size and the verdict.</summary>
    public override string ToString()
    {
        if (Problem.IsStationary)
        {
            return $"Steady state in dimension {Dimension}. {Verdict}";
        }

        string size = Invariant($"Solution in dimension {Dimension} for t in [0, {Time}]");
        return Invariant($"{size}, after {State.Step} steps. {Verdict}").TrimEnd();
    }
}
