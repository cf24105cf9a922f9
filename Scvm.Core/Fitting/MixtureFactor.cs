namespace Scvm;

/// <summary>A factor that is the conditional of a mixture of Gaussians in the parents and the variables.</summary>
/// <param name="Variables">The parents, and then the variables themselves.</param>
/// <param name="Parents">The number of parents.</param>
/// <param name="Mixture">The joint law, in that order.</param>
internal sealed record MixtureFactor(int[] Variables, int Parents, Gaussians Mixture)
    : DensityFactor(Variables, Parents)
{
    /// <summary>Each component has a weight, and its means and covariances beyond those of the parents.</summary>
    public override double FreeParameters => Mixture.Count * (Mixture.Stride - Gaussians.StrideFor(Parents) + 1) - 1;

    public override void AddLogDensity(double[] z, int dimension, double[] logDensities)
    {
        Span<double> own = stackalloc double[Variables.Length];
        for (int k = 0; k < logDensities.Length; k++)
        {
            // The conditional density is the joint one divided by the parents' marginal.
            double joint = Mixture.LogDensity(Gather(z.AsSpan(k * dimension), own));
            bool needsNoMarginal = Parents == 0 || double.IsNegativeInfinity(joint);
            logDensities[k] += needsNoMarginal ? joint : joint - Mixture.LogDensity(own[..Parents]);
        }
    }

    public override void AddScore(double[] z, int dimension, double[] scores)
    {
        Span<double> own = stackalloc double[Variables.Length];
        Span<double> slopes = stackalloc double[Variables.Length];
        for (int start = 0; start < z.Length; start += dimension)
        {
            slopes.Clear();
            Mixture.AddScore(Gather(z.AsSpan(start), own), 1, slopes);
            Mixture.AddScore(own[..Parents], -1, slopes);
            for (int i = 0; i < Variables.Length; i++)
            {
                scores[start + Variables[i]] += slopes[i];
            }
        }
    }

    public override void Draw(double[] z, int dimension, RandomStream[] streams)
    {
        Span<double> own = stackalloc double[Variables.Length];
        for (int k = 0; k < streams.Length; k++)
        {
            var point = z.AsSpan(k * dimension, dimension);
            Mixture.Complete(Gather(point, own), Parents, ref streams[k]);
            for (int i = Parents; i < Variables.Length; i++)
            {
                point[Variables[i]] = own[i];
            }
        }
    }
}
