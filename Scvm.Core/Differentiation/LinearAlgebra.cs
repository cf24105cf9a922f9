namespace Scvm;

/// <summary>
/// The matrix product, with either factor read transposed. It covers matrix-vector and outer products.
/// </summary>
internal sealed record Product(bool TransposeLeft, bool TransposeRight) : Primitive("product")
{
    public static Expr Of(Expr left, bool transposeLeft, Expr right, bool transposeRight)
    {
        int rows = transposeLeft ? left.Columns : left.Rows;
        int columns = transposeRight ? right.Rows : right.Columns;
        return Expr.Make(new Product(transposeLeft, transposeRight), [left, right], rows, columns);
    }

    /// <summary>
    /// The layout of the factors, by which C[i, j] is the sum over k below Inner of
    /// left[i · LeftRow + k · LeftInner] · right[k · RightInner + j · RightColumn].
    /// </summary>
    public (int Inner, int LeftRow, int LeftInner, int RightInner, int RightColumn) Strides(Expr node)
    {
        int inner = node.Args[0].Size / node.Rows;
        var (leftRow, leftInner) = TransposeLeft ? (1, node.Rows) : (inner, 1);
        var (rightInner, rightColumn) = TransposeRight ? (1, inner) : (node.Columns, 1);
        return (inner, leftRow, leftInner, rightInner, rightColumn);
    }

    public override double[] Evaluate(Expr node, double[][] args)
    {
        var (inner, leftRow, leftInner, rightInner, rightColumn) = Strides(node);
        var result = new double[node.Size];
        for (int entry = 0; entry < result.Length; entry++)
        {
            var (i, j) = Math.DivRem(entry, node.Columns);
            for (int k = 0; k < inner; k++)
            {
                result[entry] += args[0][i * leftRow + k * leftInner] * args[1][k * rightInner + j * rightColumn];
            }
        }

        return result;
    }

    /// <summary>The product rule d(AB) = dA B + A dB.</summary>
    public override Expr? Forward(Expr node, Expr?[] tangents)
    {
        var byLeft = tangents[0] is { } left ? Of(left, TransposeLeft, node.Args[1], TransposeRight) : null;
        var byRight = tangents[1] is { } right ? Of(node.Args[0], TransposeLeft, right, TransposeRight) : null;
        return Plus(byLeft, byRight);
    }

    /// <summary>
    /// For the cotangent G of AB, that of A is G Bᵀ and that of B is Aᵀ G. A factor that is read transposed gets the
    /// transpose of its rule.
    /// </summary>
    public override Expr? Reverse(Expr node, Expr cotangent, int index) =>
        index switch
        {
            0 when TransposeLeft => Of(node.Args[1], TransposeRight, cotangent, true),
            0 => Of(cotangent, false, node.Args[1], !TransposeRight),
            _ when TransposeRight => Of(cotangent, true, node.Args[0], TransposeLeft),
            _ => Of(node.Args[0], !TransposeLeft, cotangent, false),
        };

    public override Expr? Simplify(Expr[] args, int rows, int columns)
    {
        if (args[0].IsZero || args[1].IsZero)
        {
            return Expr.Filled(0, rows, columns);
        }

        // A scalar times a vector is an element-wise product, which can join a fused loop.
        bool hasScalarFactor = args[0].Size == 1 || args[1].Size == 1;
        bool givesVector = rows == 1 || columns == 1;
        return hasScalarFactor && givesVector ? (args[0] * args[1]).Reshape(rows, columns) : null;
    }
}

/// <summary>The inverse of a square matrix. A singular matrix gives entries that are not finite.</summary>
internal sealed record Inversion() : Primitive("inverse")
{
    public override double[] Evaluate(Expr node, double[][] args) => GaussJordan.Invert(args[0], node.Rows).Inverse;

    /// <summary>The rule d(A⁻¹) = −A⁻¹ dA A⁻¹.</summary>
    public override Expr? Forward(Expr node, Expr?[] tangents) => -Expr.MatMul(node, Expr.MatMul(tangents[0]!, node));

    /// <summary>For the cotangent G of A⁻¹, that of A is −A⁻ᵀ G A⁻ᵀ.</summary>
    public override Expr? Reverse(Expr node, Expr cotangent, int index) =>
        -Product.Of(node, true, Product.Of(cotangent, false, node, true), false);

    public override Expr? Simplify(Expr[] args, int rows, int columns) => rows == 1 ? 1 / args[0] : null;
}

/// <summary>The logarithm of the absolute determinant.</summary>
internal sealed record LogDeterminant() : Primitive("logdet")
{
    public override double[] Evaluate(Expr node, double[][] args) =>
        [GaussJordan.Invert(args[0], node.Args[0].Rows).LogDeterminant];

    public override Expr? Forward(Expr node, Expr?[] tangents) => Expr.Sum(Gradient(node) * tangents[0]!);

    public override Expr? Reverse(Expr node, Expr cotangent, int index) => cotangent * Gradient(node);

    /// <summary>By Jacobi's formula, the gradient of log |det A| is A⁻ᵀ.</summary>
    private static Expr Gradient(Expr node) => Expr.Transpose(Expr.Inverse(node.Args[0]));
}
