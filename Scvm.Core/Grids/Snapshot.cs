namespace Scvm;

/// <summary>A grid solution at one time, with all that is needed to go on from it.</summary>
/// <param name="Time">The time.</param>
/// <param name="Cells">The law of what survives.</param>
/// <param name="Step">The next time step to try.</param>
/// <param name="Tail">The mass allowed in each margin of the box. It falls if mass keeps leaking.</param>
internal sealed record Snapshot(double Time, Cells Cells, double Step, double Tail)
{
    // A stored snapshot begins with this many numbers, in the order of Write, and goes on with the exits.
    private const int Scalars = 8;

    /// <summary>The share of the mass that no wall has absorbed for good.</summary>
    public double Survival { get; init; } = 1;

    /// <summary>The integral of <see cref="Survival"/> so far.</summary>
    public double MeanTime { get; init; }

    /// <summary>What each wall has absorbed: the lower and the upper one of each variable in turn.</summary>
    public double[] Exits { get; init; } = new double[GridOperator.Ends];

    /// <summary>
    /// The share that has left through the open sides of the box. The rest was rescaled to make up for it.
    /// </summary>
    public double Lost { get; init; }

    /// <summary>The operations so far, in about the seconds that one core takes for them.</summary>
    public double Work { get; init; }

    /// <summary>
    /// The step beyond which solves along each variable in turn could not grow; infinite if there is none.
    /// </summary>
    public double StalledStep { get; init; } = double.PositiveInfinity;

    /// <summary>Whether the solution has become so slow that its steps stalled; see <see cref="Marcher"/>.</summary>
    public bool IsSlow => double.IsFinite(StalledStep);

    public static Snapshot Read(Archive archive, string name)
    {
        Axis ReadAxis(string variable)
        {
            double[] ends = archive.Numbers($"{name} {variable} ends", 4);
            double[] edges = archive.Numbers($"{name} {variable} edges");
            return new(edges, (AxisEnd)ends[0], (AxisEnd)ends[1]) { LowPower = ends[2], HighPower = ends[3] };
        }

        var x = ReadAxis("x");
        var y = ReadAxis("y");
        double[] numbers = archive.Numbers(name, Scalars + GridOperator.Ends);
        var cells = new Cells(x, y, archive.Numbers($"{name} masses", x.Count * y.Count));
        return new(numbers[0], cells, numbers[1], numbers[2])
        {
            Survival = numbers[3],
            MeanTime = numbers[4],
            Lost = numbers[5],
            Work = numbers[6],
            StalledStep = numbers[7],
            Exits = numbers[Scalars..],
        };
    }

    /// <summary>The mass and the flux through each absorbing wall.</summary>
    public WallExit[] Walls(GridEquation equation)
    {
        var system = new GridOperator(equation, Cells.X, Cells.Y) { Survival = Survival };
        var rates = new double[system.Length];
        system.Rate(Time, system.Pack(Cells), rates);
        WallExit Exit((int Variable, int Side) wall)
        {
            int end = 2 * wall.Variable + wall.Side;
            double flux = system.EndKinds[end] == AxisEnd.Absorbing ? Math.Max(0, rates[system.TallyStart + end]) : 0;
            return new(wall.Variable, wall.Side == 1, Exits[end], Survival * flux);
        }

        return [.. ExitFigures.WallsOf(equation.Domain).Select(Exit)];
    }

    public void Write(Archive archive, string name)
    {
        archive.Arrays[name] = [Time, Step, Tail, Survival, MeanTime, Lost, Work, StalledStep, .. Exits];
        archive.Arrays[$"{name} masses"] = Cells.Masses;
        WriteAxis("x", Cells.X);
        WriteAxis("y", Cells.Y);

        void WriteAxis(string variable, Axis axis)
        {
            archive.Arrays[$"{name} {variable} ends"] = [(int)axis.Low, (int)axis.High, axis.LowPower, axis.HighPower];
            archive.Arrays[$"{name} {variable} edges"] = axis.Edges;
        }
    }
}
