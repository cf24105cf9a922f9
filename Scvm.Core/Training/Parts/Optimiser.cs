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
public sealed class Optimiser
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

    /// <summary>Multiplies the gradient by the learning rate.</summary>
    public static Optimiser GradientDescent { get; } =
        new(new Link { Transform = (gradient, _, _, step) => Spans.Scale(gradient.Span, step.Rate) });

    /// <summary>
    /// The schedule that rises from zero over the first twentieth of a round, or its first 200 steps.
    /// </summary>
    public static Optimiser WarmUp { get; } =
        Schedule(step => Math.Min(1, (step.StepsInRound + 1) / Math.Clamp(step.RoundLength / 20.0, 1, 200)));

    /// <summary>Adam, with the decay rates β₁ and β₂ of its running means. It applies the learning rate.</summary>
    public static Optimiser Adam(double meanDecay, double squareDecay)
    {
        Demand(meanDecay is >= 0 and < 1, "Adam's first decay rate must be at least 0 and below 1", meanDecay);
        Demand(squareDecay is >= 0 and < 1, "Adam's second decay rate must be at least 0 and below 1", squareDecay);
        var adam = new Adam(meanDecay, squareDecay);
        var link = new Link
        {
            Init = Scvm.Adam.Init,
            StateSize = count => 2 * count,
            Transform = (gradient, state, _, step) => adam.Transform(gradient.Span, state.Span, step.Number, step.Rate),
        };
        return new(link);
    }

    /// <summary>
    /// SOAP (Vyas and others): Adam along the principal axes of each matrix of weights, which it learns from the
    /// gradients. It applies the learning rate. Training tells it the matrices; elsewhere, use <see cref="For"/>.
    /// </summary>
    /// <example><code>var soap = Optimiser.Chain(Optimiser.Soap(0.9, 0.99), Optimiser.Cosine(0.01));</code></example>
    public static Optimiser Soap(double meanDecay, double squareDecay)
    {
        Link Shaped(IReadOnlyList<(int Rows, int Columns)> shapes)
        {
            var soap = new Soap(new(meanDecay, squareDecay), shapes);
            return new()
            {
                Init = _ => soap.Init(),
                StateSize = _ => soap.StateSize,
                Transform = (gradient, state, _, step) => soap.Transform(gradient, state, step.Number, step.Rate),
                Shaped = Shaped,
            };
        }

        // Weights that form no matrices have no axes but their own.
        return new(Adam(meanDecay, squareDecay).links[0] with { Shaped = Shaped });
    }

    /// <summary>Shortens a gradient whose Euclidean norm is above <paramref name="largestNorm"/>.</summary>
    public static Optimiser Clip(double largestNorm)
    {
        Demand(largestNorm > 0, "The norm to clip at must be above 0", largestNorm);
        void Shorten(Memory<double> gradient, Memory<double> state, Span<double> weights, OptimiserStep step)
        {
            double norm = Math.Sqrt(Spans.Dot(gradient.Span, gradient.Span));
            if (norm > largestNorm)
            {
                Spans.Scale(gradient.Span, largestNorm / norm);
            }
        }

        return new(new Link { Transform = Shorten });
    }

    /// <summary>
    /// Shortens a gradient that is over <paramref name="factor"/> times as long as the recent ones. One path beside a
    /// sharp feature can outweigh many batches, and unlike <see cref="Clip"/> this needs no scale to catch it.
    /// </summary>
    /// <example><code>var safe = Optimiser.Chain(Optimiser.ClipOutliers(2), Optimiser.Adam(0.9, 0.9));</code></example>
    public static Optimiser ClipOutliers(double factor)
    {
        Demand(factor > 1, "The factor to clip at must be above 1", factor);

        // The state is the running mean of the clipped norms over about twenty steps.
        void Shorten(Memory<double> gradient, Memory<double> state, Span<double> weights, OptimiserStep step)
        {
            double norm = Math.Sqrt(Spans.Dot(gradient.Span, gradient.Span));
            double usual = state.Span[0] > 0 ? state.Span[0] : norm;
            double kept = Math.Min(norm, factor * usual);
            if (kept < norm)
            {
                Spans.Scale(gradient.Span, kept / norm);
            }

            state.Span[0] = usual + (kept - usual) / 20;
        }

        var link = new Link
        {
            Init = _ => [0],
            StateSize = _ => 1,
            Transform = Shorten,
        };
        return new(link);
    }

    /// <summary>
    /// Shrinks the weights by the fraction strength · rate² / first rate. That fades faster than the steps do, so it
    /// leaves no bias at the end of a schedule.
    /// </summary>
    public static Optimiser WeightDecay(double strength)
    {
        Demand(double.IsFinite(strength) && strength >= 0, "A weight decay must be finite and at least 0", strength);
        void Shrink(Memory<double> gradient, Memory<double> state, Span<double> weights, OptimiserStep step) =>
            Spans.Scale(weights, 1 - strength * step.Rate * step.Rate / step.LearningRate);

        return new(new Link { Transform = Shrink });
    }

    /// <summary>The schedule that falls in each round along half a cosine, from 1 to <paramref name="last"/>.</summary>
    public static Optimiser Cosine(double last)
    {
        Demand(last is >= 0 and <= 1, "The last fraction of the learning rate must be from 0 to 1", last);
        return Schedule(step => Scvm.Adam.CosineDecay(step.Fraction, last));
    }

    /// <summary>A schedule of your own: a factor on the learning rate.</summary>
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

    /// <summary><see cref="Update"/> without copies. The gradient is used up.</summary>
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
