using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Finds how finely time must be sampled to see all of an equation's changes, so that no short pulse passes unnoticed.
/// </summary>
internal static class TimeResolution
{
    // The answer is doubled from the coarsest number of steps to the finest, and judged on a scan that is finer still.
    private const int Coarsest = 48;
    private const int Finest = 1536;
    private const int Scanned = 16 * Finest;
    private const int Positions = 3;

    // This fraction of the integral of a coefficient's size may pass unnoticed between two samples.
    private const double Hidden = 0.002;

    /// <summary>The number of equal steps of phase that resolve the drift and the diffusion.</summary>
    /// <exception cref="InputException">They change too fast for any.</exception>
    public static int Steps(Dynamics dynamics, Distribution start, Clock clock)
    {
        var x = Variables.Position(dynamics.Dimension);
        var coefficients = Dynamics.Pointwise(Expr.Stack(dynamics.Drift, dynamics.Diffuse(Expr.Filled(1, x.Size))));
        if (!coefficients.DependsOn(Variables.Time))
        {
            return Coarsest;
        }

        double[] times = [.. Enumerable.Range(0, Scanned + 1).Select(i => clock.TimeAt((double)i / Scanned))];
        var (integrals, absoluteIntegral) = Integrate(RandomSum(coefficients, x, start), times);
        for (int steps = Coarsest; ; steps *= 2)
        {
            int stride = Scanned / steps;
            int worst = Enumerable.Range(0, Scanned).MaxBy(i => InterpolationError(integrals, i, stride));
            if (InterpolationError(integrals, worst, stride) <= Hidden * absoluteIntegral)
            {
                return steps;
            }

            if (steps == Finest)
            {
                throw new InputException(
                    Invariant($"The equation changes too fast near t = {times[worst]:G3} ")
                        + Invariant($"to be resolved up to t = {clock.End:G3}. Smooth it, or shorten the time.")
                );
            }
        }
    }

    /// <summary>
    /// A sum of the coefficients at a few positions, with random weights. It is one function of the time that changes
    /// whenever any of its parts does.
    /// </summary>
    private static Expr RandomSum(Expr coefficients, Expr x, Distribution start)
    {
        double[] points = start.SampleFlat(0, Positions, new RandomKey(0));
        var stream = new RandomKey(0).Open();
        List<Expr> terms = [];
        foreach (double[] point in points.Chunk(x.Size))
        {
            double[] weights = [.. Enumerable.Range(0, coefficients.Size).Select(_ => stream.NextNormal())];
            terms.Add(Expr.Dot(coefficients.Substitute(x, Expr.Vector(point)), Expr.Vector(weights)));
        }

        return Expr.Sum(Expr.Stack([.. terms]));
    }

    /// <summary>
    /// The integral of f up to each time, and that of |f| up to the last, by the midpoint rule. Values that are not
    /// finite are left out.
    /// </summary>
    private static (double[] Integrals, double AbsoluteIntegral) Integrate(Expr f, double[] times)
    {
        double[] midpoints = [.. times.Zip(times.Skip(1), (from, to) => (from + to) / 2)];
        double[] values = new CompiledFunction([Variables.Time], f).EvaluateFlat(midpoints);
        var integrals = new double[times.Length];
        double absoluteIntegral = 0;
        for (int i = 0; i < midpoints.Length; i++)
        {
            double part = double.IsFinite(values[i]) ? values[i] * (times[i + 1] - times[i]) : 0;
            integrals[i + 1] = integrals[i] + part;
            absoluteIntegral += Math.Abs(part);
        }

        return (integrals, absoluteIntegral);
    }

    /// <summary>
    /// How far a value lies from the cubic through the four nearest of every <paramref name="stride"/>th value.
    /// </summary>
    private static double InterpolationError(double[] values, int index, int stride)
    {
        int first = Math.Clamp(index / stride - 1, 0, Scanned / stride - 3) * stride;
        double s = (double)(index - first) / stride;

        // Lagrange's cubic through the nodes s = 0, 1, 2 and 3 is inner − outer.
        double outer = (s - 1) * (s - 2) * ((s - 3) * values[first] - s * values[first + 3 * stride]) / 6;
        double inner = s * (s - 3) * ((s - 2) * values[first + stride] - (s - 1) * values[first + 2 * stride]) / 2;
        return Math.Abs(values[index] + outer - inner);
    }
}
