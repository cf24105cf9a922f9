namespace Scvm.Baselines;

/// <summary>
/// A method that moves one cloud through equal time steps. The cloud is its first live array. Only a few checkpoints
/// are kept, and a query repeats the steps from the last of them before its time.
/// </summary>
internal abstract class ParticleMethod : Scheme
{
    // The number of particles over which an interaction is averaged.
    private const int Partners = 256;

    // A cloud of more coordinates than this keeps 20 checkpoints instead of 40.
    private const int SmallCloud = 50_000;

    private readonly Lazy<int[]> sizes;

    protected ParticleMethod(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
        : base(problem, options, seed)
    {
        Dynamics = dynamics;
        NonlocalTerms = new(dynamics, Observer.Plain(problem.Dimension), Precision.Bits64, Partners);
        sizes = new(() => [.. First().Select(array => array.Length)]);
    }

    public override int Steps => TimeSteps;

    public override int KeptSize => sizes.Value.Sum();

    public override IReadOnlyList<string> Notes =>
        [
            .. Dynamics.Notes,
            FormattableString.Invariant($"Samples come from {Count} particles, so larger ones repeat. ")
                + "Densities are kernel estimates, which blur edges.",
        ];

    protected Dynamics Dynamics { get; }

    protected NonlocalTerms NonlocalTerms { get; }

    protected int Count => Options.Particles!.Value;

    private double StepSize => Problem.Time / Steps;

    private int CheckpointInterval =>
        (int)Math.Ceiling(Steps / (Count * Problem.Dimension <= SmallCloud ? 40.0 : 20.0));

    public override double[] Times(int step, RandomKey key) => [step * StepSize];

    public override (double? Loss, double[]? Kept) Take(Standing standing, RandomKey key)
    {
        double[]? kept = standing.Step % CheckpointInterval == 0 ? Joined(standing.Live) : null;
        return (Advance(standing.Live, standing.Step, 1, key), kept);
    }

    public override Solution Solve(TrainingState state, Standing standing)
    {
        // Queries usually come in order of time, so each starts from where the last one ended if it can.
        Standing? latest = null;
        Standing StartFor(int step)
        {
            if (step == standing.Step)
            {
                return standing;
            }

            int checkpoint = step / CheckpointInterval;
            int checkpointStep = checkpoint * CheckpointInterval;
            if (latest is { } recent && recent.Step >= checkpointStep && recent.Step <= step)
            {
                return recent;
            }

            return new(Split(standing.Kept[checkpoint])) { Step = checkpointStep };
        }

        double[] CloudAt(int whole, double fraction)
        {
            var current = StartFor(whole).Copy();
            while (current.Step < whole)
            {
                Replay(current, fraction: 1);
                current = current with { Step = current.Step + 1 };
            }

            latest = current.Copy();
            if (fraction > 0)
            {
                Replay(current, fraction);
            }

            return current.Live[0];
        }

        ILaw At(double time)
        {
            var (whole, fraction) = Locate(time, standing.Step);
            if (time == 0)
            {
                return Problem.Initial.Restrict(Problem.Domain);
            }

            return new ParticleLaw(Problem.Dimension, new(() => CloudAt(whole, fraction)));
        }

        return new(state, At, null, () => null);
    }

    /// <summary>
    /// Moves the cloud in place through step number <paramref name="step"/>, from <paramref name="time"/> on for
    /// <paramref name="span"/>.
    /// </summary>
    protected abstract double? Move(double[][] live, int step, double time, double span, RandomKey key);

    private static double[] Joined(double[][] arrays) =>
        arrays.Aggregate(Array.Empty<double>(), (joined, array) => [.. joined, .. array]);

    private double[][] Split(double[] joined)
    {
        var arrays = new List<double[]>();
        int first = 0;
        foreach (int size in sizes.Value)
        {
            arrays.Add(joined[first..(first + size)]);
            first += size;
        }

        return [.. arrays];
    }

    /// <summary>Repeats a fraction of the next step in place, with the key that the run gave it.</summary>
    private void Replay(Standing current, double fraction) =>
        Advance(current.Live, current.Step, fraction, new BaselineState(this, current).NextKey);

    /// <summary>Takes a fraction of a step in place, and checks that the cloud is still finite.</summary>
    private double? Advance(double[][] live, int step, double fraction, RandomKey key)
    {
        var cloud = live[0];
        if (Dynamics.Interaction is not null && Count > Partners)
        {
            // The first particles are everyone's partners. Taking turns averages out the error of so few.
            int shift = Partners * Problem.Dimension;
            double[] rotated = [.. cloud.AsSpan(shift), .. cloud.AsSpan(0, shift)];
            rotated.CopyTo(cloud, 0);
        }

        double? loss = Move(live, step, step * StepSize, fraction * StepSize, key);
        if (!Spans.AreFinite(cloud))
        {
            throw new NumericalException(
                FormattableString.Invariant($"A particle left the finite numbers at t = {step * StepSize:G3}. ")
                    + "Lower solver.step, or check that the equation is finite where the mass goes."
            );
        }

        return loss;
    }
}
