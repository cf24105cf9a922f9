using MathNet.Numerics;

namespace Scvm;

/// <summary>The shapes of a <see cref="MonotoneMap"/>. Stored runs hold these numbers.</summary>
internal enum MapShape
{
    /// <summary>z = x.</summary>
    Line = 0,

    /// <summary>z = log(distance from the origin), which undoes multiplicative noise.</summary>
    Logarithm = 1,

    /// <summary>z = Φ⁻¹(1 − e^(−distance)), which makes an exponential law on a half-line normal.</summary>
    HalfLine = 2,

    /// <summary>z = Φ⁻¹(distance), which makes a uniform law on an interval normal.</summary>
    Interval = 3,

    /// <summary>An interval that is a circle, cut open at the origin.</summary>
    Circle = 4,
}

/// <summary>
/// A monotone map from one variable's range onto the whole line. Gaussians in z put no mass beyond a wall, and a
/// density that is infinite at the wall like a power becomes a Gaussian tail.
/// </summary>
/// <param name="Kind">The shape.</param>
/// <param name="Origin">The wall, or the lower one of two.</param>
/// <param name="Length">The unit of distance from the origin; negative if the range lies below it.</param>
internal sealed record MonotoneMap(MapShape Kind, double Origin = 0, double Length = 1)
{
    private const int CircleBins = 64;

    // Beyond this distance e^(−distance) would underflow.
    private const double FurthestOnHalfLine = 700;

    /// <summary>The map under which these values look most like draws of one Gaussian.</summary>
    /// <param name="range">The variable's range.</param>
    /// <param name="values">A sample of the variable.</param>
    /// <param name="sign">1 or −1 if the noise is multiplicative and all values have that sign; otherwise 0.</param>
    public static MonotoneMap For(Boundary range, double[] values, int sign)
    {
        if (range.IsPeriodic)
        {
            return new(MapShape.Circle, EmptiestPlace(range, values), range.Length);
        }

        if (double.IsFinite(range.Length))
        {
            return new(MapShape.Interval, range.Min, range.Length);
        }

        if (!range.HasWall)
        {
            MonotoneMap line = new(MapShape.Line);
            return sign == 0 ? line : Better(line, new(MapShape.Logarithm, 0, sign), values);
        }

        double wall = double.IsFinite(range.Min) ? range.Min : range.Max;
        double inwards = double.IsFinite(range.Min) ? 1 : -1;
        double[] distances = [.. values.Select(value => Math.Abs(value - wall))];

        // The unit is the mean distance, but no value may lie more than 20 units out, and the unit may not be 0.
        double leastUnit = Math.Max(distances.Max() / 20, 1e-100);
        double length = inwards * Math.Max(distances.Average(), leastUnit);
        return Better(new(MapShape.HalfLine, wall, length), new(MapShape.Logarithm, wall, length), values);
    }

    /// <summary>z at a point, or NaN outside the range.</summary>
    /// <param name="x">The point.</param>
    /// <param name="depth">
    /// Mass at a wall is spread over a thin layer. This number from 0 to 1 is the place in it.
    /// </param>
    public double Forward(double x, double depth = 0.5)
    {
        if (Kind == MapShape.Line)
        {
            return x;
        }

        double distance = Distance(x);
        bool isBeyondFarWall = Kind == MapShape.Interval && distance > 1 + 1e-15;
        if (distance < 0 || isBeyondFarWall)
        {
            return double.NaN;
        }

        // The quantile is taken of the smaller of the two tails, which keeps its digits.
        distance = OffWall(distance, Origin, depth);
        return Kind switch
        {
            MapShape.Logarithm => Math.Log(distance),
            MapShape.HalfLine when distance < 1e-8 => RandomStream.NormalQuantile(distance),
            MapShape.HalfLine => -RandomStream.NormalQuantile(Math.Exp(-Math.Min(distance, FurthestOnHalfLine))),
            _ when distance < 0.5 => RandomStream.NormalQuantile(distance),
            _ => -RandomStream.NormalQuantile(OffWall(1 - distance, Math.Abs(Origin) + Length, depth)),
        };
    }

    /// <summary>The point at z. On a circle it may lie beyond the upper end.</summary>
    public double Back(double z) =>
        Kind switch
        {
            MapShape.Line => z,
            MapShape.Logarithm => Origin + Length * Math.Exp(z),
            MapShape.HalfLine when z < 0 => Origin - Length * SpecialFunctions.Log1p(-NormalCdf(z)),
            MapShape.HalfLine => Origin - Length * Math.Log(NormalCdf(-z)),
            _ => Origin + Length * NormalCdf(z),
        };

    /// <summary>log |dz/dx|.</summary>
    public double LogSlope(double x, double z) =>
        Kind switch
        {
            MapShape.Line => 0,
            MapShape.Logarithm => -z - Math.Log(Math.Abs(Length)),
            MapShape.HalfLine => z * z / 2 + Gaussians.LogRootTwoPi - Distance(x) - Math.Log(Math.Abs(Length)),
            _ => z * z / 2 + Gaussians.LogRootTwoPi - Math.Log(Length),
        };

    /// <summary>The score in x of a law whose score s in z is given: s·z′ + (log |z′|)′.</summary>
    public double Score(double x, double z, double scoreInZ)
    {
        double slope = Math.Sign(Length) * Math.Exp(LogSlope(x, z));
        return Kind switch
        {
            MapShape.Line => scoreInZ,
            MapShape.Logarithm => (scoreInZ - 1) * slope,
            MapShape.HalfLine => (scoreInZ + z) * slope - 1 / Length,
            _ => (scoreInZ + z) * slope,
        };
    }

    private static double NormalCdf(double z) => SpecialFunctions.Erfc(-z / Math.Sqrt(2)) / 2;

    private static MonotoneMap Better(MonotoneMap first, MonotoneMap second, double[] values) =>
        second.GaussianLikelihood(values) > first.GaussianLikelihood(values) ? second : first;

    /// <summary>The place with the fewest values; among empty ones, that furthest from the rest.</summary>
    private static double EmptiestPlace(Boundary range, double[] values)
    {
        var counts = new double[CircleBins];
        foreach (double value in values)
        {
            counts[Math.Clamp((int)((value - range.Min) / range.Length * CircleBins), 0, CircleBins - 1)]++;
        }

        // The counts are smoothed around the circle by a von Mises kernel.
        double Nearness(int a, int b) => Math.Exp(8 * Math.Cos(2 * Math.PI * (a - b) / CircleBins));
        double SmoothedCount(int bin) => counts.Select((count, other) => count * Nearness(bin, other)).Sum();
        int emptiest = Enumerable.Range(0, CircleBins).MinBy(SmoothedCount);
        return range.Min + (emptiest + 0.5) / CircleBins * range.Length;
    }

    /// <summary>
    /// A gap to a wall, in units of the length. One that rounding cannot tell from 0 is moved into the thinnest layer
    /// that it can, since z is infinite at the wall itself.
    /// </summary>
    private double OffWall(double gap, double wall, double depth)
    {
        double layer = Math.Max(1e-60, 1e-13 * Math.Abs(wall / Length));
        return gap < layer / 3 ? layer * Math.Exp(-depth) : gap;
    }

    /// <summary>The distance from the origin, in units of the length.</summary>
    private double Distance(double x)
    {
        double distance = (x - Origin) / Length;
        return Kind == MapShape.Circle ? distance - Math.Floor(distance) : distance;
    }

    /// <summary>The mean log density of the values under the best Gaussian in z, up to a constant.</summary>
    private double GaussianLikelihood(double[] values)
    {
        double[] images = [.. values.Select(value => Forward(value))];
        return values.Zip(images, LogSlope).Average() - Math.Log(Measurement.Of(images).StandardError);
    }
}
