namespace Scvm;

// Functions that work entry by entry. F# finds sin, exp, ** and the like by these names.
public sealed partial class Expr
{
    private const int LargestUnrolledPower = 64;

    /// <summary>The sum, entry by entry. In every such operation a scalar is repeated to fit.</summary>
    /// <example><code>double[] sum = (x + x[0]).Evaluate((x, [1, 3])); // [2, 4]</code></example>
    public static Expr operator +(Expr a, Expr b) => Elementwise.Add.Of(a, b);

    /// <summary>Adds a number.</summary>
    public static Expr operator +(Expr a, double b) => a + Constant(b);

    /// <summary>Adds to a number.</summary>
    public static Expr operator +(double a, Expr b) => Constant(a) + b;

    /// <summary>The difference, entry by entry.</summary>
    public static Expr operator -(Expr a, Expr b) => Elementwise.Subtract.Of(a, b);

    /// <summary>Subtracts a number.</summary>
    public static Expr operator -(Expr a, double b) => a - Constant(b);

    /// <summary>Subtracts from a number.</summary>
    public static Expr operator -(double a, Expr b) => Constant(a) - b;

    /// <summary>The product, entry by entry. <see cref="MatMul"/> is the matrix product.</summary>
    public static Expr operator *(Expr a, Expr b) => Elementwise.Multiply.Of(a, b);

    /// <summary>Multiplies by a number.</summary>
    public static Expr operator *(Expr a, double b) => a * Constant(b);

    /// <summary>Multiplies a number.</summary>
    public static Expr operator *(double a, Expr b) => Constant(a) * b;

    /// <summary>The quotient, entry by entry.</summary>
    public static Expr operator /(Expr a, Expr b) => Elementwise.Divide.Of(a, b);

    /// <summary>Divides by a number.</summary>
    public static Expr operator /(Expr a, double b) => a / Constant(b);

    /// <summary>Divides a number.</summary>
    public static Expr operator /(double a, Expr b) => Constant(a) / b;

    /// <summary>The negative.</summary>
    public static Expr operator -(Expr a) => Elementwise.Negate.Of(a);

    /// <summary>A power, entry by entry.</summary>
    public static Expr Pow(Expr x, Expr exponent) =>
        exponent.Values is [var number] ? Pow(x, number) : Elementwise.Power.Of(x, exponent);

    /// <summary>A fixed power. Even powers of a norm or an absolute value are smooth at zero.</summary>
    /// <example><code>var doubleWell = Expr.Pow(x[0] * x[0] - 1, 2);</code></example>
    public static Expr Pow(Expr x, double exponent)
    {
        // Small whole powers become products by repeated squaring, since the general power has no SIMD code.
        bool isUnrolled = double.IsInteger(exponent) && Math.Abs(exponent) <= LargestUnrolledPower;
        return exponent switch
        {
            0 => Filled(1, x.Rows, x.Columns),
            1 => x,
            0.5 => Sqrt(x),
            _ when !isUnrolled => Elementwise.Power.Of(x, exponent),
            < 0 => 1 / Pow(x, -exponent),
            _ when double.IsOddInteger(exponent) => x * Pow(x, exponent - 1),
            _ => Pow(x * x, exponent / 2),
        };
    }

    /// <summary>The exponential.</summary>
    /// <example><code>var bell = Expr.Exp(-Expr.Dot(x, x) / 2);</code></example>
    public static Expr Exp(Expr x) => Elementwise.Exp.Of(x);

    /// <summary>The natural logarithm.</summary>
    public static Expr Log(Expr x) => Elementwise.Log.Of(x);

    /// <summary>The square root.</summary>
    public static Expr Sqrt(Expr x) => Elementwise.Sqrt.Of(x);

    /// <summary>The sine.</summary>
    public static Expr Sin(Expr x) => Elementwise.Sin.Of(x);

    /// <summary>The cosine.</summary>
    public static Expr Cos(Expr x) => Elementwise.Cos.Of(x);

    /// <summary>The tangent.</summary>
    public static Expr Tan(Expr x) => Sin(x) / Cos(x);

    /// <summary>The hyperbolic tangent.</summary>
    public static Expr Tanh(Expr x) => Elementwise.Tanh.Of(x);

    /// <summary>The hyperbolic sine.</summary>
    public static Expr Sinh(Expr x) => Elementwise.Sinh.Of(x);

    /// <summary>The hyperbolic cosine.</summary>
    public static Expr Cosh(Expr x) => 0.5 * (Exp(x) + Exp(-x));

    /// <summary>The error function.</summary>
    public static Expr Erf(Expr x) => Elementwise.Erf.Of(x);

    /// <summary>The complementary error function.</summary>
    public static Expr Erfc(Expr x) => Elementwise.Erfc.Of(x);

    /// <summary>The logistic function 1 / (1 + exp(−x)).</summary>
    public static Expr Sigmoid(Expr x) => Elementwise.Sigmoid.Of(x);

    /// <summary>log(1 + exp(x)), without overflow.</summary>
    public static Expr Softplus(Expr x) => Elementwise.Softplus.Of(x);

    /// <summary>The absolute value, with slope 0 at 0.</summary>
    public static Expr Abs(Expr x) => Elementwise.Abs.Of(x);

    /// <summary>The smaller of two values, entry by entry.</summary>
    public static Expr Min(Expr a, Expr b) => Elementwise.Min.Of(a, b);

    /// <summary>The larger of two values, entry by entry.</summary>
    public static Expr Max(Expr a, Expr b) => Elementwise.Max.Of(a, b);

    /// <summary>The value limited to the range from <paramref name="low"/> to <paramref name="high"/>.</summary>
    /// <example><code>double[] limited = Expr.Clamp(x, -1, 1).Evaluate((x, [0.5, 3])); // [0.5, 1]</code></example>
    public static Expr Clamp(Expr x, Expr low, Expr high) => Min(Max(x, low), high);

    internal static Expr Silu(Expr x) => Elementwise.Silu.Of(x, Elementwise.Gate.Of(x));

    internal static Expr IfPositive(Expr test, Expr then, Expr otherwise) =>
        Elementwise.Select.Of(test, then, otherwise);

    /// <summary>1 where a exceeds b, and 0 elsewhere.</summary>
    internal static Expr Greater(Expr a, Expr b) => IfPositive(a - b, 1, 0);
}
