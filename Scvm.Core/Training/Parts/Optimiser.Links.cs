namespace Scvm;

// These are the ready-made links and schedules.
public sealed partial class Optimiser
{
    /// <summary>Multiplies the gradient by the learning rate.</summary>
    public static Optimiser GradientDescent { get; } =
        new(new Link { Transform = (gradient, _, _, step) => Spans.Scale(gradient.Span, step.Rate) });

    /// <summary>
    /// The schedule that rises from zero over the first twentieth of a round, or its first 200 steps.
    /// </summary>
    public static Optimiser WarmUp { get; } =
        Schedule(step => Math.Min(1, (step.StepsInRound + 1) / Math.Clamp(step.RoundLength / 20.0, 1, 200)));

    /// <summary>Adam, with the decay rates β₁ and β₂ of its running means. It applies the learning rate.</summary>
    /// <example><code>var adam = Optimiser.Adam(meanDecay: 0.9, squareDecay: 0.99);</code></example>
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
    /// <example>
    /// <code>
    /// var decaying = Optimiser.Chain(Optimiser.WeightDecay(0.05), Optimiser.Adam(0.9, 0.99));
    /// </code>
    /// </example>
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
}
