namespace Scvm;

/// <summary>
/// Estimates total variation through the contrast of two densities, w = (b − a)/(b + a) = tanh(½ log(b/a)).
/// It is bounded, so a few points in the tails cannot spoil an average.
/// </summary>
internal static class Contrast
{
    // Added to a mean square, this avoids 0/0 where two densities agree exactly.
    private const double Tiny = 1e-300;

    /// <summary>The contrast at each point, from the two log densities. It is 0 where neither has mass.</summary>
    public static double[] Of(double[] logA, double[] logB) =>
        [.. logA.Zip(logB, (a, b) => a == b ? 0 : Math.Tanh((b - a) / 2))];

    /// <summary>
    /// The total variation between two laws, which is the mean of |w| over equally many draws of each.
    /// </summary>
    public static Measurement Between(ILaw solution, ILaw reference, int count, RandomKey key)
    {
        double[][] own = solution.Sample(count, key.Split(0));
        double[] onOwn = Of(solution.LogDensity(own), reference.LogDensity(own));
        double[][] others = reference.Sample(count, key.Split(1));
        try
        {
            double[] onOthers = Of(solution.LogDensity(others), reference.LogDensity(others));
            return Measurement.Of([.. onOwn.Concat(onOthers).Select(Math.Abs)]);
        }
        catch (NumericalException)
        {
            // A poor flow may not be followed back from where the true mass is. The total variation is also the
            // mean over its own draws of (1 − b/a)⁺, and 1 − b/a = −2w/(1 − w).
            return Measurement.Of([.. onOwn.Select(w => Math.Max(0, -2 * w / (1 - w)))]);
        }
    }

    /// <summary>
    /// The total variation between a solution and the truth, when the truth is known only through draws.
    /// Let a be the solution's density and b a fit to other true draws. The mean of |w| is their distance, which holds
    /// the errors of both. The part of the squared distance that is the solution's own is (E_true w − E_a w)/(2 E w²):
    /// all of it if b is the truth, and none if a is. Errors that the two share are not seen.
    /// </summary>
    /// <param name="onOwn">The contrast at draws of the solution.</param>
    /// <param name="onTrue">The contrast at true draws that b has not seen.</param>
    public static Measurement FromDraws(double[] onOwn, double[] onTrue)
    {
        double[] both = [.. onOwn, .. onTrue];
        double distance = both.Average(Math.Abs);
        double square = 2 * both.Average(w => w * w) + Tiny;
        double OwnError(double gap) => distance * Math.Sqrt(Math.Clamp(gap / square, 0, 1));

        // The root would make much of a gap that is only chance, so two standard errors are taken off in squares.
        var gap = DifferenceOfMeans(onTrue, onOwn);
        double chance = 2 * gap.StandardError;
        double certainGap = gap.Value > chance ? Math.Sqrt(Math.Pow(gap.Value, 2) - Math.Pow(chance, 2)) : 0;
        double error = OwnError(certainGap);

        // The two laws' probabilities of any set, here that where w > 0, differ by at most the total variation.
        static double[] ArePositive(double[] contrasts) => [.. contrasts.Select(w => w > 0 ? 1.0 : 0)];
        var lowerBound = DifferenceOfMeans(ArePositive(onTrue), ArePositive(onOwn));
        if (lowerBound.Value - 3 * lowerBound.StandardError > error)
        {
            return lowerBound;
        }

        // One standard error of the gap to either side moves the error over this range, which is one-sided at 0.
        double range = OwnError(certainGap + gap.StandardError) - OwnError(Math.Max(0, certainGap - gap.StandardError));
        double standardError = certainGap > 0 ? Math.Max(range / 2, distance / Math.Sqrt(both.Length)) : range;
        return new(error, standardError);
    }

    /// <summary>
    /// The total variation from two independent noisy estimates of log(true/solution) at each point. Their covariance
    /// is the part of their variance that is not noise.
    /// </summary>
    public static Measurement FromHalves(double[] first, double[] second)
    {
        static double[] Centred(double[] logRatios)
        {
            double[] contrasts = Of(new double[logRatios.Length], logRatios);
            double mean = contrasts.Average();
            return [.. contrasts.Select(w => w - mean)];
        }

        double[] a = Centred(first);
        double[] b = Centred(second);
        double[] means = [.. a.Zip(b, (x, y) => (x + y) / 2)];

        // The total variation is E|w|. That is the noise-free √(E w²), times the ratio of the two in the noisy means.
        double shape = means.Average(Math.Abs) / Math.Sqrt(means.Average(w => w * w) + Tiny);
        var covariance = Measurement.Of([.. a.Zip(b, (x, y) => x * y)]);
        double size = Math.Sqrt(Math.Max(0, covariance.Value));
        return new(shape * size, shape * (Math.Sqrt(size * size + covariance.StandardError) - size));
    }

    private static Measurement DifferenceOfMeans(double[] first, double[] second)
    {
        var a = Measurement.Of(first);
        var b = Measurement.Of(second);
        return new(a.Value - b.Value, double.Hypot(a.StandardError, b.StandardError));
    }
}
