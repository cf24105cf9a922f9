using MathNet.Numerics;
using MathNet.Numerics.Interpolation;

namespace Scvm;

/// <summary>
/// The self-similar profile of the porous medium equation: the density is proportional to (1 − |x|²/radius²)^(1/(m−1)).
/// </summary>
internal sealed class BarenblattProfile : Distribution
{
    private const int Knots = 400;
    private readonly Lazy<CubicSpline> radialMap;

    public BarenblattProfile(int dimension, double m, double radius)
        : base(Limits.CheckDimension(dimension))
    {
        M = Require.Above(1, m, "Barenblatt exponent m");
        Radius = Require.Above(0, radius, "Barenblatt radius");
        radialMap = new(TabulateRadialMap);
    }

    public double M { get; }

    public double Radius { get; }

    private double Power => 1 / (M - 1);

    internal override DistributionData ToData() => new("barenblatt", Dimension, ("m", [M]), ("radius", [Radius]));

    internal override Expr LogDensityAt(Expr x)
    {
        // With k = 1/(m − 1), the density at the centre is Γ(k + 1 + d/2) / (Γ(k + 1)·(√π·radius)ᵈ).
        double logPeak =
            SpecialFunctions.GammaLn(Power + 1 + Dimension / 2.0)
            - SpecialFunctions.GammaLn(Power + 1)
            - Dimension * Math.Log(Math.Sqrt(Math.PI) * Radius);
        var z = x * (1 / Radius);
        var height = 1 - Expr.Dot(z, z);

        // The inner selection keeps the gradient finite outside the support.
        var logHeight = Expr.Log(Expr.IfPositive(height, height, 1));
        return Expr.IfPositive(height, logPeak + Power * logHeight, double.NegativeInfinity);
    }

    /// <summary>Stretches a standard normal point along its ray.</summary>
    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double square = 0;
        for (int j = 0; j < point.Length; j++)
        {
            point[j] = RandomStream.NormalQuantile(uniforms[j]);
            square += point[j] * point[j];
        }

        double length = Math.Max(Math.Sqrt(square), 1e-100);
        double stretch = Radius * Math.Clamp(radialMap.Value.Interpolate(length), 0, 1 - 1e-9) / length;
        foreach (ref double coordinate in point)
        {
            coordinate *= stretch;
        }
    }

    private protected override (double[] Mean, double[][] Covariance) ComputeMoments()
    {
        double variance = Radius * Radius / (Dimension + 2 * Power + 2);
        var covariance = Expr.Identity(Dimension) * variance;
        return (new double[Dimension], Scvm.Points.Rows(covariance.Values, Dimension));
    }

    /// <summary>
    /// A spline of <see cref="MatchingRadius"/> over the lengths that a standard normal point can have.
    /// </summary>
    private CubicSpline TabulateRadialMap()
    {
        double typical = Math.Sqrt(Dimension);
        double[] lengths = Generate.LinearSpaced(Knots, Math.Max(0, typical - 8), typical + 8);
        return CubicSpline.InterpolateNaturalSorted(lengths, Array.ConvertAll(lengths, MatchingRadius));
    }

    /// <summary>
    /// The relative radius that holds as much mass as a standard normal has within this length. Its square is Beta(d/2,
    /// power + 1).
    /// </summary>
    private double MatchingRadius(double length)
    {
        double a = Dimension / 2.0;
        double b = Power + 1;
        double half = length * length / 2;
        double low = 0;
        double high = 1;
        double inside = SpecialFunctions.GammaLowerRegularized(a, half);
        double outside = SpecialFunctions.GammaUpperRegularized(a, half);

        // The bisection compares the smaller of the two tails, which has the more digits.
        for (int step = 0; step < 42; step++)
        {
            double r = (low + high) / 2;
            bool isShort =
                inside < 0.5
                    ? SpecialFunctions.BetaRegularized(a, b, r * r) < inside
                    : SpecialFunctions.BetaRegularized(b, a, 1 - r * r) > outside;
            if (isShort)
            {
                low = r;
            }
            else
            {
                high = r;
            }
        }

        return low;
    }
}
