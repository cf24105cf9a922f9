namespace Scvm;

/// <summary>Matrices that are kept small where they can be: a scalar or a vector stands for the diagonal.</summary>
internal static class CompactMatrix
{
    public static bool IsDiagonal(Expr matrix) => matrix.Columns == 1;

    /// <summary>A square matrix in the smallest form that its structure shows.</summary>
    public static Expr Shrink(Expr matrix)
    {
        if (IsDiagonal(matrix))
        {
            return matrix.Op is Literal { Repeated: { } value } ? (Expr)value : matrix;
        }

        bool IsZero(int entry) => matrix.Values is { } values ? values[entry] == 0 : matrix.View(entry, 1).IsZero;
        var offDiagonal = Enumerable.Range(0, matrix.Size).Where(entry => entry % (matrix.Rows + 1) != 0);
        return offDiagonal.All(IsZero) ? Shrink(Diagonal(matrix)) : matrix;
    }

    /// <summary>The diagonal of a full square matrix.</summary>
    public static Expr Diagonal(Expr matrix) =>
        Expr.Stack([.. Enumerable.Range(0, matrix.Rows).Select(i => matrix.View(i * (matrix.Rows + 1), 1))]);

    public static Expr Full(Expr matrix, int size) =>
        IsDiagonal(matrix) ? Expr.Identity(size) * Expr.Outer(matrix.Broadcast(size), Expr.Filled(1, size)) : matrix;

    public static Expr Add(Expr a, Expr b, int size) =>
        IsDiagonal(a) && IsDiagonal(b) ? a + b : Full(a, size) + Full(b, size);

    public static Expr Times(Expr matrix, Expr vector) =>
        IsDiagonal(matrix) ? matrix * vector : Expr.MatMul(matrix, vector);

    public static Expr TransposedTimes(Expr matrix, Expr vector) =>
        IsDiagonal(matrix) ? matrix * vector : Expr.TransposedMatMul(matrix, vector);

    /// <summary>The vector Σⱼ ∂Mᵢⱼ/∂xⱼ of a square matrix.</summary>
    public static Expr RowDivergence(Expr matrix, Expr x) =>
        matrix switch
        {
            { Size: 1 } => Derivative.Grad(matrix, x),
            { Columns: 1 } when ActsEntryByEntry(matrix, x) => Derivative.Jvp(matrix, x, Expr.Filled(1, x.Size)),
            { Columns: 1 } => Expr.Stack([.. Partials(i => matrix[i], x)]),
            _ => Partials(j => Column(matrix, j), x).Aggregate((sum, part) => sum + part),
        };

    /// <summary>The vector Σⱼ ∂Mⱼₖ/∂xⱼ of a full matrix with any number of columns.</summary>
    public static Expr ColumnDivergence(Expr matrix, Expr x) =>
        Partials(j => matrix[j], x).Aggregate((sum, part) => sum + part);

    public static Expr Column(Expr matrix, int j) =>
        Expr.Stack([.. Enumerable.Range(0, matrix.Rows).Select(i => matrix.View(i * matrix.Columns + j, 1))]);

    /// <summary>For each variable j, the derivative of part j by xⱼ.</summary>
    private static IEnumerable<Expr> Partials(Func<int, Expr> part, Expr x) =>
        Enumerable.Range(0, x.Size).Select(j => Derivative.Jvp(part(j), x, Expr.Unit(j, x.Size)));

    /// <summary>
    /// Whether each entry depends only on the same entry of x. Then the Jacobian is diagonal, and one sweep finds all
    /// of it instead of one sweep per variable.
    /// </summary>
    private static bool ActsEntryByEntry(Expr vector, Expr x)
    {
        var nodes = Graph.Order([vector], node => node.Op is Expectation).FindAll(node => node.Op is not Expectation);
        return Graph.Downstream(nodes, [x]).All(node => node == x || node.Op is Elementwise or Piecewise);
    }
}
