using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>Chooses the box and the cells along one variable from where the mass is now.</summary>
/// <param name="range">The variable's range.</param>
/// <param name="wallNoise">How the noise behaves at the lower wall and at the upper one.</param>
/// <param name="resolution">How fine the cells are to be.</param>
internal sealed class AxisPlanner(Boundary range, WallNoise[] wallNoise, Resolution resolution)
{
    // The body of a law is what lies between these quantiles, and it gets at least this many cells at level 0.
    private const double BodyQuantile = 1e-3;
    private const double BodyCells = 14;

    // Outside the body, the widest cell at level 0 grows by this share of its distance from the body.
    private const double TailGrading = 0.12;

    // A tail that reaches this many widths of the body is taken to be on its way to infinity.
    private const double FarthestTail = 1e7;

    // An axis is replaced if one of its cells spans more than this many planned ones, or if the plan needs less than
    // this share of its cells.
    private const double MostCoarseness = 1.4;
    private const double LeastUsefulShare = 0.75;

    /// <summary>An axis for a law that is known only by ascending draws.</summary>
    public Axis FromDraws(double[] draws)
    {
        // The draws are cut into equally large groups, and each group asks for a cell as wide as itself.
        const int GroupCount = 32;
        int groupSize = draws.Length / GroupCount;
        var points = new double[GroupCount];
        var widths = new double[GroupCount];
        for (int group = 0; group < GroupCount; group++)
        {
            int first = group * groupSize;
            points[group] = draws[first + groupSize / 2];
            widths[group] = draws[first + groupSize - 1] - draws[first];
        }

        var extent = new Extent(draws[0], draws[0], draws.Average(), draws[^1], draws[^1]);
        return Build(points, widths, extent);
    }

    /// <summary>
    /// The axis for the cells' first variable, with cells no wider than wanted at each of the present ones, and with
    /// the mass <paramref name="tail"/> in each margin.
    /// </summary>
    public Axis Plan(Cells cells, double[] widths, double tail)
    {
        var axis = cells.X;
        double[] marginal = Marginal(cells);
        var extent = new Extent(
            Low: Quantile(axis, marginal, tail, inwards: 1),
            BodyLow: Quantile(axis, marginal, BodyQuantile, inwards: 1),
            Mean: Spans.Dot(marginal, axis.Centres) / marginal.Sum(),
            BodyHigh: Quantile(axis, marginal, BodyQuantile, inwards: -1),
            High: Quantile(axis, marginal, tail, inwards: -1)
        );
        return Build(axis.Centres, widths, extent);
    }

    /// <summary>
    /// Whether an axis is near enough to the planned one to stay. Each change costs time and accuracy.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool IsCloseEnough(Axis axis, Axis plan)
    {
        bool reachesLowWall = axis.Low == AxisEnd.Open && plan.Low != AxisEnd.Open;
        bool reachesHighWall = axis.High == AxisEnd.Open && plan.High != AxisEnd.Open;
        if (reachesLowWall || reachesHighWall)
        {
            return false;
        }

        // These count the planned cells that lie beyond each end of the present box.
        double missingBelow = plan.Locate(axis.Edges[axis.First]) - plan.First;
        double missingAbove = plan.Last - plan.Locate(axis.Edges[axis.Last]);
        bool isTooShort = Math.Max(missingBelow, missingAbove) > resolution.Margin / 2.0;
        bool isWasteful = plan.Count < LeastUsefulShare * axis.Count;
        if (isTooShort || isWasteful)
        {
            return false;
        }

        double previous = plan.Locate(axis.Edges[axis.First]);
        for (int edge = axis.First + 1; edge <= axis.Last; edge++)
        {
            double index = plan.Locate(axis.Edges[edge]);
            if (index - previous > MostCoarseness)
            {
                return false;
            }

            previous = index;
        }

        return true;
    }

    /// <summary>
    /// The mass in each row. The scheme's own error has both signs, so a row with much negative mass counts as empty:
    /// a box that followed such ripples would grow without end.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] Marginal(Cells cells)
    {
        var marginal = new double[cells.X.Count];

        // Entry i + 1 is twice the negative mass of row i, and the entries at the ends stay 0.
        var ripples = new double[cells.X.Count + 2];
        for (int i = 0, entry = 0; i < marginal.Length; i++)
        {
            for (int j = 0; j < cells.Y.Count; j++, entry++)
            {
                marginal[i] += cells.Masses[entry];
                ripples[i + 1] += Math.Abs(cells.Masses[entry]) - cells.Masses[entry];
            }
        }

        for (int i = 0; i < marginal.Length; i++)
        {
            marginal[i] = Math.Max(0, marginal[i] - (ripples[i] + ripples[i + 1] + ripples[i + 2]));
        }

        if (!(marginal.Sum() > 0.1))
        {
            throw new NumericalException("The solution is too rough for a grid.");
        }

        return marginal;
    }

    /// <summary>The point that has this mass behind it, seen from the lower end (1) or the upper (−1).</summary>
    private static double Quantile(Axis axis, double[] marginal, double mass, int inwards)
    {
        int cell = inwards > 0 ? 0 : axis.Count - 1;
        while (marginal[cell] < mass)
        {
            mass -= marginal[cell];
            cell += inwards;
        }

        double share = mass / marginal[cell];
        return axis.Position(cell + (inwards > 0 ? share : 1 - share));
    }

    /// <summary>The axis that covers an extent, with cells no wider than wanted at the ascending points.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Axis Build(double[] points, double[] widths, Extent extent)
    {
        double body = extent.BodyHigh - extent.BodyLow;

        // Narrower cells than this would lose their widths in the rounding of their edges.
        double narrowest = Math.Max(1e-12 * body, 1e-11 * Math.Abs(extent.Mean)) + 1e-100;
        for (int i = 0; i < points.Length; i++)
        {
            double outside = Math.Max(0, Math.Max(extent.BodyLow - points[i], points[i] - extent.BodyHigh));
            double widest = (body / BodyCells + TailGrading * outside) / resolution.Refinement;
            widths[i] = Math.Max(narrowest, Math.Min(widths[i], widest));
        }

        var graded = new CellWidths(points, widths, resolution.Grading, range.IsPeriodic ? range.Length : 0);

        // Cells shrink geometrically towards a wall at which the noise vanishes.
        double WidthAt(double x)
        {
            double toLowWall = NoiseVanishes(0) ? x - range.Min : double.PositiveInfinity;
            double toHighWall = NoiseVanishes(1) ? range.Max - x : double.PositiveInfinity;
            return Math.Min(graded.At(x), resolution.WallGrading * Math.Min(toLowWall, toHighWall));
        }

        var (from, low) = FindEnd(0, extent, WidthAt);
        var (to, high) = FindEnd(1, extent, WidthAt);
        double[] edges = AxisEdges.Between(from, to, WidthAt, range, resolution);
        if (low == AxisEnd.Singular)
        {
            edges = [range.Min, .. edges];
        }

        if (high == AxisEnd.Singular)
        {
            edges = [.. edges, range.Max];
        }

        return new(edges, low, high);
    }

    private bool NoiseVanishes(int side) => wallNoise[side] != WallNoise.Regular;

    /// <summary>Where the regular cells end on the lower side (0) or the upper (1), and how.</summary>
    private (double Position, AxisEnd End) FindEnd(int side, Extent extent, Func<double, double> widthAt)
    {
        double wall = side == 0 ? range.Min : range.Max;
        if (range.IsPeriodic)
        {
            return (wall, AxisEnd.Periodic);
        }

        int outwards = 2 * side - 1;
        var end = EndAtWall(side);
        if (NoiseVanishes(side))
        {
            double distance = Math.Max(Math.Abs(extent.Mean - wall), 1e-6 * (extent.High - extent.Low));
            double tailGap = outwards * (wall - (side == 0 ? extent.Low : extent.High));
            wall -= outwards * Math.Max(WallCell(side, end) * distance, 1e-11 * Math.Abs(wall) + 1e-100);

            // Under noise like a square root, mass crosses the last decades to the wall faster than a box could follow.
            if (wallNoise[side] == WallNoise.SquareRoot && tailGap < 0.05 * distance)
            {
                return (wall, end);
            }
        }

        double x = EndOfTail(side, extent);
        for (int cell = 0; cell < resolution.Margin && outwards * (wall - x) > 0; cell++)
        {
            x += outwards * widthAt(x);
        }

        bool stopsShortOfWall = outwards * (wall - x) > 0;
        return stopsShortOfWall ? (x, AxisEnd.Open) : (wall, end);
    }

    private AxisEnd EndAtWall(int side)
    {
        if (range.Absorbs(side))
        {
            return AxisEnd.Absorbing;
        }

        return NoiseVanishes(side) ? AxisEnd.Singular : AxisEnd.Reflecting;
    }

    /// <summary>Where the margin begins on one side: beyond the tail, and beyond the reset if there is one.</summary>
    private double EndOfTail(int side, Extent extent)
    {
        double farthest = FarthestTail * (extent.BodyHigh - extent.BodyLow);
        if (side == 0)
        {
            return Math.Min(Math.Max(extent.Low, extent.BodyLow - farthest), range.Reset ?? double.PositiveInfinity);
        }

        return Math.Max(Math.Min(extent.High, extent.BodyHigh + farthest), range.Reset ?? double.NegativeInfinity);
    }

    /// <summary>
    /// The gap between a wall without noise and the regular cells, as a share of the mass's distance. Only a square
    /// root at a reflecting wall leaves a known power law in it. Otherwise the cells must go much nearer.
    /// </summary>
    private double WallCell(int side, AxisEnd end)
    {
        double factor = (wallNoise[side], end) switch
        {
            (WallNoise.SquareRoot, AxisEnd.Singular) => 1,
            (WallNoise.SquareRoot, _) => 1e-3,
            _ => 1e-9,
        };
        return resolution.WallCell * factor;
    }

    /// <summary>Where a marginal's tails and body end, and its mean.</summary>
    private readonly record struct Extent(double Low, double BodyLow, double Mean, double BodyHigh, double High);
}
