using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>The draws of one key, by SplitMix64. It is mutable, so it stays local to one function.</summary>
internal struct RandomStream(ulong state)
{
    /// <summary>The step of the state, which is 2⁶⁴ divided by the golden ratio.</summary>
    public const ulong Increment = 0x9E3779B97F4A7C15;

    /// <summary>The hash that turns a state into a draw. It is one to one.</summary>
    public static ulong Mix(ulong z)
    {
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
        return z ^ (z >> 31);
    }

    /// <summary>The standard normal quantile of a number in (0, 1).</summary>
    public static double NormalQuantile(double uniform) =>
        -Math.Sqrt(2) * MathNet.Numerics.SpecialFunctions.ErfcInv(2 * uniform);

    /// <summary>The midpoint of the one among 2⁵² equal parts of (0, 1) that the highest bits choose.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double ToUniform(ulong bits) => ((bits >> 12) + 0.5) / (1L << 52);

    public ulong NextBits()
    {
        state += Increment;
        return Mix(state);
    }

    /// <summary>Uniform on (0, 1), never at an end.</summary>
    public double NextUniform() => ToUniform(NextBits());

    /// <summary>Uniform on 0 to <paramref name="count"/> − 1.</summary>
    public int NextIndex(int count) => (int)Math.BigMul(NextBits(), (ulong)count, out _);

    /// <summary>An index, each with its probability. The last one takes what rounding leaves over.</summary>
    public int NextChoice(scoped ReadOnlySpan<double> probabilities)
    {
        double left = NextUniform();
        for (int index = 0; index < probabilities.Length - 1; index++)
        {
            left -= probabilities[index];
            if (!(left > 0))
            {
                return index;
            }
        }

        return probabilities.Length - 1;
    }

    public double NextNormal() => NormalQuantile(NextUniform());

    /// <summary>Fills with −1 and 1, equally likely.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void FillSigns(Span<double> target)
    {
        // One draw gives 64 signs. Each of its bits in turn becomes the sign bit of the number 1.
        ulong bits = 0;
        for (int i = 0; i < target.Length; i++, bits >>= 1)
        {
            bits = i % 64 == 0 ? NextBits() : bits;
            target[i] = BitConverter.UInt64BitsToDouble(BitConverter.DoubleToUInt64Bits(1) | (bits << 63));
        }
    }
}
