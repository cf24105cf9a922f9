namespace Scvm;

// The distributions that are given by a few numbers or a formula.
public abstract partial class Distribution
{
    /// <summary>A Gaussian with the same variance in every direction.</summary>
    public static Distribution Gaussian(double[] mean, double covariance) => Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>A Gaussian with independent coordinates, given their variances.</summary>
    public static Distribution Gaussian(double[] mean, double[] covariance) => Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>A Gaussian with a symmetric, positive definite covariance.</summary>
    public static Distribution Gaussian(double[] mean, double[][] covariance) => Mixture([Require.Finite(mean, "mean")], covariance);

    /// <summary>The Gaussian with mean 0 and identity covariance.</summary>
    public static Distribution StandardNormal(int dimension) => Gaussian(new double[Require.Dimension(dimension)], 1);

    /// <summary>Gaussians that share one variance. The weights are rescaled to sum to 1, and are equal by default.</summary>
    public static Distribution Mixture(double[][] means, double covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians that share a diagonal covariance.</summary>
    public static Distribution Mixture(double[][] means, double[] covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians that share a covariance matrix.</summary>
    public static Distribution Mixture(double[][] means, double[][] covariance, double[]? weights = null) =>
        MixtureOf(means, weights, d => [GaussianShape.Of(covariance, d)]);

    /// <summary>Gaussians with a covariance matrix each.</summary>
    public static Distribution Mixture(double[][] means, double[][][] covariances, double[]? weights = null) => covariances.Length == means.Length
        ? MixtureOf(means, weights, d => [.. covariances.Select(covariance => GaussianShape.Of(covariance, d))])
        : throw new InputException($"A mixture of {means.Length} means needs as many covariances, not {covariances.Length}.");

    /// <summary>All the mass at one point.</summary>
    public static Distribution Point(double[] at) => new Atoms(new(Require.Finite(at, "point"), Require.Dimension(at.Length)));

    /// <summary>The distribution that <see cref="ToData"/> described.</summary>
    internal static Distribution FromData(DistributionData data)
    {
        Require.Dimension(data.Dimension);
        Distribution free = data.Type switch
        {
            "gaussian" or "mixture" => GaussianMixture.Rebuild(data),
            "point" or "points" => new Atoms(WeightedPoints.FromData(data), [.. data.Notes]),
            _ => throw new InputException($"The stored distribution has the unknown type '{data.Type}'. A newer version may have written it."),
        };
        return free.Restrict(data.Domain);
    }

    private static GaussianMixture MixtureOf(double[][] means, double[]? weights, Func<int, GaussianShape[]> shapesIn)
    {
        var (flat, dimension) = Require.Rows(means, "means");
        var shapes = shapesIn(dimension);
        return new(new(flat, dimension, weights), shapes.All(shape => shape.Entries.SequenceEqual(shapes[0].Entries)) ? [shapes[0]] : shapes);
    }
}
