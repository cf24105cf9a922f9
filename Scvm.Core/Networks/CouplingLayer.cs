namespace Scvm;

/// <summary>
/// Moves some coordinates by a monotone map: a few bends, a scaling and a shift. The map's parameters depend on the
/// other coordinates, and it is the identity at phase 0.
/// </summary>
/// <param name="Map">Where z goes.</param>
/// <param name="Inverse">Where z came from.</param>
/// <param name="InverseLogDeterminant">The log-determinant of the Jacobian of <paramref name="Inverse"/>.</param>
internal sealed record CouplingLayer(Expr Map, Expr Inverse, Expr InverseLogDeterminant)
{
    // Past this many widths from its centre a bend is a pure shift, and sinh would overflow.
    private const double BendReach = 15;

    /// <summary>A layer with new weights.</summary>
    /// <param name="z">The variable.</param>
    /// <param name="active">The coordinates that move.</param>
    /// <param name="shape">The layer's bends, and the bound on its scaling.</param>
    /// <param name="number">The layer's place in the flow.</param>
    /// <param name="condition">From the other coordinates, gives a source of new parameter vectors by size.</param>
    public static CouplingLayer Of(
        Expr z,
        int[] active,
        CouplingShape shape,
        int number,
        Func<Expr?, Func<int, Expr>> condition
    )
    {
        int[] passive = [.. Enumerable.Range(0, z.Size).Except(active)];
        Expr Pick(int[] indices) => Expr.Stack([.. indices.Select(i => z[i])]);
        Expr Merge(Expr moved)
        {
            Expr Entry(int i) => active.Contains(i) ? moved[Array.IndexOf(active, i)] : z[i];
            return Expr.Stack([.. Enumerable.Range(0, z.Size).Select(Entry)]);
        }

        // Whatever moves the points has the phase as a factor, so the layer starts as the identity.
        var source = condition(passive.Length > 0 ? Pick(passive) : null);
        Expr Parameter() => source(active.Length);
        static Expr Bounded(Expr value, Expr bound) => bound * Expr.Tanh(value * (1 / bound));
        var shift = Clock.Phase * Parameter();
        var logScale = Bounded(Clock.Phase * Parameter(), shape.LargestLogScale);

        // Multiples of the golden ratio spread the first centres of all layers evenly over the range.
        double stagger = (number + 0.5) * 0.618 % 1;
        Bend NewBend(int index) =>
            new(
                LogSlope: Clock.Phase * Bounded(Parameter(), 6),
                Centre: shape.Range * (index + stagger) / shape.Bends - shape.Range / 2 + Parameter(),
                Width: shape.Width * Expr.Exp(Bounded(Parameter(), 2))
            );
        Bend[] bends = [.. Enumerable.Range(0, shape.Bends).Select(NewBend)];

        var bent = bends.Aggregate(Pick(active), (y, bend) => bend.Apply(y).Value);
        var forward = bent * Expr.Exp(logScale) + shift;

        // The inverse undoes the same steps from the last to the first.
        var backward = (Pick(active) - shift) * Expr.Exp(-logScale);
        var logDeterminant = -logScale;
        foreach (var bend in Enumerable.Reverse(bends))
        {
            var unbent = bend.Opposite.Apply(backward);
            backward = unbent.Value;
            logDeterminant += unbent.LogSlope;
        }

        return new(Merge(forward), Merge(backward), Expr.Sum(logDeterminant));
    }

    /// <summary>This layer on a phase of its own.</summary>
    public CouplingLayer At(Expr phase)
    {
        var parts = Graph.Substitute([Map, Inverse, InverseLogDeterminant], new() { [Clock.Phase] = phase });
        return new(parts[0], parts[1], parts[2]);
    }

    /// <summary>
    /// asinh(exp(a)·sinh(y)) about a centre: smooth, with slope exp(a) there and 1 far away. The opposite a undoes it.
    /// </summary>
    private sealed record Bend(Expr LogSlope, Expr Centre, Expr Width)
    {
        public Bend Opposite => new(-LogSlope, Centre, Width);

        public (Expr Value, Expr LogSlope) Apply(Expr y)
        {
            var near = Expr.Clamp((y - Centre) / Width, -BendReach, BendReach);
            var before = Expr.Sinh(near);
            var after = Expr.Exp(LogSlope) * before;
            var value = y + Width * (Expr.Asinh(after) - near);
            return (value, LogSlope + 0.5 * (Expr.Log(1 + before * before) - Expr.Log(1 + after * after)));
        }
    }
}

/// <summary>A layer before training.</summary>
/// <param name="Bends">How many bends it has.</param>
/// <param name="Range">The length of the interval around 0 that holds their centres.</param>
/// <param name="Width">The width of each.</param>
internal sealed record CouplingShape(int Bends, double Range, double Width)
{
    /// <summary>The bound on the logarithm of the layer's scaling.</summary>
    public Expr LargestLogScale { get; init; } = 8;
}
