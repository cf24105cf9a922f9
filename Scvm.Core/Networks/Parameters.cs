namespace Scvm;

/// <summary>
/// Collects the weights of a network while it is built. Each call makes new weights, whose first values follow from the
/// run's seed.
/// </summary>
/// <example>
/// <code>
/// Expr Velocity(Parameters weights, NetworkInput input)
/// {
///     var hidden = Expr.Tanh(weights.Dense(input.Features, 32));
///     return weights.Dense(hidden, input.Dimension, gain: 0);
/// }
///
/// var network = Network.Create(Velocity);
/// </code>
/// </example>
public sealed class Parameters
{
    private readonly RandomKey key;
    private readonly List<Expr> variables = [];
    private readonly List<double> values = [];

    internal Parameters(RandomKey key) => this.key = key;

    internal IReadOnlyList<Expr> Variables => variables;

    /// <summary>The first values of all variables, end to end.</summary>
    internal double[] Values => [.. values];

    /// <summary>A matrix of new weights, drawn from a normal law.</summary>
    /// <example>
    /// <code>
    /// var linear = Network.Create((weights, input) =>
    /// {
    ///     var matrix = weights.Add(input.Dimension, input.Features.Size, deviation: 0.01);
    ///     return Expr.MatMul(matrix, input.Features);
    /// });
    /// </code>
    /// </example>
    public Expr Add(int rows, int columns, double deviation, double mean = 0)
    {
        var variable = Expr.Variable($"weight{variables.Count}", rows, columns);
        var stream = key.Split(variables.Count).Open();
        for (int i = 0; i < variable.Size; i++)
        {
            values.Add(deviation == 0 ? mean : mean + deviation * stream.NextNormal());
        }

        variables.Add(variable);
        return variable;
    }

    /// <summary>W·input, where entries of unit size give results of size <paramref name="gain"/>.</summary>
    public Expr Linear(Expr input, int size, double gain = 1) =>
        Expr.MatMul(Add(size, input.Size, gain / Math.Sqrt(input.Size)), input);

    /// <summary>W·input + b, with b starting at zero.</summary>
    public Expr Dense(Expr input, int size, double gain = 1) => Linear(input, size, gain) + Add(size, 1, deviation: 0);

    /// <summary>Layer normalisation with a learned scale and shift.</summary>
    /// <example>
    /// <code>
    /// var network = Network.Create((weights, input) =>
    /// {
    ///     var hidden = Expr.Tanh(weights.Normalise(weights.Dense(input.Features, 32)));
    ///     return weights.Linear(hidden, input.Dimension, gain: 0);
    /// });
    /// </code>
    /// </example>
    public Expr Normalise(Expr input)
    {
        var centred = input - Expr.Mean(input);
        var standardised = centred * (1 / Expr.Sqrt(Expr.Mean(centred * centred) + 1e-5));
        var scale = Add(input.Size, 1, deviation: 0, mean: 1);
        var shift = Add(input.Size, 1, deviation: 0);
        return standardised * scale + shift;
    }
}
