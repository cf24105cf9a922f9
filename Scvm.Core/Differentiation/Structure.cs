namespace Scvm;

/// <summary>Consecutive entries of the argument, read in the node's shape: a slice, a row or a reshape.</summary>
internal sealed record View(int Offset) : Primitive("view")
{
    public override double[] Evaluate(Expr node, double[][] args) => args[0][Offset..(Offset + node.Size)];

    public override Expr? Forward(Expr node, Expr?[] tangents) => tangents[0]!.View(Offset, node.Rows, node.Columns);

    public override Expr? Reverse(Expr node, Expr cotangent, int index)
    {
        static Expr[] Zeros(int count) => count > 0 ? [Expr.Filled(0, count)] : [];

        // The entries outside the view get a cotangent of 0.
        var whole = node.Args[0];
        int following = whole.Size - Offset - node.Size;
        var padded = Expr.Stack([.. Zeros(Offset), cotangent, .. Zeros(following)]);
        return padded.Reshape(whole.Rows, whole.Columns);
    }

    public override Expr? Simplify(Expr[] args, int rows, int columns)
    {
        var whole = args[0];
        if ((whole.Rows, whole.Columns) == (rows, columns))
        {
            return whole;
        }

        if (whole.Op is View inner)
        {
            return whole.Args[0].View(inner.Offset + Offset, rows, columns);
        }

        if (whole.Op is not Concatenation)
        {
            return null;
        }

        // A view that lies within one part of a concatenation is a view of that part.
        int start = 0;
        foreach (var part in whole.Args)
        {
            if (Offset >= start && Offset + rows * columns <= start + part.Size)
            {
                return part.View(Offset - start, rows, columns);
            }

            start += part.Size;
        }

        return null;
    }
}

/// <summary>The entries of all arguments, one after another.</summary>
internal sealed record Concatenation() : Primitive("stack")
{
    public override double[] Evaluate(Expr node, double[][] args) => [.. args.SelectMany(arg => arg)];

    public override Expr? Forward(Expr node, Expr?[] tangents) =>
        Expr.Stack([.. tangents.Zip(node.Args, (tangent, arg) => tangent ?? Expr.Filled(0, arg.Size))]);

    public override Expr? Reverse(Expr node, Expr cotangent, int index)
    {
        var part = node.Args[index];
        int offset = node.Args.Take(index).Sum(arg => arg.Size);
        return cotangent.View(offset, part.Rows, part.Columns);
    }

    public override Expr? Simplify(Expr[] args, int rows, int columns) =>
        args.Length == 1 ? args[0].Reshape(rows, columns) : null;
}

/// <summary>The sum of all entries.</summary>
internal sealed record Summation() : Primitive("sum")
{
    public override double[] Evaluate(Expr node, double[][] args) => [args[0].Sum()];

    public override Expr? Forward(Expr node, Expr?[] tangents) => Expr.Sum(tangents[0]!);

    public override Expr? Reverse(Expr node, Expr cotangent, int index) =>
        cotangent.Broadcast(node.Args[0].Rows, node.Args[0].Columns);

    public override Expr? Simplify(Expr[] args, int rows, int columns) => args[0].Size == 1 ? args[0] : null;
}

/// <summary>The largest entry, with no derivative: it serves as the shift that cancels in a log-sum-exp.</summary>
internal sealed record Peak() : Primitive("peak")
{
    public override double[] Evaluate(Expr node, double[][] args) => [args[0].Aggregate(Math.Max)];
}
