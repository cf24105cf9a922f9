namespace Scvm;

/// <summary>A mixture, with its mean log likelihood as the last step of its fit found it.</summary>
internal readonly record struct ScoredMixture(Gaussians Mixture, double Likelihood);

/// <summary>
/// Varadhan and Roland's squared extrapolation (SQUAREM) of expectation maximisation. Where components overlap, plain
/// steps creep along a line, so each cycle takes two of them, extrapolates along their parabola, and takes a third.
/// </summary>
internal static class Squarem
{
    /// <summary>
    /// Improves a mixture on the first <paramref name="points"/> of the data, by at most so many cycles.
    /// </summary>
    public static ScoredMixture Improve(
        Gaussians mixture,
        FitData data,
        int points,
        int cycles,
        CancellationToken cancellation
    )
    {
        // A gain far below the error from having only so many points is not worth another cycle.
        double negligibleGain = 0.01 * mixture.Values.Length / points;
        double likelihood = double.NegativeInfinity;
        double longestStep = 4;
        for (int cycle = 0; cycle < cycles; cycle++)
        {
            cancellation.ThrowIfCancellationRequested();
            var (first, startLikelihood) = ExpectationMaximisation.Step(mixture, data, points);
            var (second, firstLikelihood) = ExpectationMaximisation.Step(first, data, points);
            if (mixture.Count == 1)
            {
                // A single Gaussian has the points' moments after one step.
                return new(second, firstLikelihood);
            }

            var extrapolated = Extrapolate(mixture, first, second, longestStep);
            var (third, extrapolatedLikelihood) = ExpectationMaximisation.Step(extrapolated, data, points);
            if (extrapolatedLikelihood >= firstLikelihood)
            {
                mixture = third;
                likelihood = extrapolatedLikelihood;
                longestStep *= 3;
                if (cycle > 0 && likelihood - startLikelihood < negligibleGain)
                {
                    break;
                }
            }
            else
            {
                mixture = second;
                likelihood = firstLikelihood;
                longestStep = Math.Max(2, longestStep / 4);
            }
        }

        return new(mixture, likelihood);
    }

    /// <summary>
    /// Gives θ₀ + 2αr + α²v, where r and v are the first and second differences of three successive mixtures θ₀, θ₁ and
    /// θ₂. The step length is α = |r|/|v|, and α = 1 would give θ₂.
    /// </summary>
    private static Gaussians Extrapolate(Gaussians start, Gaussians first, Gaussians second, double longestStep)
    {
        double[] r = [.. first.Values.Zip(start.Values, (after, before) => after - before)];
        double[] v = [.. second.Values.Select((value, i) => value - first.Values[i] - r[i])];
        double ratio = Math.Sqrt(SquaredNorm(r, start) / (SquaredNorm(v, start) + 1e-300));
        double alpha = Math.Clamp(ratio, 1, longestStep);
        double[] values = [.. start.Values];
        Spans.AddScaled<double>(values, 2 * alpha, r);
        Spans.AddScaled<double>(values, alpha * alpha, v);

        // A component that this would change beyond recognition takes the plain steps instead.
        int stride = start.Stride;
        for (int k = 0; k < start.Count; k++)
        {
            if (!IsNear(values.AsSpan(k * stride, stride), second, k))
            {
                Array.Copy(second.Values, k * stride, values, k * stride, stride);
            }
        }

        return ExpectationMaximisation.Normalised(start.Dimension, values);
    }

    /// <summary>
    /// The squared length of a change of a mixture's values, in which each component counts by its weight.
    /// </summary>
    private static double SquaredNorm(double[] change, Gaussians mixture)
    {
        double sum = 0;
        for (int k = 0; k < mixture.Count; k++)
        {
            var own = change.AsSpan(k * mixture.Stride, mixture.Stride);
            sum += Math.Exp(mixture.LogWeight(k)) * Spans.Dot(own, own);
        }

        return sum;
    }

    /// <summary>
    /// Whether a component's weight is within a factor e of that of a mixture's k-th, and the diagonal of its Cholesky
    /// factor within a factor 2.
    /// </summary>
    private static bool IsNear(ReadOnlySpan<double> component, Gaussians mixture, int k)
    {
        var root = component[(1 + mixture.Dimension)..];
        bool isNear = Math.Abs(component[0] - mixture.LogWeight(k)) < 1;
        for (int i = 0; i < mixture.Dimension; i++)
        {
            double ratio = root[Gaussians.Entry(i, i)] / mixture.Root(k)[Gaussians.Entry(i, i)];
            isNear &= ratio is > 0.5 and < 2;
        }

        return isNear;
    }
}
