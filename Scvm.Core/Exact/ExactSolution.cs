using static System.FormattableString;

namespace Scvm;

/// <summary>Solutions that are known without training, to judge learned ones by. No solver consults them.</summary>
/// <example>
/// <code>
/// ISolution exact = ExactSolution.Of(problem)!;
/// var errors = Metrics.Compare(solution.At(2), exact.At(2), [Metric.SymmetricKL], key, repeats: 2);
/// </code>
/// </example>
public static class ExactSolution
{
    /// <summary>
    /// The exact solution, or null unless the problem is certainly one of these: a drift that is affine in x, with
    /// noise that does not depend on x, from a Gaussian, a mixture or a point; the porous medium equation from its
    /// Barenblatt profile; geometric Brownian motion from a point.
    /// </summary>
    /// <exception cref="InputException">The problem is not well formed.</exception>
    /// <example>
    /// <code>
    /// double[][]? draws = ExactSolution.Of(problem)?.At(1).Sample(1000, key);
    /// </code>
    /// </example>
    public static ISolution? Of(Problem problem)
    {
        var dynamics = Dynamics.Of(problem);
        if (FindLaws(problem, dynamics) is not { } lawAt)
        {
            return null;
        }

        try
        {
            // A law can fail to exist, as when its covariance is singular. The final time stands for all times.
            lawAt(problem.Time);
            return new Solution(problem, lawAt);
        }
        catch (NumericalException)
        {
            return null;
        }
    }

    /// <summary>The law as a function of the time, from the first family that the problem belongs to.</summary>
    private static Func<double, ILaw>? FindLaws(Problem problem, Dynamics dynamics)
    {
        bool transports = dynamics.Keyframes.Any(key => key.By == Interpolation.Transport);
        bool hasNoFormula = transports || dynamics.Callbacks.Count > 0;
        if (hasNoFormula || problem.IsStationary || problem.Absorbs)
        {
            return null;
        }

        if (GeometricMotion.Of(problem, dynamics) is { } geometric)
        {
            return geometric;
        }

        return problem.HasBoundary ? null : LinearFlow.Of(problem, dynamics) ?? PorousMedium.Of(problem, dynamics);
    }

    private sealed class Solution(Problem problem, Func<double, ILaw> lawAt) : ISolution
    {
        public int Dimension => problem.Dimension;

        public double Time => problem.Time;

        public ILaw At(double time)
        {
            if (!(time >= 0 && time <= Time))
            {
                throw new InputException(
                    Invariant($"The solution runs from time 0 to {Time}, so it has no law at {time}.")
                );
            }

            return time == 0 ? problem.Initial : lawAt(time);
        }
    }
}
