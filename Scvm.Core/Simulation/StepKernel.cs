namespace Scvm;

/// <summary>From a time on: the drift for a span, the noise for a span, and the drift again.</summary>
internal readonly record struct SplitStage(double Time, double DriftBefore, double Noise, double DriftAfter = 0);

/// <summary>A <see cref="Splitting"/> compiled for many paths. A path whose step is unstable becomes NaN.</summary>
internal sealed class StepKernel
{
    // Each path interacts with this many others in a step.
    private const int Partners = 256;

    private readonly NonlocalTerms nonlocal;
    private readonly Kernel kernel;
    private readonly bool hasPartners;

    public StepKernel(Problem problem, Dynamics dynamics, Precision precision)
    {
        Dimension = problem.Dimension;
        nonlocal = new(dynamics, Observer.Plain(Dimension), Precision.Bits64, Partners);
        hasPartners = dynamics.Interaction is not null;
        var splitting = new Splitting(problem, dynamics, nonlocal);
        NormalCount = splitting.Normals.Size;
        HasSquareRootWall = splitting.HasSquareRootWall;
        JoinsHalves = !nonlocal.AreEstimated && !problem.Domain.Any(range => range.HasWall);

        var x = Variables.Position(Dimension);
        var time = Variables.Time;

        // The three spans are those of a SplitStage.
        var spans = Expr.Fresh(3);
        var scales = Expr.Fresh(Dimension);
        var (end, roughness) = splitting.Drift(x, time, spans[0]);
        end = splitting.Noise(end, time + spans[0], spans[1]);
        if (!JoinsHalves)
        {
            (end, var laterRoughness) = splitting.Drift(end, time + spans[0], spans[2]);
            roughness = Expr.Abs(roughness) + Expr.Abs(laterRoughness);
        }

        end = splitting.Reflected(end, time + spans[0]);

        // A step is unstable if its roughness is above the variable's spread plus its size.
        end = Expr.IfPositive(Expr.Abs(roughness) - scales - Expr.Abs(x), double.NaN, end);
        var signature = new Signature
        {
            Shared = [scales],
            PerGroup = [.. nonlocal.PerGroup, spans],
            PerPoint = [.. nonlocal.PerPoint, splitting.Normals],
            Outputs = [end],
        };
        kernel = new(signature, precision);
        Absorption = problem.Absorbs ? new(problem, dynamics) : null;

        // The constants are the work of a normal number, of an entry of a partner, and of a call of a delegate.
        Cost = Work.Of(end, precision) + 20 * NormalCount;
        Cost += hasPartners ? Partners * (Work.Of(dynamics.Interaction!, Precision.Bits64) + 16 * Dimension) : 0;
        Cost += HasSquareRootWall ? SquaredBessel.Cost : 0;
        Cost += 2000 * dynamics.Callbacks.Count;
        Cost += Absorption?.Cost ?? 0;

        // Heun's method takes each step of a mean field twice.
        Cost *= IsMeanField ? 2 : 1;
    }

    public int Dimension { get; }

    /// <summary>How many normal numbers one path takes in one step.</summary>
    public int NormalCount { get; }

    /// <summary>What must follow each step if a wall absorbs.</summary>
    public Absorption? Absorption { get; }

    public bool HasSquareRootWall { get; }

    /// <summary>Whether a step needs a <see cref="MeanField"/>.</summary>
    public bool IsMeanField => nonlocal.AreEstimated;

    /// <summary>
    /// Whether the second half step of the drift is left to the next stage, to be taken with its first half. That saves
    /// half the work. It is not done at walls, where a path must be reflected once, after the whole step.
    /// </summary>
    public bool JoinsHalves { get; }

    /// <summary>The <see cref="Work"/> of one step of one path.</summary>
    public double Cost { get; }

    /// <summary>The stages of Strang's splitting through these times. Stage k takes the noise of step k.</summary>
    public SplitStage[] Stages(ReadOnlySpan<double> times)
    {
        List<SplitStage> stages = [];

        // This is the half step of the drift that the previous stage has left undone.
        double pending = 0;
        for (int k = 0; k + 1 < times.Length; k++)
        {
            double span = times[k + 1] - times[k];
            stages.Add(new(times[k] - pending, pending + span / 2, span, JoinsHalves ? 0 : span / 2));
            pending = JoinsHalves ? span / 2 : 0;
        }

        if (JoinsHalves)
        {
            stages.Add(new(times[^1] - pending, DriftBefore: pending, Noise: 0));
        }

        return [.. stages];
    }

    /// <summary>
    /// The mean field of a cloud. Its points take turns as partners, which averages out the error of so few.
    /// </summary>
    public MeanField MeanFieldOf(double[] cloud, double time, int turn)
    {
        if (!IsMeanField)
        {
            return MeanField.None;
        }

        // The partners are the cloud's first points, so the cloud is rotated, and the velocities are rotated back.
        int count = cloud.Length / Dimension;
        int shift = hasPartners ? (int)((long)turn * Partners % count) * Dimension : 0;
        double[] rotated = [.. cloud.AsSpan(shift), .. cloud.AsSpan(0, shift)];
        var (groups, inputs) = nonlocal.Estimate(Groups.One(count, time), rotated, new RandomKey(turn));

        // The group's row holds the time and then the expectations.
        double[] means = groups.Rows[1..];
        if (inputs is not [_, var extra])
        {
            return new(means, null);
        }

        return new(means, [.. extra[^shift..], .. extra[..^shift]]);
    }

    /// <summary>A cloud after some stages that all use the same normal numbers.</summary>
    public double[] Apply(double[] cloud, SplitStage[] stages, double[] normals, MeanField field, double[] scales)
    {
        double[] moved = [.. cloud];
        double[][] inputs = field.Extra is null ? [moved, normals] : [moved, field.Extra, normals];
        foreach (var stage in stages)
        {
            double[] row = [stage.Time, .. field.Means, stage.DriftBefore, stage.Noise, stage.DriftAfter];
            kernel.Run(scales, Groups.One(cloud.Length / Dimension, row), inputs, [moved]);
        }

        return moved;
    }

    /// <summary>
    /// Takes independent paths through all the stages. The normal numbers are stages × paths × entries.
    /// </summary>
    public void Scan(double[] starts, double[] ends, int count, SplitStage[] stages, double[] normals, double[] scales)
    {
        var rows = new double[4 * stages.Length];
        foreach (var (k, stage) in stages.Index())
        {
            ReadOnlySpan<double> row = [stage.Time, stage.DriftBefore, stage.Noise, stage.DriftAfter];
            row.CopyTo(rows.AsSpan(4 * k));
        }

        kernel.Scan(scales, new(stages.Length, count, rows), [starts, normals], [ends], [stages.Length - 1]);
    }
}
