using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Scrambled Sobol points: each is uniform on the cube, and together they cover it far more evenly than independent
/// ones.
/// </summary>
internal static class Sobol
{
    /// <summary>
    /// Fills rows of <paramref name="dimension"/> numbers in (0, 1) with the key's sequence, from the point numbered
    /// <paramref name="first"/> on. The balance is best for a power of two of rows.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Fill(Span<double> uniforms, int dimension, RandomKey key, int first = 0)
    {
        var generators = SobolGenerators.AtLeast(dimension);
        var stream = key.Open();
        for (int j = 0; j < dimension; j++)
        {
            ulong offset = stream.NextBits();
            ulong factor = stream.NextBits() | 1;
            ulong mask = stream.NextBits();
            uint[] columns = generators[j];
            uint digits = DigitsOf(first, columns);
            for (int at = j, next = first + 1; at < uniforms.Length; at += dimension, next++)
            {
                ulong scrambled = Scramble(digits, offset, factor, mask);
                uniforms[at] = RandomStream.ToUniform(ReverseBits(scrambled));

                // In Gray-code order, each point differs from the one before it by one column of the generator.
                digits ^= columns[BitOperations.TrailingZeroCount(next)];
            }
        }
    }

    /// <summary>A point before scrambling: the sum of the columns that the Gray code of its number selects.</summary>
    private static uint DigitsOf(int number, uint[] columns)
    {
        uint digits = 0;
        for (int code = number ^ (number >> 1); code != 0; code &= code - 1)
        {
            digits ^= columns[BitOperations.TrailingZeroCount(code)];
        }

        return digits;
    }

    // Owen's scrambling flips each digit by a hash of the digits before it. The first digit is the lowest bit here, and
    // sums and products carry only upwards, so they do just that. The constants are even, which keeps the steps with
    // them one to one.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong Scramble(ulong digits, ulong offset, ulong factor, ulong mask)
    {
        digits = (digits + offset) * factor;
        digits ^= digits * 0x9E3779B97F4A7C16;
        digits = (digits ^ mask) * ((factor >> 31) | 1);
        return digits ^ (digits * 0xBF58476D1CE4E5BA);
    }

    /// <summary>Swaps neighbouring bits, then pairs, then halves of bytes, and at last reverses the bytes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong ReverseBits(ulong bits)
    {
        bits = ((bits >> 1) & 0x5555555555555555) | ((bits & 0x5555555555555555) << 1);
        bits = ((bits >> 2) & 0x3333333333333333) | ((bits & 0x3333333333333333) << 2);
        bits = ((bits >> 4) & 0x0F0F0F0F0F0F0F0F) | ((bits & 0x0F0F0F0F0F0F0F0F) << 4);
        return BinaryPrimitives.ReverseEndianness(bits);
    }
}
