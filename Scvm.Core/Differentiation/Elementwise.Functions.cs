using MathNet.Numerics;

namespace Scvm;

// The functions of version 1 of the run format. In their rules, x holds the arguments, y is the result, i is the number
// of the argument to differentiate by, and d is the tangent or cotangent.
internal sealed partial record Elementwise
{
    public static readonly Elementwise Copy = new("copy", x => x[0], x => x[0], (y, x, i, d) => d);
    public static readonly Elementwise Add = new("add", x => x[0] + x[1], x => x[0] + x[1], (y, x, i, d) => d);
    public static readonly Elementwise Subtract = new(
        "subtract",
        x => x[0] - x[1],
        x => x[0] - x[1],
        (y, x, i, d) => i == 0 ? d : -d
    );
    public static readonly Elementwise Multiply = new(
        "multiply",
        x => x[0] * x[1],
        x => x[0] * x[1],
        (y, x, i, d) => x[1 - i] * d
    );
    public static readonly Elementwise Divide = new(
        "divide",
        x => x[0] / x[1],
        x => x[0] / x[1],
        (y, x, i, d) => i == 0 ? d / x[1] : -(y / x[1]) * d
    );
    public static readonly Elementwise Negate = new("negate", x => -x[0], x => -x[0], (y, x, i, d) => -d);
    public static readonly Elementwise Power = new(
        "power",
        x => Math.Pow(x[0], x[1]),
        null,
        (y, x, i, d) => PowerSlope(y, x[0], x[1], i) * d
    );

    public static readonly Elementwise Exp = Unary("exp", Math.Exp, Lanes.Exp, (y, x) => y);
    public static readonly Elementwise Log = Unary("log", Math.Log, x => x.Call("Log"), (y, x) => 1 / x);
    public static readonly Elementwise Sqrt = Unary("sqrt", Math.Sqrt, x => x.Call("Sqrt"), (y, x) => 0.5 / y);
    public static readonly Elementwise Sin = Unary("sin", Math.Sin, x => x.Call("Sin"), (y, x) => Expr.Cos(x));
    public static readonly Elementwise Cos = Unary("cos", Math.Cos, x => x.Call("Cos"), (y, x) => -Expr.Sin(x));
    public static readonly Elementwise Tanh = Unary("tanh", Math.Tanh, Lanes.Tanh, (y, x) => 1 - y * y);
    public static readonly Elementwise Sinh = Unary(
        "sinh",
        Math.Sinh,
        x => Lanes.Tanh(x) * (Lanes.Exp(x) + Lanes.Exp(-x)) * x.Of(0.5),
        (y, x) => Expr.Cosh(x)
    );
    public static readonly Elementwise Asinh = Unary("asinh", Math.Asinh, Lanes.Asinh, (y, x) =>
        1 / Expr.Sqrt(1 + x * x)
    );
    public static readonly Elementwise Erf = Unary("erf", SpecialFunctions.Erf, null, (y, x) =>
        2 / Math.Sqrt(Math.PI) * Expr.Exp(-(x * x))
    );
    public static readonly Elementwise Erfc = Unary("erfc", SpecialFunctions.Erfc, null, (y, x) =>
        -2 / Math.Sqrt(Math.PI) * Expr.Exp(-(x * x))
    );
    public static readonly Elementwise Sigmoid = Unary(
        "sigmoid",
        x => 1 / (1 + Math.Exp(-x)),
        x => Lanes.Sigmoid(x, Lanes.NormalExponent),
        (y, x) => y * (1 - y)
    );
    public static readonly Elementwise Softplus = Unary(
        "softplus",
        x => Math.Max(x, 0) + SpecialFunctions.Log1p(Math.Exp(-Math.Abs(x))),
        Lanes.Softplus,
        (y, x) => Expr.Sigmoid(x)
    );

    /// <summary>
    /// The sigmoid inside a network. In single precision it stops falling at 1e-13, since subnormal products are slow.
    /// </summary>
    public static readonly Elementwise Gate = Unary(
        "gate",
        x => 1 / (1 + Math.Exp(-x)),
        x => Lanes.Sigmoid(x, Lanes.SaturatedExponent),
        (y, x) => y * (1 - y)
    );

    /// <summary>x·sigmoid(x). The second argument is that sigmoid, so that the value and the slope share it.</summary>
    public static readonly Elementwise Silu = new(
        "silu",
        x => x[0] * x[1],
        x => x[0] * x[1],
        (y, x, i, d) => i == 0 ? (x[1] + y * (1 - x[1])) * d : null
    );

    /// <summary>The square root with slope 0 at 0, which gives a norm a finite gradient there.</summary>
    public static readonly Elementwise Root = Unary(
        "root",
        Math.Sqrt,
        x => x.Call("Sqrt"),
        (y, x) => Expr.Greater(x, 0) * 0.5 / Expr.IfPositive(x, y, 1)
    );

    public static readonly Elementwise Abs = Unary(
        "abs",
        Math.Abs,
        x => x.Call("Abs"),
        (y, x) => Expr.Greater(x, 0) - Expr.Greater(0, x)
    );
    public static readonly Elementwise Min = new(
        "min",
        x => Math.Min(x[0], x[1]),
        x => x[0].Call("Min", x[1]),
        (y, x, i, d) => Branch(x[0] - x[1], 1 - i, d)
    );
    public static readonly Elementwise Max = new(
        "max",
        x => Math.Max(x[0], x[1]),
        x => x[0].Call("Max", x[1]),
        (y, x, i, d) => Branch(x[0] - x[1], i, d)
    );
    public static readonly Elementwise Floor = new(
        "floor",
        x => Math.Floor(x[0]),
        x => x[0].Call("Floor"),
        (y, x, i, d) => null
    );

    /// <summary>The second argument where the first is positive, and the third elsewhere.</summary>
    public static readonly Elementwise Select = new(
        "select",
        x => x[0] > 0 ? x[1] : x[2],
        x => x[0].IfPositive(x[1], x[2]),
        (y, x, i, d) => i == 0 ? null : Branch(x[0], i - 1, d)
    );

    public static IReadOnlyList<Elementwise> All =>
        [
            Copy,
            Add,
            Subtract,
            Multiply,
            Divide,
            Negate,
            Power,
            Exp,
            Log,
            Sqrt,
            Sin,
            Cos,
            Tanh,
            Sinh,
            Asinh,
            Erf,
            Erfc,
            Sigmoid,
            Softplus,
            Gate,
            Silu,
            Root,
            Abs,
            Min,
            Max,
            Floor,
            Select,
            .. SinceVersion2,
        ];

    /// <summary>A function of one argument, whose slope is given in terms of its result y and of x.</summary>
    private static Elementwise Unary(
        string name,
        Func<double, double> scalar,
        Func<Lanes, Lanes>? vector,
        Func<Expr, Expr, Expr> slope
    ) => new(name, x => scalar(x[0]), vector is null ? null : x => vector(x[0]), (y, x, i, d) => slope(y, x[0]) * d);

    /// <summary>
    /// The slopes of xᵃ, which are a xᵃ⁻¹ by the base and xᵃ log x by the exponent. Where they give 0·∞ at a base of 0,
    /// a base of 1 gives their limit.
    /// </summary>
    private static Expr PowerSlope(Expr power, Expr x, Expr exponent, int index)
    {
        Expr BaseOrOneWhereZero(Expr test) => x + Expr.IfPositive(test, 0, 1);

        if (index == 1)
        {
            return power * Expr.Log(BaseOrOneWhereZero(Expr.Abs(x)));
        }

        bool exponentMayVanish = exponent.Values is null || exponent.Values.Contains(0);
        var safeBase = exponentMayVanish ? BaseOrOneWhereZero(Expr.Abs(x) + Expr.Abs(exponent)) : x;
        return exponent * Expr.Pow(safeBase, exponent - 1);
    }

    // This selects, rather than multiplies by 0 or 1, so that an infinite slope in the other branch stays out.
    private static Expr Branch(Expr test, int side, Expr differential) =>
        side == 0 ? Expr.IfPositive(test, differential, 0) : Expr.IfPositive(test, 0, differential);
}
