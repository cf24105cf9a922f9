namespace Scvm;

/// <summary>The functions that a formula can call. Their names are read in any letter case.</summary>
internal static class Functions
{
    private static readonly Function[] All =
    [
        Unary("sin", Expr.Sin),
        Unary("cos", Expr.Cos),
        Unary("tan", Expr.Tan),
        Unary("sinh", Expr.Sinh),
        Unary("cosh", Expr.Cosh),
        Unary("tanh", Expr.Tanh),
        Unary("asin", Expr.Asin),
        Unary("acos", Expr.Acos),
        Unary("atan", Expr.Atan),
        new("atan2", "y, x", 2, x => Expr.Atan2(x[0], x[1])),
        Unary("asinh", Expr.Asinh),
        Unary("acosh", Expr.Acosh),
        Unary("atanh", Expr.Atanh),
        Unary("expm1", Expr.Expm1),
        Unary("exp", Expr.Exp),
        Unary("log", Expr.Log),
        Unary("log2", Expr.Log2),
        Unary("log10", Expr.Log10),
        Unary("log1p", Expr.Log1p),
        Unary("lgamma", Expr.LogGamma),
        new("pow", "x, y", 2, x => Operators.Apply("^", x[0], x[1])),
        new("hypot", "a, b", 2, x => Expr.Hypot(x[0], x[1])),
        Unary("square", x => x * x),
        Unary("sqrt", Operators.Root),
        Unary("abs", Expr.Abs),
        Unary("sign", Expr.Sign),
        Unary("floor", Expr.Floor),
        Unary("ceil", Expr.Ceiling),
        Unary("round", Expr.Round),
        new("mod", "x, divisor", 2, x => Expr.Mod(x[0], x[1])),
        new("heaviside", "x", null, Heaviside),
        new("if", "condition, a, b", 3, x => Expr.If(x[0], x[1], x[2])),
        Unary("erf", Expr.Erf),
        Unary("erfc", Expr.Erfc),
        Unary("sigmoid", Expr.Sigmoid),
        Unary("softplus", Expr.Softplus),
        Unary("sum", Expr.Sum),
        Unary("mean", Expr.Mean),
        Unary("norm", Expr.Norm),
        Unary("logsumexp", Expr.LogSumExp),
        Unary("softmax", Expr.Softmax),
        new("expect", "x", 1, x => Expr.Expect(x[0])) { Needs = Symbols.Expectation },
        Extreme("min", Expr.Min),
        Extreme("max", Expr.Max),
        new("clamp", "x, low, high", 3, x => Clamp(x[0], x[1], x[2])),
        new("dot", "a, b", 2, x => Dot(x[0], x[1])),
        new("segment_distance", "x, a, b", 3, x => SegmentDistance(x[0], x[1], x[2])),
    ];

    // What NumPy, MATLAB, R and Mathematica call the same functions.
    private static readonly Dictionary<string, string> Aliases = new(StringComparer.OrdinalIgnoreCase)
    {
        ["where"] = "if",
        ["ifelse"] = "if",
        ["ln"] = "log",
        ["power"] = "pow",
        ["clip"] = "clamp",
        ["maximum"] = "max",
        ["minimum"] = "min",
        ["fabs"] = "abs",
        ["absolute"] = "abs",
        ["sgn"] = "sign",
        ["ceiling"] = "ceil",
        ["rint"] = "round",
        ["gammaln"] = "lgamma",
        ["loggamma"] = "lgamma",
        ["expit"] = "sigmoid",
        ["heavisidetheta"] = "heaviside",
        ["arcsin"] = "asin",
        ["arccos"] = "acos",
        ["arctan"] = "atan",
        ["arctan2"] = "atan2",
        ["arcsinh"] = "asinh",
        ["arccosh"] = "acosh",
        ["arctanh"] = "atanh",
    };

    public static IEnumerable<string> Names => All.Select(function => function.Name);

    public static Function? Find(string name)
    {
        string own = Aliases.GetValueOrDefault(name, name);
        return Array.Find(All, function => function.Name.Equals(own, StringComparison.OrdinalIgnoreCase));
    }

    private static Function Unary(string name, Func<Expr, Expr> apply) => new(name, "x", 1, x => apply(x[0]));

    // Several arguments are compared entry by entry; a single one gives the extreme of its entries.
    private static Function Extreme(string name, Func<Expr, Expr, Expr> choose)
    {
        static IEnumerable<Expr> Entries(Expr value) => Enumerable.Range(0, value.Size).Select(i => value.View(i, 1));

        Expr Body(Expr[] arguments)
        {
            var compared = arguments.Length == 1 ? Entries(arguments[0]) : arguments;
            return compared.Aggregate(choose);
        }

        return new(name, "a, b", null, Body);
    }

    // A scalar is repeated to fit the other argument.
    private static Expr Dot(Expr a, Expr b) => Expr.Dot(a.Broadcast(b.Rows, b.Columns), b.Broadcast(a.Rows, a.Columns));

    private static Expr Heaviside(Expr[] arguments)
    {
        if (arguments.Length > 2)
        {
            throw new InputException($"heaviside(x, value at 0) takes 1 or 2 arguments, not {arguments.Length}.");
        }

        return Expr.Heaviside(arguments[0], arguments.ElementAtOrDefault(1));
    }

    private static Expr Clamp(Expr x, Expr low, Expr high)
    {
        if ((high - low).Values?.Min() < 0)
        {
            throw new InputException("In clamp(x, low, high), low must not exceed high.");
        }

        return Expr.Clamp(x, low, high);
    }

    /// <summary>
    /// The distance to the segment from a to b. Its nearest point is a + s (b − a), where s = (x − a)·(b − a)/|b − a|²
    /// is limited to [0, 1].
    /// </summary>
    private static Expr SegmentDistance(Expr x, Expr from, Expr to)
    {
        foreach (var end in new[] { from, to })
        {
            if (end.Size > 1 && !end.HasShapeOf(x))
            {
                throw new InputException(
                    $"In segment_distance(x, a, b) the point is {x.ShapeText}, but an end is {end.ShapeText}. "
                        + "Named variables make a point as in [x, y]."
                );
            }
        }

        var offset = x - from;
        var direction = (to - from).Broadcast(x.Rows, x.Columns);
        var squaredLength = Expr.Dot(direction, direction);
        var along = Expr.Dot(offset, direction) / Expr.IfPositive(squaredLength, squaredLength, 1);
        return Expr.Norm(offset - Expr.Clamp(along, 0, 1) * direction);
    }

    /// <summary>A function of <paramref name="Arity"/> arguments, or of any number if that is null.</summary>
    public sealed record Function(string Name, string Signature, int? Arity, Func<Expr[], Expr> Body)
    {
        /// <summary>The symbols that must be in play where it is called.</summary>
        public Symbols Needs { get; init; }

        public Expr Apply(Expr[] arguments)
        {
            if (Arity is not null && arguments.Length != Arity)
            {
                string noun = Arity == 1 ? "argument" : "arguments";
                throw new InputException($"{Name}({Signature}) takes {Arity} {noun}, not {arguments.Length}.");
            }

            return Body(arguments);
        }
    }
}
