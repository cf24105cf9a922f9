namespace Scvm;

/// <summary>
/// A primitive as plain data. A new primitive needs a line in <see cref="Rebuild"/>, and one in <see cref="Of"/> if it
/// has fields.
/// </summary>
/// <param name="Name">The primitive's name.</param>
/// <param name="Label">A variable's name.</param>
/// <param name="Settings">The primitive's other fields.</param>
/// <param name="Values">A constant's entries, or a table's rows.</param>
internal sealed record StoredPrimitive(string Name, string Label, int[] Settings, double[] Values)
{
    private static readonly Dictionary<string, Elementwise> Functions = Elementwise.All.ToDictionary(op => op.Name);

    public static StoredPrimitive Of(Primitive op)
    {
        string label = op is Symbol symbol ? symbol.Label : "";
        int[] settings = op switch
        {
            View view => [view.Offset],
            Chebyshev basis => [basis.Order],
            Piecewise table => [table.Order],
            Product product => [product.TransposeLeft ? 1 : 0, product.TransposeRight ? 1 : 0],
            _ => [],
        };
        double[] values = op switch
        {
            Literal literal => literal.Values,
            Piecewise table => table.Rows,
            _ => [],
        };
        return new(op.Name, label, settings, values);
    }

    /// <summary>
    /// The node exactly as it was stored: simplifying it again could change its bits. Kernels trust shapes, so those
    /// are checked.
    /// </summary>
    public Expr Apply(Expr[] args, int rows, int columns)
    {
        bool hasValidSize = rows >= 1 && columns >= 1 && (long)rows * columns <= Array.MaxLength;
        var op = hasValidSize ? Rebuild(args, rows, columns) : null;
        if (op is null)
        {
            throw new InvalidDataException($"an expression has a node '{Name}' that is unknown or of the wrong shape");
        }

        // Another process numbered this variable, and its number may be taken here.
        return Label.StartsWith('#') ? Expr.Fresh(rows, columns) : ExprTable.Intern(op, args, rows, columns);
    }

    /// <summary>The primitive, or null if its name is unknown or its settings and shapes do not fit.</summary>
    private Primitive? Rebuild(Expr[] args, int rows, int columns)
    {
        int size = rows * columns;
        bool HasShape(Expr arg) => arg.Rows == rows && arg.Columns == columns;

        Piecewise? Table(int order)
        {
            bool isValid = order is >= 0 and <= Piecewise.Degree && Piecewise.AreRows(Values);
            return isValid ? new Piecewise(Values, order) : null;
        }

        Product? MatrixProduct(Expr a, bool transposeLeft, Expr b, bool transposeRight)
        {
            bool rowsFit = (transposeLeft ? a.Columns : a.Rows) == rows;
            bool columnsFit = (transposeRight ? b.Rows : b.Columns) == columns;
            bool innerSizesAgree = a.Size / rows == b.Size / columns;
            return rowsFit && columnsFit && innerSizesAgree ? new Product(transposeLeft, transposeRight) : null;
        }

        Elementwise? Function()
        {
            var function = Functions.GetValueOrDefault(Name);
            bool fits = args.Length == function?.Arity && args.All(arg => arg.Size == 1 || HasShape(arg));
            return fits ? function : null;
        }

        return (Name, Settings, args) switch
        {
            ("variable", [], []) => new Symbol(Label),
            ("constant", [], []) when Values.Length == size => new Literal(Values),
            ("expect", [], [var value]) when HasShape(value) => new Expectation(),
            ("view", [>= 0 and var offset], [var whole]) when size <= whole.Size - offset => new View(offset),
            ("stack", [], [_, ..]) when args.Sum(part => (long)part.Size) == size => new Concatenation(),
            ("sum", [], [_]) when size == 1 => new Summation(),
            ("peak", [], [_]) when size == 1 => new Peak(),
            ("inverse", [], [var square]) when rows == columns && HasShape(square) => new Inversion(),
            ("logdet", [], [var square]) when size == 1 && square.Rows == square.Columns => new LogDeterminant(),
            ("chebyshev", [>= 0 and var order], [{ Size: 1 }]) when columns == 1 => new Chebyshev(order),
            ("piecewise", [var order], [var x]) when HasShape(x) => Table(order),
            ("product", [var left, var right], [var a, var b]) => MatrixProduct(a, left == 1, b, right == 1),
            (_, [], _) => Function(),
            _ => null,
        };
    }
}
