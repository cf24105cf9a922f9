using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The law that a grid's masses stand for. Their reconstruction of high order is tabulated on a finer lattice in ξ,
/// made positive, and joined bilinearly, so that the draws have exactly the density that is reported.
/// </summary>
internal sealed class GridLaw : ILaw, ICellLaw
{
    // In two dimensions each cell is cut into 2 to 8 parts along each variable, for about this many nodes in all.
    private const double MostNodes = 500_000;
    private const int PartsOnLine = 32;

    private readonly Boundary[] domain;
    private readonly Lattice rows;
    private readonly Lattice columns;

    // The mass per unit of ξ and η at each node, and the running sum of the masses of the nodes' tent functions.
    private readonly double[] values;
    private readonly double[] cumulative;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public GridLaw(Cells cells, Boundary[] domain)
    {
        this.domain = domain;
        Dimension = cells.Dimension;
        int partsOnPlane = Math.Clamp((int)Math.Sqrt(MostNodes / cells.Masses.Length), 2, 8);
        int parts = Dimension == 1 ? PartsOnLine : partsOnPlane;
        rows = new(cells.X, parts);
        columns = new(cells.Y, parts);

        // The reconstruction runs along Y first and then along X, with a transpose in between.
        double[] alongY = columns.Tabulate(cells.Leading(1).Masses);
        var byRows = new double[cells.X.Count * columns.Count];
        Simd.Transpose(alongY, columns.Count, cells.X.Count, cells.X.Count, byRows, columns.Count);
        values = rows.Tabulate(byRows);
        cumulative = new double[values.Length];
        double total = 0;
        for (int i = 0, k = 0; i < rows.Count; i++)
        {
            for (int j = 0; j < columns.Count; j++, k++)
            {
                // Where rounding or the scheme has left nothing, the true density is tiny but seldom 0.
                values[k] = Math.Max(values[k], 1e-3 * Math.Abs(values[k]) + 1e-20);
                total += values[k] * rows.Tents[i] * columns.Tents[j];
                cumulative[k] = total;
            }
        }

        Spans.Scale(values, 1 / total);
        Spans.Scale(cumulative, 1 / total);
    }

    public int Dimension { get; }

    /// <summary>
    /// A bilinear density is a mixture of tent functions, so a draw picks a node and then draws from its tent.
    /// </summary>
    public double[][] Sample(int count, RandomKey key)
    {
        if (count < 0 || (long)count * Dimension > Array.MaxLength)
        {
            throw new InputException(
                $"The number of draws must be from 0 to {Array.MaxLength / Dimension}, not {count}."
            );
        }

        var points = new double[count][];
        Workers.ForRuns(count, Dimension, (first, end) =>
        {
            for (int i = first; i < end; i++)
            {
                var stream = key.Split(i).Open();
                int found = Array.BinarySearch(cumulative, stream.NextUniform());
                int node = Math.Min(found < 0 ? ~found : found, values.Length - 1);
                double x = rows.Draw(node / columns.Count, ref stream);
                points[i] = Dimension == 1 ? [x] : [x, columns.Draw(node % columns.Count, ref stream)];
            }
        });
        return points;
    }

    public double[] LogDensity(double[][] points)
    {
        double[] flat = Points.Flatten(points, Dimension);
        var logs = new double[points.Length];
        Workers.ForRuns(logs.Length, Dimension, (first, end) =>
        {
            for (int k = first; k < end; k++)
            {
                var (i, u, xFactor) = rows.Find(flat[k * Dimension]);
                var (j, v, yFactor) = Dimension == 1 ? (0, 0, 0) : columns.Find(flat[k * Dimension + 1]);
                logs[k] = Confinement.Admits(domain, points[k])
                    ? Math.Log(Between(i, u, j, v)) + xFactor + yFactor
                    : double.NegativeInfinity;
            }
        });
        return logs;
    }

    public double Weigh(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double xIndex = uniforms[0] * rows.Axis.Count;
        double yIndex = uniforms[^1] * columns.Axis.Count;

        // In one dimension the second assignment overwrites the first.
        point[^1] = columns.Axis.Position(yIndex);
        point[0] = rows.Axis.Position(xIndex);
        var (i, u) = rows.NodeBelow(xIndex);
        var (j, v) = Dimension == 1 ? (0, 0) : columns.NodeBelow(yIndex);
        return Between(i, u, j, v);
    }

    /// <summary>The value at shares u and v of the way from node (i, j) to the next ones.</summary>
    private double Between(int i, double u, int j, double v)
    {
        int nextColumn = j + Dimension - 1;
        double Row(int row) =>
            double.Lerp(values[row * columns.Count + j], values[row * columns.Count + nextColumn], v);
        return double.Lerp(Row(i), Row(i + 1), u);
    }

    /// <summary>
    /// The nodes along one axis. A cell with a power law has two of its own, between which q is constant.
    /// </summary>
    private sealed class Lattice
    {
        private readonly int parts;
        private readonly (int Cell, double Index)[] nodes;

        public Lattice(Axis axis, int parts)
        {
            Axis = axis;
            this.parts = parts;
            List<(int Cell, double Index)> found = [];
            if (axis.Low == AxisEnd.Singular)
            {
                found.Add((0, 0));
                found.Add((0, 1));
            }

            // The second axis of a problem in one dimension has a single node.
            int lastNode = axis.Count == 1 ? 0 : axis.Last * parts;
            for (int k = axis.First * parts; k <= lastNode; k++)
            {
                found.Add((Math.Min(k / parts, axis.Last - 1), (double)k / parts));
            }

            if (axis.High == AxisEnd.Singular)
            {
                found.Add((axis.Last, axis.Last));
                found.Add((axis.Last, axis.Count));
            }

            nodes = [.. found];
            Tents = axis.Count == 1 ? [1] : [.. nodes.Select((_, i) => (Gap(i - 1) + Gap(i)) / 2)];
        }

        public Axis Axis { get; }

        public int Count => nodes.Length;

        /// <summary>The integral of each node's tent function.</summary>
        public double[] Tents { get; }

        /// <summary>The distance in ξ from a node to the next, which is 0 beyond the ends.</summary>
        public double Gap(int node) => node < 0 || node + 1 >= Count ? 0 : nodes[node + 1].Index - nodes[node].Index;

        /// <summary>From a table with a row for each cell to one with a row for each node.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public double[] Tabulate(double[] masses)
        {
            int lines = masses.Length / Axis.Count;
            var table = new double[Count * lines];
            Span<double> weights = stackalloc double[Stencil.Window];
            Span<double> slopes = stackalloc double[Stencil.Window];
            for (int node = 0; node < Count; node++)
            {
                int window = Axis.Weigh(nodes[node].Cell, nodes[node].Index, weights, slopes);
                var row = table.AsSpan(node * lines, lines);
                for (int k = 0; k < Stencil.Window; k++)
                {
                    Spans.AddScaled<double>(row, weights[k], masses.AsSpan(Axis.Cell(window + k) * lines));
                }
            }

            return table;
        }

        /// <summary>A draw from a node's tent function.</summary>
        public double Draw(int node, ref RandomStream stream)
        {
            // Each side is chosen by its area. On it, 1 − √U has the falling density 2(1 − s).
            bool isAbove = stream.NextUniform() * 2 * Tents[node] < Gap(node);
            double share = 1 - Math.Sqrt(stream.NextUniform());
            return Axis.Position(nodes[node].Index + share * (isAbove ? Gap(node) : -Gap(node - 1)));
        }

        /// <summary>
        /// The node below a point, the point's share of the way to the next, and the logarithm of what turns q into a
        /// density there. Beyond an open end the density falls by e in each width of the last cell.
        /// </summary>
        public (int Node, double Share, double LogFactor) Find(double x)
        {
            x = Axis.Wrap(x);
            double inside = Math.Clamp(x, Axis.Edges[0], Axis.Edges[^1]);
            double index = Axis.Locate(inside);
            int cell = Axis.CellAt(index);
            double factor = Axis.LogCompression(cell, index, inside).Value - Math.Abs(x - inside) / Axis.Width(cell);
            var (node, share) = NodeBelow(index);
            return (node, share, factor);
        }

        /// <summary>The node below ξ, and the share of the way to the next.</summary>
        public (int Node, double Share) NodeBelow(double index)
        {
            int cell = Axis.CellAt(index);
            if (Axis.IsSingular(cell))
            {
                return (cell == 0 ? 0 : Count - 2, index - cell);
            }

            double steps = (index - Axis.First) * parts;
            int node = Math.Min((int)steps, (Axis.Last - Axis.First) * parts - 1);
            return (2 * Axis.First + node, steps - node);
        }
    }
}
