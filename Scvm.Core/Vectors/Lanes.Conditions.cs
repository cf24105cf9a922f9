namespace Scvm;

// Conditions, and functions that choose between formulas by the size of their argument.
internal sealed partial class Lanes
{
    /// <summary>1 or 0 by the base library's comparison of this name; NaN if either side is.</summary>
    public static Lanes Compare(string name, Lanes a, Lanes b)
    {
        var truth = a.Call(name, b).Choose(a.Of(1), a.Of(0));
        return a.UnlessNaN(b.UnlessNaN(truth));
    }

    public static Lanes If(Lanes condition, Lanes then, Lanes otherwise)
    {
        var isFalse = condition.Call("Equals", condition.Of(0));
        return condition.UnlessNaN(isFalse.Choose(otherwise, then));
    }

    /// <summary>If 1 + x rounds to s and loses e, then log(1 + x) = log s + e/s to first order.</summary>
    public static Lanes Log1p(Lanes x)
    {
        var sum = x.Of(1) + x;
        var logarithm = sum.Call("Log");
        var isSmall = x.IsSmallerThan(0.5);
        var correction = (x - (sum - x.Of(1))) / sum;
        return logarithm + isSmall.Choose(correction, x.Of(0));
    }

    /// <summary>Near 0 this sums the series eˣ − 1 = x Σ xᵏ/(k + 1)!, which has no cancellation.</summary>
    public static Lanes Expm1(Lanes x)
    {
        var series = new double[x.IsSingle ? 8 : 15];
        series[0] = 1;
        for (int k = 1; k < series.Length; k++)
        {
            series[k] = series[k - 1] / (k + 1);
        }

        return x.IsSmallerThan(0.5).Choose(x * x.Polynomial(series), Exp(x) - x.Of(1));
    }

    /// <summary>Finds the angle in the first octant, and reflects it into the octant of the point.</summary>
    public static Lanes Atan2(Lanes y, Lanes x)
    {
        var height = y.Call("Abs");
        var width = x.Call("Abs");

        // Equal sizes include 0/0 and ∞/∞, which have an angle although they have no ratio.
        var tangentIfEqual = height.IfPositive(x.Of(1), x.Of(0));
        var areEqual = height.Call("Equals", width);
        var ratio = height.Call("Min", width) / height.Call("Max", width);
        var inOctant = AtanUpToOne(areEqual.Choose(tangentIfEqual, ratio));

        var isSteep = height.Call("GreaterThan", width);
        var inQuadrant = isSteep.Choose(x.Of(Math.PI / 2) - inOctant, inOctant);
        var signOfX = x.Of(1).Call("CopySign", x);
        var inUpperHalf = signOfX.IfPositive(inQuadrant, x.Of(Math.PI) - inQuadrant);
        return inUpperHalf.Call("CopySign", y);
    }

    // Halving the angle twice, by tan(θ/2) = t / (1 + √(1 + t²)), brings the tangent below 0.2. There the series
    // θ = 4 Σ (−1)ᵏ t²ᵏ⁺¹/(2k + 1) is short.
    private static Lanes AtanUpToOne(Lanes tangent)
    {
        static Lanes Halve(Lanes t) => t / (t.Of(1) + t.MultiplyAdd(t, t.Of(1)).Call("Sqrt"));

        var small = Halve(Halve(tangent));
        var series = new double[small.IsSingle ? 5 : 11];
        for (int k = 0; k < series.Length; k++)
        {
            series[k] = 4 * Math.Pow(-1, k) / (2 * k + 1);
        }

        return small * (small * small).Polynomial(series);
    }

    /// <summary>The mask of the lanes whose absolute value is below <paramref name="size"/>.</summary>
    private Lanes IsSmallerThan(double size) => Of(size).Call("GreaterThan", Call("Abs"));

    /// <summary>The value, but NaN in the lanes where this is NaN, which alone differs from itself.</summary>
    private Lanes UnlessNaN(Lanes value) => Call("Equals", this).Choose(value, this);
}
