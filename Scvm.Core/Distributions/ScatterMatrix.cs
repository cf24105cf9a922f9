using System.Buffers;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Scvm;

/// <summary>
/// Weighted sums of outer products. Each entry adds up its points in their order, so the thread count changes no bit.
/// </summary>
internal static class ScatterMatrix
{
    // The points of a block stay in cache for all rows, and the sums of a strip of a row stay in registers for all
    // those points.
    private const int Block = 256;
    private const int Strip = 4;

    /// <summary>Σ weight·(x − centre)(x − centre)ᵀ.</summary>
    public static double[][] Around(double[] centre, WeightedPoints points)
    {
        int d = centre.Length;
        int strip = Strip * Vector<double>.Count;
        int stride = (d + strip - 1) / strip * strip;
        double[] offsets = ArrayPool<double>.Shared.Rent(Block * stride);
        double[][] sums = [.. centre.Select(_ => new double[stride])];
        Array.Clear(offsets);
        for (int first = 0; first < points.Count; first += Block)
        {
            var weights = points.Weights.AsMemory(first, Math.Min(Block, points.Count - first));
            for (int k = 0; k < weights.Length; k++)
            {
                points[first + k].CopyTo(offsets.AsSpan(k * stride));
                Spans.AddScaled<double>(offsets.AsSpan(k * stride, d), -1, centre);
            }

            Workers.ForRuns(d, d, (from, end) =>
            {
                for (int i = from; i < end; i++)
                {
                    AddRow(sums[i], i, offsets, weights.Span);
                }
            });
        }

        ArrayPool<double>.Shared.Return(offsets);

        // Only the lower triangle is complete, and the upper one mirrors it.
        return [.. sums.Select((row, i) => centre.Select((_, j) => j <= i ? row[j] : sums[j][i]).ToArray())];
    }

    /// <summary>Adds a block's share to row <paramref name="i"/>, at least up to the diagonal.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddRow(Span<double> row, int i, ReadOnlySpan<double> offsets, ReadOnlySpan<double> weights)
    {
        var sums = MemoryMarshal.Cast<double, Vector<double>>(row);
        var vectors = MemoryMarshal.Cast<double, Vector<double>>(offsets);
        for (int j = 0; j * Vector<double>.Count <= i; j += Strip)
        {
            var a = sums[j];
            var b = sums[j + 1];
            var c = sums[j + 2];
            var d = sums[j + 3];
            for (int k = 0; k < weights.Length; k++)
            {
                Vector<double> weight = new(weights[k]);
                Vector<double> own = new(offsets[k * row.Length + i]);
                var others = vectors.Slice(k * sums.Length + j, Strip);
                a += weight * (own * others[0]);
                b += weight * (own * others[1]);
                c += weight * (own * others[2]);
                d += weight * (own * others[3]);
            }

            sums[j] = a;
            sums[j + 1] = b;
            sums[j + 2] = c;
            sums[j + 3] = d;
        }
    }
}
