using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>A square matrix with entries only near its diagonal, which is factored in place without pivoting.</summary>
internal sealed class BandMatrix(int size, int band)
{
    // Each row below a panel of pivots takes all their updates while it is in the cache.
    private const int Panel = 8;

    // Smaller multipliers change nothing, and their products could be subnormal numbers, which are slow.
    private const double LeastMultiplier = 1e-100;

    // Each row holds its 2 · band + 1 entries, with the diagonal in the middle.
    private readonly double[] entries = new double[checked(size * (2 * band + 1))];

    public ref double this[int row, int column] => ref entries[Index(row, column)];

    public void Clear() => Array.Clear(entries);

    /// <summary>
    /// Overwrites the matrix with L and U, by Gaussian elimination. L's diagonal of ones is left out.
    /// </summary>
    public void Factor()
    {
        for (int first = 0; first < size; first += Panel)
        {
            int start = first;
            int end = Math.Min(size, first + Panel);

            // The panel's own rows depend on each other. The rows below it do not, so threads share them.
            Eliminate(start, end, start + 1, end);
            int below = Math.Min(size, end + band) - end;
            Simd.InParallel(below, below * band, (from, to) => Eliminate(start, end, end + from, end + to));
        }
    }

    /// <summary>Overwrites a right-hand side with the solution, by forward and then backward substitution.</summary>
    public void Solve(double[] values)
    {
        for (int row = 1; row < size; row++)
        {
            int first = Math.Max(0, row - band);
            values[row] -= Spans.Dot(values.AsSpan(first..row), entries.AsSpan(Index(row, first)));
        }

        for (int row = size - 1; row >= 0; row--)
        {
            var later = values.AsSpan(row + 1, Math.Min(band, size - 1 - row));
            values[row] = (values[row] - Spans.Dot(later, entries.AsSpan(Index(row, row + 1)))) / this[row, row];
        }
    }

    private int Index(int row, int column) => row * 2 * band + band + column;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Eliminate(int firstPivot, int endPivot, int firstRow, int endRow)
    {
        for (int row = firstRow; row < endRow; row++)
        {
            for (int pivot = Math.Max(firstPivot, row - band); pivot < Math.Min(endPivot, row); pivot++)
            {
                double multiplier = this[row, pivot] / this[pivot, pivot];
                this[row, pivot] = multiplier;
                if (Math.Abs(multiplier) > LeastMultiplier)
                {
                    var target = entries.AsSpan(Index(row, pivot + 1), Math.Min(band, size - 1 - pivot));
                    Spans.AddScaled<double>(target, -multiplier, entries.AsSpan(Index(pivot, pivot + 1)));
                }
            }
        }
    }
}
