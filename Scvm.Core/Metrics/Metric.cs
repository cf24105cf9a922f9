namespace Scvm;

/// <summary>A way to tell how far apart two laws p and q are. No distance here is squared.</summary>
/// <example>
/// <code>
/// double distance = Metrics.Distance(Metric.Wasserstein2, [[0], [1]], [[2], [3]]);
/// </code>
/// </example>
public enum Metric
{
    /// <summary>
    /// KL(p ‖ q) + KL(q ‖ p). It needs densities, and is infinite where one law has mass and the other has none.
    /// </summary>
    SymmetricKL,

    /// <summary>
    /// ½ (log p − log q)², averaged under p and under q and added. It needs densities, and is near
    /// <see cref="SymmetricKL"/> when small.
    /// </summary>
    SymmetricFDivergence,

    /// <summary>Half the L1 distance between the densities, from 0 to 1.</summary>
    TotalVariation,

    /// <summary>The exact Wasserstein-2 distance between the samples.</summary>
    Wasserstein2,

    /// <summary>The Wasserstein-2 distance between the Gaussians with the samples' means and covariances.</summary>
    BuresWasserstein,

    /// <summary>The square root of 2E|X − Y| − E|X − X′| − E|Y − Y′|, over all pairs of sample points.</summary>
    Energy,
}
