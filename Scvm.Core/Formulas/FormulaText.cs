using System.Globalization;

namespace Scvm;

/// <summary>
/// Writes an expression the way it would be typed, for summaries. Whatever does not fit on a line or two is left out.
/// </summary>
internal sealed class FormulaText(IReadOnlyList<string>? names)
{
    private const int LongestList = 9;
    private const int MostNodes = 80;

    // Repeated squaring to this depth reaches the largest power that is stored as products.
    private const int DeepestPower = 6;

    private int nodesLeft = MostNodes;

    /// <summary>How tightly a piece of text holds together, from the loosest up.</summary>
    private enum Precedence
    {
        Comparison,
        Sum,
        Sign,
        Product,
        Power,
        Atom,
    }

    public static string Of(Expr value, IReadOnlyList<string>? names = null) =>
        new FormulaText(names).Write(value, Precedence.Comparison);

    private static Piece Atom(string text) => new(text, Precedence.Atom);

    private static string Constant(Expr node)
    {
        if (node.Size == 1)
        {
            return node.Values![0].ToString("G6", CultureInfo.InvariantCulture);
        }

        if (node.Size > LongestList)
        {
            return $"<{node.ShapeText}>";
        }

        var rows = Enumerable.Range(0, node.Rows).Select(i => Constant(node[i]));
        return $"[{string.Join(", ", rows)}]";
    }

    private static Expr Row(Expr matrix, int i)
    {
        var entries = Enumerable.Range(0, matrix.Columns).Select(j => matrix.View(i * matrix.Columns + j, 1));
        return Expr.Stack([.. entries]);
    }

    /// <summary>Recovers a whole power, which is stored as repeated products. Anything else is a first power.</summary>
    private static (Expr Base, int Exponent) AsPower(Expr node, int depth)
    {
        if (depth == 0 || node.Op != Elementwise.Multiply)
        {
            return (node, 1);
        }

        var left = AsPower(node.Args[0], depth - 1);
        var right = AsPower(node.Args[1], depth - 1);
        return left.Base == right.Base ? (left.Base, left.Exponent + right.Exponent) : (node, 1);
    }

    /// <summary>The text of a node, in brackets if it holds together less tightly than its place needs.</summary>
    private string Write(Expr node, Precedence needed)
    {
        nodesLeft--;
        var piece = nodesLeft >= 0 ? Spell(node) : Atom("...");
        return piece.Precedence < needed ? $"({piece.Text})" : piece.Text;
    }

    private Piece Spell(Expr node) =>
        node.Op switch
        {
            Literal { Values: [< 0] } => new(Constant(node), Precedence.Sign),
            Literal => Atom(Constant(node)),
            Symbol symbol => Atom(SpellVariable(node, symbol)),
            View view => SpellView(node, view.Offset),
            Concatenation => Atom($"[{List(node.Args)}]"),
            Product { TransposeLeft: false, TransposeRight: false } => Infix(node, " @ ", Precedence.Product),
            Piecewise table => Call("table" + new string('\'', table.Order), node),
            Elementwise => SpellFunction(node),
            _ => Call(node.Op.Name, node),
        };

    private string SpellVariable(Expr node, Symbol symbol)
    {
        if (symbol.Label != "x" || names?.Count != node.Size)
        {
            return symbol.Label;
        }

        if (node.Size == 1)
        {
            return names[0];
        }

        // Where one component is called x, that name cannot also stand for the whole position.
        return names.Contains("x") ? $"[{string.Join(", ", names)}]" : symbol.Label;
    }

    private Piece SpellView(Expr node, int offset)
    {
        var whole = node.Args[0];
        bool isEntry = node.Size == 1;
        if (isEntry && whole.Op is Symbol { Label: "x" } && names?.Count == whole.Size)
        {
            return Atom(names[offset]);
        }

        if (isEntry && whole.Columns == 1)
        {
            return Atom($"{Write(whole, Precedence.Atom)}[{offset + 1}]");
        }

        // A matrix of formulas is a list that has been reshaped.
        if (whole.Op is Concatenation && node.Size == whole.Size)
        {
            Expr[] rows = [.. Enumerable.Range(0, node.Rows).Select(i => Row(node, i))];
            return Atom($"[{List(rows)}]");
        }

        return Call(node.Op.Name, node);
    }

    private Piece SpellFunction(Expr node) =>
        node.Op.Name switch
        {
            "copy" => Spell(node.Args[0]),
            "negate" => new("-" + Write(node.Args[0], Precedence.Product), Precedence.Sign),
            "add" => Infix(node, " + ", Precedence.Sum),
            "subtract" => Infix(node, " - ", Precedence.Sum),
            "multiply" => SpellProduct(node),
            "divide" => Infix(node, "/", Precedence.Product),
            "less" => Infix(node, " < ", Precedence.Comparison),
            "less_equal" => Infix(node, " <= ", Precedence.Comparison),
            "equal" => Infix(node, " == ", Precedence.Comparison),
            "power" => Infix(node, "^", Precedence.Power),
            "root" => Call("sqrt", node),
            var name => Call(name, node),
        };

    private Piece SpellProduct(Expr node)
    {
        var power = AsPower(node, DeepestPower);
        if (power.Exponent > 1)
        {
            return new($"{Write(power.Base, Precedence.Atom)}^{power.Exponent}", Precedence.Power);
        }

        return Infix(node, "*", Precedence.Product);
    }

    private Piece Infix(Expr node, string sign, Precedence precedence)
    {
        // Sums and products group from the left, so only their left operand may be another of their kind.
        var (neededLeft, neededRight) = precedence switch
        {
            Precedence.Comparison => (Precedence.Sum, Precedence.Sum),
            Precedence.Sum => (Precedence.Sum, Precedence.Product),
            Precedence.Product => (Precedence.Product, Precedence.Power),
            _ => (Precedence.Atom, Precedence.Atom),
        };
        return new(Write(node.Args[0], neededLeft) + sign + Write(node.Args[1], neededRight), precedence);
    }

    private Piece Call(string function, Expr node) => Atom($"{function}({List(node.Args)})");

    private string List(Expr[] parts)
    {
        string shown = string.Join(", ", parts.Take(LongestList).Select(part => Write(part, Precedence.Comparison)));
        return parts.Length > LongestList ? $"{shown}, ..." : shown;
    }

    private readonly record struct Piece(string Text, Precedence Precedence);
}
