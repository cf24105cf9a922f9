using System.Collections.Immutable;
using System.Diagnostics.CodeAnalysis;

namespace Scvm;

/// <summary>
/// A moment in training. It never changes: each stage gives a new state, and taking the same stage from the same state
/// gives the same bits again.
/// </summary>
/// <example>
/// The paper's Algorithm 1, from its stages:
/// <code>
/// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
/// var state = Solver.Init(problem, options);
/// while (!state.IsFinished)
/// {
///     var batch = state.Sample(state.NextKey);
///     state = state.Apply(state.Gradient(batch));
/// }
/// </code>
/// </example>
public abstract class TrainingState
{
    internal TrainingState() { }

    /// <summary>The problem being solved.</summary>
    public abstract Problem Problem { get; }

    /// <summary>The options, with the defaults filled in.</summary>
    public abstract SolverOptions Options { get; }

    /// <summary>The seed of all randomness in this training.</summary>
    public abstract long Seed { get; }

    /// <summary>What was decided on the user's behalf, as sentences.</summary>
    public abstract IReadOnlyList<string> Notes { get; }

    /// <summary>The number of steps taken.</summary>
    [SuppressMessage("Naming", "CA1716", Justification = "Only this library overrides it.")]
    public abstract int Step { get; }

    /// <summary>
    /// The step at which the current schedule ends. Unless the iterations were given, a further round may follow.
    /// </summary>
    public abstract int PlannedSteps { get; }

    /// <summary>
    /// The loss of the last step, or 0 before the first. By parts, it is known up to a constant and may be negative.
    /// </summary>
    public abstract double Loss { get; }

    /// <summary>Whether the schedule is complete.</summary>
    public bool IsFinished => Step >= PlannedSteps;

    /// <summary>
    /// The key that an unbroken run uses for its next batch. By default its points fill the gaps that the earlier
    /// batches left, which those of another key do not.
    /// </summary>
    public RandomKey NextKey => KeyOfStep(Inner.Step);

    /// <summary>The network's weights, end to end. Only velocity matching has any.</summary>
    public IReadOnlyList<double> Weights => Array.AsReadOnly((Inner as MatchingState)?.Progress.Weights ?? []);

    /// <summary>The mean loss over stretches of steps, by the last step of each.</summary>
    internal abstract ImmutableList<(int Step, double Loss)> History { get; }

    /// <summary>Draws times and starting points, and follows the current flow.</summary>
    public abstract Batch Sample(RandomKey key);

    /// <summary>The state after one step on a batch of this training.</summary>
    /// <exception cref="NumericalException">The loss or its gradient is not finite.</exception>
    /// <example>
    /// <code>
    /// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
    /// var state = Solver.Init(problem, options);
    /// state = state.Update(state.Sample(state.NextKey));
    /// </code>
    /// </example>
    public abstract TrainingState Update(Batch batch);

    /// <summary>The loss on a batch of this training, and its gradient at this state's weights.</summary>
    /// <exception cref="InputException">The method is not velocity matching.</exception>
    public Gradient Gradient(Batch batch) => Matching().Differentiate(batch);

    /// <summary>
    /// The state after the optimiser's step along a gradient. <see cref="Update"/> is <see cref="Gradient"/> and then
    /// this, bit for bit.
    /// </summary>
    /// <exception cref="NumericalException">The gradient is not finite, and no round can be taken back.</exception>
    public TrainingState Apply(Gradient gradient) => WithInner(Matching().Descend(gradient));

    /// <summary>This state with other weights, such as those of an earlier run with the same network.</summary>
    /// <example>
    /// <code>
    /// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
    /// var state = Solver.Init(problem, options);
    /// var halved = state.WithWeights([.. state.Weights.Select(weight => weight / 2)]);
    /// </code>
    /// </example>
    public TrainingState WithWeights(IReadOnlyList<double> weights)
    {
        var matching = Matching();
        if (weights.Count != Weights.Count || !weights.All(double.IsFinite))
        {
            throw new InputException($"The network takes {Weights.Count} finite weights; {weights.Count} were given.");
        }

        return WithInner(matching.Reweighted([.. weights]));
    }

    /// <summary>
    /// This state with the points, loss, optimiser and stopping rule of <paramref name="training"/>. The frame, the
    /// network, the times and the current round stay. This gives a loaded run back the parts that were your code.
    /// </summary>
    /// <example>
    /// <code>
    /// var options = new SolverOptions { Method = Method.Node, Width = 4, Depth = 1, Batch = 8, Iterations = 2 };
    /// var state = Solver.Init(problem, options);
    /// state = state.WithTraining(Training.Default with { Optimiser = Optimiser.Adam(0.9, 0.99) });
    /// </code>
    /// </example>
    public TrainingState WithTraining(Training training) => WithInner(Matching().Retrained(training));

    /// <summary>The solution that the current weights stand for.</summary>
    /// <example><code>double[][] samples = solution.State.ToSolution().At(1).Sample(100, key);</code></example>
    public abstract Solution ToSolution();

    /// <summary>The progress, in a line.</summary>
    public override string ToString() => FormattableString.Invariant($"Step {Step} of {PlannedSteps}, loss {Loss:G4}");

    /// <summary>
    /// Samples and updates up to <paramref name="steps"/> times, stopping when finished. A method may do so without the
    /// states between.
    /// </summary>
    internal virtual TrainingState Advance(int steps)
    {
        var state = this;
        for (int i = 0; i < steps && !state.IsFinished; i++)
        {
            state = state.Update(state.Sample(state.NextKey));
        }

        return state;
    }

    /// <summary>Takes a user's stage up to <paramref name="count"/> times, stopping when finished.</summary>
    internal TrainingState Repeat(Func<TrainingState, TrainingState> stage, int count)
    {
        var state = this;
        for (int i = 0; i < count && !state.IsFinished; i++)
        {
            var next = stage(state);
            bool hasAdvanced = next.Step > state.Step || next.IsFinished;

            // A change of method is progress too, even without a step.
            bool hasChangedMethod = next.Inner.GetType() != state.Inner.GetType();
            if (!hasAdvanced && !hasChangedMethod)
            {
                throw new InputException(
                    $"Your stage took no step from step {state.Step}, so the run would never end. "
                        + "It must apply a gradient or update on a batch."
                );
            }

            state = next;
        }

        return state;
    }

    /// <summary>The state whose schedule ends within this many more steps, if the method can shorten it.</summary>
    internal virtual TrainingState Within(int steps) => this;

    /// <summary>The state of the method itself, without the supervision that may surround it.</summary>
    internal virtual TrainingState Inner => this;

    /// <summary>The processes that take this run's stages together. Only velocity matching has more than one.</summary>
    internal Team Team => (Inner as MatchingState)?.Plan.Team ?? Team.Alone;

    /// <summary>This run after its method has moved on to <paramref name="inner"/>.</summary>
    internal virtual TrainingState WithInner(TrainingState inner) => inner;

    internal abstract Archive ToArchive();

    private MatchingState Matching() =>
        Inner as MatchingState
        ?? throw new InputException(
            "Only velocity matching has weights and gradients, and this run uses another method. "
                + "Set the method to node or tipf."
        );

    /// <summary>The key of the batch that follows so many steps.</summary>
    private protected RandomKey KeyOfStep(int step) => new RandomKey(Seed).Split("training").Split(step);
}
