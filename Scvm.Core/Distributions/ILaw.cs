namespace Scvm;

/// <summary>
/// A probability distribution that can be sampled and evaluated. Points are arrays with one row per point.
/// </summary>
/// <example>
/// <code>
/// ILaw law = solution.At(1);
/// double[][] draws = law.Sample(100, key);
/// double[] atOrigin = law.LogDensity([[0, 0]]);
/// </code>
/// </example>
public interface ILaw
{
    /// <summary>The number of coordinates of a point.</summary>
    int Dimension { get; }

    /// <summary>Independent draws.</summary>
    double[][] Sample(int count, RandomKey key);

    /// <summary>
    /// The natural logarithm of the normalised density at each point; minus infinity outside the support.
    /// </summary>
    double[] LogDensity(double[][] points);
}
