namespace Scvm;

// Further logarithms, inverse functions and the gamma function. Most are built from a few primitives, and so need no
// derivative rules or SIMD code of their own.
public sealed partial class Expr
{
    /// <summary>The logarithm to base 2.</summary>
    public static Expr Log2(Expr x) => Elementwise.Log2.Of(x);

    /// <summary>The logarithm to base 10.</summary>
    public static Expr Log10(Expr x) => Elementwise.Log10.Of(x);

    /// <summary>log(1 + x), accurate near 0.</summary>
    public static Expr Log1p(Expr x) => Elementwise.Log1p.Of(x);

    /// <summary>exp(x) − 1, accurate near 0.</summary>
    public static Expr Expm1(Expr x) => Elementwise.Expm1.Of(x);

    /// <summary>√(a² + b²), entry by entry, with gradient 0 at the origin.</summary>
    public static Expr Hypot(Expr a, Expr b) => Elementwise.Root.Of(a * a + b * b);

    /// <summary>The angle of the point (x, y), from −π to π.</summary>
    /// <example><code>double[] angle = Expr.Atan2(x[1], x[0]).Evaluate((x, [0, 1])); // [π/2]</code></example>
    public static Expr Atan2(Expr y, Expr x) => Elementwise.Atan2.Of(y, x);

    /// <summary>The inverse tangent.</summary>
    public static Expr Atan(Expr x) => Atan2(x, 1);

    /// <summary>The inverse sine.</summary>
    public static Expr Asin(Expr x) => Atan2(x, Sqrt((1 - x) * (1 + x)));

    /// <summary>The inverse cosine.</summary>
    public static Expr Acos(Expr x) => Atan2(Sqrt((1 - x) * (1 + x)), x);

    /// <summary>The inverse hyperbolic sine.</summary>
    public static Expr Asinh(Expr x) => Elementwise.Asinh.Of(x);

    /// <summary>The inverse hyperbolic cosine.</summary>
    public static Expr Acosh(Expr x) => 2 * Asinh(Sqrt(0.5 * (x - 1)));

    /// <summary>The inverse hyperbolic tangent.</summary>
    public static Expr Atanh(Expr x) => 0.5 * (Log1p(x) - Log1p(-x));

    /// <summary>log |Γ(x)|. Near its zeros, at 1 and 2, the error is small only in absolute terms.</summary>
    public static Expr LogGamma(Expr x)
    {
        // Euler's reflection, Γ(x) Γ(1 − x) = π / sin(πx), serves the negative numbers.
        var positive = StirlingLogGamma(If(IsGreater(x, 0), x, 1 - x));
        var sine = Abs(Sin(Math.PI * (x - Round(x))));
        return If(IsGreater(x, 0), positive, Log(Math.PI / sine) - positive);
    }

    // Stirling's series, log Γ(z) = (z − ½) log z − z + ½ log 2π + Σ B₂ₖ / (2k (2k − 1) z²ᵏ⁻¹), is exact to rounding
    // from z = 8 upwards, and Γ(x + 1) = x Γ(x) leads back from there. The coefficients run from k = 7 down to 1.
    private static Expr StirlingLogGamma(Expr x)
    {
        const int Shift = 8;
        double[] coefficients = [1.0 / 156, -691.0 / 360360, 1.0 / 1188, -1.0 / 1680, 1.0 / 1260, -1.0 / 360, 1.0 / 12];
        var z = x + Shift;
        var inverse = 1 / z;
        var series = Constant(0);
        foreach (double coefficient in coefficients)
        {
            series = series * (inverse * inverse) + coefficient;
        }

        // Each factor of x (x + 1) ... (x + 7) is divided by z, so that the product cannot overflow.
        var factors = x * inverse;
        for (int k = 1; k < Shift; k++)
        {
            factors *= (x + k) * inverse;
        }

        return (x - 0.5) * Log(z) - z + 0.5 * Math.Log(2 * Math.PI) + inverse * series - Log(factors);
    }
}
