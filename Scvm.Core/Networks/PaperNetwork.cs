namespace Scvm;

/// <summary>
/// The velocity network of the paper's appendix. Its skip is a full matrix, since the paper's LLᵀ can only expand.
/// </summary>
internal static class PaperNetwork
{
    private const int EmbeddingSize = 64;

    /// <summary>Sines and cosines of the time at 32 frequencies from 1 down to 1e-4, through two layers.</summary>
    public static Expr Embedding(Parameters weights, Expr time)
    {
        const int Count = EmbeddingSize / 2;
        double[] frequencies = [.. Enumerable.Range(0, Count).Select(i => Math.Pow(1e-4, i / (Count - 1.0)))];
        var angles = time * Expr.Vector(frequencies);
        var waves = Expr.Stack(Expr.Sin(angles), Expr.Cos(angles));
        var hidden = Expr.Silu(weights.Dense(waves, EmbeddingSize));
        return Expr.Silu(weights.Dense(hidden, EmbeddingSize));
    }

    /// <summary>
    /// The field perceptron(t, x) + A(t)x + b(t), which starts at zero. <paramref name="features"/> is x, with anything
    /// else that the first layer should see.
    /// </summary>
    public static Expr Field(Parameters weights, Expr time, Expr x, Expr features, NetworkShape shape)
    {
        var embedding = Embedding(weights, time);
        var hidden = features;
        int d = x.Size;
        for (int layer = 0; layer < shape.Depth; layer++)
        {
            // Two products that add up are one product with the joined input, and the time's half is then computed once
            // per time.
            hidden =
                layer == 0
                    ? weights.Linear(hidden, shape.Width) + weights.Dense(embedding, shape.Width)
                    : weights.Dense(hidden, shape.Width);
            hidden = Expr.Silu(shape.LayerNorm ? weights.Normalise(hidden) : hidden);
        }

        var output = weights.Linear(hidden, d, gain: 0);
        var skip = weights.Dense(embedding, d * d, gain: 0).Reshape(d, d);
        var shift = weights.Dense(embedding, d, gain: 0);
        return output + Expr.MatMul(skip, x) + shift;
    }
}
