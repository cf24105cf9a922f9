namespace Scvm;

/// <summary>
/// A law as weighted points, in independent batches whose scatter gives a standard error. In one or two dimensions they
/// are scrambled Sobol points on the law's own density, which resolve far tails too. Otherwise they are plain draws.
/// </summary>
internal sealed class Cubature
{
    private const int SobolBatches = 8;
    private const int MostSampleBatches = 64;

    private Cubature(int dimension, double[][] points, double[][] weights)
    {
        Dimension = dimension;
        Nodes = points;
        Weights = weights;
    }

    public int Dimension { get; }

    /// <summary>For each batch, its points end to end.</summary>
    public double[][] Nodes { get; }

    /// <summary>For each batch, weights that sum to 1.</summary>
    public double[][] Weights { get; }

    /// <summary>Whether the points are plain draws.</summary>
    public bool IsSample { get; private init; }

    public int Count => Weights.Sum(batch => batch.Length);

    /// <summary>The relative error that all batches share.</summary>
    public double SharedError => Table?.Error ?? 0;

    private TabulatedLaw? Table { get; init; }

    /// <summary>The rule on a law's own density; null if there is none, or if no table resolves it.</summary>
    public static Cubature? OnDensity(ILaw law, IReadOnlyList<Boundary> domain, RandomKey key)
    {
        int d = law.Dimension;
        var cells = law as ICellLaw;
        if (cells is null && d <= 2)
        {
            cells = TabulatedLaw.Of(law, domain, key.Split("table"));
        }

        if (cells is null)
        {
            return null;
        }

        var nodes = new double[SobolBatches][];
        var weights = new double[SobolBatches][];
        Workers.For(SobolBatches, batch =>
        {
            int count = d == 1 ? 1 << 15 : 1 << 16;
            var uniforms = new double[count * d];
            Sobol.Fill(uniforms, d, key.Split(batch));
            nodes[batch] = new double[count * d];
            weights[batch] = new double[count];
            for (int i = 0; i < count; i++)
            {
                weights[batch][i] = cells.Weigh(uniforms.AsSpan(i * d, d), nodes[batch].AsSpan(i * d, d));
            }

            Spans.Scale(weights[batch], 1 / weights[batch].Sum());
        });
        return new(d, nodes, weights) { Table = cells as TabulatedLaw };
    }

    /// <summary>The rule of equal weights on draws, whose number is rounded down to whole batches.</summary>
    public static Cubature OfSample(ILaw law, int count, RandomKey key)
    {
        int batches = Math.Min(count, MostSampleBatches);
        double[][][] parts = [.. Metrics.Draw(law, count / batches * batches, key).Chunk(count / batches)];
        double[][] nodes = [.. parts.Select(part => Points.Flatten(part, law.Dimension))];
        double[][] weights = [.. parts.Select(part => Array.ConvertAll(part, _ => 1.0 / part.Length))];
        return new(law.Dimension, nodes, weights) { IsSample = true };
    }

    /// <summary>For each batch, the entries of a formula in the position at its points, end to end.</summary>
    public double[][] Evaluate(Expr formula) => [.. Nodes.Select(Distribution.Compile(formula, Dimension))];

    /// <summary>
    /// The mean of each entry of a formula. Null if the formula is not finite at some point, or if the mean rests on
    /// tails that the table cuts off.
    /// </summary>
    public Measurement[]? Means(Expr formula)
    {
        var x = Variables.Position(Dimension);
        int size = formula.Size;
        var sizes = Expr.Abs(formula);

        // Each point gives the formula, its absolute value, and that value again if the point lies at the table's rim.
        double[][] values = Evaluate(Expr.Stack(formula, sizes, sizes * (Table?.IsAtRim(x) ?? 0)));
        double[] Sums(int entry) =>
            [.. values.Zip(Weights, (batch, weights) => WeightedSum(batch.AsSpan(entry), 3 * size, weights))];

        var means = new Measurement[size];
        for (int entry = 0; entry < size; entry++)
        {
            double meanSize = Sums(size + entry).Average();
            double atRim = Sums(2 * size + entry).Average();
            if (!(atRim <= 1e-3 * meanSize && double.IsFinite(meanSize)))
            {
                return null;
            }

            var mean = Measurement.Of(Sums(entry));
            means[entry] = mean with { StandardError = mean.StandardError + SharedError * meanSize + atRim };
        }

        return means;
    }

    private static double WeightedSum(ReadOnlySpan<double> values, int stride, double[] weights)
    {
        double sum = 0;
        for (int i = 0; i < weights.Length; i++)
        {
            sum += weights[i] == 0 ? 0 : weights[i] * values[i * stride];
        }

        return sum;
    }
}
