using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// A cubic on each interval between knots, constant beyond the ends, differentiated <paramref name="Order"/> times and
/// applied entry by entry.
/// </summary>
/// <param name="Rows">
/// For each knot, its place and the four coefficients in powers of the distance from it. The last row is a constant.
/// </param>
/// <param name="Order">From 0 to 3.</param>
internal sealed record Piecewise(double[] Rows, int Order) : Primitive("piecewise")
{
    public const int RowLength = 5;
    public const int Degree = 3;

    public int Count => Rows.Length / RowLength;

    /// <summary>Whether stored numbers are whole rows, at least two, whose ends are in order.</summary>
    public static bool AreRows(double[] values)
    {
        bool areWholeRows = values.Length >= 2 * RowLength && values.Length % RowLength == 0;
        return areWholeRows && values[0] < values[^RowLength];
    }

    public double Knot(int index) => Rows[index * RowLength];

    public Expr Of(Expr x) => Expr.Make(this, [x], x.Rows, x.Columns);

    public bool Equals(Piecewise? other) => other?.Order == Order && Rows.AsSpan().SequenceEqual(other.Rows);

    public override int GetHashCode() => HashCode.Combine(Order, Rows.Length, Rows[1], Rows[^RowLength]);

    public override double[] Evaluate(Expr node, double[][] args)
    {
        double[] values = [.. args[0]];
        Apply<double>(values, values);
        return values;
    }

    /// <summary>The Jacobian is diagonal, so the forward rule is the reverse one.</summary>
    public override Expr? Forward(Expr node, Expr?[] tangents) => Reverse(node, tangents[0]!, 0);

    public override Expr? Reverse(Expr node, Expr cotangent, int index) =>
        Order < Degree ? new Piecewise(Rows, Order + 1).Of(node.Args[0]) * cotangent : null;

    /// <summary>Each lane looks its interval up, and Horner's rule then runs on all lanes at once.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Apply<T>(ReadOnlySpan<T> arguments, Span<T> results)
        where T : unmanaged, INumber<T>
    {
        int width = Vector<double>.Count;
        Span<double> offsets = stackalloc double[width];
        Span<double> coefficients = stackalloc double[(Degree + 1) * width];
        for (int first = 0; first < arguments.Length; first += width)
        {
            int lanes = Math.Min(width, arguments.Length - first);
            for (int lane = 0; lane < lanes; lane++)
            {
                double x = double.CreateTruncating(arguments[first + lane]);
                double inside = Math.Clamp(x, Rows[0], Rows[^RowLength]);
                int row = RowLength * Interval(inside);
                bool isFlat = Order > 0 && inside != x;
                offsets[lane] = inside - Rows[row];
                for (int power = 0; power <= Degree; power++)
                {
                    coefficients[power * width + lane] = isFlat ? 0 : Rows[row + 1 + power];
                }
            }

            var sum = Vector<double>.Zero;
            for (int power = Degree; power >= Order; power--)
            {
                var coefficient = new Vector<double>(coefficients[(power * width)..]) * FallingFactorial(power);
                sum = sum * new Vector<double>(offsets) + coefficient;
            }

            for (int lane = 0; lane < lanes; lane++)
            {
                results[first + lane] = T.CreateTruncating(sum[lane]);
            }
        }
    }

    // This is a binary search. The last knot belongs to the last interval, so that a table that ends at a wall has its
    // inner slope there.
    private int Interval(double x)
    {
        int low = 0;
        for (int length = Count - 1; length > 1; length -= length / 2)
        {
            low += Knot(low + length / 2) <= x ? length / 2 : 0;
        }

        return low;
    }

    /// <summary>
    /// The factor p (p − 1) ... (p − Order + 1) that differentiation puts before the term of power p.
    /// </summary>
    private double FallingFactorial(int power)
    {
        double product = 1;
        for (int k = 0; k < Order; k++)
        {
            product *= power - k;
        }

        return product;
    }
}
