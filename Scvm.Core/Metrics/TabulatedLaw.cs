using MathNet.Numerics.Interpolation;

namespace Scvm;

/// <summary>
/// The density of a law in one or two dimensions, at two Gauss nodes per cell and axis and interpolated between them. A
/// learned density is too costly to evaluate at every point of a <see cref="Cubature"/>.
/// </summary>
internal sealed class TabulatedLaw : ICellLaw
{
    private const int PilotDraws = 2048;

    // A table whose mass is further from 1 has missed a ridge, a spike or a tail.
    private const double MassTolerance = 1e-3;

    // The mass can be right by luck, so no table claims to be better than this.
    private const double LeastError = 1e-5;

    // The two Gauss nodes of a cell lie this fraction of its width apart.
    private static readonly double NodeGap = 1 / Math.Sqrt(3);

    private readonly IReadOnlyList<Boundary> domain;
    private readonly double[][] edges;
    private readonly double[] densities;

    private TabulatedLaw(ILaw law, IReadOnlyList<Boundary> domain, double[][] edges)
    {
        this.domain = domain;
        this.edges = edges;

        // The nodes and their weights are tensor products, built up one axis at a time.
        double[][] nodes = [Array.Empty<double>()];
        double[] volumes = [1];
        foreach (double[] axis in edges)
        {
            nodes = [.. nodes.SelectMany(node => DensityGrid.Nodes(axis).Select(x => (double[])[.. node, x]))];
            volumes = [.. volumes.SelectMany(volume => DensityGrid.Weights(axis).Select(width => volume * width))];
        }

        densities = Array.ConvertAll(law.LogDensity(nodes), Math.Exp);
        Error = Math.Abs(Spans.Dot(densities, volumes) - 1) + LeastError;
    }

    /// <summary>How far the table's mass is from 1.</summary>
    public double Error { get; }

    /// <summary>Null if the law has no density, or if the table does not resolve it.</summary>
    public static TabulatedLaw? Of(ILaw law, IReadOnlyList<Boundary> domain, RandomKey key)
    {
        double[][] pilot = Metrics.Draw(law, PilotDraws, key);
        int cells = law.Dimension == 1 ? 1024 : 112;
        double[][] edges = [.. domain.Select((range, i) => Edges([.. pilot.Select(x => x[i]).Order()], range, cells))];
        try
        {
            var table = edges.All(axis => axis.Length > 2) ? new TabulatedLaw(law, domain, edges) : null;
            return table?.Error < MassTolerance ? table : null;
        }
        catch (Exception error) when (error is InputException or NumericalException)
        {
            // The law has no density, or its flow cannot be followed back from the far corners. Draws still work.
            return null;
        }
    }

    /// <summary>Whether a point lies in one of the last cells, where the table ends but the domain does not.</summary>
    public Expr IsAtRim(Expr x)
    {
        Expr isAtRim = 0;
        foreach (var (i, axis) in edges.Index())
        {
            isAtRim += axis[0] > domain[i].Min ? Expr.IsLess(x[i], axis[1]) : 0;
            isAtRim += axis[^1] < domain[i].Max ? Expr.IsGreater(x[i], axis[^2]) : 0;
        }

        return isAtRim;
    }

    public double Weigh(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        // Along each axis a fraction is 0 at the cell's first node and 1 at its second. The densities lie row by row.
        Span<double> fractions = stackalloc double[2];
        double volume = 1;
        int node = 0;
        int stride = 0;
        for (int i = 0; i < edges.Length; i++)
        {
            double index = uniforms[i] * (edges[i].Length - 1);
            int cell = (int)index;
            point[i] = double.Lerp(edges[i][cell], edges[i][cell + 1], index - cell);
            volume *= edges[i][cell + 1] - edges[i][cell];
            fractions[i] = 0.5 + (index - cell - 0.5) / NodeGap;
            stride = 2 * (edges[i].Length - 1);
            node = node * stride + 2 * cell;
        }

        double across = fractions[edges.Length - 1];
        double density = Interpolate(densities[node], densities[node + 1], across);
        if (edges.Length == 2)
        {
            double next = Interpolate(densities[node + stride], densities[node + stride + 1], across);
            density = Interpolate(density, next, fractions[0]);
        }

        return volume * density;
    }

    // Tails fall exponentially, so the logarithm is interpolated. Beside an edge of the support it would overshoot.
    private static double Interpolate(double first, double second, double fraction)
    {
        double ratio = second / first;
        bool isSmooth = ratio is > 0.02 and < 50;
        return isSmooth ? first * Math.Pow(ratio, fraction) : Math.Max(0, double.Lerp(first, second, fraction));
    }

    /// <summary>
    /// The quantiles of an even blend of two laws: that of the draws, which resolves peaks, and a uniform one that
    /// reaches well beyond them.
    /// </summary>
    private static double[] Edges(double[] sorted, Boundary range, int cells)
    {
        double margin = 0.6 * (sorted[^1] - sorted[0]);
        double low = Math.Max(range.Min, sorted[0] - margin);
        double high = Math.Min(range.Max, sorted[^1] + margin);
        if (!(high > low))
        {
            return [];
        }

        int parts = cells / 8;
        var quantiles = Enumerable.Range(0, parts + 1).Select(k => sorted[k * (sorted.Length - 1) / parts]);
        double[] knots = [low, .. quantiles, high];
        double[] levels = [.. knots.Select((x, k) => (k / (parts + 2.0) + (x - low) / (high - low)) / 2)];
        var blend = LinearSpline.InterpolateSorted(levels, knots);
        var inner = Enumerable.Range(1, cells - 1).Select(k => blend.Interpolate((double)k / cells));
        return [.. inner.Prepend(low).Append(high).Distinct()];
    }
}
