namespace Scvm;

/// <summary>
/// Turns gradients into changes of the weights, by <see cref="Init"/> and <see cref="Update"/> over an explicit state.
/// An optimiser is a chain of links. Its schedules, wherever they stand, first scale the learning rate. Then each link
/// transforms the gradient in turn, and the last result is subtracted from the weights. One link should apply the
/// rate, as <see cref="Adam"/> and <see cref="GradientDescent"/> do.
/// </summary>
/// <example>
/// <code>
/// var optimiser = Optimiser.Chain(Optimiser.Clip(1), Optimiser.Adam(0.9, 0.99), Optimiser.Cosine(0.01));
/// </code>
/// </example>
public sealed partial class Optimiser
{
    private readonly Link[] links;

    private Optimiser(params Link[] links) => this.links = links;

    /// <summary>Changes the gradient and the link's own state in place. Only a decay touches the weights.</summary>
    private delegate void Transform(
        Memory<double> gradient,
        Memory<double> state,
        Span<double> weights,
        OptimiserStep step
    );

    /// <summary>A schedule of your own: a factor on the learning rate.</summary>
    /// <example>
    /// <code>
    /// var linearDecay = Optimiser.Schedule(step => 1 - step.Fraction);
    /// var optimiser = Optimiser.Chain(Optimiser.Adam(0.9, 0.99), linearDecay);
    /// </code>
    /// </example>
    public static Optimiser Schedule(Func<OptimiserStep, double> factor) => new(new Link { Factor = factor });

    /// <summary>A link of your own, from two pure functions.</summary>
    /// <param name="init">Gives the first state from the first weights. Its length must follow from theirs.</param>
    /// <param name="update">Gives the transformed gradient and the next state, from the gradient and the state.</param>
    /// <example>
    /// <code>
    /// var momentum = Optimiser.Create(
    ///     weights => new double[weights.Length],
    ///     (gradient, state, step) =>
    ///     {
    ///         double[] mean = [.. gradient.Zip(state, (slope, before) => 0.1 * slope + 0.9 * before)];
    ///         return (mean, mean);
    ///     }
    /// );
    /// </code>
    /// </example>
    public static Optimiser Create(
        Func<double[], double[]> init,
        Func<double[], double[], OptimiserStep, (double[] Gradient, double[] State)> update
    )
    {
        void Call(Memory<double> gradient, Memory<double> state, Span<double> weights, OptimiserStep step)
        {
            var next = update(gradient.ToArray(), state.ToArray(), step);
            RequireLength("gradient that your optimiser gave", next.Gradient.Length, gradient.Length);
            RequireLength("state that your optimiser gave", next.State.Length, state.Length);
            next.Gradient.CopyTo(gradient);
            next.State.CopyTo(state);
        }

        var link = new Link
        {
            Init = weights => init([.. weights]),
            StateSize = count => init(new double[count]).Length,
            Transform = Call,
        };
        return new(link);
    }

    /// <summary>The optimiser that passes a gradient through each of these in turn.</summary>
    public static Optimiser Chain(params Optimiser[] optimisers) =>
        new([.. optimisers.SelectMany(optimiser => optimiser.links)]);

    /// <summary>
    /// This optimiser for weights that are matrices of these shapes, each row by row and all end to end. Only
    /// <see cref="Soap"/> uses the shapes, and without them it is <see cref="Adam"/>.
    /// </summary>
    /// <example><code>var state = Optimiser.Soap(0.9, 0.99).For([(3, 2), (3, 1)]).Init(new double[9]);</code></example>
    public Optimiser For(IReadOnlyList<(int Rows, int Columns)> shapes)
    {
        foreach (var (rows, columns) in shapes)
        {
            Demand(rows > 0 && columns > 0, "A matrix's sides must be above 0", Math.Min(rows, columns));
        }

        return new([.. links.Select(link => link.Shaped?.Invoke(shapes) ?? link)]);
    }

    /// <summary>The state before the first step: those of the links, end to end.</summary>
    public double[] Init(double[] weights) => [.. links.SelectMany(link => link.Init(weights))];

    /// <summary>The weights and the state after one step. The arguments are left as they are.</summary>
    /// <example>
    /// <code>
    /// var adam = Optimiser.Adam(0.9, 0.99);
    /// double[] weights = [1, -2];
    /// double[] state = adam.Init(weights);
    /// for (int taken = 0; taken &lt; 100; taken++)
    /// {
    ///     double[] gradient = [.. weights.Select(weight => 2 * weight)];
    ///     var step = new OptimiserStep(taken + 1, taken, RoundLength: 100, LearningRate: 0.1);
    ///     (weights, state) = adam.Update(gradient, state, weights, step);
    /// }
    /// </code>
    /// </example>
    public (double[] Weights, double[] State) Update(
        double[] gradient,
        double[] state,
        double[] weights,
        OptimiserStep step
    )
    {
        RequireLength("gradient", gradient.Length, weights.Length);
        double[] nextWeights = [.. weights];
        double[] nextState = [.. state];
        UpdateInPlace(gradient.ToArray(), nextState, nextWeights, step);
        return (nextWeights, nextState);
    }

    /// <summary>The learning rate of a step after all schedules.</summary>
    internal double RateAt(OptimiserStep step)
    {
        double factor = 1;
        foreach (var link in links)
        {
            factor *= link.Factor(step);
        }

        return step.Rate * factor;
    }

    /// <summary><see cref="Update"/> without copies. It overwrites the gradient.</summary>
    internal void UpdateInPlace(Memory<double> gradient, Memory<double> state, Span<double> weights, OptimiserStep step)
    {
        int count = weights.Length;
        int[] sizes = Array.ConvertAll(links, link => link.StateSize(count));
        RequireLength("optimiser's state", state.Length, sizes.Sum());

        var scheduled = step with { Rate = RateAt(step) };
        for (int i = 0; i < links.Length; i++)
        {
            links[i].Transform(gradient, state[..sizes[i]], weights, scheduled);
            state = state[sizes[i]..];
        }

        Spans.AddScaled<double>(weights, -1, gradient.Span);
    }

    private static void RequireLength(string what, int actual, int expected)
    {
        if (actual != expected)
        {
            throw new InputException($"The {what} has {actual} numbers, but {expected} are needed.");
        }
    }

    private static void Demand(bool holds, string rule, double given)
    {
        if (!holds)
        {
            throw new InputException(FormattableString.Invariant($"{rule}, not {given}."));
        }
    }

    /// <summary>One link of a chain. By default it has no state and changes nothing.</summary>
    private sealed record Link
    {
        public Func<OptimiserStep, double> Factor { get; init; } = _ => 1;

        public Func<double[], double[]> Init { get; init; } = _ => [];

        /// <summary>The length of the state, from the number of weights.</summary>
        public Func<int, int> StateSize { get; init; } = _ => 0;

        public Transform Transform { get; init; } = (_, _, _, _) => { };

        /// <summary>The link for weights of given shapes, if those matter to it.</summary>
        public Func<IReadOnlyList<(int Rows, int Columns)>, Link>? Shaped { get; init; }
    }
}
