namespace Scvm;

/// <summary>
/// A formula in one or two dimensions on an adaptive grid: Gauss quadrature for its integral, and inverse distribution
/// functions for draws.
/// </summary>
internal sealed class DensityTable : INormalised
{
    private const int MostRounds = 40;

    // A table is accepted if its last refinement changed the log integral by less than this, and if it might misplace
    // less than this fraction of the mass.
    private const double LargestChange = 2e-3;
    private const double LargestRoughness = 0.15;

    // A cell that is narrower than this, relative to its position, no longer has its two nodes well apart.
    private const double Resolution = 1e-13;
    private readonly double[][] edges;

    // These are the distribution function of the first coordinate, and for each of its cells that of the second.
    private readonly double[] marginal;
    private readonly double[] conditionals;

    private DensityTable(DensityGrid grid, double relativeError)
    {
        edges = grid.Edges;
        LogMass = grid.LogMass;
        RelativeError = relativeError;
        double[][] masses = grid.MassesWithinSupport();
        marginal = WeightedPoints.Cumulate([.. masses.Select(row => row.Sum())]);
        conditionals = edges.Length == 2 ? [.. masses.SelectMany(WeightedPoints.Cumulate)] : [];
    }

    /// <summary>The table whose <see cref="Cache"/> the data holds.</summary>
    public DensityTable(DistributionData data)
    {
        edges = [.. Enumerable.Range(1, data.Dimension).Select(axis => data.Cached($"edges {axis}"))];
        marginal = data.Cached("marginal", edges[0].Length);
        int conditionalCount = edges.Length == 2 ? (edges[0].Length - 1) * edges[1].Length : 0;
        conditionals = data.Cached("conditionals", conditionalCount);
        var figures = data.Cached("figures", 2);
        LogMass = figures[0];
        RelativeError = figures[1];
    }

    public Dictionary<string, double[]> Cache =>
        new(edges.Select((axis, j) => KeyValuePair.Create($"edges {j + 1}", axis)))
        {
            ["marginal"] = marginal,
            ["conditionals"] = conditionals,
            ["figures"] = [LogMass, RelativeError],
        };

    public double LogMass { get; }

    public double RelativeError { get; }

    /// <summary>Null if a grid along the axes cannot resolve the formula, as with a thin slanted ridge.</summary>
    public static DensityTable? Build(Landscape landscape, List<LocalMaximum> maxima)
    {
        int enoughEdges = landscape.Dimension == 1 ? 1 << 14 : 480;
        bool IsCoarse(double[] axis) => axis.Length < enoughEdges;
        double[][] edges = [.. landscape.Box.Select((range, axis) => FirstEdges(range, maxima, axis))];
        var grid = new DensityGrid(landscape, edges);
        var coarser = grid;
        for (int round = 0; round < MostRounds && edges.Any(IsCoarse); round++)
        {
            coarser = grid;
            edges = [.. edges.Select((axis, j) => IsCoarse(axis) ? Refine(axis, coarser.Roughness[j]) : axis)];
            grid = new(landscape, edges);
        }

        for (int axis = 0; axis < edges.Length; axis++)
        {
            RequireIntegrable(edges[axis], grid.MassFractions[axis], maxima[0]);
        }

        double change = Math.Abs(grid.LogMass - coarser.LogMass);
        double roughness = grid.Roughness.Sum(axis => axis.Sum());
        return change < LargestChange && roughness < LargestRoughness ? new(grid, change) : null;
    }

    public void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double uniform = uniforms[0];
        int row = WeightedPoints.Locate(marginal, ref uniform);
        point[0] = double.Lerp(edges[0][row], edges[0][row + 1], uniform);
        if (point.Length == 2)
        {
            uniform = uniforms[1];
            var conditional = conditionals.AsSpan(row * edges[1].Length, edges[1].Length);
            int column = WeightedPoints.Locate(conditional, ref uniform);
            point[1] = double.Lerp(edges[1][column], edges[1][column + 1], uniform);
        }
    }

    /// <summary>An infinite integral shows as mass in the outermost cells, or in those that cannot be halved.</summary>
    private static void RequireIntegrable(double[] edges, double[] massFractions, LocalMaximum highest)
    {
        bool IsFarOut(int i) => Math.Abs(edges[i] + edges[i + 1]) > 0.01 * Landscape.Horizon;
        bool IsNarrowest(int i) => edges[i + 1] - edges[i] < Math.Max(1e-27, 4 * Resolution * Math.Abs(edges[i]));
        if (massFractions.Where((_, i) => IsFarOut(i)).Sum() > 1e-6)
        {
            throw Landscape.NotIntegrable("it falls off too slowly");
        }

        if (massFractions.Where((_, i) => IsNarrowest(i)).Sum() > 1e-3)
        {
            throw Landscape.NotIntegrable(
                $"its mass piles up at {Require.Show(highest.At)}, closer than numbers can resolve"
            );
        }
    }

    /// <summary>Edges that lie ever further apart, from each maximum to the ends of the range.</summary>
    private static double[] FirstEdges(Boundary range, List<LocalMaximum> maxima, int axis)
    {
        var edges = new SortedSet<double> { range.Min, range.Max };
        foreach (var maximum in maxima)
        {
            double centre = maximum.At[axis];
            double width = Math.Max(maximum.Widths[axis], 8 * Resolution * Math.Abs(centre));
            for (double distance = width / 4; distance < range.Length; distance *= distance < 16 * width ? 1.5 : 4)
            {
                foreach (double edge in (double[])[centre - distance, centre + distance])
                {
                    bool isInside = edge > range.Min && edge < range.Max;
                    if (isInside && edges.GetViewBetween(edge - distance / 4, edge + distance / 4).Count == 0)
                    {
                        edges.Add(edge);
                    }
                }
            }
        }

        return [.. edges];
    }

    /// <summary>Halves the cells that are rougher than most.</summary>
    private static double[] Refine(double[] edges, double[] roughness)
    {
        bool CanSplit(int i) => edges[i + 1] - edges[i] > Resolution * Math.Abs(edges[i]);
        double threshold = 0.3 * roughness.Where((_, i) => CanSplit(i)).Sum() / roughness.Length;
        var refined = new List<double>();
        for (int i = 0; i < roughness.Length; i++)
        {
            refined.Add(edges[i]);
            if (roughness[i] >= threshold && CanSplit(i))
            {
                refined.Add((edges[i] + edges[i + 1]) / 2);
            }
        }

        return [.. refined, edges[^1]];
    }
}
