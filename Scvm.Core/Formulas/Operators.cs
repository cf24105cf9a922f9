namespace Scvm;

/// <summary>What the operators of a formula mean.</summary>
internal static class Operators
{
    public static Expr Apply(string sign, Expr a, Expr b) =>
        sign switch
        {
            "+" => a + b,
            "-" => a - b,
            "<" => Expr.IsLess(a, b),
            "<=" => Expr.IsAtMost(a, b),
            ">" => Expr.IsGreater(a, b),
            ">=" => Expr.IsAtLeast(a, b),
            "==" => Expr.IsEqual(a, b),
            "!=" => Expr.Not(Expr.IsEqual(a, b)),
            "and" or "&" => Expr.And(a, b),
            "or" or "|" => Expr.Or(a, b),
            "@" => Expr.MatMul(a, b),
            "^" => b.Values is [0.5] ? Root(a) : Expr.Pow(a, b),
            "/" => a / b,
            _ => Multiply(sign, a, b),
        };

    /// <summary>A component, a row or an entry, counted from 1.</summary>
    public static Expr Index(Expr value, Expr[] indices)
    {
        int axes = value.Columns == 1 ? 1 : 2;
        if (indices.Length > axes)
        {
            throw new InputException($"{indices.Length} indices are too many for {value.ShapeText}.");
        }

        return indices.Aggregate(value, IndexOnce);
    }

    /// <summary>
    /// The square root. That of a sum of squares is a norm written out, and like one has a finite gradient at zero.
    /// </summary>
    public static Expr Root(Expr value)
    {
        static bool Adds(Expr node) => node.Op == Elementwise.Add || node.Op is Summation;
        static bool IsSquare(Expr node) => node.Op == Elementwise.Multiply && node.Args[0] == node.Args[1];

        var sumsAndTerms = Graph.Order([value], node => !Adds(node));
        bool isNorm = sumsAndTerms.TrueForAll(node => Adds(node) || IsSquare(node));
        return isNorm ? Elementwise.Root.Of(value) : Expr.Sqrt(value);
    }

    /// <summary>The product entry by entry, unless the writer may well have meant another one.</summary>
    private static Expr Multiply(string sign, Expr a, Expr b)
    {
        if (a.Size == 1 || b.Size == 1)
        {
            return a * b;
        }

        if (sign is "×" or "·")
        {
            throw new InputException(
                $"'{sign}' between {a.ShapeText} and {b.ShapeText} is ambiguous. "
                    + "Write * to go entry by entry, dot(a, b), or @ for the matrix product."
            );
        }

        bool mixesVectorAndMatrix = (a.Columns == 1) != (b.Columns == 1);
        if (mixesVectorAndMatrix)
        {
            throw new InputException(
                $"Cannot multiply {a.ShapeText} and {b.ShapeText} entry by entry. The matrix product is written @."
            );
        }

        return a * b;
    }

    private static Expr IndexOnce(Expr whole, Expr index)
    {
        double number = index.Values is [var only] ? only : double.NaN;
        if (!double.IsInteger(number) || number < 1 || number > whole.Rows)
        {
            throw new InputException(
                $"An index into {whole.ShapeText} must be a whole number from 1 to {whole.Rows}, "
                    + $"not {FormulaText.Of(index)}."
            );
        }

        return whole[(int)number - 1];
    }
}
