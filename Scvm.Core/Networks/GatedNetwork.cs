namespace Scvm;

/// <summary>The default velocity network: a small perceptron whose every layer the phase scales and shifts.</summary>
internal static class GatedNetwork
{
    private const int LargestFullSkip = 12;

    /// <summary>Cosines of the phase. The higher ones are fainter, so that learning goes from slow changes to fast ones.</summary>
    public static Expr Embedding(int size) =>
        Expr.Cos(Clock.Phase * Expr.Vector([.. Enumerable.Range(0, size).Select(k => Tune.Get("freq", 0.75) * Math.PI * k)]))
        * Expr.Vector([.. Enumerable.Range(0, size).Select(k => 1 / Math.Pow(1 + Math.Pow(k * Tune.Get("fade", 6) / size, 2), Tune.Get("fadepow", 0.5)))]);

    /// <summary>The hidden layers on <paramref name="features"/>.</summary>
    public static Expr Hidden(Parameters weights, Expr embedding, Expr features, int width, int depth, bool layerNorm)
    {
        var hidden = features;
        for (int layer = 0; layer < depth; layer++)
        {
            var mixed = weights.Linear(hidden, width, layer == 0 ? Tune.Get("gain0", 1.5) : Tune.Get("gain", 1.5));
            mixed = (layerNorm ? weights.Normalise(mixed) : mixed) * (1 + Tune.Get("gate", 0.5) * weights.Linear(embedding, width, gain: 0));
            hidden = Expr.Silu(mixed + weights.Linear(embedding, width, Tune.Get("tgain", 0.5)) + weights.Add(width, 1, layer == 0 ? Tune.Get("bias0", 1) : 0));
        }

        return hidden;
    }

    /// <summary>A field in the phase and z, which starts at zero.</summary>
    public static Expr Field(Parameters weights, Expr embedding, Expr z, Expr features, Settings settings)
    {
        int d = z.Size;
        Expr Timed(int size) => weights.Linear(embedding, size, gain: 0);
        var hidden = Hidden(weights, embedding, features, settings.Width, settings.Depth, settings.LayerNorm);
        var skip = d <= LargestFullSkip ? Expr.MatMul(Timed(d * d).Reshape(d, d), z) * (1 / Math.Sqrt(d)) : Timed(d) * z * (1 / Math.Sqrt(d)) + Timed(1) * z;
        var field = weights.Linear(hidden, d, gain: 0) * (Tune.Get("out", 1) * 8 / Math.Sqrt(settings.Width) * (1 + Timed(1))) + skip + Timed(d);
        if ((int)Tune.Get("experts", d <= 2 ? 16 : 32) is > 0 and var experts)
        {
            var logits = weights.Linear(z, experts, Tune.Get("egain", 2)) * Expr.Exp(Timed(1)) * (1 + 0.5 * Timed(experts)) + 2 * Timed(experts);
            var shares = Expr.Softmax(logits);
            field += Tune.Get("eout", 3) * weights.Linear(shares * (1 + Timed(experts)), d, gain: 0) * (1 + Timed(1));
        }

        return field;
    }
}
