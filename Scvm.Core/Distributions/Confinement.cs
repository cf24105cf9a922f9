using static System.FormattableString;

namespace Scvm;

/// <summary>What every law needs in order to live between walls or on a circle.</summary>
internal static class Confinement
{
    /// <summary>How many standard deviations away a Gaussian's copy still counts.</summary>
    public const double Reach = 7;

    /// <summary>The standard deviation, in periods, from which a wrapped Gaussian is flat to twelve digits.</summary>
    public const double FlatDeviation = 1.2;

    private const double LeastMassKept = 1e-3;
    private const double NoticeableMass = 1e-3;

    /// <summary>Whether a point is behind no wall.</summary>
    public static bool Admits(Boundary[] domain, ReadOnlySpan<double> point) =>
        Boundary.FirstOutside(domain, point) is null;

    /// <summary>A periodic coordinate within its range. One that is already there keeps its bits.</summary>
    public static double Wrap(Boundary boundary, double x) =>
        boundary.IsPeriodic && (x < boundary.Min || x >= boundary.Max) ? boundary.Fold(x) : x;

    /// <summary>The copy of an offset, among those a whole number of periods apart, that is nearest to 0.</summary>
    public static Expr Nearest(Expr offset, double period) => offset - period * Expr.Floor(offset * (1 / period) + 0.5);

    /// <summary>log Σ exp, with a finite gradient even where every term is minus infinity.</summary>
    public static Expr LogSum(Expr terms)
    {
        const double Floor = -1e29;
        var sum = Expr.LogSumExp(Expr.Max(terms, Floor));
        return terms.Size == 1 ? terms : Expr.IfPositive(sum - Floor / 2, sum, double.NegativeInfinity);
    }

    /// <summary>The log density between the walls, and minus infinity behind them.</summary>
    public static Expr Mask(Boundary[] domain, Expr x, Expr logDensity) =>
        domain.Any(boundary => boundary.HasWall)
            ? Expr.IfPositive(Expr.Sum(Expr.Abs(x - Clamp(domain, x))), double.NegativeInfinity, logDensity)
            : logDensity;

    /// <summary>The nearest point that is behind no wall. On a wall the slope is that from inside.</summary>
    public static Expr Clamp(Boundary[] domain, Expr x)
    {
        if (!domain.Any(boundary => boundary.HasWall))
        {
            return x;
        }

        // The largest finite numbers stand for an end without a wall.
        static double Lowest(Boundary range) =>
            range.IsPeriodic ? double.MinValue : Math.Max(range.Min, double.MinValue);
        static double Highest(Boundary range) =>
            range.IsPeriodic ? double.MaxValue : Math.Min(range.Max, double.MaxValue);
        var low = Expr.Vector([.. domain.Select(Lowest)]);
        var high = Expr.Vector([.. domain.Select(Highest)]);
        return Expr.IfPositive(low - x, low, Expr.IfPositive(x - high, high, x));
    }

    /// <summary>A note if the walls cut off noticeable mass, and an error if they leave next to none.</summary>
    public static string[] Report(double kept)
    {
        if (!(kept >= LeastMassKept))
        {
            throw new InputException(
                "The distribution lies outside the domain: "
                    + Invariant($"only {100 * kept:G2}% of its mass is between the walls. ")
                    + "Move it inside, or widen the domain."
            );
        }

        if (kept >= 1 - NoticeableMass)
        {
            return [];
        }

        double lost = 100 * (1 - kept);
        return [Invariant($"The walls cut off {lost:G3}% of the mass; the rest was rescaled to make up for it.")];
    }
}
