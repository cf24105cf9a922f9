using System.Runtime.CompilerServices;
using static System.FormattableString;

namespace Scvm;

/// <summary>The range of one variable, and what happens at its ends.</summary>
/// <example>
/// <code>
/// var channel = problem with { Domain = [Boundary.Periodic(-Math.PI, Math.PI), Boundary.Reflecting(-5, 5)] };
/// </code>
/// </example>
public sealed record Boundary
{
    private Boundary(double min, double max, bool isPeriodic)
    {
        if (!(min < max))
        {
            throw new InputException(
                Invariant($"A variable's min must be below its max, but they are {min} and {max}.")
            );
        }

        Min = min;
        Max = max;
        IsPeriodic = isPeriodic;
    }

    /// <summary>The whole line.</summary>
    public static Boundary Free { get; } = new(double.NegativeInfinity, double.PositiveInfinity, false);

    /// <summary>The lower end; minus infinity if there is none.</summary>
    public double Min { get; }

    /// <summary>The upper end; infinity if there is none.</summary>
    public double Max { get; }

    /// <summary>Whether the two ends are the same point. Otherwise each finite end is a wall.</summary>
    public bool IsPeriodic { get; }

    /// <summary>Whether the lower wall absorbs.</summary>
    public bool AbsorbsAtMin { get; private init; }

    /// <summary>Whether the upper wall absorbs.</summary>
    public bool AbsorbsAtMax { get; private init; }

    /// <summary>The value at which absorbed mass is put back at once; null if it leaves for good.</summary>
    public double? Reset { get; private init; }

    internal bool HasAbsorbingWall => AbsorbsAtMin || AbsorbsAtMax;

    /// <summary>This range with each absorbing wall moved to infinity.</summary>
    internal Boundary WithoutAbsorbingWalls
    {
        get
        {
            double min = AbsorbsAtMin ? double.NegativeInfinity : Min;
            double max = AbsorbsAtMax ? double.PositiveInfinity : Max;
            return HasAbsorbingWall ? Reflecting(min, max) : this;
        }
    }

    internal double Length => Max - Min;

    internal bool HasWall => !IsPeriodic && this != Free;

    /// <summary>What happens at the ends, in words.</summary>
    internal string Kind =>
        Reset is { } reset ? Invariant($"{KindOfEnds()}, with a reset to {reset:G6}") : KindOfEnds();

    /// <summary>Walls that no mass crosses. With one end infinite, a half-line.</summary>
    /// <example><code>var positive = Boundary.Reflecting(min: 0);</code></example>
    public static Boundary Reflecting(double min = double.NegativeInfinity, double max = double.PositiveInfinity) =>
        new(min, max, false);

    /// <summary>Walls that take up all the mass that reaches them. With one end infinite, a half-line.</summary>
    /// <example><code>var belowThreshold = Boundary.Absorbing(max: 1);</code></example>
    public static Boundary Absorbing(double min = double.NegativeInfinity, double max = double.PositiveInfinity)
    {
        // With no finite end, the upper wall is asked for all the same, so that the range is refused.
        bool absorbsAtMin = double.IsFinite(min);
        bool absorbsAtMax = double.IsFinite(max) || !absorbsAtMin;
        return Walls(min, max, absorbsAtMin, absorbsAtMax);
    }

    /// <summary>
    /// A wall at <paramref name="min"/> that absorbs, and one at <paramref name="max"/> that reflects.
    /// </summary>
    /// <example><code>var openBelow = Boundary.AbsorbingAtMin(0, 1);</code></example>
    public static Boundary AbsorbingAtMin(double min, double max) =>
        Walls(min, max, absorbsAtMin: true, absorbsAtMax: false);

    /// <summary>
    /// A wall at <paramref name="min"/> that reflects, and one at <paramref name="max"/> that absorbs.
    /// </summary>
    public static Boundary AbsorbingAtMax(double min, double max) =>
        Walls(min, max, absorbsAtMin: false, absorbsAtMax: true);

    /// <summary>A circle.</summary>
    /// <example><code>var angle = Boundary.Periodic(0, 2 * Math.PI);</code></example>
    public static Boundary Periodic(double min, double max)
    {
        if (!double.IsFinite(max - min))
        {
            throw new InputException("A periodic variable needs a finite min and max.");
        }

        return new(min, max, true);
    }

    /// <summary>
    /// These walls, with what they absorb put back at a value of this variable. The others keep theirs.
    /// </summary>
    /// <example>
    /// <code>
    /// // A neuron fires when its voltage reaches 1, and starts again from 0.
    /// var voltage = Boundary.Absorbing(max: 1).WithReset(0);
    /// </code>
    /// </example>
    public Boundary WithReset(double value)
    {
        if (!HasAbsorbingWall)
        {
            throw new InputException("A reset puts back what a wall absorbs, but no wall of this variable absorbs.");
        }

        bool isAboveMin = AbsorbsAtMin ? value > Min : value >= Min;
        bool isBelowMax = AbsorbsAtMax ? value < Max : value <= Max;
        bool isInside = double.IsFinite(value) && isAboveMin && isBelowMax;
        if (!isInside)
        {
            throw new InputException(
                Invariant($"The reset must lie in the domain, from {Min} to {Max}, and off any absorbing wall, ")
                    + Invariant($"but it is {value}.")
            );
        }

        return this with
        {
            Reset = value,
        };
    }

    internal static Boundary Walls(double min, double max, bool absorbsAtMin, bool absorbsAtMax)
    {
        bool lacksMin = absorbsAtMin && !double.IsFinite(min);
        bool lacksMax = absorbsAtMax && !double.IsFinite(max);
        if (lacksMin || lacksMax)
        {
            throw new InputException("An absorbing wall needs a finite min or max to stand at.");
        }

        return new(min, max, false) { AbsorbsAtMin = absorbsAtMin, AbsorbsAtMax = absorbsAtMax };
    }

    /// <summary>Whether the lower wall (0) or the upper one (1) absorbs.</summary>
    internal bool Absorbs(int side) => side == 0 ? AbsorbsAtMin : AbsorbsAtMax;

    internal static bool AreFree(IEnumerable<Boundary> domain) => domain.All(range => range == Free);

    /// <summary>The first variable in which a point lies beyond a wall, if there is one.</summary>
    internal static int? FirstOutside(ReadOnlySpan<Boundary> domain, ReadOnlySpan<double> point)
    {
        for (int i = 0; i < point.Length; i++)
        {
            if (!domain[i].IsPeriodic && (point[i] < domain[i].Min || point[i] > domain[i].Max))
            {
                return i;
            }
        }

        return null;
    }

    /// <summary>Where a coordinate ends up after wrapping round or bouncing off the walls.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal double Fold(double x)
    {
        if (IsPeriodic)
        {
            return x - Length * Math.Floor((x - Min) / Length);
        }

        return x >= Min && x <= Max ? x : Reflect(x);
    }

    private double Reflect(double x)
    {
        // Repeated reflection between two walls is a triangle wave, whose period is twice the length.
        if (double.IsFinite(Length))
        {
            return Min + Math.Abs(Math.IEEERemainder(x - Min, 2 * Length));
        }

        double wall = x < Min ? Min : Max;
        return 2 * wall - x;
    }

    private string KindOfEnds()
    {
        if (IsPeriodic)
        {
            return "periodic";
        }

        if (!HasAbsorbingWall)
        {
            return "reflecting";
        }

        if (AbsorbsAtMin && !AbsorbsAtMax && double.IsFinite(Max))
        {
            return "absorbing at min and reflecting at max";
        }

        bool reflectsAtMin = !AbsorbsAtMin && double.IsFinite(Min);
        return reflectsAtMin ? "reflecting at min and absorbing at max" : "absorbing";
    }
}
