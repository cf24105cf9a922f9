using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>A formula in one or two dimensions on an adaptive grid: Gauss quadrature for its integral, and inverse distribution functions for draws.</summary>
internal sealed class DensityTable : INormalised
{
    private const int MostRounds = 40;

    // Relative to its position, the narrowest cell whose two nodes are still well apart.
    private const double Resolution = 1e-13;
    private readonly double[][] edges;

    // The distribution function of the first coordinate, and for each of its cells that of the second.
    private readonly double[] marginal;
    private readonly double[][] conditionals;

    private DensityTable(Grid grid, double relativeError)
    {
        (edges, LogMass, RelativeError) = (grid.Edges, grid.LogMass, relativeError);
        double[][] masses = grid.MassesWithinSupport();
        (marginal, conditionals) = (Cumulate([.. masses.Select(row => row.Sum())]), edges.Length == 2 ? [.. masses.Select(Cumulate)] : []);
    }

    public double LogMass { get; }

    public double RelativeError { get; }

    /// <summary>Null if a grid along the axes cannot resolve the formula, as with a thin slanted ridge.</summary>
    public static DensityTable? Build(Landscape landscape, List<Summit> summits)
    {
        int d = landscape.Dimension, cells = d == 1 ? 1 << 14 : 480;
        Grid grid = new(landscape, [.. Enumerable.Range(0, d).Select(axis => FirstEdges(landscape.Box[axis], summits, axis))]), coarser = grid;
        for (int round = 0; round < MostRounds && grid.Edges.Any(axis => axis.Length < cells); round++)
        {
            (coarser, grid) = (grid, new(landscape, [.. grid.Edges.Select((axis, j) => axis.Length < cells ? Refine(axis, grid.Roughness[j]) : axis)]));
        }

        for (int axis = 0; axis < d; axis++)
        {
            double[] shares = grid.Shares[axis], ends = grid.Edges[axis];
            if (shares.Where((_, i) => Math.Abs(ends[i] + ends[i + 1]) > 0.01 * Landscape.Horizon).Sum() > 1e-6)
            {
                throw Landscape.NotIntegrable("it falls off too slowly");
            }

            if (shares.Where((_, i) => ends[i + 1] - ends[i] < Math.Max(1e-27, 4 * Resolution * Math.Abs(ends[i]))).Sum() > 1e-3)
            {
                throw Landscape.NotIntegrable($"its mass piles up at {Require.Show(summits[0].At)}, closer than numbers can resolve");
            }
        }

        double change = Math.Abs(grid.LogMass - coarser.LogMass);
        return change < 2e-3 && grid.Roughness.Sum(axis => axis.Sum()) < 0.15 ? new(grid, change) : null;
    }

    public void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        for (int axis = 0, cell = 0; axis < point.Length; axis++)
        {
            double uniform = uniforms[axis];
            cell = WeightedPoints.Locate(axis == 0 ? marginal : conditionals[cell], ref uniform);
            point[axis] = double.Lerp(edges[axis][cell], edges[axis][cell + 1], uniform);
        }
    }

    private static double[] Cumulate(double[] masses)
    {
        double total = masses.Sum(), sum = 0;
        return [0, .. masses.Select(mass => (sum += mass) / total)];
    }

    /// <summary>Ladders whose rungs lie ever further apart, from each summit to the ends of the range.</summary>
    private static double[] FirstEdges(Boundary range, List<Summit> summits, int axis)
    {
        var edges = new SortedSet<double> { range.Min, range.Max };
        foreach (var summit in summits)
        {
            double centre = summit.At[axis], width = Math.Max(summit.Widths[axis], 8 * Resolution * Math.Abs(centre));
            for (double rung = width / 4; rung < range.Length; rung *= rung < 16 * width ? 1.5 : 4)
            {
                foreach (double edge in (double[])[centre - rung, centre + rung])
                {
                    if (edge > range.Min && edge < range.Max && edges.GetViewBetween(edge - rung / 4, edge + rung / 4).Count == 0)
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
        bool Splits(int i) => edges[i + 1] - edges[i] > Resolution * Math.Abs(edges[i]);
        double bar = 0.3 * roughness.Where((_, i) => Splits(i)).Sum() / roughness.Length;
        return [.. roughness.SelectMany((rough, i) => rough >= bar && Splits(i) ? [edges[i], (edges[i] + edges[i + 1]) / 2] : new[] { edges[i] }), edges[^1]];
    }

    /// <summary>The formula at two Gauss nodes per cell and axis. In one dimension the second axis is a single cell of unit length.</summary>
    private sealed class Grid
    {
        private readonly double[] heights, weights, crossWeights;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public Grid(Landscape landscape, double[][] edges)
        {
            Edges = edges;
            int d = edges.Length;
            double[] nodes = Nodes(edges[0]), crossNodes = d == 2 ? Nodes(edges[1]) : [0], points = new double[nodes.Length * crossNodes.Length * d];
            (weights, crossWeights) = (Weights(edges[0]), d == 2 ? Weights(edges[1]) : [1]);
            int across = crossNodes.Length;
            for (int at = 0; at < points.Length / d; at++)
            {
                points[at * d + d - 1] = crossNodes[at % across];
                points[at * d] = nodes[at / across];
            }

            heights = landscape.Heights(points);
            double top = heights.Max(), total = 0;
            Values = Array.ConvertAll(heights, height => height > top - 400 ? Math.Exp(height - top) : 0);
            double[][] shares = [new double[nodes.Length / 2], new double[(across + 1) / 2]], roughness = [[.. shares[0]], [.. shares[1]]];
            for (int at = 0; at < Values.Length; at++)
            {
                var (i, k) = Math.DivRem(at, across);
                double area = weights[i] * crossWeights[k], value = Values[at];
                double Jump(bool exists, int stride) => exists ? Math.Abs(Values[at + stride] - value) : 0;
                total += area * value;
                shares[0][i / 2] += area * value;
                shares[1][k / 2] += area * value;
                roughness[0][i / 2] += area * Math.Max(Jump(i > 0, -across), Jump(i + 1 < nodes.Length, across));
                roughness[1][k / 2] += area * Math.Max(Jump(k > 0, -1), Jump(k + 1 < across, 1));
            }

            double[][] Relative(double[][] sums) => [.. sums.Select(axis => Array.ConvertAll(axis, sum => sum / total))];
            (LogMass, Shares, Roughness) = (top + Math.Log(total), Relative(shares), Relative(roughness));
        }

        public double[][] Edges { get; }

        public double LogMass { get; }

        /// <summary>Per axis and cell, the share of the mass.</summary>
        public double[][] Shares { get; }

        /// <summary>Per axis and cell, the share of the mass that a density constant on the cell might misplace.</summary>
        public double[][] Roughness { get; }

        private double[] Values { get; }

        /// <summary>The masses of the cells, leaving out those next to a zero of the formula, so that no draw has density 0.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double[][] MassesWithinSupport()
        {
            int across = crossWeights.Length;
            double[][] masses = [.. Shares[0].Select(_ => new double[Shares[1].Length])];
            for (int at = 0; at < heights.Length; at++)
            {
                var (i, k) = Math.DivRem(at, across);
                masses[i / 2][k / 2] += weights[i] * crossWeights[k] * Values[at];
            }

            for (int at = Array.IndexOf(heights, double.NegativeInfinity); at >= 0; at = Array.IndexOf(heights, double.NegativeInfinity, at + 1))
            {
                var (i, k) = Math.DivRem(at, across);
                for (int corner = 0; corner < 4; corner++)
                {
                    masses[Math.Clamp(i + corner / 2 * 2 - 1, 0, weights.Length - 1) / 2][Math.Clamp(k + corner % 2 * 2 - 1, 0, across - 1) / 2] = 0;
                }
            }

            return masses;
        }

        private static double[] Nodes(double[] edges) =>
            [.. Enumerable.Range(0, 2 * edges.Length - 2).Select(i => double.Lerp(edges[i / 2], edges[i / 2 + 1], 0.5 + (i % 2 - 0.5) / Math.Sqrt(3)))];

        private static double[] Weights(double[] edges) => [.. Enumerable.Range(0, 2 * edges.Length - 2).Select(i => (edges[i / 2 + 1] - edges[i / 2]) / 2)];
    }
}
