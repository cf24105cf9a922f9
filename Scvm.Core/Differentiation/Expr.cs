using System.Globalization;

namespace Scvm;

/// <summary>
/// An immutable scalar, vector or matrix expression. Expressions that are built alike are the same object,
/// so equality is structural and common subexpressions are shared.
/// </summary>
/// <example>
/// <code>
/// var energy = 0.5 * Expr.Dot(x, x) + Expr.Cos(x[0]);
/// double[] value = energy.Evaluate((x, [0, 2])); // [3]
/// </code>
/// </example>
public sealed partial class Expr
{
    // ToString shows this many levels, and this many arguments of each node.
    private const int DescribedLevels = 5;
    private const int DescribedArguments = 4;

    private static long freshNames;

    internal Expr(Primitive op, Expr[] args, int rows, int columns)
    {
        Op = op;
        Args = args;
        Rows = rows;
        Columns = columns;
    }

    /// <summary>The length of a vector, or the number of rows of a matrix; 1 for a scalar.</summary>
    public int Rows { get; }

    /// <summary>The number of columns; 1 for a scalar or a vector.</summary>
    public int Columns { get; }

    /// <summary>The number of entries. A matrix lists them row by row.</summary>
    public int Size => Rows * Columns;

    internal Primitive Op { get; }

    internal Expr[] Args { get; }

    /// <summary>The entries of a constant, which the caller must not change; otherwise null.</summary>
    internal double[]? Values => (Op as Literal)?.Values;

    internal bool IsZero => Op is Literal { Repeated: 0 };

    internal string ShapeText =>
        this switch
        {
            { Size: 1 } => "a scalar",
            { Columns: 1 } => $"a vector of {Rows}",
            _ => $"a {Rows} by {Columns} matrix",
        };

    /// <summary>A vector's component or a matrix's row, counted from 0.</summary>
    public Expr this[int index]
    {
        get
        {
            if (index < 0 || index >= Rows)
            {
                throw new InputException($"Index {index} (counted from 0) is outside {ShapeText}.");
            }

            return View(index * Columns, Columns, 1);
        }
    }

    /// <summary>A variable. Variables with the same name and shape are the same variable.</summary>
    /// <example>
    /// <code>
    /// var stiffness = Expr.Variable("K", 2, 2);
    /// var force = -Expr.MatMul(stiffness, x);
    /// </code>
    /// </example>
    public static Expr Variable(string name, int rows = 1, int columns = 1)
    {
        if (rows < 1 || columns < 1)
        {
            throw new InputException(
                $"The variable '{name}' needs at least one row and one column, not {rows} by {columns}."
            );
        }

        return Make(new Symbol(name), [], rows, columns);
    }

    /// <summary>A constant scalar.</summary>
    public static Expr Constant(double value) => Literal([value], 1, 1);

    /// <summary>A constant vector.</summary>
    /// <example><code>var towardsTheCentre = Expr.Vector(1, -2) - x;</code></example>
    public static Expr Vector(params double[] values)
    {
        if (values.Length == 0)
        {
            throw new InputException("A vector needs at least one entry.");
        }

        return Literal([.. values], values.Length, 1);
    }

    /// <summary>A constant matrix, given by its rows.</summary>
    /// <example><code>var diffusion = Expr.Matrix([[1, 0.5], [0.5, 2]]);</code></example>
    public static Expr Matrix(double[][] rows)
    {
        int columns = rows.Length > 0 ? rows[0].Length : 0;
        if (columns == 0 || rows.Any(row => row.Length != columns))
        {
            throw new InputException("A matrix needs one or more rows of equal length.");
        }

        return Literal([.. rows.SelectMany(row => row)], rows.Length, columns);
    }

    /// <summary>A constant scalar.</summary>
    public static implicit operator Expr(double value) => Constant(value);

    /// <summary>This expression with <paramref name="value"/> in place of <paramref name="variable"/>.</summary>
    /// <example>
    /// <code>
    /// var bowl = Expr.Dot(x, x);
    /// var movedBowl = bowl.Substitute(x, x - Expr.Vector(1, 0));
    /// </code>
    /// </example>
    public Expr Substitute(Expr variable, Expr value) => Graph.Substitute([this], new() { [variable] = value })[0];

    /// <summary>Whether <paramref name="variable"/> occurs in this expression.</summary>
    /// <example><code>bool changesInTime = Expr.Sin(x).DependsOn(Variables.Time); // false</code></example>
    public bool DependsOn(Expr variable) => Graph.Order([this]).Contains(variable);

    /// <summary>The entries at the given values of the variables, in double precision and without compiling.</summary>
    /// <example>
    /// <code>
    /// var t = Variables.Time;
    /// double[] value = (t * x + 1).Evaluate((t, [2]), (x, [3, 4])); // [7, 9]
    /// </code>
    /// </example>
    public double[] Evaluate(params (Expr Variable, double[] Value)[] bindings) => Interpreter.Evaluate(this, bindings);

    /// <summary>The expression as nested calls, cut off below a few levels.</summary>
    public override string ToString() => Describe(DescribedLevels);

    /// <summary>A variable that differs from every other one.</summary>
    internal static Expr Fresh(int rows, int columns = 1) =>
        Variable($"#{Interlocked.Increment(ref freshNames)}", rows, columns);

    /// <summary>A constant that takes ownership of <paramref name="values"/>.</summary>
    internal static Expr Literal(double[] values, int rows, int columns) =>
        ExprTable.Intern(new Literal(values), [], rows, columns);

    internal static Expr Filled(double value, int rows, int columns = 1) =>
        Literal([.. Enumerable.Repeat(value, rows * columns)], rows, columns);

    /// <summary>The vector with 1 at <paramref name="index"/> and 0 elsewhere.</summary>
    internal static Expr Unit(int index, int size) =>
        Literal([.. Enumerable.Range(0, size).Select(i => i == index ? 1.0 : 0.0)], size, 1);

    internal static Expr Identity(int size)
    {
        var entries = new double[size * size];
        for (int i = 0; i < size; i++)
        {
            entries[i * size + i] = 1;
        }

        return Literal(entries, size, size);
    }

    /// <summary>Applies a primitive, folding constants and whatever else the primitive can simplify.</summary>
    internal static Expr Make(Primitive op, Expr[] args, int rows, int columns)
    {
        bool isConstant = args.Length > 0 && args.All(arg => arg.Values is not null);
        if (isConstant)
        {
            var node = new Expr(op, args, rows, columns);
            return Literal(op.Evaluate(node, [.. args.Select(arg => arg.Values!)]), rows, columns);
        }

        return op.Simplify(args, rows, columns) ?? ExprTable.Intern(op, args, rows, columns);
    }

    internal bool HasShapeOf(Expr other) => Rows == other.Rows && Columns == other.Columns;

    private string Describe(int depth) =>
        Op switch
        {
            Symbol symbol => symbol.Label,
            Literal literal when Size == 1 => literal.Values[0].ToString(CultureInfo.InvariantCulture),
            Scvm.Literal => $"<{ShapeText}>",
            _ when depth == 0 => "...",
            _ => $"{Op.Name}({DescribeArguments(depth - 1)})",
        };

    private string DescribeArguments(int depth)
    {
        string shown = string.Join(", ", Args.Take(DescribedArguments).Select(arg => arg.Describe(depth)));
        return Args.Length > DescribedArguments ? $"{shown}, ..." : shown;
    }
}
