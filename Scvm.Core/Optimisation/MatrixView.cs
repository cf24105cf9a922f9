using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Scvm;

/// <summary>
/// A small matrix that lies row by row in memory that it does not own. An optimiser multiplies such matrices at every
/// step, where those of Math.NET would allocate and take ten times as long.
/// </summary>
internal readonly ref struct MatrixView(Span<double> memory, int rows, int columns)
{
    public Span<double> Values { get; } = memory[..(rows * columns)];

    public int Rows { get; } = rows;

    public int Columns { get; } = columns;

    public Span<double> Row(int row) => Values.Slice(row * Columns, Columns);

    /// <summary>The transpose, in the given memory.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public MatrixView Transposed(Span<double> into)
    {
        for (int i = 0; i < Rows; i++)
        {
            var row = Row(i);
            for (int j = 0; j < row.Length; j++)
            {
                into[j * Rows + i] = row[j];
            }
        }

        return new(into, Columns, Rows);
    }

    /// <summary>The product of this matrix and another, in memory that neither of them uses.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public MatrixView Times(MatrixView right, Span<double> into)
    {
        var product = new MatrixView(into, Rows, right.Columns);
        int width = 2 * Vector<double>.Count;
        if (Rows < 4 || right.Columns < width)
        {
            MultiplyPlainly(right, product);
            return product;
        }

        // The last block of rows or columns overlaps the one before it, so that no edge is left over.
        for (int column = 0; column < right.Columns; column += width)
        {
            for (int row = 0; row < Rows; row += 4)
            {
                MultiplyBlock(right, product, Math.Min(row, Rows - 4), Math.Min(column, right.Columns - width));
            }
        }

        return product;
    }

    /// <summary>Makes the rows orthonormal from the first one on, by the modified Gram-Schmidt process.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Orthonormalise()
    {
        for (int i = 0; i < Rows; i++)
        {
            var unit = Row(i);
            Spans.Scale(unit, 1 / Math.Sqrt(Spans.Dot(unit, unit)));
            for (int later = i + 1; later < Rows; later++)
            {
                Spans.AddScaled<double>(Row(later), -Spans.Dot(unit, Row(later)), unit);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MultiplyPlainly(MatrixView right, MatrixView product)
    {
        for (int i = 0; i < Rows; i++)
        {
            var row = Row(i);
            for (int j = 0; j < right.Columns; j++)
            {
                double sum = 0;
                for (int k = 0; k < row.Length; k++)
                {
                    sum += row[k] * right.Values[k * right.Columns + j];
                }

                product.Values[i * right.Columns + j] = sum;
            }
        }
    }

    /// <summary>Four rows and two vectors of columns of the product, whose sums stay in registers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MultiplyBlock(MatrixView right, MatrixView product, int row, int column)
    {
        int lanes = Vector<double>.Count;
        ref double factors = ref Values[row * Columns];
        ref double others = ref MemoryMarshal.GetReference(right.Values);
        RowSums first = default;
        RowSums second = default;
        RowSums third = default;
        RowSums fourth = default;
        for (int k = 0; k < Columns; k++)
        {
            var low = Vector.LoadUnsafe(ref others, (nuint)(k * right.Columns + column));
            var high = Vector.LoadUnsafe(ref others, (nuint)(k * right.Columns + column + lanes));
            first.Add(Unsafe.Add(ref factors, k), low, high);
            second.Add(Unsafe.Add(ref factors, Columns + k), low, high);
            third.Add(Unsafe.Add(ref factors, 2 * Columns + k), low, high);
            fourth.Add(Unsafe.Add(ref factors, 3 * Columns + k), low, high);
        }

        first.Store(product.Row(row)[column..]);
        second.Store(product.Row(row + 1)[column..]);
        third.Store(product.Row(row + 2)[column..]);
        fourth.Store(product.Row(row + 3)[column..]);
    }

    private struct RowSums
    {
        private Vector<double> lowSum;
        private Vector<double> highSum;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void Add(double factor, Vector<double> low, Vector<double> high)
        {
            var factors = new Vector<double>(factor);
            lowSum = Vector.MultiplyAddEstimate(factors, low, lowSum);
            highSum = Vector.MultiplyAddEstimate(factors, high, highSum);
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public readonly void Store(Span<double> target)
        {
            lowSum.CopyTo(target);
            highSum.CopyTo(target[Vector<double>.Count..]);
        }
    }
}
