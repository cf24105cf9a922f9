namespace Scvm;

/// <summary>A function applied entry by entry; scalar arguments are repeated.</summary>
/// <param name="Name">The name in stored runs.</param>
/// <param name="Scalar">The value in double precision.</param>
/// <param name="Vector">The value as SIMD code, or null to go lane by lane through <paramref name="Scalar"/>.</param>
/// <param name="Chain">The partial derivative by one argument, times a tangent or cotangent; null for zero.</param>
internal sealed partial record Elementwise(
    string Name,
    Func<double[], double> Scalar,
    Func<Lanes[], Lanes>? Vector,
    Elementwise.Rule Chain
) : Primitive(Name)
{
    public delegate Expr? Rule(Expr node, Expr[] args, int index, Expr differential);

    public int Arity =>
        Name switch
        {
            "select" or "if" => 3,
            "add" or "subtract" or "multiply" or "divide" or "power" or "silu" or "min" or "max" or "atan2" => 2,
            _ => IsComparison ? 2 : 1,
        };

    /// <summary>Whether the function has a kink or a jump.</summary>
    public bool IsRough =>
        IsComparison || Name is "root" or "abs" or "min" or "max" or "floor" or "round" or "select" or "if" or "atan2";

    /// <summary>Whether the SIMD code holds an exponential and calls no library function.</summary>
    public bool UsesExp => this == Exp || this == Tanh || this == Sinh || this == Sigmoid || this == Gate;

    private bool IsArithmetic => Name is "add" or "subtract" or "multiply" or "divide";

    public Expr Of(params Expr[] args)
    {
        var widest = args.MaxBy(arg => arg.Size)!;
        foreach (var arg in args)
        {
            if (arg.Size > 1 && !arg.HasShapeOf(widest))
            {
                string verb = IsArithmetic ? Name : "combine";
                throw new InputException($"Cannot {verb} {widest.ShapeText} and {arg.ShapeText} entry by entry.");
            }
        }

        return Expr.Make(this, args, widest.Rows, widest.Columns);
    }

    public bool Equals(Elementwise? other) => ReferenceEquals(this, other);

    public override int GetHashCode() => Name.GetHashCode(StringComparison.Ordinal);

    public override double[] Evaluate(Expr node, double[][] args)
    {
        var result = new double[node.Size];
        var entry = new double[args.Length];
        for (int i = 0; i < result.Length; i++)
        {
            for (int k = 0; k < args.Length; k++)
            {
                entry[k] = args[k][args[k].Length == 1 ? 0 : i];
            }

            result[i] = Scalar(entry);
        }

        return result;
    }

    /// <summary>The chain rule dy = Σᵢ ∂y/∂xᵢ dxᵢ.</summary>
    public override Expr? Forward(Expr node, Expr?[] tangents)
    {
        Expr? sum = null;
        for (int i = 0; i < tangents.Length; i++)
        {
            if (tangents[i] is { } tangent)
            {
                sum = Plus(sum, Chain(node, node.Args, i, tangent));
            }
        }

        return sum?.Broadcast(node.Rows, node.Columns);
    }

    public override Expr? Reverse(Expr node, Expr cotangent, int index)
    {
        var entries = Chain(node, node.Args, index, cotangent);
        if (entries is null)
        {
            return null;
        }

        // A scalar argument was repeated for every entry, so it receives the sum over them.
        return node.Args[index].Size == 1 ? Expr.Sum(entries) : entries;
    }

    public override Expr? Simplify(Expr[] args, int rows, int columns)
    {
        bool Is(int index, double value) => args[index].Op is Literal literal && literal.Repeated == value;

        if (this == Copy)
        {
            return args[0].Size == rows * columns ? args[0] : null;
        }

        var simpler = Name switch
        {
            "add" when Is(0, 0) => args[1],
            "add" or "subtract" when Is(1, 0) => args[0],
            "add" when args[1].Op == Negate => args[0] - args[1].Args[0],
            "subtract" when Is(0, 0) => -args[1],
            "multiply" when Is(0, 0) || Is(1, 0) => 0,
            "multiply" when Is(0, 1) => args[1],
            "multiply" or "divide" when Is(1, 1) => args[0],
            "multiply" when args[0] == args[1] && args[0].Op == Root => args[0].Args[0],
            "multiply" when args[0] == args[1] && args[0].Op == Abs => args[0].Args[0] * args[0].Args[0],
            "divide" when Is(0, 0) => 0,
            "negate" when args[0].Op == Negate => args[0].Args[0],
            "select" or "if" when args[1] == args[2] => args[1],
            "if" when args[0].Op is Literal { Repeated: { } condition } => args[condition != 0 ? 1 : 2],
            _ when args.Any(arg => Unrepeated(arg) != arg) => Of([.. args.Select(Unrepeated)]),
            _ => null,
        };
        return simpler?.Broadcast(rows, columns);
    }

    /// <summary>The scalar that an argument repeats in every entry, or else the argument itself.</summary>
    private static Expr Unrepeated(Expr arg)
    {
        if (arg.Op == Copy)
        {
            return arg.Args[0];
        }

        if (arg.Size > 1 && arg.Op is Literal { Repeated: { } value })
        {
            return value;
        }

        return arg;
    }
}
