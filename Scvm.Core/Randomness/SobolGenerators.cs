using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The generator matrices of a Sobol sequence, one for each coordinate, which are found as they are needed. A matrix is
/// stored as its columns, and bit r of a column is the binary digit of weight 2^-(r+1).
/// </summary>
internal static class SobolGenerators
{
    private const int Bits = 32;

    // Each of the first 64 coordinates takes the best of 12 candidates. They are judged beside the 12 coordinates
    // before it, on the first 2⁵, 2⁷, 2⁹ and 2¹¹ points.
    private const int SearchedCoordinates = 64;
    private const int Candidates = 12;
    private const int JudgedNeighbours = 12;
    private static readonly int[] JudgedSizes = [5, 7, 9, 11];

    private static readonly Lock Gate = new();

    // The first coordinate has the identity matrix.
    private static uint[][] generators = [Identity()];

    // Bit k of a polynomial over GF(2) is its coefficient of xᵏ.
    private static uint lastPolynomial = 1;

    /// <summary>The matrices of <paramref name="dimension"/> or more coordinates.</summary>
    public static uint[][] AtLeast(int dimension)
    {
        lock (Gate)
        {
            while (generators.Length < dimension)
            {
                lastPolynomial = NextPrimitive(lastPolynomial);
                generators = [.. generators, BestGenerator(lastPolynomial, generators)];
            }

            return generators;
        }
    }

    private static uint[] Identity() => [.. Enumerable.Range(0, Bits).Select(k => 1u << k)];

    /// <summary>
    /// Any odd initial direction numbers give a Sobol sequence. Of a few, this takes those that pair best with earlier
    /// coordinates.
    /// </summary>
    private static uint[] BestGenerator(uint polynomial, uint[][] earlier)
    {
        int Penalty(uint[] candidate)
        {
            int penalty = 0;
            foreach (uint[] other in earlier.TakeLast(JudgedNeighbours))
            {
                penalty += JudgedSizes.Sum(size => 1 << TValue(candidate, other, size));
            }

            return penalty;
        }

        var key = new RandomKey(polynomial);
        if (earlier.Length >= SearchedCoordinates)
        {
            return Generator(polynomial, key);
        }

        var candidates = Enumerable.Range(0, Candidates).Select(i => Generator(polynomial, key.Split(i)));
        return candidates.MinBy(Penalty)!;
    }

    /// <summary>
    /// For the polynomial xˢ + a₁xˢ⁻¹ + ... + aₛ, the first s columns are random with a 1 on the diagonal. Each later
    /// one is vₖ = a₁vₖ₋₁ ⊕ ... ⊕ aₛvₖ₋ₛ ⊕ vₖ₋ₛ/2ˢ.
    /// </summary>
    private static uint[] Generator(uint polynomial, RandomKey key)
    {
        int degree = BitOperations.Log2(polynomial);
        var stream = key.Open();
        var columns = new uint[Bits];
        for (int k = 0; k < degree; k++)
        {
            columns[k] = (1u << k) | (uint)stream.NextIndex(1 << k);
        }

        for (int k = degree; k < Bits; k++)
        {
            columns[k] = columns[k - degree] << degree;
            for (int lag = 1; lag <= degree; lag++)
            {
                uint coefficient = (polynomial >> (degree - lag)) & 1;
                columns[k] ^= coefficient * columns[k - lag];
            }
        }

        return columns;
    }

    /// <summary>
    /// The t-value of the first 2^size points in two coordinates: every dyadic box of area 2^(t−size) holds its fair
    /// share. The strength, size − t, is the largest number of leading rows that are linearly independent over GF(2),
    /// however they are divided between the two matrices.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int TValue(uint[] first, uint[] second, int size)
    {
        // The rows of the first matrix are followed by those of the second. Both are upper triangular.
        Span<uint> rows = stackalloc uint[2 * size];
        for (int r = 0; r < size; r++)
        {
            for (int k = r; k < size; k++)
            {
                rows[r] |= ((first[k] >> r) & 1) << k;
                rows[size + r] |= ((second[k] >> r) & 1) << k;
            }
        }

        // Gaussian elimination keeps each independent row under the number of its lowest bit.
        Span<uint> basis = stackalloc uint[size];
        int strength = size;
        for (int fromFirst = 1; fromFirst < strength; fromFirst++)
        {
            basis.Clear();
            for (int taken = 0; taken < strength; taken++)
            {
                uint row = rows[taken < fromFirst ? taken : size + taken - fromFirst];
                while (row != 0 && basis[BitOperations.TrailingZeroCount(row)] != 0)
                {
                    row ^= basis[BitOperations.TrailingZeroCount(row)];
                }

                if (row == 0)
                {
                    strength = taken;
                    break;
                }

                basis[BitOperations.TrailingZeroCount(row)] = row;
            }
        }

        return size - strength;
    }

    // A primitive polynomial has the constant term 1, so only odd numbers are tried.
    private static uint NextPrimitive(uint previous)
    {
        uint polynomial = previous + 2;
        while (!IsPrimitive(polynomial))
        {
            polynomial += 2;
        }

        return polynomial;
    }

    /// <summary>Whether the powers of x run through every non-zero remainder of this polynomial over GF(2).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static bool IsPrimitive(uint polynomial)
    {
        int degree = BitOperations.Log2(polynomial);
        uint power = 1;
        uint order = 0;
        do
        {
            power <<= 1;
            power ^= (power >> degree) * polynomial;
            order++;
        } while (power != 1);
        return order == (1u << degree) - 1;
    }
}
