namespace Scvm;

/// <summary>What a velocity network is a function of, and the sizes that the options ask of it.</summary>
/// <example>
/// <code>
/// var network = Network.Create((weights, input) =>
/// {
///     var hidden = Expr.Stack(input.Phase, input.Features);
///     for (int layer = 0; layer &lt; input.Depth; layer++)
///     {
///         hidden = Expr.Tanh(weights.Dense(hidden, input.Width));
///     }
///
///     return weights.Dense(hidden, input.Dimension, gain: 0);
/// });
/// </code>
/// </example>
public sealed class NetworkInput
{
    private readonly Frame frame;
    private readonly Enclosure enclosure;

    internal NetworkInput(Frame frame, Enclosure enclosure, NetworkShape shape)
    {
        this.frame = frame;
        this.enclosure = enclosure;
        Shape = shape;
    }

    /// <summary>The number of variables, which is the length of the velocity.</summary>
    public int Dimension => frame.Dimension;

    /// <summary>The phase τ, which goes from 0 to 1 during the run and in which the sampled times are even.</summary>
    public Expr Phase { get; } = Clock.Phase;

    /// <summary>The time t, in the equation's units.</summary>
    public Expr Time => Clock.Time;

    /// <summary>
    /// The frame's coordinates z, which are x itself without a frame. A periodic variable is given as a sine, and
    /// further entries after the first <see cref="Dimension"/> tell where a point lies on a circle or beside a wall.
    /// </summary>
    public Expr Features => enclosure.Features;

    /// <summary>The option <see cref="SolverOptions.Width"/>, or its default.</summary>
    public int Width => Shape.Width;

    /// <summary>The option <see cref="SolverOptions.Depth"/>, or its default.</summary>
    public int Depth => Shape.Depth;

    internal NetworkShape Shape { get; }

    internal Clock Clock => frame.Clock;

    internal Expr Local => frame.Local;

    internal Expr Position => enclosure.Position;
}

/// <summary>The sizes of a network.</summary>
/// <param name="Width">The units in a hidden layer.</param>
/// <param name="Depth">The number of hidden layers.</param>
/// <param name="LayerNorm">Whether hidden layers are normalised.</param>
internal sealed record NetworkShape(int Width, int Depth, bool LayerNorm)
{
    /// <summary>How many networks the velocity is the mean of.</summary>
    public int Members { get; init; } = 1;

    /// <summary>Whether the equation depends on the time.</summary>
    public bool IsDriven { get; init; }

    /// <summary>Whether the equation has keyframes.</summary>
    public bool HasKeyframes { get; init; }
}
