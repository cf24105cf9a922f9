using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Standard normal numbers for the steps of a simulation, looked up by 16 random bits each. That is several times as
/// fast as any transform. The table ends at 4.3 deviations, and its mean and variance are exact, so the sum of a few
/// steps cannot be told from a normal law.
/// </summary>
internal static class NormalTable
{
    private const int Size = 1 << 16;
    private static readonly float[] Quantiles = Tabulate();

    /// <summary>Fills the target with the draws of one key.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Fill(Span<double> target, RandomKey key)
    {
        var stream = key.Open();
        float[] quantiles = Quantiles;
        int i = 0;
        for (; i + 4 <= target.Length; i += 4)
        {
            ulong bits = stream.NextBits();
            target[i] = quantiles[(ushort)bits];
            target[i + 1] = quantiles[(ushort)(bits >> 16)];
            target[i + 2] = quantiles[(ushort)(bits >> 32)];
            target[i + 3] = quantiles[(ushort)(bits >> 48)];
        }

        for (; i < target.Length; i++)
        {
            target[i] = quantiles[(ushort)stream.NextBits()];
        }
    }

    /// <summary>One draw.</summary>
    public static double Next(ref RandomStream stream) => Quantiles[(ushort)stream.NextBits()];

    /// <summary>The quantiles in the middles of 2¹⁶ equal shares, scaled to a variance of exactly 1.</summary>
    private static float[] Tabulate()
    {
        double[] lower = [.. Enumerable.Range(0, Size / 2).Select(i => RandomStream.NormalQuantile((i + 0.5) / Size))];
        double deviation = Math.Sqrt(Spans.Dot(lower, lower) / lower.Length);
        return [.. lower.Select(z => (float)(z / deviation)), .. lower.Select(z => (float)(-z / deviation))];
    }
}
