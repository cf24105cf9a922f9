namespace Scvm;

/// <summary>
/// A density in closed form, in any dimension. A draw starts from a pool of earlier ones and moves on by its own
/// randomness: Hamiltonian moves within a well, and jumps to draws of a fitted density, which pass between wells.
/// Both have a Metropolis test, so whatever error the pool has only shrinks.
/// </summary>
internal sealed class GibbsLaw(Expr logDensity, Expr score, DensityForm form) : ILaw
{
    public const string PoolName = "pool";

    private const int RoundsPerDraw = 3;

    private readonly Boundary[] domain = [.. form.Domain];

    public int Dimension => domain.Length;

    public Expr Score => score;

    public HamiltonianMoves Moves { get; } = new(logDensity, score, [.. form.Domain]);

    /// <summary>The earlier draws, end to end.</summary>
    public required double[] Pool { get; init; }

    /// <summary>The <see cref="HamiltonianMoves.Metric"/> of the pool.</summary>
    public required double[] Metric { get; init; }

    /// <summary>The leapfrog step.</summary>
    public required double Step { get; init; }

    /// <summary>The fitted density that jumps are drawn from.</summary>
    public required FittedDensity Proposal { get; init; }

    /// <summary>The logarithm of the integral of the density's formula.</summary>
    public double LogIntegral { get; init; }

    public static GibbsLaw Read(Problem problem, Dynamics dynamics, Archive archive)
    {
        var form = DensityForm.Read(problem, dynamics, archive);
        double[] figures = archive.Numbers("pool figures", 2);
        Expr[] formulas = Archive.Take(archive.Expressions, "log density and score");
        return new(formulas[0], formulas[^1], form)
        {
            Pool = archive.Numbers(PoolName),
            Metric = archive.Numbers("metric", HamiltonianMoves.MetricSize(problem.Domain)),
            Proposal = FittedDensity.FromArray(archive.Numbers("proposal"), form),
            Step = figures[0],
            LogIntegral = figures[1],
        };
    }

    public void WriteTo(Archive archive, double logIntegral)
    {
        form.WriteTo(archive);
        archive.Expressions["log density and score"] = [logDensity, score];
        archive.Arrays[PoolName] = Pool;
        archive.Arrays["metric"] = Metric;
        archive.Arrays["proposal"] = Proposal.ToArray();
        archive.Arrays["pool figures"] = [Step, logIntegral];
    }

    public double[][] Sample(int count, RandomKey key)
    {
        int d = Dimension;
        if (count < 0 || (long)count * d > Array.MaxLength)
        {
            throw new InputException($"The number of draws must be from 0 to {Array.MaxLength / d}, not {count}.");
        }

        var points = new double[count * d];
        var stream = key.Split("pool").Open();
        for (int k = 0; k < count; k++)
        {
            Array.Copy(Pool, stream.NextIndex(Pool.Length / d) * d, points, k * d, d);
        }

        for (int round = 0; round < RoundsPerDraw && count > 0; round++)
        {
            Mix(points, key.Split(round));
        }

        return Points.Rows(points, d);
    }

    public double[] LogDensity(double[][] points)
    {
        double[] flat = Points.Flatten(points, Dimension);
        double[] values = Moves.Target([.. flat.Select((x, k) => domain[k % Dimension].Fold(x))]);
        for (int k = 0; k < values.Length; k++)
        {
            values[k] = Confinement.Admits(domain, points[k]) ? values[k] - LogIntegral : double.NegativeInfinity;
        }

        return values;
    }

    /// <summary>The logarithm of the formula over the fitted density, at points that lie end to end.</summary>
    public double[] LogRatios(double[] points)
    {
        double[] ratios = Moves.Target(points);
        Spans.AddScaled<double>(ratios, -1, Proposal.LogDensityFlat(points));
        return ratios;
    }

    /// <summary>
    /// One jump and one Hamiltonian move for each point, in place. A jump from x to a draw y of the proposal q is
    /// accepted with the chance p(y) q(x) / (p(x) q(y)).
    /// </summary>
    public void Mix(double[] points, RandomKey key)
    {
        int d = Dimension;
        double[] trials = Proposal.SampleFlat(points.Length / d, key.Split("trials"));
        double[] here = LogRatios(points);
        double[] there = LogRatios(trials);
        var stream = key.Split("tests").Open();
        for (int k = 0; k < here.Length; k++)
        {
            if (Math.Log(stream.NextUniform()) < there[k] - here[k])
            {
                Array.Copy(trials, k * d, points, k * d, d);
            }
        }

        Moves.Move(points, beta: 1, Metric, Step, key);
    }
}
