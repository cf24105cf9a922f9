namespace Scvm;

// The distributions that are given by a few numbers or a formula.
public abstract partial class Distribution
{
    /// <summary>A Gaussian with the same variance in every direction.</summary>
    public static Distribution Gaussian(double[] mean, double covariance) =>
        Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>A Gaussian with independent coordinates, given their variances.</summary>
    public static Distribution Gaussian(double[] mean, double[] covariance) =>
        Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>A Gaussian with a symmetric, positive definite covariance.</summary>
    /// <example>
    /// <code>
    /// var correlated = Distribution.Gaussian([0, 3], [[1, 0.5], [0.5, 2]]);
    /// </code>
    /// </example>
    public static Distribution Gaussian(double[] mean, double[][] covariance) =>
        Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>The Gaussian with mean 0 and identity covariance.</summary>
    public static Distribution StandardNormal(int dimension) =>
        Gaussian(new double[Limits.CheckDimension(dimension)], 1);

    /// <summary>
    /// Gaussians that share one variance. The weights are rescaled to sum to 1, and are equal by default.
    /// </summary>
    /// <example>
    /// <code>
    /// var twoPeaks = Distribution.Mixture([[-1], [2]], 0.25, weights: [0.7, 0.3]);
    /// </code>
    /// </example>
    public static Distribution Mixture(double[][] means, double covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians that share a diagonal covariance.</summary>
    public static Distribution Mixture(double[][] means, double[] covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians that share a covariance matrix.</summary>
    public static Distribution Mixture(double[][] means, double[][] covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians with a covariance matrix each.</summary>
    public static Distribution Mixture(double[][] means, double[][][] covariances, double[]? weights = null)
    {
        if (covariances.Length != means.Length)
        {
            throw new InputException(
                $"A mixture of {means.Length} means needs as many covariances, not {covariances.Length}."
            );
        }

        return MixtureOf(means, weights, d => [.. covariances.Select(covariance => GaussianShape.Of(covariance, d))]);
    }

    /// <summary>All the mass at one point.</summary>
    /// <example>
    /// <code>
    /// var fromOrigin = problem with { Initial = Distribution.Point([0, 0]) };
    /// </code>
    /// </example>
    public static Distribution Point(double[] at) =>
        new Atoms(new(Require.Finite(at, "point"), Limits.CheckDimension(at.Length)));

    /// <summary>The uniform distribution on the box between two corners.</summary>
    /// <example>
    /// <code>
    /// var box = Distribution.Uniform(min: [0, 0], max: [1, 2]);
    /// </code>
    /// </example>
    public static Distribution Uniform(double[] min, double[] max) =>
        new UniformBox(min, max, new double[min.Length], Everywhere(min.Length));

    /// <summary>
    /// The porous medium equation's profile for an exponent m above 1: proportional to (1 − |x|²/radius²)^(1/(m−1))
    /// within the radius.
    /// </summary>
    /// <example>
    /// <code>
    /// var profile = Distribution.Barenblatt(dimension: 2, m: 2, radius: 0.25);
    /// </code>
    /// </example>
    public static Distribution Barenblatt(int dimension, double m, double radius) =>
        new BarenblattProfile(dimension, m, radius);

    /// <summary>
    /// The density proportional to a formula in <see cref="Variables.Position"/>, normalised over the problem's domain.
    /// </summary>
    /// <example>
    /// <code>
    /// var quartic = Distribution.Density(Formula.Parse("exp(-x^4)", 1), dimension: 1);
    /// </code>
    /// </example>
    public static Distribution Density(Expr formula, int dimension) =>
        new FormulaDensity(formula, isLogarithm: false, Everywhere(dimension));

    /// <summary>The density proportional to the exponential of a formula in <see cref="Variables.Position"/>.</summary>
    /// <example>
    /// <code>
    /// var ring = Distribution.FromLogDensity(-Expr.Pow(Expr.Dot(x, x) - 1, 2), dimension: 2);
    /// </code>
    /// </example>
    public static Distribution FromLogDensity(Expr formula, int dimension) =>
        new FormulaDensity(formula, isLogarithm: true, Everywhere(dimension));

    /// <summary>The distribution that <see cref="ToData"/> described.</summary>
    internal static Distribution FromData(DistributionData data)
    {
        Limits.CheckDimension(data.Dimension);
        Distribution free = data.Type switch
        {
            "gaussian" or "mixture" => GaussianMixture.Rebuild(data),
            "point" or "points" => new Atoms(WeightedPoints.FromData(data), [.. data.Notes]) { Origin = data.Origin },
            "uniform" => UniformBox.Rebuild(data),
            "barenblatt" => Barenblatt(data.Dimension, data.Take("m", 1)[0], data.Take("radius", 1)[0]),
            "density" or "log_density" when data.Formula is not null => FormulaDensity.Rebuild(data),
            _ => throw new InputException(
                $"The stored distribution of type '{data.Type}' is damaged, or was written by a newer version."
            ),
        };
        return free.Restrict(data.Domain);
    }

    private static Boundary[] Everywhere(int dimension) =>
        [.. Enumerable.Repeat(Boundary.Free, Limits.CheckDimension(dimension))];

    private static GaussianMixture MixtureOf(double[][] means, double[]? weights, Func<int, GaussianShape[]> shapesIn)
    {
        var (flat, dimension) = Require.Rows(means, "means");
        var shapes = shapesIn(dimension);
        bool areAlike = shapes.All(shape => shape.Entries.SequenceEqual(shapes[0].Entries));
        return new(new WeightedPoints(flat, dimension, weights), areAlike ? [shapes[0]] : shapes);
    }
}
