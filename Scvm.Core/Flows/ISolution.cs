namespace Scvm;

/// <summary>
/// A law for every time from 0 to <see cref="Time"/>. Exact, learned and particle solutions all are one.
/// </summary>
/// <example>
/// <code>
/// ISolution any = solution;
/// double[][] samples = any.At(any.Time).Sample(100, key);
/// </code>
/// </example>
public interface ISolution
{
    /// <summary>The number of coordinates of a point.</summary>
    int Dimension { get; }

    /// <summary>The final time T.</summary>
    double Time { get; }

    /// <summary>The law at a time in [0, T].</summary>
    ILaw At(double time);
}
