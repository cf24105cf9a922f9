using System.Runtime.CompilerServices;
using static System.FormattableString;

namespace Scvm;

/// <summary>Averages under a law, each with its standard error, from one sample or one quadrature.</summary>
/// <example>
/// <code>
/// var moments = Moments.Of(solution.At(2), key);
/// double mean = moments.Mean[0].Value;
/// double variance = moments.Covariance[0][0].Value;
/// </code>
/// </example>
public sealed class Moments
{
    private readonly double[] points;
    private readonly int count;
    private readonly Cubature? rule;

    private Moments(ILaw law, double[][] sample, Cubature? rule)
    {
        points = Points.Flatten(sample, law.Dimension);
        count = sample.Length;
        this.rule = rule;
        var x = Variables.Position(law.Dimension);
        var columns = Columns(points);
        Mean = rule?.Means(x) ?? [.. columns.Select(column => Measurement.Of(column))];
        var offset = x - Expr.Vector([.. Mean.Select(mean => mean.Value)]);
        Covariance = rule?.Means(Expr.Outer(offset, offset))?.Chunk(x.Size).ToArray() ?? SampleCovariance(columns);
        Entropy = EntropyOf(law, sample);
    }

    /// <summary>The mean of each coordinate.</summary>
    public IReadOnlyList<Measurement> Mean { get; }

    /// <summary>The covariance matrix, by rows.</summary>
    public IReadOnlyList<IReadOnlyList<Measurement>> Covariance { get; }

    /// <summary>
    /// −E[log p] for the normalised density, in nats; null for a law that has no density, such as a point.
    /// </summary>
    public Measurement? Entropy { get; }

    /// <summary>Draws <paramref name="count"/> independent points from a law and measures them.</summary>
    public static Moments Of(ILaw law, RandomKey key, int count = 10_000) =>
        new(law, Metrics.Draw(law, CheckCount(count, law.Dimension), key), null);

    /// <summary>
    /// Measures a solution at a time. In one or two dimensions this integrates its density, which also resolves rare
    /// events, and draws <paramref name="count"/> points only for the entropy and where that fails.
    /// </summary>
    /// <example>
    /// <code>
    /// var line = new Problem(Equation.Diffusion(0.5), Distribution.StandardNormal(1), Time: 1);
    /// var moments = Moments.At(Solver.Solve(line), time: 1, key);
    /// Measurement rare = moments.Expectation(line.Parse("x > 5"))[0];
    /// </code>
    /// </example>
    public static Moments At(Solution solution, double time, RandomKey key, int count = 10_000)
    {
        var law = solution.At(time);
        double[][] sample = Metrics.Draw(law, CheckCount(count, law.Dimension), key);
        return new(law, sample, Cubature.OnDensity(law, solution.Problem.Domain, key));
    }

    /// <summary>
    /// The mean of each entry of a formula in <see cref="Variables.Position"/> and <see cref="Variables.Time"/>.
    /// That of a condition is its probability.
    /// </summary>
    /// <param name="formula">A scalar, vector or matrix.</param>
    /// <param name="time">The value of t, which is needed only if the formula has it.</param>
    /// <example>
    /// <code>
    /// var moments = Moments.Of(solution.At(2), key);
    /// Measurement energy = moments.Expectation(0.5 * Expr.Dot(x, x))[0];
    /// </code>
    /// </example>
    public IReadOnlyList<Measurement> Expectation(Expr formula, double? time = null)
    {
        var atTime = InPosition(formula, time, Mean.Count);
        if (rule?.Means(atTime) is { } integrals)
        {
            return integrals;
        }

        var values = Distribution.Compile(atTime, Mean.Count)(points);
        return [.. Columns(values).Select(column => FiniteMean(column, "The formula to average"))];
    }

    internal static int CheckCount(int count, int dimension) =>
        count >= 2 && count <= Metrics.MostCoordinates / dimension
            ? count
            : throw new InputException(
                Invariant($"Moments take from 2 to {Metrics.MostCoordinates / dimension} points, not {count}.")
            );

    /// <summary>A formula at a time, which must then depend on the position alone.</summary>
    internal static Expr InPosition(Expr formula, double? time, int dimension)
    {
        var x = Variables.Position(dimension);
        var atTime = time is { } t ? formula.Substitute(Variables.Time, t) : formula;
        var stray = Graph.Order([atTime]).Find(node => node != x && node.Op is Symbol or Scvm.Expectation);
        if (stray is null)
        {
            return atTime;
        }

        if (stray == Variables.Time)
        {
            throw new InputException("The formula to average depends on t, so it needs a time.");
        }

        throw new InputException(
            $"A formula to average may use t and the position ({x.ShapeText}), "
                + $"but this one uses '{stray}' ({stray.ShapeText})."
        );
    }

    private static Measurement? EntropyOf(ILaw law, double[][] sample)
    {
        try
        {
            return FiniteMean(Array.ConvertAll(law.LogDensity(sample), value => -value), "The log density");
        }
        catch (InputException)
        {
            // The points are the law's own, so all that it can refuse is to have a density.
            return null;
        }
    }

    private static Measurement FiniteMean(double[] values, string what) =>
        Spans.AreFinite(values)
            ? Measurement.Of(values)
            : throw new NumericalException(
                $"{what} is not finite at "
                    + $"{values.Count(value => !double.IsFinite(value))} of {values.Length} points of the law."
            );

    /// <summary>The unbiased covariance of two centred columns.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static Measurement MeanProduct(double[] a, double[] b, double[] scratch)
    {
        double unbias = a.Length / (a.Length - 1.0);
        for (int i = 0; i < a.Length; i++)
        {
            scratch[i] = a[i] * b[i] * unbias;
        }

        return Measurement.Of(scratch);
    }

    private Measurement[][] SampleCovariance(double[][] columns)
    {
        double[][] centred =
        [
            .. columns.Select((column, k) => Array.ConvertAll(column, value => value - Mean[k].Value)),
        ];
        Measurement[][] matrix = [.. centred.Select(_ => new Measurement[centred.Length])];
        Workers.For(centred.Length, i =>
        {
            var scratch = new double[count];
            for (int j = 0; j <= i; j++)
            {
                matrix[i][j] = MeanProduct(centred[i], centred[j], scratch);
                matrix[j][i] = matrix[i][j];
            }
        });
        return matrix;
    }

    /// <summary>The columns of a table that has one row for each draw, end to end.</summary>
    private double[][] Columns(double[] rows)
    {
        int width = rows.Length / count;
        double[] Column(int k) => [.. Enumerable.Range(0, count).Select(i => rows[i * width + k])];
        return [.. Enumerable.Range(0, width).Select(Column)];
    }
}
