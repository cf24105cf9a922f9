namespace Scvm;

/// <summary>Builds time-dependent invertible maps by composing <see cref="CouplingLayer"/>s.</summary>
internal static class Couplings
{
    // In the default flow, this many layers are moving at any phase.
    private const int Overlap = 5;

    /// <summary>
    /// The paper's RealNVP: two rounds of one layer per coordinate, with separate networks for the scale and the shift.
    /// </summary>
    public static MapFlow Paper(Parameters weights, Frame frame, NetworkShape shape)
    {
        int dimension = frame.Dimension;
        int firstWidth = (shape.Width + 1) / 2;
        var embedding = PaperNetwork.Embedding(weights, frame.Clock.Time);
        Expr Perceptron(Expr? others, int size)
        {
            var mixed = weights.Dense(embedding, firstWidth);
            var hidden = Expr.Silu(others is null ? mixed : mixed + weights.Linear(others, firstWidth));
            for (int layer = 1; layer < shape.Depth; layer++)
            {
                hidden = Expr.Silu(weights.Dense(hidden, shape.Width));
            }

            return weights.Dense(hidden, size, gain: 0);
        }

        // On a line there is nothing to condition on, and a layer without bends would keep a Gaussian Gaussian.
        var bends = new CouplingShape(Bends: dimension == 1 ? 4 : 0, Range: 3, Width: 0.5);
        Func<int, Expr> Condition(Expr? others) => size => Perceptron(others, size);
        CouplingLayer Layer(int index)
        {
            // Far from the origin a scaling moves the mass as a shift does, and would collapse it on the way. So, as in
            // the authors' code, its bound starts at 1 and is learned.
            var bounded = bends with { LargestLogScale = Expr.Exp(weights.Add(1, 1, deviation: 0)) };
            return CouplingLayer.Of(frame.Local, [index % dimension], bounded, index, Condition);
        }

        return Compose(weights, frame.Local, [.. Enumerable.Range(0, 2 * dimension).Select(Layer)]);
    }

    /// <summary>
    /// Layers that take turns: each moves during one stretch of the phase and then stays as it is. Later times so
    /// inherit what earlier ones learned, as they do in an ODE; with all layers moving at all times, training does not
    /// settle where modes merge.
    /// </summary>
    public static MapFlow Relay(Parameters weights, Frame frame, NetworkShape shape)
    {
        int count = shape.IsDriven ? 24 : 12;
        var embedding = GatedNetwork.Embedding(3);
        Func<int, Expr> Condition(Expr? others)
        {
            Expr Timed(int size) => weights.Linear(embedding, size, gain: 0);
            if (others is null)
            {
                return Timed;
            }

            // A bounded input keeps far points from being thrown further by each layer.
            var hidden = GatedNetwork.Hidden(weights, embedding, 2 * Expr.Tanh(others * 0.5), shape);
            return size => Timed(size) + weights.Linear(hidden, size, gain: 0) * (0.2 * (1 + Timed(1)));
        }

        // Each front and each gap between modes needs a bend near it, and fronts lie two deviations out. In more
        // dimensions a bend's centre depends on the other coordinates, so fewer reach as many.
        var bends = frame.Dimension switch
        {
            1 => new CouplingShape(Bends: 4, Range: 4.5, Width: 0.3),
            2 => new CouplingShape(Bends: 3, Range: 4.5, Width: 0.4),
            _ => new CouplingShape(Bends: 2, Range: 3, Width: 0.5),
        };
        CouplingLayer Layer(int index) =>
            CouplingLayer.Of(frame.Local, Half(frame.Dimension, index), bends, index, Condition).At(Turn(index, count));
        return Compose(weights, frame.Local, [.. Enumerable.Range(0, count).Select(Layer)]);
    }

    /// <summary>
    /// The coordinates that a layer moves: half of them, split by one binary digit of their numbers after another, so
    /// that every pair is parted at some time.
    /// </summary>
    private static int[] Half(int dimension, int layer)
    {
        if (dimension == 1)
        {
            return [0];
        }

        int digit = layer / 2 % (int)Math.Ceiling(Math.Log2(dimension));
        return [.. Enumerable.Range(0, dimension).Where(i => (i >> digit & 1) == layer % 2)];
    }

    /// <summary>A layer's own phase: 0 at the start, rising smoothly during its turn, and constant after it.</summary>
    private static Expr Turn(int layer, int count)
    {
        var part = Expr.Clamp((Clock.Phase * (count - Overlap + 3) + (Overlap - 2 - layer)) * (1.0 / Overlap), 0, 1);
        var ramp = part * part * (3 - 2 * part);
        return ramp - ramp.Substitute(Clock.Phase, 0);
    }

    private static MapFlow Compose(Parameters weights, Expr z, CouplingLayer[] layers)
    {
        // Going back from z gives the input of each layer, with that of the first on top.
        var inputs = new Stack<Expr>([z]);
        var logDeterminant = Expr.Constant(0);
        foreach (var layer in Enumerable.Reverse(layers))
        {
            var back = Graph.Substitute([layer.Inverse, layer.InverseLogDeterminant], new() { [z] = inputs.Peek() });
            inputs.Push(back[0]);
            logDeterminant += back[1];
        }

        // The velocity at z is ∂Φ/∂τ at z's origin, which is carried forwards through the layers at those inputs.
        var velocity = Expr.Filled(0, z.Size);
        var map = z;
        foreach (var (layer, input) in layers.Zip(inputs))
        {
            Expr Nudged(Expr by)
            {
                Dictionary<Expr, Expr> alongPath = new()
                {
                    [Clock.Phase] = Clock.Phase + by,
                    [z] = input + by * velocity,
                };
                return Graph.Substitute([layer.Map], alongPath)[0];
            }

            velocity = Derivative.Diff(Nudged, 0);
            map = layer.Map.Substitute(z, map);
        }

        return new(weights.Variables, velocity, map, inputs.Peek(), logDeterminant);
    }
}
