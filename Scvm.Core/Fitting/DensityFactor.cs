namespace Scvm;

/// <summary>
/// The density of some variables given others, their parents. Its methods take whole points of the fit's coordinates
/// z, which have <c>dimension</c> entries each and lie end to end.
/// </summary>
/// <param name="Variables">The parents, and then the variables themselves.</param>
/// <param name="Parents">The number of parents.</param>
internal abstract record DensityFactor(int[] Variables, int Parents)
{
    /// <summary>How many numbers the fit has taken from the points.</summary>
    public abstract double FreeParameters { get; }

    /// <summary>Adds the logarithm of this factor at each point.</summary>
    public abstract void AddLogDensity(double[] z, int dimension, double[] logDensities);

    /// <summary>Adds the gradient of that logarithm at each point.</summary>
    public abstract void AddScore(double[] z, int dimension, double[] scores);

    /// <summary>Draws this factor's variables given the parents that each point holds, from its own stream.</summary>
    public abstract void Draw(double[] z, int dimension, RandomStream[] streams);

    /// <summary>Copies this factor's variables out of a point.</summary>
    protected Span<double> Gather(ReadOnlySpan<double> point, Span<double> own)
    {
        for (int i = 0; i < Variables.Length; i++)
        {
            own[i] = point[Variables[i]];
        }

        return own;
    }
}
