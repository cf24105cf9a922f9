using MathNet.Numerics.Interpolation;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A function of one variable that is given at some points, such as a measured diffusivity. Beyond its ends it is
/// constant.
/// </summary>
/// <example>
/// <code>
/// var diffusivity = TabulatedFunction.Linear([0, 1, 2], [1, 3, 2]);
/// var diffusion = Equation.Diffusion(diffusivity.At(x[0]));
/// double[] between = diffusivity.At(0.5).Evaluate(); // [2]
/// </code>
/// </example>
public sealed class TabulatedFunction
{
    internal TabulatedFunction(Piecewise pieces) => Pieces = pieces;

    internal Piecewise Pieces { get; }

    /// <summary>Straight lines between the points, whose x must rise.</summary>
    public static TabulatedFunction Linear(double[] x, double[] y)
    {
        Check(x, y);
        return FromPieces(x, y, (_, secant, _) => [secant, 0, 0]);
    }

    /// <summary>
    /// Cubics with a continuous slope that never overshoot the points (PCHIP), so positive values stay positive.
    /// </summary>
    /// <example>
    /// <code>
    /// var well = TabulatedFunction.Cubic([-2, -1, 0, 1, 2], [4, 1, 0, 1, 4]);
    /// var force = -Derivative.Grad(well.At(x[0]), x);
    /// </code>
    /// </example>
    public static TabulatedFunction Cubic(double[] x, double[] y)
    {
        Check(x, y);
        if (x.Length == 2)
        {
            return Linear(x, y);
        }

        double[] slopes = Array.ConvertAll(x, CubicSpline.InterpolatePchipSorted(x, y).Differentiate);

        // Hermite's cubic has the given values and slopes at both ends of its interval.
        double[] Hermite(int i, double secant, double width)
        {
            double quadratic = (3 * secant - 2 * slopes[i] - slopes[i + 1]) / width;
            double cubic = (slopes[i] + slopes[i + 1] - 2 * secant) / (width * width);
            return [slopes[i], quadratic, cubic];
        }

        return FromPieces(x, y, Hermite);
    }

    /// <summary>The function of each entry of <paramref name="x"/>.</summary>
    public Expr At(Expr x) => Pieces.Of(x);

    /// <param name="x">The knots.</param>
    /// <param name="y">The values there.</param>
    /// <param name="higher">The three higher coefficients of an interval, from its number, secant and width.</param>
    private static TabulatedFunction FromPieces(double[] x, double[] y, Func<int, double, double, double[]> higher)
    {
        List<double> rows = [];
        for (int i = 0; i + 1 < x.Length; i++)
        {
            double width = x[i + 1] - x[i];
            double secant = (y[i + 1] - y[i]) / width;
            rows.AddRange([x[i], y[i], .. higher(i, secant, width)]);
        }

        rows.AddRange([x[^1], y[^1], 0, 0, 0]);
        if (!rows.TrueForAll(double.IsFinite))
        {
            throw new InputException("The table's slopes are too large for numbers to hold. Rescale it.");
        }

        return new(new Piecewise([.. rows], Order: 0));
    }

    private static void Check(double[] x, double[] y)
    {
        if (x.Length != y.Length)
        {
            throw new InputException($"The table has {x.Length} values of x, but {y.Length} of y.");
        }

        if (x.Length < 2)
        {
            throw new InputException($"A table needs at least two points, but this one has {x.Length}.");
        }

        for (int i = 0; i < x.Length; i++)
        {
            if (!double.IsFinite(x[i]) || !double.IsFinite(y[i]))
            {
                throw new InputException($"Point {i + 1} of the table is not finite. Fill it in, or remove it.");
            }

            if (i > 0 && x[i] == x[i - 1])
            {
                throw new InputException(
                    Invariant($"The table repeats x = {x[i]}, at its points {i} and {i + 1}. ")
                        + "Keep one of them, and write a jump with if(...)."
                );
            }

            if (i > 0 && x[i] < x[i - 1])
            {
                throw new InputException(
                    Invariant($"The table is not sorted: its point {i + 1} has x = {x[i]}, after {x[i - 1]}. ")
                        + "Sort it by rising x."
                );
            }
        }
    }
}
