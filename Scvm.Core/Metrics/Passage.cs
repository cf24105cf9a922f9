namespace Scvm;

/// <summary>
/// The first passage to a problem's absorbing walls, up to one time. In a steady state the time is infinite, the mean
/// time is that between two arrivals, and a wall's mass is its share of the arrivals.
/// </summary>
/// <example>
/// <code>
/// var free = new Problem(Equation.Diffusion(0.5), Distribution.Gaussian([0], 0.01), Time: 1);
/// Solution escape = Solver.Solve(free with { Domain = [Boundary.Absorbing(-1, 1)] });
/// var passage = Passage.Of(escape, time: 1);
/// double survival = passage.Survival;
/// double throughLowerWall = passage.Walls[0].Mass;
/// </code>
/// </example>
public sealed class Passage
{
    internal Passage(ExitFigures figures)
    {
        Time = figures.Time;
        Survival = figures.Survival;
        MeanTime = figures.MeanTime;
        Walls = [.. figures.Walls];
        Error = figures.Error;
    }

    /// <summary>The time.</summary>
    public double Time { get; }

    /// <summary>
    /// The share of the mass that is left. With the masses of the walls that have no reset it sums to 1.
    /// </summary>
    public double Survival { get; }

    /// <summary>
    /// The integral of the survival so far. Once the survival is small, it is the mean time of absorption.
    /// </summary>
    public double MeanTime { get; }

    /// <summary>The absorbing walls, by variable and with the lower one first.</summary>
    public IReadOnlyList<WallExit> Walls { get; }

    /// <summary>
    /// The uncertainty of the survival and of the walls' masses: the difference from a coarser grid, or the standard
    /// error of a simulation.
    /// </summary>
    public double Error { get; }

    /// <summary>The passage in a solution at a time.</summary>
    /// <exception cref="InputException">No wall absorbs, or the time is outside the solved range.</exception>
    public static Passage Of(Solution solution, double time)
    {
        if (!solution.Problem.Absorbs || solution.State.Inner is not IAbsorbingState state)
        {
            throw new InputException(
                "No wall of this problem absorbs, so nothing leaves. "
                    + "Give a variable's domain boundary = \"absorbing\", and solve again."
            );
        }

        return new(state.PassageAt(solution.Problem.CheckTime(time)));
    }

    /// <summary>The survival and the mean time, in a line.</summary>
    public override string ToString() =>
        double.IsInfinity(Time)
            ? FormattableString.Invariant($"Mean time between arrivals {MeanTime:G4}")
            : FormattableString.Invariant($"By t = {Time:G4}: survival {Survival:G4}, mean time {MeanTime:G4}");
}
