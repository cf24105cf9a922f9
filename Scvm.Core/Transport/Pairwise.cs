using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Pack = System.Runtime.Intrinsics.Vector512<double>;

namespace Scvm;

/// <summary>
/// Reductions over the distances from one point to all of a cloud, with the cloud in the vector lanes. No matrix of
/// costs is ever stored. Where the processor has no 512-bit registers, the runtime splits each operation over narrower
/// ones.
/// </summary>
internal static class Pairwise
{
    // A term this far below the largest, in powers of two, cannot change a sum in double precision.
    private const double Negligible = -70;

    /// <summary>
    /// One value for each point of a cloud, with <paramref name="spare"/> in the lanes beyond the last.
    /// </summary>
    public static Pack[] Packed(ReadOnlySpan<double> values, double spare)
    {
        var packs = new Pack[(values.Length + Cloud.Width - 1) / Cloud.Width];
        packs[^1] = Vector512.Create(spare);
        values.CopyTo(MemoryMarshal.Cast<Pack, double>(packs.AsSpan()));
        return packs;
    }

    /// <summary>A value for each of <paramref name="count"/> points, computed on all threads.</summary>
    public static double[] Map(int count, Func<int, double> value)
    {
        var values = new double[count];
        Workers.ForRuns(count, Cloud.Width, (first, end) =>
        {
            for (int i = first; i < end; i++)
            {
                values[i] = value(i);
            }
        });
        return values;
    }

    /// <summary>
    /// log Σⱼ exp(biasⱼ − |x − yⱼ|²/ε). If there is room in <paramref name="barycentre"/>, it gets the mean of the yⱼ
    /// under those terms.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double LogSumExp(
        ReadOnlySpan<double> point,
        Cloud cloud,
        Pack[] bias,
        double epsilon,
        Span<double> barycentre = default
    )
    {
        var terms = ArrayPool<Pack>.Shared.Rent(bias.Length);
        var blocks = cloud.Blocks;
        var slope = Vector512.Create(-1 / epsilon);
        var peaks = Vector512.Create(double.NegativeInfinity);
        var sums = Pack.Zero;
        for (int b = 0; b < bias.Length; b++)
        {
            var exponent = Vector512.MultiplyAddEstimate(SquaredDistances(point, blocks, b), slope, bias[b]);
            terms[b] = exponent;
            peaks = Vector512.MaxNative(peaks, exponent);
        }

        double peak = peaks[LargestLane(peaks)];
        double toBits = 1 / Math.Log(2);
        for (int b = 0; b < bias.Length; b++)
        {
            var power = Vector512.MaxNative((terms[b] - Vector512.Create(peak)) * toBits, Vector512.Create(Negligible));
            var term = Exp2(power);
            terms[b] = term;
            sums += term;
        }

        double sum = Vector512.Sum(sums);
        for (int k = 0; k < barycentre.Length; k++)
        {
            var moment = Pack.Zero;
            for (int b = 0; b < bias.Length; b++)
            {
                moment = Vector512.MultiplyAddEstimate(terms[b], blocks[b * point.Length + k], moment);
            }

            barycentre[k] = Vector512.Sum(moment) / sum;
        }

        ArrayPool<Pack>.Shared.Return(terms);
        return double.IsNegativeInfinity(peak) ? peak : peak + Math.Log(sum);
    }

    /// <summary>Σⱼ weightⱼ·|x − yⱼ|.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double MeanDistance(ReadOnlySpan<double> point, Cloud cloud, Pack[] weights)
    {
        var blocks = cloud.Blocks;
        var sums = Pack.Zero;
        for (int b = 0; b < weights.Length; b++)
        {
            sums = Vector512.MultiplyAddEstimate(Vector512.Sqrt(SquaredDistances(point, blocks, b)), weights[b], sums);
        }

        return Vector512.Sum(sums);
    }

    /// <summary>The j with the greatest priceⱼ − |x − yⱼ|², and that value.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static (int Index, double Gain) BestArc(ReadOnlySpan<double> point, Cloud cloud, ReadOnlySpan<Pack> prices)
    {
        var blocks = cloud.Blocks;
        var best = Vector512.Create(double.NegativeInfinity);
        var bestBlock = Vector512<long>.Zero;
        for (int b = 0; b < prices.Length; b++)
        {
            var gain = prices[b] - SquaredDistances(point, blocks, b);
            var isBetter = Vector512.GreaterThan(gain, best).AsInt64();
            bestBlock = Vector512.ConditionalSelect(isBetter, Vector512.Create((long)b), bestBlock);
            best = Vector512.MaxNative(best, gain);
        }

        int lane = LargestLane(best);
        return ((int)bestBlock[lane] * Cloud.Width + lane, best[lane]);
    }

    // This squares the differences, because |x|² + |y|² − 2x·y would lose the digits of close pairs.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Pack SquaredDistances(ReadOnlySpan<double> point, Pack[] blocks, int block)
    {
        var sum = Pack.Zero;
        var coordinates = blocks.AsSpan(block * point.Length, point.Length);
        for (int k = 0; k < point.Length; k++)
        {
            var difference = coordinates[k] - Vector512.Create(point[k]);
            sum = Vector512.MultiplyAddEstimate(difference, difference, sum);
        }

        return sum;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int LargestLane(Pack values)
    {
        int best = 0;
        for (int lane = 1; lane < Cloud.Width; lane++)
        {
            best = values[lane] > values[best] ? lane : best;
        }

        return best;
    }

    /// <summary>2ˣ to a relative error of 1e-14, for results that are normal numbers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Pack Exp2(Pack x)
    {
        // Adding 1.5·2⁵² rounds to an integer n and leaves n + 1023, the exponent field of 2ⁿ, in the low bits.
        var magic = Vector512.Create(6755399441055744.0 + 1023);
        var shifted = x + magic;

        // The remainder r = (x − n)·ln 2 goes into the Taylor series of eʳ up to r¹¹, two terms at a time.
        var r = (x - (shifted - magic)) * 0.6931471805599453;
        var square = r * r;
        var series = Line(r, 1.0 / 3628800, 1.0 / 39916800);
        series = Vector512.MultiplyAddEstimate(series, square, Line(r, 1.0 / 40320, 1.0 / 362880));
        series = Vector512.MultiplyAddEstimate(series, square, Line(r, 1.0 / 720, 1.0 / 5040));
        series = Vector512.MultiplyAddEstimate(series, square, Line(r, 1.0 / 24, 1.0 / 120));
        series = Vector512.MultiplyAddEstimate(series, square, Line(r, 1.0 / 2, 1.0 / 6));
        return Vector512.MultiplyAddEstimate(series, square, r + Pack.One) * (shifted.AsInt64() << 52).AsDouble();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Pack Line(Pack x, double intercept, double slope) =>
        Vector512.MultiplyAddEstimate(x, Vector512.Create(slope), Vector512.Create(intercept));
}
