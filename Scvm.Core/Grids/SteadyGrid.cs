namespace Scvm;

/// <summary>A steady state on a grid.</summary>
/// <param name="Equation">The equation.</param>
/// <param name="Cells">The cells' edges and masses.</param>
/// <param name="Error">The total variation from the steady state on a coarser grid.</param>
internal sealed record SteadyGrid(GridEquation Equation, Cells Cells, double Error)
{
    /// <summary>The draws and the normalised density.</summary>
    public GridLaw Law => new(Cells, Equation.Domain);

    /// <summary>The score and the velocity. The velocity times the density is the probability current.</summary>
    public GridField Field => new(Equation, AsSnapshot());

    public static SteadyGrid Read(Problem problem, Dynamics dynamics, Archive archive)
    {
        var equation = new GridEquation(problem, dynamics);
        var cells = Snapshot.Read(archive, "steady").Cells;
        double error = archive.Numbers("steady error", 1)[0];
        return new(equation, cells, error);
    }

    /// <summary>Each wall's rate and its share of the arrivals, and the mean time between two arrivals.</summary>
    public ExitFigures SteadyPassage()
    {
        WallExit[] walls = AsSnapshot().Walls(Equation);
        double total = walls.Sum(wall => wall.Rate);
        WallExit[] shares = [.. walls.Select(wall => wall with { Mass = total > 0 ? wall.Rate / total : 0 })];
        return new(Time: double.PositiveInfinity, Survival: 1, MeanTime: 1 / total, shares, Error);
    }

    public void Write(Archive archive)
    {
        AsSnapshot().Write(archive, "steady");
        archive.Arrays["steady error"] = [Error];
    }

    private Snapshot AsSnapshot() => new(Time: 0, Cells, Step: 0, Tail: 0);
}
