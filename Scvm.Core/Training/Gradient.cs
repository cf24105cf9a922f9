namespace Scvm;

/// <summary>The loss on one batch and its gradient by the weights. It never changes.</summary>
/// <example>
/// <code>
/// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
/// var state = Solver.Init(problem, options);
/// Gradient gradient = state.Gradient(state.Sample(state.NextKey));
/// double norm = Math.Sqrt(gradient.Values.Sum(slope => slope * slope));
/// </code>
/// </example>
public sealed class Gradient
{
    private readonly double[] values;

    internal Gradient(Batch batch, double[] values, double loss)
    {
        Batch = batch;
        this.values = values;
        Loss = loss;
    }

    /// <summary>One entry for each of <see cref="TrainingState.Weights"/>.</summary>
    public IReadOnlyList<double> Values => Array.AsReadOnly(values);

    /// <summary>The loss. By parts, it is known up to a constant and may be negative.</summary>
    public double Loss { get; }

    internal Batch Batch { get; }

    internal ReadOnlySpan<double> Span => values;

    /// <summary>This gradient with other entries, such as the mean of several batches' gradients.</summary>
    /// <example>
    /// <code>
    /// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
    /// var state = Solver.Init(problem, options);
    /// var first = state.Gradient(state.Sample(key.Split(0)));
    /// var second = state.Gradient(state.Sample(key.Split(1)));
    /// double[] mean = [.. first.Values.Zip(second.Values, (a, b) => (a + b) / 2)];
    /// state = state.Apply(first.WithValues(mean));
    /// </code>
    /// </example>
    public Gradient WithValues(IReadOnlyList<double> values) =>
        values.Count == this.values.Length
            ? new(Batch, [.. values], Loss)
            : throw new InputException(
                $"The gradient has {this.values.Length} entries, but {values.Count} were given."
            );
}
