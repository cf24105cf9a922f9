namespace Scvm;

// Operations across the entries of vectors and matrices.
public sealed partial class Expr
{
    /// <summary>The sum of all entries.</summary>
    /// <example><code>double[] total = Expr.Sum(x * x).Evaluate((x, [3, 4])); // [25]</code></example>
    public static Expr Sum(Expr x) => Make(new Summation(), [x], 1, 1);

    /// <summary>The mean of all entries.</summary>
    public static Expr Mean(Expr x) => Sum(x) * (1.0 / x.Size);

    /// <summary>The inner product of two values of one shape.</summary>
    public static Expr Dot(Expr a, Expr b)
    {
        if (!a.HasShapeOf(b))
        {
            throw new InputException(
                $"An inner product needs two values of one shape, not {a.ShapeText} and {b.ShapeText}."
            );
        }

        return Sum(a * b);
    }

    /// <summary>The Euclidean norm, with gradient 0 at 0.</summary>
    public static Expr Norm(Expr x) => Elementwise.Root.Of(Sum(x * x));

    /// <summary>log Σ exp(xᵢ), without overflow.</summary>
    /// <example><code>double[] value = Expr.LogSumExp(x).Evaluate((x, [1000, 1000])); // [1000.69]</code></example>
    public static Expr LogSumExp(Expr x)
    {
        if (x.Size == 1)
        {
            return x;
        }

        var shift = LargestEntry(x);
        return shift + Log(Sum(Exp(x - shift)));
    }

    /// <summary>exp(x) / Σ exp(xᵢ), without overflow.</summary>
    public static Expr Softmax(Expr x)
    {
        var weights = Exp(x - LargestEntry(x));
        return weights * (1 / Sum(weights));
    }

    /// <summary>The vector of all entries of the parts, in order.</summary>
    /// <example><code>var pendulum = Expr.Stack(x[1], -Expr.Sin(x[0]));</code></example>
    public static Expr Stack(params Expr[] parts)
    {
        if (parts.Length == 0)
        {
            throw new InputException("A vector needs at least one entry.");
        }

        return Make(new Concatenation(), [.. parts], parts.Sum(part => part.Size), 1);
    }

    /// <summary>The matrix product. A vector on the right is a column, and on the left a row.</summary>
    /// <example><code>var rotation = Expr.MatMul(Expr.Matrix([[0, 1], [-1, 0]]), x);</code></example>
    public static Expr MatMul(Expr a, Expr b)
    {
        if (a.Columns == b.Rows)
        {
            return Product.Of(a, false, b, false);
        }

        bool startsWithRow = a.Columns == 1 && a.Rows == b.Rows;
        return startsWithRow
            ? Product.Of(b, true, a, false)
            : throw new InputException($"Cannot form the matrix product of {a.ShapeText} and {b.ShapeText}.");
    }

    /// <summary>The transpose.</summary>
    public static Expr Transpose(Expr matrix)
    {
        if (matrix.Rows == 1 || matrix.Columns == 1)
        {
            return matrix.Reshape(matrix.Columns, matrix.Rows);
        }

        // Writing Aᵀ as the product AᵀI spares a primitive.
        return Product.Of(matrix, true, Identity(matrix.Rows), false);
    }

    /// <summary>
    /// The mean of <paramref name="value"/> under the solution at the current time, for use in an equation.
    /// </summary>
    /// <example><code>var towardsTheMean = Equation.Drift(Expr.Expect(x) - x);</code></example>
    public static Expr Expect(Expr value) => Make(new Expectation(), [value], value.Rows, value.Columns);

    /// <summary>The same entries, read row by row into another shape.</summary>
    /// <example><code>var diagonal = Expr.Stack(x[0], 0, 0, x[1]).Reshape(2, 2);</code></example>
    public Expr Reshape(int rows, int columns)
    {
        bool fits = rows > 0 && columns > 0 && (long)rows * columns == Size;
        if (!fits)
        {
            throw new InputException($"Cannot reshape {ShapeText} to {rows} by {columns}.");
        }

        return View(0, rows, columns);
    }

    internal static Expr Inverse(Expr square) => Make(new Inversion(), [square], square.Rows, square.Rows);

    internal static Expr LogAbsDeterminant(Expr square) => Make(new LogDeterminant(), [square], 1, 1);

    /// <summary>aᵀb.</summary>
    internal static Expr TransposedMatMul(Expr a, Expr b) => Product.Of(a, true, b, false);

    /// <summary>abᵀ: for two vectors, their outer product.</summary>
    internal static Expr Outer(Expr a, Expr b) => Product.Of(a, false, b, true);

    /// <summary>The entries from <paramref name="offset"/> on, in the given shape.</summary>
    internal Expr View(int offset, int rows, int columns = 1) => Make(new View(offset), [this], rows, columns);

    /// <summary>A scalar repeated to the given shape; any other value as it is.</summary>
    internal Expr Broadcast(int rows, int columns = 1) =>
        Size == 1 ? Make(Elementwise.Copy, [this], rows, columns) : this;

    // The floor keeps the shift finite where every entry is minus infinity.
    private static Expr LargestEntry(Expr x) => Make(new Peak(), [Max(x, -1e30)], 1, 1);
}
