using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The formula at two Gauss nodes per cell and axis. In one dimension the second axis is a single cell of unit length.
/// </summary>
internal sealed class DensityGrid
{
    // Nodes are numbered row by row, with the second axis running fastest. Values are relative to the largest.
    private readonly double[] logValues;
    private readonly double[] values;

    // The quadrature weights along the first axis and along the second.
    private readonly double[] weights;
    private readonly double[] crossWeights;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public DensityGrid(Landscape landscape, double[][] edges)
    {
        Edges = edges;
        weights = Weights(edges[0]);
        crossWeights = edges.Length == 2 ? Weights(edges[1]) : [1];
        logValues = landscape.Heights(NodePoints(edges));

        // Values below e⁻⁴⁰⁰ become 0, so that no product is a slow subnormal number.
        double top = logValues.Max();
        values = Array.ConvertAll(logValues, height => height > top - 400 ? Math.Exp(height - top) : 0);

        int across = crossWeights.Length;
        double[][] PerAxisAndCell() => [new double[weights.Length / 2], new double[(across + 1) / 2]];
        double[][] cellMasses = PerAxisAndCell();
        double[][] roughness = PerAxisAndCell();
        double total = 0;
        for (int at = 0; at < values.Length; at++)
        {
            var (i, k) = Math.DivRem(at, across);
            double area = weights[i] * crossWeights[k];
            double value = values[at];
            double Jump(bool exists, int stride) => exists ? Math.Abs(values[at + stride] - value) : 0;
            total += area * value;
            cellMasses[0][i / 2] += area * value;
            cellMasses[1][k / 2] += area * value;
            roughness[0][i / 2] += area * Math.Max(Jump(i > 0, -across), Jump(i + 1 < weights.Length, across));
            roughness[1][k / 2] += area * Math.Max(Jump(k > 0, -1), Jump(k + 1 < across, 1));
        }

        double[][] Relative(double[][] sums) => [.. sums.Select(axis => Array.ConvertAll(axis, sum => sum / total))];
        LogMass = top + Math.Log(total);
        MassFractions = Relative(cellMasses);
        Roughness = Relative(roughness);
    }

    public double[][] Edges { get; }

    public double LogMass { get; }

    /// <summary>Per axis and cell, the fraction of the mass.</summary>
    public double[][] MassFractions { get; }

    /// <summary>
    /// Per axis and cell, the fraction of the mass that a density constant on the cell might misplace.
    /// </summary>
    public double[][] Roughness { get; }

    /// <summary>
    /// The masses of the cells, leaving out those next to a zero of the formula, so that no draw has density 0.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[][] MassesWithinSupport()
    {
        int across = crossWeights.Length;
        double[][] masses = [.. MassFractions[0].Select(_ => new double[MassFractions[1].Length])];
        for (int at = 0; at < logValues.Length; at++)
        {
            var (i, k) = Math.DivRem(at, across);
            masses[i / 2][k / 2] += weights[i] * crossWeights[k] * values[at];
        }

        for (int at = 0; at < logValues.Length; at++)
        {
            if (!double.IsNegativeInfinity(logValues[at]))
            {
                continue;
            }

            var (i, k) = Math.DivRem(at, across);

            // The four diagonal neighbours of a node lie in its own cell and in the three that it is nearest to.
            for (int corner = 0; corner < 4; corner++)
            {
                int row = Math.Clamp(i + corner / 2 * 2 - 1, 0, weights.Length - 1) / 2;
                int column = Math.Clamp(k + corner % 2 * 2 - 1, 0, across - 1) / 2;
                masses[row][column] = 0;
            }
        }

        return masses;
    }

    /// <summary>The two Gauss-Legendre nodes of each cell, which lie 1/√3 of its half-width from its middle.</summary>
    public static double[] Nodes(double[] edges)
    {
        double Node(int i) => double.Lerp(edges[i / 2], edges[i / 2 + 1], 0.5 + (i % 2 - 0.5) / Math.Sqrt(3));
        return [.. Enumerable.Range(0, 2 * edges.Length - 2).Select(Node)];
    }

    /// <summary>The weight of each node, which is half the width of its cell.</summary>
    public static double[] Weights(double[] edges) =>
        [.. Enumerable.Range(0, 2 * edges.Length - 2).Select(i => (edges[i / 2 + 1] - edges[i / 2]) / 2)];

    /// <summary>The coordinates of all nodes, end to end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] NodePoints(double[][] edges)
    {
        double[] nodes = Nodes(edges[0]);
        if (edges.Length == 1)
        {
            return nodes;
        }

        double[] crossNodes = Nodes(edges[1]);
        var points = new double[2 * nodes.Length * crossNodes.Length];
        for (int at = 0; at < points.Length / 2; at++)
        {
            points[2 * at] = nodes[at / crossNodes.Length];
            points[2 * at + 1] = crossNodes[at % crossNodes.Length];
        }

        return points;
    }
}
