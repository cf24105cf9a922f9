namespace Scvm;

/// <summary>The debiased Sinkhorn divergence between two clouds, and how its computation went.</summary>
/// <example>
/// <code>
/// SinkhornResult result = Transport.SinkhornDivergence([[0], [1]], [[2], [3]]);
/// double? distance = result.Converged ? result.Distance : null;
/// </code>
/// </example>
public sealed class SinkhornResult
{
    internal SinkhornResult(double squaredDistance, double[][] gradient, double epsilon, bool converged, int iterations)
    {
        SquaredDistance = squaredDistance;
        Gradient = gradient;
        Epsilon = epsilon;
        Converged = converged;
        Iterations = iterations;
    }

    /// <summary>The divergence OT(a, b) − ½OT(a, a) − ½OT(b, b): a squared length, never negative.</summary>
    public double SquaredDistance { get; }

    /// <summary>The square root of the divergence, which compares with the Wasserstein-2 distance.</summary>
    public double Distance => Math.Sqrt(SquaredDistance);

    /// <summary>The derivative of <see cref="SquaredDistance"/> by each point of the first cloud, at fixed ε.</summary>
    public double[][] Gradient { get; }

    /// <summary>The regularisation ε that was used, a squared length.</summary>
    public double Epsilon { get; }

    /// <summary>Whether all three plans met the tolerance. If not, allow more iterations or take a larger ε.</summary>
    public bool Converged { get; }

    /// <summary>The iterations spent on the plan between the two clouds.</summary>
    public int Iterations { get; }
}
