using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The points that a mixture is fitted to: one row for each, or one for each occupied cell of a lattice.
/// </summary>
/// <param name="Dimension">The number of coordinates.</param>
/// <param name="Count">The number of points.</param>
/// <param name="Rows">The points; or for each cell, the sums of the monomials 1, xᵢ and xᵢxⱼ over its points.</param>
/// <param name="CellWidth">The lattice's spacing, or 0 if the rows are points.</param>
internal sealed record FitData(int Dimension, int Count, double[] Rows, double CellWidth = 0)
{
    // The points have unit spread. The lattice reaches this far, and its outermost cells take all that lies beyond.
    private const double Reach = 6;

    // Components that are thinner than a cell may hold this much of the mass.
    private const double MostUnresolvedMass = 0.02;

    // The cells along an axis in one, two and three dimensions.
    private static readonly int[] CellsPerAxis = [1536, 192, 72];

    public bool IsBinned => CellWidth > 0;

    /// <summary>
    /// These points gathered in cells, or null if that would gain little. A step of the fit then gives all the points
    /// of a cell the same responsibilities, but still uses their exact moments. That loses nearly nothing if the
    /// components are wider than the cells.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public FitData? Binned()
    {
        int d = Dimension;
        if (d > CellsPerAxis.Length || Math.Pow(CellsPerAxis[d - 1], d) > 4.0 * Count)
        {
            return null;
        }

        int cells = CellsPerAxis[d - 1];
        double width = 2 * Reach / cells;
        int stride = Gaussians.StrideFor(d);

        // Rows are added as cells are first met. Each cell holds where its row ends in the sums, or 0 if it has none.
        var rowEnds = new int[(int)Math.Pow(cells, d)];
        var sums = new double[1024 * stride];
        int filled = 0;
        for (int k = 0; k < Count; k++)
        {
            var point = Rows.AsSpan(k * d, d);
            int cell = 0;
            foreach (double value in point)
            {
                cell = cell * cells + Math.Clamp((int)((value + Reach) / width), 0, cells - 1);
            }

            if (rowEnds[cell] == 0)
            {
                filled += stride;
                rowEnds[cell] = filled;
                if (filled > sums.Length)
                {
                    Array.Resize(ref sums, 2 * sums.Length);
                }
            }

            AddMonomials(point, sums.AsSpan(rowEnds[cell] - stride, stride));
        }

        return new(d, Count, sums[..filled], width);
    }

    /// <summary>
    /// Whether the cells are fine enough for nearly all the mass of a mixture that was fitted to them.
    /// </summary>
    public bool Resolves(Gaussians mixture)
    {
        bool IsThin(int k) =>
            Enumerable.Range(0, Dimension).Any(i => mixture.Root(k)[Gaussians.Entry(i, i)] < CellWidth);
        double thinMass = Enumerable.Range(0, mixture.Count).Where(IsThin).Sum(k => Math.Exp(mixture.LogWeight(k)));
        return thinMass < MostUnresolvedMass;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddMonomials(ReadOnlySpan<double> point, Span<double> sums)
    {
        sums[0]++;
        int product = 1 + point.Length;
        for (int i = 0; i < point.Length; i++)
        {
            sums[1 + i] += point[i];
            for (int j = 0; j <= i; j++)
            {
                sums[product++] += point[i] * point[j];
            }
        }
    }
}
