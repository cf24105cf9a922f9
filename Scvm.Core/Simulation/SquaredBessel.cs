using MathNet.Numerics;

namespace Scvm;

/// <summary>
/// The exact step of dy = a dt + √(c y) dW, which is what any square-root noise looks like beside its wall.
/// After a time h, y is (c h/2)·Gamma(2a/c + Poisson(2y/(c h))). It never crosses the wall, has the right power law
/// there whether or not Feller's condition holds, and stays at the wall if a = 0.
/// </summary>
internal static class SquaredBessel
{
    /// <summary>The <see cref="Work"/> of one step of one path.</summary>
    public const double Cost = 1200;

    // Beyond this mean, in units of c h/2, the square of a shifted normal number has the same law to about 1e-4.
    private const double FarFromWall = 25;

    // The step is a random draw, so it has neither SIMD code nor a derivative.
    private static readonly Elementwise Transition = new(
        "squared bessel",
        x => Draw(x[0], x[1], x[2], x[3], x[4]),
        null,
        (_, _, _, _) => null
    );

    /// <summary>The distance from the wall after one step.</summary>
    /// <param name="distance">y.</param>
    /// <param name="inflow">a h.</param>
    /// <param name="unit">c h/2.</param>
    /// <param name="normal">The standard normal number that drives the step. The result tends to rise with it.</param>
    /// <param name="seed">A random number, whose bits seed the further draws.</param>
    public static Expr Step(Expr distance, Expr inflow, Expr unit, Expr normal, Expr seed) =>
        Transition.Of(distance, inflow, unit, normal, seed);

    private static double Draw(double distance, double inflow, double unit, double normal, double seed)
    {
        double mean = (distance + inflow) / unit;
        if (!(unit > 0) || !double.IsFinite(mean + normal))
        {
            return distance + inflow;
        }

        double rate = distance / unit;
        if (mean > FarFromWall)
        {
            // Andersen's quadratic step, mean · (shift + z)²/(1 + shift²), has the exact mean and the exact variance,
            // which is mean + rate in these units.
            double ratio = 2 * mean * mean / (mean + rate);
            double shift = Math.Sqrt(ratio - 1 + Math.Sqrt(ratio * (ratio - 1)));
            return unit * mean * (shift + normal) * (shift + normal) / (1 + shift * shift);
        }

        // The draws do not depend on the distance, so two paths with the same noise stay together.
        var stream = new RandomKey(BitConverter.DoubleToInt64Bits(seed)).Open();
        int jumps = rate > 1e-6 ? PoissonQuantile(rate, normal) : 0;
        return unit * Gamma(inflow / unit + jumps, ref stream);
    }

    /// <summary>The Poisson number at the same quantile as a standard normal number.</summary>
    private static int PoissonQuantile(double rate, double normal)
    {
        int count = 0;
        double uniform = SpecialFunctions.Erfc(-normal / Math.Sqrt(2)) / 2;
        double term = Math.Exp(-rate);
        for (double total = term; total < uniform && term > 1e-18; total += term)
        {
            count++;
            term *= rate / count;
        }

        return count;
    }

    /// <summary>A Gamma variate, by Marsaglia and Tsang's rejection method.</summary>
    private static double Gamma(double shape, ref RandomStream stream)
    {
        if (shape < 1)
        {
            // Gamma(a) has the law of Gamma(a + 1) · U^(1/a).
            return shape > 0 ? Gamma(shape + 1, ref stream) * Math.Exp(Math.Log(stream.NextUniform()) / shape) : 0;
        }

        double centre = shape - 1.0 / 3;
        while (true)
        {
            double normal = NormalTable.Next(ref stream);
            double uniform = stream.NextUniform();
            double root = 1 + normal / Math.Sqrt(9 * centre);
            if (!(root > 0))
            {
                continue;
            }

            double cube = root * root * root;
            double square = normal * normal;

            // The cheap squeeze settles most draws without a logarithm.
            bool passesSqueeze = uniform < 1 - 0.0331 * square * square;
            if (passesSqueeze || Math.Log(uniform) < square / 2 + centre * (1 - cube + Math.Log(cube)))
            {
                return centre * cube;
            }
        }
    }
}
