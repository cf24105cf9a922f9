namespace Scvm.Baselines;

/// <summary>
/// The method sde. Within each of its time steps, the simulator takes as many as its measured error asks for.
/// </summary>
internal sealed class ControlledSimulation(
    Problem problem,
    Dynamics dynamics,
    SolverOptions options,
    long seed,
    Simulator simulator
) : ParticleMethod(problem, dynamics, options, seed)
{
    public override IReadOnlyList<string> Notes =>
        [
            .. base.Notes,
            FormattableString.Invariant(
                $"Their measured error asks for {simulator.Plan.Steps:N0} steps of the simulator."
            ),
        ];

    public override double[][] First() => [simulator.Start(Count, KeyFor("paths"))];

    public override Archive ToArchive()
    {
        // An older Scvm would repeat these steps by Euler's method.
        var archive = new Archive { Version = 2 };
        simulator.Plan.WriteTo(archive);
        return archive;
    }

    protected override double? Move(double[][] live, int step, double time, double span, RandomKey key)
    {
        simulator.Advance(live[0], time, time + span, key);
        return null;
    }
}
