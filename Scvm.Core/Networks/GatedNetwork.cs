namespace Scvm;

/// <summary>The default velocity network: a small perceptron whose every layer the phase scales and shifts.</summary>
internal static class GatedNetwork
{
    private const int LargestFullSkip = 12;
    private const int RegionCount = 16;
    private const double FastestDilation = 4;

    // In fewer dimensions the first layer finds its directions alone. In more, a map of the input would cost as much as
    // a layer.
    private const int SmallestInputMap = 4;
    private const int LargestInputMap = 32;
    private const int InputMapTerms = 4;

    // The highest frequency times the lag stays well under a quarter turn; at twice this, training diverges.
    private const double Lag = 0.3;

    /// <summary>
    /// Cosines of the phase, over less than a period so that both ends are free. The higher ones are fainter, so that
    /// learning goes from slow changes to fast ones.
    /// </summary>
    public static Expr Embedding(int size) =>
        Expr.Cos((Clock.Phase + 0.15) * Expr.Vector([.. Enumerable.Range(0, size).Select(k => 0.75 * Math.PI * k)]))
        * Expr.Vector([.. Enumerable.Range(0, size).Select(k => 1 / Math.Sqrt(1 + Math.Pow(6.0 * k / size, 2)))]);

    /// <summary>The embedding a little earlier, except at the ends.</summary>
    public static Expr Earlier(Expr embedding)
    {
        double lag = Lag / embedding.Size;
        return embedding.Substitute(
            Clock.Phase,
            Clock.Phase - lag * Expr.Tanh(Clock.Phase / lag) * Expr.Tanh((1 - Clock.Phase) / lag)
        );
    }

    /// <summary>The hidden layers on <paramref name="features"/>.</summary>
    public static Expr Hidden(Parameters weights, Expr embedding, Expr features, NetworkShape shape)
    {
        var hidden = features;
        var width = shape.Width;
        for (int layer = 0; layer < shape.Depth; layer++)
        {
            var mixed = weights.Linear(hidden, width, gain: 1.5);
            if (shape.LayerNorm)
            {
                mixed = weights.Normalise(mixed);
            }

            var scale = 1 + 0.5 * weights.Linear(embedding, width, gain: 0);
            var shift = weights.Linear(embedding, width, gain: 0.5);

            // The first layer's biases start at random, which spreads its kinks over the solution.
            var bias = weights.Add(width, 1, deviation: layer == 0 ? 1 : 0);
            hidden = Expr.Silu(mixed * scale + (shift + bias));
        }

        return hidden;
    }

    /// <summary>
    /// A field in the phase and z, which starts at zero. It is the sum of a perceptron, a linear skip, a dilation and a
    /// softmax head. Around separate modes a velocity is nearly affine, with an offset and a rate of contraction for
    /// each mode. The head and the dilation hold those, which a perceptron alone learns only slowly.
    /// </summary>
    public static Expr Field(Parameters weights, Expr embedding, NetworkInput input, GatedFeatures omitted)
    {
        int d = input.Dimension;
        var features = input.Features;
        Expr Timed(int size) => weights.Linear(embedding, size, gain: 0);
        bool needsInputMap = d >= SmallestInputMap && features.Size <= LargestInputMap;
        if (needsInputMap && !omitted.HasFlag(GatedFeatures.InputMap))
        {
            features = InputMap(weights, embedding, features);
        }

        var field = Timed(d) + Skip(weights, embedding, input.Position);
        if (!omitted.HasFlag(GatedFeatures.SoftmaxHead))
        {
            // The drift and the score each divide space in a way of their own. In a plane the perceptron finds the
            // second division alone.
            int divisions = d <= 2 ? 1 : 2;
            Expr[] memberships = [.. Enumerable.Range(0, divisions).Select(_ => Regions(weights, embedding, features))];
            foreach (var membership in memberships)
            {
                var offsets = weights.Linear(membership * (1 + Timed(RegionCount)), d, gain: 0);
                field += offsets * (3 * (1 + Timed(1)));
            }

            // The perceptron also sees which region a point is in, so that it can shape each mode by itself.
            features = Expr.Stack(features, 2 * memberships[0]);
        }

        var hidden = Hidden(weights, embedding, features, input.Shape);
        field += weights.Linear(hidden, d, gain: 0) * (8 / Math.Sqrt(input.Width) * (1 + Timed(1)));

        // A keyframe's shape has no modes to contract, and a dilation would pile mass up at its outer edges.
        if (!omitted.HasFlag(GatedFeatures.Dilation) && !input.Shape.HasKeyframes)
        {
            // The rate is bounded, since a field that grew as z² would send far points to infinity.
            var rate = FastestDilation * Expr.Tanh(0.075 * weights.Linear(hidden, 1, gain: 0));
            field += rate * input.Position;
        }

        return field;
    }

    /// <summary>
    /// A matrix of the phase times z. In many dimensions a full one would outweigh the perceptron, so it is diagonal.
    /// </summary>
    private static Expr Skip(Parameters weights, Expr embedding, Expr position)
    {
        int d = position.Size;
        Expr Timed(int size) => weights.Linear(embedding, size, gain: 0);
        if (d <= LargestFullSkip)
        {
            return Expr.MatMul((Timed(d * d) / Math.Sqrt(d)).Reshape(d, d), position);
        }

        return (Timed(d) / Math.Sqrt(d) + Timed(1)) * position;
    }

    /// <summary>Divides space softly into regions, and gives how much a point belongs to each.</summary>
    private static Expr Regions(Parameters weights, Expr embedding, Expr features)
    {
        Expr Timed(int size) => weights.Linear(embedding, size, gain: 0);
        var directions = weights.Linear(features, RegionCount, gain: 1.5);
        var sharpness = Expr.Exp(Timed(1)) * (1 + 0.5 * Timed(RegionCount));
        return Expr.Softmax(directions * sharpness + 2 * Timed(RegionCount));
    }

    /// <summary>
    /// A slowly changing linear map of the features, at first the identity. A flow often bends along only a few
    /// directions, and through this map all units sharpen along those together, where otherwise each must find them in
    /// its own noisy gradient.
    /// </summary>
    private static Expr InputMap(Parameters weights, Expr embedding, Expr features)
    {
        int size = features.Size;
        var change = weights.Linear(embedding.View(0, InputMapTerms), size * size, gain: 0).Reshape(size, size);
        return Expr.MatMul(Expr.Identity(size) + change, features);
    }
}

/// <summary>The features of <see cref="Network.Gated"/> that can be switched off.</summary>
[Flags]
public enum GatedFeatures
{
    /// <summary>No feature.</summary>
    None = 0,

    /// <summary>The head that gives each of several soft regions a velocity of its own.</summary>
    SoftmaxHead = 1,

    /// <summary>The learned linear map that comes first, in 4 to 32 dimensions.</summary>
    InputMap = 2,

    /// <summary>Taking the gradient of the velocity at a slightly earlier time, which damps oscillation.</summary>
    EarlierGradient = 4,

    /// <summary>The expansion about the frame's centre at a rate that the perceptron sets.</summary>
    Dilation = 8,
}
