namespace Scvm;

// Conditions, and the functions that came with them in version 2 of the run format. A condition on a value that is not
// a number is not a number either, so that a mistake in a formula cannot pass for "false".
internal sealed partial record Elementwise
{
    public static readonly Elementwise Less = Comparison("less", (a, b) => a < b, "LessThan");
    public static readonly Elementwise LessOrEqual = Comparison("less_equal", (a, b) => a <= b, "LessThanOrEqual");
    public static readonly Elementwise Equal = Comparison("equal", (a, b) => a == b, "Equals");

    /// <summary>
    /// The second argument where the first is not 0, and the third where it is. Unlike <see cref="Select"/>, it keeps
    /// the branch that is not taken out of reverse derivatives too: see <see cref="BranchMasks"/>.
    /// </summary>
    public static readonly Elementwise If = new("if", IfValue, x => Lanes.If(x[0], x[1], x[2]), IfChain);

    public static readonly Elementwise Round = new(
        "round",
        x => Math.Round(x[0]),
        x => x[0].Call("Round"),
        (y, x, i, d) => null
    );
    public static readonly Elementwise Log2 = Unary(
        "log2",
        Math.Log2,
        x => x.Call("Log2"),
        (y, x) => 1 / Math.Log(2) / x
    );
    public static readonly Elementwise Log10 = Unary(
        "log10",
        Math.Log10,
        x => x.Call("Log") / x.Of(Math.Log(10)),
        (y, x) => 1 / Math.Log(10) / x
    );
    public static readonly Elementwise Log1p = Unary("log1p", Log1pValue, Lanes.Log1p, (y, x) => 1 / (1 + x));
    public static readonly Elementwise Expm1 = Unary("expm1", Expm1Value, Lanes.Expm1, (y, x) => Expr.Exp(x));
    public static readonly Elementwise Atan2 = new(
        "atan2",
        x => Math.Atan2(x[0], x[1]),
        x => Lanes.Atan2(x[0], x[1]),
        (y, x, i, d) => AngleSlope(x[0], x[1], i) * d
    );

    /// <summary>The functions that version 1 of the run format does not have.</summary>
    public static IReadOnlyList<Elementwise> SinceVersion2 =>
        [Less, LessOrEqual, Equal, If, Round, Log2, Log10, Log1p, Expm1, Atan2];

    public bool IsComparison => this == Less || this == LessOrEqual || this == Equal;

    private static Elementwise Comparison(string name, Func<double, double, bool> holds, string vectorName)
    {
        double Value(double[] x)
        {
            if (double.IsNaN(x[0]) || double.IsNaN(x[1]))
            {
                return double.NaN;
            }

            return holds(x[0], x[1]) ? 1 : 0;
        }

        return new(name, Value, x => Lanes.Compare(vectorName, x[0], x[1]), (y, x, i, d) => null);
    }

    private static double IfValue(double[] x) =>
        x[0] switch
        {
            double.NaN => double.NaN,
            0 => x[2],
            _ => x[1],
        };

    private static Expr? IfChain(Expr node, Expr[] args, int index, Expr differential) =>
        index switch
        {
            0 => null,
            1 => Expr.If(args[0], differential, 0),
            _ => Expr.If(args[0], 0, differential),
        };

    // If 1 + x rounds to s and loses e, then log(1 + x) = log s + e/s to first order.
    private static double Log1pValue(double x)
    {
        double sum = 1 + x;
        double correction = Math.Abs(x) < 0.5 ? (x - (sum - 1)) / sum : 0;
        return Math.Log(sum) + correction;
    }

    // The identity eˣ − 1 = 2 sinh(x/2) exp(x/2) has no cancellation near 0.
    private static double Expm1Value(double x) =>
        Math.Abs(x) < 0.5 ? 2 * Math.Sinh(x / 2) * Math.Exp(x / 2) : Math.Exp(x) - 1;

    // The angle θ has the slopes ∂θ/∂y = x/r² and ∂θ/∂x = −y/r². At the origin they count as 0, as those of a norm do.
    private static Expr AngleSlope(Expr y, Expr x, int index)
    {
        var squaredRadius = x * x + y * y;
        return (index == 0 ? x : -y) / Expr.IfPositive(squaredRadius, squaredRadius, 1);
    }
}
