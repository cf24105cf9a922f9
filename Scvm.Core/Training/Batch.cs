namespace Scvm;

/// <summary>The random part of one training step. It never changes.</summary>
/// <example>
/// <code>
/// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
/// var state = Solver.Init(problem, options);
/// Batch batch = state.Sample(state.NextKey);
/// double[][] atFirstTime = batch.Points()[0];
/// </code>
/// </example>
public sealed class Batch
{
    // The first identifies the run that drew this batch. The second is whatever that run's method needs for a step.
    private readonly object training;
    private readonly object? contents;

    internal Batch(object training, RandomKey key, double[] times, object? contents)
    {
        this.training = training;
        this.contents = contents;
        Key = key;
        Times = [.. times];
    }

    /// <summary>The sampled times; for a mean of networks, those of the first.</summary>
    public IReadOnlyList<double> Times { get; }

    /// <summary>
    /// How much each path counts in the loss. These are all 1 unless the tails are oversampled.
    /// </summary>
    public IReadOnlyList<double> Importances =>
        FirstPaths is { } paths ? paths.Importances[..(paths.Importances.Length / Times.Count)] : [];

    internal RandomKey Key { get; }

    private Paths? FirstPaths => (contents as Paths[])?[0];

    /// <summary>
    /// Where the paths are at each of the <see cref="Times"/>, as times × paths × coordinates. Only velocity matching
    /// follows paths when it samples; for other methods this is empty.
    /// </summary>
    public double[][][] Points() => FirstPaths is { } paths ? paths.Source.Positions(paths) : [];

    /// <summary>The contents, if the batch was drawn in this training.</summary>
    internal T Open<T>(object training) =>
        ReferenceEquals(training, this.training)
            ? (T)contents!
            : throw new InputException(
                "This batch was sampled in another training. "
                    + "Sample one from this state, or from an earlier state of the same training."
            );
}
