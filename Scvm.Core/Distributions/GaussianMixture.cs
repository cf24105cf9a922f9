using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// One or more Gaussians, with one covariance for all or one each. Smoothed clouds, images and meshes are mixtures too.
/// </summary>
internal sealed class GaussianMixture(WeightedPoints centres, GaussianShape[] shapes, params string[] notes)
    : Distribution(centres.Dimension)
{
    // Expanding |z − m|² loses |m|² times the rounding error: at this bound, about 0.001 in a single-precision log
    // density.
    private const double LargestExpandedSquare = 1e4;

    public WeightedPoints Centres => centres;

    /// <inheritdoc cref="DistributionData.Origin"/>
    public string? Origin { get; init; }

    private bool IsDiagonal => shapes.All(shape => shape.IsDiagonal);

    public static GaussianMixture Rebuild(DistributionData data)
    {
        var centres = WeightedPoints.FromData(data);
        double[] sizes = data.Take("covariance_sizes");
        double[] entries = data.Take("covariances", (int)sizes.Sum());
        int d = data.Dimension;
        bool hasRightCount = sizes.Length == 1 || sizes.Length == centres.Count;
        if (!hasRightCount || !sizes.All(size => size == d || size == d * d))
        {
            throw new InputException("The stored mixture is damaged: its covariances do not fit its means.");
        }

        List<GaussianShape> shapes = [];
        int at = 0;
        foreach (int size in sizes.Select(size => (int)size))
        {
            shapes.Add(new(entries[at..(at + size)], d));
            at += size;
        }

        return new(centres, [.. shapes], [.. data.Notes]) { Origin = data.Origin };
    }

    public GaussianShape ShapeOf(int component) => shapes[shapes.Length == 1 ? 0 : component];

    internal override DistributionData ToData()
    {
        string type = centres.Count == 1 ? "gaussian" : "mixture";
        double[] entries = [.. shapes.SelectMany(shape => shape.Entries)];
        double[] sizes = [.. shapes.Select(shape => (double)shape.Entries.Length)];
        return new(type, Dimension, [.. centres.Arrays, ("covariances", entries), ("covariance_sizes", sizes)])
        {
            Notes = notes,
            Origin = Origin,
        };
    }

    /// <summary>log Σₖ exp(logPeakₖ − ½|Lₖ⁻¹(x − meanₖ)|²), over the components that have weight.</summary>
    internal override Expr LogDensityAt(Expr x)
    {
        int[] present = [.. Enumerable.Range(0, centres.Count).Where(k => centres.Weights[k] > 0)];
        var logPeaks = Expr.Vector([.. present.Select(k => Math.Log(centres.Weights[k]) + ShapeOf(k).LogPeak)]);
        bool sharesCovariance = shapes.Length == 1 && present.Length > 1;
        if (sharesCovariance && WithSharedCovariance(x, present, logPeaks) is { } logDensity)
        {
            return logDensity;
        }

        var offsets = present.Select(k => ShapeOf(k).Whiten(x - Expr.Vector(centres[k].ToArray())));
        return Expr.LogSumExp(logPeaks - 0.5 * Expr.Stack([.. offsets.Select(z => Expr.Dot(z, z))]));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double first = uniforms[0];
        int component = centres.Pick(ref first);
        for (int j = 0; j < point.Length; j++)
        {
            point[j] = RandomStream.NormalQuantile(j == 0 ? first : uniforms[j]);
        }

        ShapeOf(component).Colour(point, centres[component]);
    }

    private protected override Distribution Confine(Boundary[] domain) =>
        IsDiagonal ? new ConfinedMixture(this, domain) : base.Confine(domain);

    /// <summary>The covariance is that between the centres plus the mean of those within the components.</summary>
    private protected override (double[] Mean, double[][] Covariance) ComputeMoments()
    {
        var (mean, between) = centres.Moments();
        double Within(int i, int j) =>
            shapes.Length == 1 ? shapes[0][i, j] : shapes.Select((shape, k) => centres.Weights[k] * shape[i, j]).Sum();
        return (mean, [.. between.Select((row, i) => row.Select((entry, j) => entry + Within(i, j)).ToArray())]);
    }

    /// <summary>The log density with x whitened once for all components; null where that would gain nothing.</summary>
    private Expr? WithSharedCovariance(Expr x, int[] present, Expr logPeaks)
    {
        double[] middle = centres.Mean();
        double[] WhitenedCentre(int k) => shapes[0].Whiten([.. centres[k].ToArray().Zip(middle, (a, b) => a - b)]);
        double[][] means = [.. present.Select(WhitenedCentre)];
        double[] squares = [.. means.Select(mean => mean.Sum(value => value * value))];
        var z = shapes[0].Whiten(x - Expr.Vector(middle));
        if (squares.Max() <= LargestExpandedSquare)
        {
            // With |z − m|² = |z|² − 2m·z + |m|², all components take one matrix product.
            var exponents = Expr.MatMul(Expr.Matrix(means), z) + (logPeaks - 0.5 * Expr.Vector(squares));
            return Expr.LogSumExp(exponents) - 0.5 * Expr.Dot(z, z);
        }

        if (present.Length <= Dimension)
        {
            return null;
        }

        // The components outnumber the coordinates, so each vector holds one coordinate of all components.
        Expr SquaredGaps(int j)
        {
            var gaps = z[j] - Expr.Vector([.. means.Select(mean => mean[j])]);
            return gaps * gaps;
        }

        var squaredDistances = Enumerable.Range(0, Dimension).Select(SquaredGaps).Aggregate((sum, part) => sum + part);
        return Expr.LogSumExp(logPeaks - 0.5 * squaredDistances);
    }
}
