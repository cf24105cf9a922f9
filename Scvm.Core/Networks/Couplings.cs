namespace Scvm;

/// <summary>
/// Builds a time-dependent invertible map from coupling layers. Each layer moves some coordinates by a monotone map whose
/// parameters depend on the others, and vanish at phase 0.
/// </summary>
internal static class Couplings
{
    // Past this many widths from its centre a bend is a pure shift, and sinh would overflow.
    private const double BendReach = 15;

    /// <summary>A layer's coordinates to move, and how it turns the other coordinates into a requested number of parameters.</summary>
    public delegate Func<int, Expr> Conditioner(Expr? others);

    /// <summary>The paper's RealNVP: two rounds of one layer per coordinate, with separate networks for the scale and the shift.</summary>
    public static MapFlow Paper(Parameters weights, Frame frame, Settings settings)
    {
        var embedding = PaperNetwork.Embedding(weights, frame.Clock.Time);
        Func<int, Expr> Condition(Expr? others) => size =>
        {
            int first = (settings.Width + 1) / 2;
            var hidden = Expr.Silu(weights.Dense(embedding, first) + (others is null ? 0 : weights.Linear(others, first)));
            return weights.Dense(Enumerable.Range(1, settings.Depth - 1).Aggregate(hidden, (input, _) => Expr.Silu(weights.Dense(input, settings.Width))), size, gain: 0);
        };
        return Build(weights, frame.Local, [.. Enumerable.Range(0, 2 * frame.Dimension).Select(layer => new[] { layer % frame.Dimension })], frame.Dimension == 1 ? 4 : 0, Condition);
    }

    /// <summary>Layers that move half the coordinates each, split by the binary digits of their numbers so that every pair meets.</summary>
    public static MapFlow Gated(Parameters weights, Frame frame, Expr embedding, Settings settings)
    {
        int d = frame.Dimension, digits = Math.Max(1, (int)Math.Ceiling(Math.Log2(d)));
        int[] Half(int layer) => [.. Enumerable.Range(0, d).Where(i => d == 1 || (i >> (layer / 2 % digits) & 1) == layer % 2)];
        Func<int, Expr> Condition(Expr? others)
        {
            var hidden = others is null ? null : GatedNetwork.Hidden(weights, embedding, others, settings);
            return size => weights.Linear(embedding, size, gain: 0)
                + (hidden is null ? 0 : Tune.Get("cout", 0.3) * weights.Linear(hidden, size, gain: 0) * (1 + weights.Linear(embedding, 1, gain: 0)));
        }

        return Build(weights, frame.Local, [.. Enumerable.Range(0, d == 1 ? 4 : Math.Max((int)Tune.Get("layers", 4), 2 * digits)).Select(Half)], (int)Tune.Get("bends", 3), Condition);
    }

    private static MapFlow Build(Parameters weights, Expr z, int[][] moved, int bends, Conditioner condition)
    {
        Layer[] layers = [.. moved.Select((active, index) => Coupling(z, active, bends, (index + 0.5) / moved.Length, condition))];
        var (inputs, logShrinkage) = (new Stack<Expr>([z]), Expr.Constant(0));
        foreach (var layer in Enumerable.Reverse(layers))
        {
            var back = Graph.Substitute([layer.Inverse, layer.LogShrinkage], new() { [z] = inputs.Peek() });
            logShrinkage += back[1];
            inputs.Push(back[0]);
        }

        // The velocity at z is ∂Φ/∂τ at z's origin: carry it forwards through the layers, at the inputs that the inverse has just found.
        var velocity = layers.Zip(inputs).Aggregate(Expr.Filled(0, z.Size), (sum, at) => Derivative.Diff(
            nudge => Graph.Substitute([at.First.Map], new() { [Clock.Phase] = Clock.Phase + nudge, [z] = at.Second + nudge * sum })[0], 0));
        return new(weights.Variables, velocity, layers.Aggregate(z, (point, layer) => layer.Map.Substitute(z, point)), inputs.Peek(), logShrinkage);
    }

    private static Layer Coupling(Expr z, int[] active, int bends, double stagger, Conditioner condition)
    {
        int[] passive = [.. Enumerable.Range(0, z.Size).Except(active)];
        Expr Pick(int[] indices) => Expr.Stack([.. indices.Select(i => z[i])]);
        Expr Merge(Expr part) => Expr.Stack([.. Enumerable.Range(0, z.Size).Select(i => Array.IndexOf(active, i) is >= 0 and var k ? part[k] : z[i])]);
        var draw = condition(passive.Length > 0 ? Pick(passive) : null);
        Expr Bounded(double limit) => limit * Expr.Tanh(draw(active.Length) * (1 / limit));
        var (shift, logScale) = (Clock.Phase * draw(active.Length), Clock.Phase * Bounded(8));
        var shapes = Enumerable.Range(0, bends)
            .Select(k => (Slope: Clock.Phase * Bounded(6), Centre: 4 * (k + stagger) / bends - 2 + draw(active.Length), Width: 0.7 * Expr.Exp(Bounded(2)))).ToList();

        var forward = shapes.Aggregate(Pick(active), (y, bend) => Bend(y, bend.Slope, bend.Centre, bend.Width).Value) * Expr.Exp(logScale) + shift;
        var (backward, logShrinkage) = ((Pick(active) - shift) * Expr.Exp(-logScale), -logScale);
        foreach (var (slope, centre, width) in Enumerable.Reverse(shapes))
        {
            (backward, var logSlope) = Bend(backward, -slope, centre, width);
            logShrinkage += logSlope;
        }

        return new(Merge(forward), Merge(backward), Expr.Sum(logShrinkage));
    }

    /// <summary>asinh(exp(a)·sinh(y)): smooth, with slope exp(a) at the centre and 1 far away. The opposite a undoes it.</summary>
    private static (Expr Value, Expr LogSlope) Bend(Expr y, Expr logSlope, Expr centre, Expr width)
    {
        var near = Expr.Clamp((y - centre) / width, -BendReach, BendReach);
        var (before, after) = (Expr.Sinh(near), Expr.Exp(logSlope) * Expr.Sinh(near));
        return (y + width * (Expr.Asinh(after) - near), logSlope + 0.5 * (Expr.Log(1 + before * before) - Expr.Log(1 + after * after)));
    }

    private sealed record Layer(Expr Map, Expr Inverse, Expr LogShrinkage);
}
