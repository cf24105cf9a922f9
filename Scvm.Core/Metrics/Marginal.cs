using static System.FormattableString;

namespace Scvm;

/// <summary>
/// The law of one scalar formula under a solution: its density, distribution function and quantiles. It has mass 1,
/// whatever the problem's mass. The standard errors are those of this calculation; the verdict gives the solution's.
/// </summary>
/// <example>
/// <code>
/// var line = new Problem(Equation.Diffusion(0.5), Distribution.StandardNormal(1), Time: 1);
/// var square = Marginal.Of(Solver.Solve(line), time: 1, line.Parse("x^2"), key);
/// double density = square.Density(1).Value;
/// double probability = square.Cdf(1).Value;
/// double median = square.Quantile(0.5).Value;
/// </code>
/// </example>
public abstract class Marginal
{
    internal const int DefaultCount = 100_000;

    private protected Marginal() { }

    /// <summary>How the values are found, in a few words.</summary>
    public abstract string Method { get; }

    /// <summary>
    /// Uses a closed form where the solution has one, a quadrature of its density in one or two dimensions, and
    /// otherwise draws.
    /// </summary>
    /// <param name="solution">The solution.</param>
    /// <param name="time">The time of the law, and the value of t in the formula.</param>
    /// <param name="formula">A scalar in the position and the time, as <see cref="Problem.Parse"/> gives.</param>
    /// <param name="key">The randomness.</param>
    /// <param name="count">The number of draws, if any are needed.</param>
    public static Marginal Of(Solution solution, double time, Expr formula, RandomKey key, int count = DefaultCount)
    {
        var law = solution.At(time);
        var value = Moments.InPosition(formula, time, law.Dimension);
        Moments.CheckCount(count, law.Dimension);
        if (value.Size != 1)
        {
            throw new InputException($"A marginal is the law of one scalar, but this formula is {value.ShapeText}.");
        }

        Marginal? marginal = NormalMarginal.Of(law, value);
        marginal ??= WeightedMarginal.Of(Cubature.OnDensity(law, solution.Problem.Domain, key), value);
        marginal ??= WeightedMarginal.Of(Cubature.OfSample(law, count, key), value);
        if (marginal is null)
        {
            throw new NumericalException(
                "The formula is not finite at some points of the solution. "
                    + "Look for a root or logarithm of a negative number, and guard it with if(...)."
            );
        }

        return marginal;
    }

    /// <summary>The density at a value; infinity where that single value has a probability of its own.</summary>
    public abstract Measurement Density(double value);

    /// <summary>The probability that the formula is at most this value.</summary>
    public abstract Measurement Cdf(double value);

    /// <summary>The least value at which <see cref="Cdf"/> reaches a probability between 0 and 1.</summary>
    public Measurement Quantile(double probability) =>
        probability is > 0 and < 1
            ? Invert(probability)
            : throw new InputException(
                Invariant($"A quantile needs a probability between 0 and 1, such as 0.95, not {probability}.")
            );

    /// <summary>Evenly spaced values over all but the rarest ten-thousandth at each end.</summary>
    internal double[] Grid(int steps)
    {
        double low = Invert(1e-4).Value;
        double high = Invert(1 - 1e-4).Value;
        return [.. Enumerable.Range(0, steps + 1).Select(k => double.Lerp(low, high, (double)k / steps)).Distinct()];
    }

    /// <summary><see cref="Quantile"/> for a probability that has been checked.</summary>
    private protected abstract Measurement Invert(double probability);
}
