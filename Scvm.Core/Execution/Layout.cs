using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Scvm;

/// <summary>
/// Moves numbers between the callers' layout (points × entries, double) and a tile's (entries × lanes,
/// <typeparamref name="T"/>).
/// </summary>
internal static unsafe class Layout<T>
    where T : unmanaged, INumber<T>
{
    /// <summary>
    /// Fills a tile value from rows of <paramref name="size"/> entries. Spare lanes repeat the last row, so they stay
    /// finite.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Load(ReadOnlySpan<double> rows, int size, T* target, int lanes)
    {
        fixed (double* first = rows)
        {
            for (int lane = 0; lane < lanes; lane++)
            {
                double* row = first + Math.Min(lane * size, rows.Length - size);
                for (int i = 0; i < size; i++)
                {
                    target[i * lanes + lane] = T.CreateTruncating(row[i]);
                }
            }
        }
    }

    /// <summary>The inverse of <see cref="Load"/>, for as many lanes as there are rows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Store(T* source, int lanes, Span<double> rows, int size)
    {
        fixed (double* first = rows)
        {
            for (double* row = first; row < first + rows.Length; row += size, source++)
            {
                for (int i = 0; i < size; i++)
                {
                    row[i] = double.CreateTruncating(source[i * lanes]);
                }
            }
        }
    }

    /// <summary>Copies numbers in their order, and rounds them to the tile's precision.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Convert(ReadOnlySpan<double> source, T* target)
    {
        if (typeof(T) == typeof(double))
        {
            source.CopyTo(new(target, source.Length));
            return;
        }

        int i = 0;
        for (; i + Vector<float>.Count <= source.Length; i += Vector<float>.Count)
        {
            var lower = new Vector<double>(source[i..]);
            var upper = new Vector<double>(source[(i + Vector<double>.Count)..]);
            Vector.Narrow(lower, upper).Store((float*)target + i);
        }

        for (; i < source.Length; i++)
        {
            target[i] = T.CreateTruncating(source[i]);
        }
    }

    /// <summary>target += source, in double precision.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AddTo(T* source, Span<double> target)
    {
        if (typeof(T) == typeof(double))
        {
            Spans.AddScaled(target, 1, new ReadOnlySpan<double>(source, target.Length));
            return;
        }

        int i = 0;
        for (; i + Vector<float>.Count <= target.Length; i += Vector<float>.Count)
        {
            Vector.Widen(Vector.Load((float*)source + i), out var low, out var high);
            Span<double> lower = target[i..];
            Span<double> upper = lower[Vector<double>.Count..];
            (new Vector<double>(lower) + low).CopyTo(lower);
            (new Vector<double>(upper) + high).CopyTo(upper);
        }

        for (; i < target.Length; i++)
        {
            target[i] += double.CreateTruncating(source[i]);
        }
    }

    /// <summary>target[lane · stride + row] = source[row · lanes + lane]. The lanes are a multiple of 8.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Transpose(T* source, int rows, int lanes, T* target, int stride)
    {
        int row = 0;
        if (Avx.IsSupported && typeof(T) == typeof(float))
        {
            for (; row + 8 <= rows; row += 8)
            {
                for (int lane = 0; lane < lanes; lane += 4)
                {
                    float* from = (float*)source + row * lanes + lane;
                    float* to = (float*)target + lane * stride + row;
                    TransposeBlock(from, lanes, to, stride);
                }
            }
        }

        for (; row < rows; row++)
        {
            for (int lane = 0; lane < lanes; lane++)
            {
                target[lane * stride + row] = source[row * lanes + lane];
            }
        }
    }

    /// <summary>Eight rows of four numbers become four rows of eight.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void TransposeBlock(float* source, nint lanes, float* target, nint stride)
    {
        var r0 = Vector256.Create(Vector128.Load(source), Vector128.Load(source + 4 * lanes));
        var r1 = Vector256.Create(Vector128.Load(source + lanes), Vector128.Load(source + 5 * lanes));
        var r2 = Vector256.Create(Vector128.Load(source + 2 * lanes), Vector128.Load(source + 6 * lanes));
        var r3 = Vector256.Create(Vector128.Load(source + 3 * lanes), Vector128.Load(source + 7 * lanes));
        Vector256<float> low02 = Avx.UnpackLow(r0, r2);
        Vector256<float> low13 = Avx.UnpackLow(r1, r3);
        Vector256<float> high02 = Avx.UnpackHigh(r0, r2);
        Vector256<float> high13 = Avx.UnpackHigh(r1, r3);
        Avx.UnpackLow(low02, low13).Store(target);
        Avx.UnpackHigh(low02, low13).Store(target + stride);
        Avx.UnpackLow(high02, high13).Store(target + 2 * stride);
        Avx.UnpackHigh(high02, high13).Store(target + 3 * stride);
    }
}
