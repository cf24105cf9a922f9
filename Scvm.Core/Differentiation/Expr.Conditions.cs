namespace Scvm;

// Conditions and steps. A condition is 1 where it holds and 0 where it does not, entry by entry.
public sealed partial class Expr
{
    /// <summary>Whether a &lt; b: 1 or 0, entry by entry.</summary>
    /// <example><code>double[] isNegative = Expr.IsLess(x, 0).Evaluate((x, [-2, 3])); // [1, 0]</code></example>
    public static Expr IsLess(Expr a, Expr b) => Elementwise.Less.Of(a, b);

    /// <summary>Whether a ≤ b.</summary>
    public static Expr IsAtMost(Expr a, Expr b) => Elementwise.LessOrEqual.Of(a, b);

    /// <summary>Whether a &gt; b.</summary>
    public static Expr IsGreater(Expr a, Expr b) => IsLess(b, a);

    /// <summary>Whether a ≥ b.</summary>
    public static Expr IsAtLeast(Expr a, Expr b) => IsAtMost(b, a);

    /// <summary>Whether a = b exactly.</summary>
    public static Expr IsEqual(Expr a, Expr b) => Elementwise.Equal.Of(a, b);

    /// <summary>Whether a condition fails. Every number but 0 counts as true.</summary>
    public static Expr Not(Expr condition) => IsEqual(condition, 0);

    /// <summary>Whether both hold. The second may be undefined where the first fails.</summary>
    /// <example><code>var isInside = Expr.And(Expr.IsGreater(x[0], 0), Expr.IsLess(x[0], 1));</code></example>
    public static Expr And(Expr first, Expr second) => If(first, Truth(second), 0);

    /// <summary>Whether either holds. The second may be undefined where the first holds.</summary>
    public static Expr Or(Expr first, Expr second) => If(first, 1, Truth(second));

    /// <summary>
    /// One of two values, entry by entry. The one that is not chosen may be undefined, and so may its derivatives.
    /// </summary>
    /// <example>
    /// <code>
    /// var entropy = Expr.If(Expr.IsGreater(x, 0), x * Expr.Log(x), 0);
    /// double[] values = entropy.Evaluate((x, [0, 2])); // [0, 1.386]
    /// </code>
    /// </example>
    public static Expr If(Expr condition, Expr then, Expr otherwise) => Elementwise.If.Of(condition, then, otherwise);

    /// <summary>−1, 0 or 1.</summary>
    public static Expr Sign(Expr x) => IsGreater(x, 0) - IsLess(x, 0);

    /// <summary>0 below zero, 1 above it, and <paramref name="atZero"/> there; by default a half.</summary>
    /// <example><code>double[] steps = Expr.Heaviside(x).Evaluate((x, [0, 2])); // [0.5, 1]</code></example>
    public static Expr Heaviside(Expr x, Expr? atZero = null) => IsGreater(x, 0) + (atZero ?? 0.5) * IsEqual(x, 0);

    /// <summary>The largest whole number that is not above x.</summary>
    public static Expr Floor(Expr x) => Elementwise.Floor.Of(x);

    /// <summary>The smallest whole number that is not below x.</summary>
    public static Expr Ceiling(Expr x) => -Floor(-x);

    /// <summary>The nearest whole number; of two, the even one.</summary>
    public static Expr Round(Expr x) => Elementwise.Round.Of(x);

    /// <summary>The remainder, with the sign of the divisor.</summary>
    /// <example><code>double[] remainders = Expr.Mod(x, 3).Evaluate((x, [-1, 7])); // [2, 1]</code></example>
    public static Expr Mod(Expr x, Expr divisor) => x - divisor * Floor(x / divisor);

    /// <summary>1 for any number but 0. A comparison is 1 or 0 already.</summary>
    private static Expr Truth(Expr value) => value.Op is Elementwise { IsComparison: true } ? value : Not(Not(value));
}
