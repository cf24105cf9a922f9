namespace Scvm;

/// <summary>What one absorbing wall has taken. Both figures are shares of the starting mass.</summary>
/// <param name="Variable">The index of the wall's variable.</param>
/// <param name="IsMax">Whether the wall is at that variable's max, and not at its min.</param>
/// <param name="Mass">
/// What has left through it so far. With a reset it is the mean number of arrivals, and may exceed 1.
/// </param>
/// <param name="Rate">The flux through it, which is the density of the time of arrival there.</param>
/// <example>
/// <code>
/// var decision = new Problem(Equation.Diffusion(0.5), Distribution.Point([0.25]), Time: 0.1)
/// {
///     Domain = [Boundary.Absorbing(-1, 1)],
/// };
/// var solved = Solver.Solve(decision, new SolverOptions { Accuracy = 0.01 });
/// foreach (WallExit wall in Passage.Of(solved, 0.1).Walls)
/// {
///     string side = wall.IsMax ? "upper" : "lower";
///     Console.WriteLine($"The {side} wall has taken {wall.Mass}, and now takes {wall.Rate} per unit of time.");
/// }
/// </code>
/// </example>
public sealed record WallExit(int Variable, bool IsMax, double Mass, double Rate);

/// <summary>What a method has found out about absorption up to one time; see <see cref="Passage"/>.</summary>
internal sealed record ExitFigures(double Time, double Survival, double MeanTime, WallExit[] Walls, double Error)
{
    /// <summary>
    /// The absorbing walls of a domain, in the order of <see cref="Walls"/>. Side 0 is the min, and side 1 the max.
    /// </summary>
    public static (int Variable, int Side)[] WallsOf(IReadOnlyList<Boundary> domain)
    {
        var ends = Enumerable.Range(0, 2 * domain.Count).Select(end => (Variable: end / 2, Side: end % 2));
        return [.. ends.Where(wall => domain[wall.Variable].Absorbs(wall.Side))];
    }
}

/// <summary>The state of a method that can solve problems with absorbing walls.</summary>
internal interface IAbsorbingState
{
    ExitFigures PassageAt(double time);

    /// <summary>
    /// Draws of the survivors at each of some ascending times, as cheaply as the method can give them.
    /// </summary>
    double[][][] Survivors(double[] times, int count, RandomKey key);
}
