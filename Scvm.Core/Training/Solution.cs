namespace Scvm;

/// <summary>A computed solution, with what it came from. It is immutable, and threads may share it.</summary>
public sealed class Solution : ISolution
{
    private readonly Func<double, ILaw> lawAt;
    private readonly Lazy<Verdict?> verdict;

    internal Solution(TrainingState state, Func<double, ILaw> lawAt, IFlow? flow, Func<Verdict?> assess) =>
        (State, this.lawAt, Flow, verdict) = (state, lawAt, flow, new(assess));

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

    internal Func<double[], MeasuredError[]> Measurer { get; init; } = _ => [];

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
    public double[][] Current(double time, double[][] points)
    {
        var flow = Flow ?? throw new InputException("This solution has no velocity, so it has no current.");
        double[] densities = Array.ConvertAll(At(time).LogDensity(points), value => Problem.Mass * Math.Exp(value));
        var velocities = new Queue<double[]>(flow.Velocity(time, [.. points.Where((_, k) => densities[k] > 0)]));
        double[] Flux(double density) =>
            density > 0 ? Array.ConvertAll(velocities.Dequeue(), v => density * v) : new double[Dimension];
        return Array.ConvertAll(densities, Flux);
    }

    /// <summary>The problem's size and the verdict.</summary>
    public override string ToString() =>
        Problem.IsStationary
            ? $"Steady state in dimension {Dimension}. {Verdict}"
            : FormattableString.Invariant($"Solution in dimension {Dimension} for t in [0, {Time}], ")
                + FormattableString.Invariant($"after {State.Step} steps. {Verdict}").TrimEnd();
}
