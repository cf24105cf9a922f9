namespace Scvm;

// The exponential, and the functions that are built on it and on the logarithm.
internal sealed partial class Lanes
{
    /// <summary>The largest whole x for which exp(−x) is a normal number in single precision.</summary>
    public const double NormalExponent = 87;

    /// <summary>Beyond this x, exp(−x) is below 1e-13 and vanishes beside 1 in single precision.</summary>
    public const double SaturatedExponent = 30;

    private const int MantissaBits = 23;
    private const int ExponentBias = 127;

    /// <summary>Results too small to be normal numbers become 0, because subnormal arithmetic is slow.</summary>
    public static Lanes Exp(Lanes x)
    {
        if (!x.IsSingle)
        {
            return x.Call("Exp");
        }

        // Between these bounds both the result and its power of two are normal numbers.
        var low = x.Of(-86.5);
        var high = x.Of(88.3);
        var value = BoundedExp(x.Clamp(low, high));

        var overflows = x.Call("GreaterThan", high);
        var infinity = x.Of(double.PositiveInfinity);
        var underflows = low.Call("GreaterThan", x);
        return overflows.Choose(infinity, underflows.Choose(x.Of(0), value));
    }

    /// <summary>
    /// 1 / (1 + exp(−x)). In single precision the result stops falling at exp(−<paramref name="largestExponent"/>).
    /// </summary>
    public static Lanes Sigmoid(Lanes x, double largestExponent)
    {
        Lanes ExpOfNegative()
        {
            if (!x.IsSingle)
            {
                return Exp(-x);
            }

            var exponent = (-x).Clamp(x.Of(-SaturatedExponent), x.Of(largestExponent));
            return BoundedExp(exponent);
        }

        return x.Of(1) / (x.Of(1) + ExpOfNegative());
    }

    /// <summary>tanh x = 2 sigmoid(2x) − 1.</summary>
    public static Lanes Tanh(Lanes x)
    {
        var formula = x.Of(2) * Sigmoid(x + x, SaturatedExponent) - x.Of(1);
        return OddNearZero(x, formula, [1, -1.0 / 3, 2.0 / 15, -17.0 / 315, 62.0 / 2835]);
    }

    /// <summary>asinh x = ±log(|x| + √(x² + 1)).</summary>
    public static Lanes Asinh(Lanes x)
    {
        var size = x.Call("Abs");
        var root = (x * x + x.Of(1)).Call("Sqrt");

        // The bound |x| + 1 takes over where the square overflows.
        var finiteRoot = root.Call("Min", size + x.Of(1));
        var value = (size + finiteRoot).Call("Log");
        return OddNearZero(x, x.IfPositive(value, -value), [1, -1.0 / 6, 3.0 / 40, -5.0 / 112, 35.0 / 1152]);
    }

    /// <summary>log(1 + exp x) = max(x, 0) + log(1 + exp(−|x|)).</summary>
    public static Lanes Softplus(Lanes x)
    {
        // The last term puts back the rounding error of the sum, as in Log1p, so that small values keep their digits.
        var small = Exp(-x.Call("Abs"));
        var sum = x.Of(1) + small;
        return x.Call("Max", x.Of(0)) + sum.Call("Log") + (small - (sum - x.Of(1))) / sum;
    }

    /// <summary>
    /// exp(x) = 2ⁿ·exp(r) in single precision, for x within the range of normal results. Here n is the whole number
    /// nearest to x / log 2, so r = x − n log 2 is small enough for a Taylor series.
    /// </summary>
    private static Lanes BoundedExp(Lanes x)
    {
        // Adding 1.5·2²³ rounds to an integer and leaves n + 127, the exponent field of 2ⁿ, in the low bits.
        var rounder = x.Of(1.5 * (1 << MantissaBits) + ExponentBias);
        var shifted = x.MultiplyAdd(x.Of(1 / Math.Log(2)), rounder);
        var n = shifted - rounder;

        // log 2 is subtracted in two parts. The head has so few bits that its product with n is exact.
        const double LogTwoHead = 0.693359375;
        var minusTail = x.Of(LogTwoHead - Math.Log(2));
        var withoutHead = n.MultiplyAdd(x.Of(-LogTwoHead), x);
        var r = n.MultiplyAdd(minusTail, withoutHead);

        var series = r.Polynomial(1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720);
        return series * shifted.ShiftLeft(MantissaBits);
    }

    /// <summary>
    /// An odd function: its Taylor series x Σ cₖ x²ᵏ near 0, where the <paramref name="formula"/> loses digits to
    /// cancellation.
    /// </summary>
    private static Lanes OddNearZero(Lanes x, Lanes formula, double[] series)
    {
        // Up to this square, five terms are exact to rounding.
        double largestSquare = x.IsSingle ? 0.06 : 0.001;
        var square = x * x;
        return (square - x.Of(largestSquare)).IfPositive(formula, x * square.Polynomial(series));
    }
}
