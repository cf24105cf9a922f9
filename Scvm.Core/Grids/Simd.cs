using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Scvm;

/// <summary>Access to tables whose rows are padded to whole SIMD vectors.</summary>
internal static class Simd
{
    // Below this many numbers, waking a thread costs more than the thread saves.
    private const int NumbersPerThread = 6000;

    /// <summary>The numbers in one vector.</summary>
    public static int LaneCount => Vector<double>.Count;

    /// <summary>A count rounded up to whole vectors.</summary>
    public static int Padded(int count) => (count + LaneCount - 1) / LaneCount * LaneCount;

    /// <summary>The vector that starts at an index. Bounds are not checked.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ref Vector<double> At(double[] values, int index) =>
        ref Unsafe.As<double, Vector<double>>(ref Unsafe.Add(ref MemoryMarshal.GetArrayDataReference(values), index));

    /// <summary>
    /// Shares out runs of items that hold <paramref name="numbers"/> numbers in all. The body gets a run's first item
    /// and the one after its last, and its results must not depend on where the runs are cut.
    /// </summary>
    public static void InParallel(int items, int numbers, Action<int, int> body)
    {
        int runs = Math.Min(items, Math.Min(Workers.Threads, numbers / NumbersPerThread));
        if (runs <= 1)
        {
            body(0, items);
            return;
        }

        Workers.For(runs, run => body(items * run / runs, items * (run + 1) / runs));
    }

    /// <summary>
    /// Writes the transpose of a table of rows × columns. Each table has its own distance between rows.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static unsafe void Transpose(double[] source, int rows, int columns, int stride, double[] target, int step)
    {
        // Blocks of 4 × 4 go through AVX registers, and what is left over goes entry by entry.
        int wholeRows = Avx.IsSupported ? rows & ~3 : 0;
        int wholeColumns = columns & ~3;
        fixed (double* from = source)
        fixed (double* to = target)
        {
            for (int i = 0; i < wholeRows; i += 4)
            {
                for (int j = 0; j < wholeColumns; j += 4)
                {
                    TransposeFour(from + i * stride + j, stride, to + j * step + i, step);
                }
            }

            for (int i = 0; i < rows; i++)
            {
                for (int j = i < wholeRows ? wholeColumns : 0; j < columns; j++)
                {
                    to[j * step + i] = from[i * stride + j];
                }
            }
        }
    }

    /// <summary>
    /// Transposes a block of 4 × 4: it interleaves each pair of rows, and then exchanges their halves.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static unsafe void TransposeFour(double* from, int stride, double* to, int step)
    {
        var upperEven = Avx.UnpackLow(Vector256.Load(from), Vector256.Load(from + stride));
        var upperOdd = Avx.UnpackHigh(Vector256.Load(from), Vector256.Load(from + stride));
        var lowerEven = Avx.UnpackLow(Vector256.Load(from + 2 * stride), Vector256.Load(from + 3 * stride));
        var lowerOdd = Avx.UnpackHigh(Vector256.Load(from + 2 * stride), Vector256.Load(from + 3 * stride));
        Avx.Permute2x128(upperEven, lowerEven, 0x20).Store(to);
        Avx.Permute2x128(upperOdd, lowerOdd, 0x20).Store(to + step);
        Avx.Permute2x128(upperEven, lowerEven, 0x31).Store(to + 2 * step);
        Avx.Permute2x128(upperOdd, lowerOdd, 0x31).Store(to + 3 * step);
    }
}
