using MathNet.Numerics.Distributions;

namespace Scvm;

/// <summary>An affine formula under a mixture of Gaussians, whose law is a mixture of normal laws.</summary>
internal sealed class NormalMarginal(double[] weights, Normal[] parts) : Marginal
{
    public override string Method => "closed form";

    /// <summary>Null unless the law and the formula are of that kind.</summary>
    public static NormalMarginal? Of(ILaw law, Expr formula)
    {
        var x = Variables.Position(law.Dimension);
        if (law is not GaussianMixture mixture || Polynomial.Degree(formula, x) != 1)
        {
            return null;
        }

        var origin = new double[x.Size];
        double[] slope = Derivative.Grad(formula, x).Evaluate((x, origin));
        double offset = formula.Evaluate((x, origin))[0];
        int[] used = [.. Enumerable.Range(0, x.Size).Where(i => slope[i] != 0)];

        // The formula a·x + b takes the Gaussian N(m, Σ) to N(a·m + b, aᵀΣa).
        Normal Part(int k)
        {
            double variance = used.Sum(i => used.Sum(j => slope[i] * mixture.ShapeOf(k)[i, j] * slope[j]));
            return new(offset + Spans.Dot(slope, mixture.Centres[k]), Math.Sqrt(variance));
        }

        bool isProper = used.Length > 0 && double.IsFinite(offset) && Spans.AreFinite(slope);
        return isProper
            ? new(mixture.Centres.Weights, [.. Enumerable.Range(0, mixture.Centres.Count).Select(Part)])
            : null;
    }

    public override Measurement Density(double value) => Mixed(part => part.Density(value));

    public override Measurement Cdf(double value) => Mixed(part => part.CumulativeDistribution(value));

    // The quantile lies between those of the parts, and bisection narrows that range to rounding.
    private protected override Measurement Invert(double probability)
    {
        double low = parts.Min(part => part.InverseCumulativeDistribution(probability));
        double high = parts.Max(part => part.InverseCumulativeDistribution(probability));
        for (int halving = 0; halving < 60; halving++)
        {
            double middle = (low + high) / 2;
            if (Cdf(middle).Value < probability)
            {
                low = middle;
            }
            else
            {
                high = middle;
            }
        }

        return new(high, 0);
    }

    private Measurement Mixed(Func<Normal, double> ofPart) => new(Spans.Dot(weights, [.. parts.Select(ofPart)]), 0);
}
