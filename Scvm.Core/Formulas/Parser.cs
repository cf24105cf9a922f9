using System.Globalization;

namespace Scvm;

/// <summary>
/// Recursive descent over the grammar below. A combinator library would not be shorter: most of this is the wording of
/// errors and the bound on nesting, and errors of shape or value must point at their operator just as errors of syntax
/// do.
/// <code>
/// disjunction = conjunction {or conjunction}
/// conjunction = negation {and negation}
/// negation    = {not} comparison
/// comparison  = sum {(&lt; | == | ...) sum}
/// sum         = product {(+ | -) product}
/// product     = signed {(* | / | @) signed}
/// signed      = (+ | - | !) signed | power
/// power       = atom {[list] | superscript} [^ signed]
/// atom        = number | name | (disjunction) | [list] | name(list) | function[list]
/// list        = disjunction {, disjunction}
/// </code>
/// </summary>
internal sealed partial class Parser(Lexer lexer, FormulaScope scope, Symbols allowed)
{
    private Token next = lexer.Read(0);
    private int depth;

    // Within a branch that a constant condition rules out, as in if(m == 1, a, b/(m - 1)), values may be undefined.
    private bool isRuledOut;

    public Expr Whole()
    {
        if (next.Kind == TokenKind.End)
        {
            throw lexer.Error(0, "The formula is empty.");
        }

        var value = Disjunction();
        if (next.Kind != TokenKind.End)
        {
            throw Unexpected("an operator or the end");
        }

        return value;
    }

    /// <summary>Whether a condition is a constant with this truth in every entry.</summary>
    private static bool IsAlways(Expr condition, bool truth) =>
        condition.Values is { } entries && entries.All(entry => (entry != 0) == truth);

    private Expr Disjunction()
    {
        var value = Conjunction();
        while (next.Is("|") || next.IsWord("or"))
        {
            var sign = Take() with { Text = "or" };
            var right = Branch(isNeverTaken: IsAlways(value, true), Conjunction);
            value = Combine(value, sign, right);
        }

        return value;
    }

    private Expr Conjunction()
    {
        var value = Negation();
        while (next.Is("&") || next.IsWord("and"))
        {
            var sign = Take() with { Text = "and" };
            var right = Branch(isNeverTaken: IsAlways(value, false), Negation);
            value = Combine(value, sign, right);
        }

        return value;
    }

    // The words are counted in a loop, since a recursion here would escape the bound on nesting.
    private Expr Negation()
    {
        int negations = 0;
        while (next.IsWord("not") && !scope.Defines(next.Text))
        {
            Take();
            negations++;
        }

        var value = Comparison();
        for (int i = 0; i < negations; i++)
        {
            value = Expr.Not(value);
        }

        return value;
    }

    // As in mathematics, a < b < c says that a < b and b < c.
    private Expr Comparison()
    {
        var left = Sum();
        Expr? chain = null;
        while (next is { Kind: TokenKind.Sign, Text: "<" or "<=" or ">" or ">=" or "==" or "!=" })
        {
            var sign = Take();
            var right = Sum();
            var link = Combine(left, sign, right);
            chain = chain is null ? link : Combine(chain, sign with { Text = "and" }, link);
            left = right;
        }

        return chain ?? left;
    }

    private Expr Branch(bool isNeverTaken, Func<Expr> read)
    {
        bool before = isRuledOut;
        isRuledOut |= isNeverTaken;
        var value = read();
        isRuledOut = before;
        return value;
    }

    private Expr Sum()
    {
        var value = Product();
        while (next.Is("+") || next.Is("-"))
        {
            value = Combine(value, Take(), Product());
        }

        return value;
    }

    private Expr Product()
    {
        var value = Signed();
        while (next is { Kind: TokenKind.Sign, Text: "*" or "/" or "@" or "×" or "·" })
        {
            value = Combine(value, Take(), Signed());
        }

        return value;
    }

    // Every recursion passes through here, so this one count bounds the stack.
    private Expr Signed()
    {
        if (depth > Limits.FormulaNesting)
        {
            throw lexer.Error(
                next.Start,
                $"Brackets, signs and powers may be nested {Limits.FormulaNesting} deep, and here they go deeper."
            );
        }

        depth++;
        string? sign = next is { Kind: TokenKind.Sign, Text: "+" or "-" or "!" } ? Take().Text : null;
        var value = sign switch
        {
            "+" => Signed(),
            "-" => -Signed(),
            "!" => Expr.Not(Signed()),
            _ => Power(),
        };
        depth--;
        return value;
    }

    private Expr Power()
    {
        var value = Atom();
        while (next.Is("[") || next.Kind == TokenKind.Superscript)
        {
            var token = Take();
            value = token.Is("[") ? Indexed(value, token) : Combine(value, token, Number(token));
        }

        return next.Is("^") ? Combine(value, Take(), Signed()) : value;
    }

    private Expr Atom()
    {
        if (next.Kind == TokenKind.Number)
        {
            return Number(Take());
        }

        if (next.Kind == TokenKind.Name)
        {
            return Named(Take());
        }

        if (next.Is("["))
        {
            return Vector(Take());
        }

        if (!next.Is("("))
        {
            throw MissingOperand();
        }

        var opening = Take();
        var value = Disjunction();
        Close(opening, ")");
        return value;
    }

    private Expr Number(Token token) =>
        Checked(token, () => double.Parse(token.Text, NumberStyles.Float, CultureInfo.InvariantCulture));

    private Expr Named(Token name)
    {
        // Square brackets after a name hold an index, unless the name is only that of a function, as in Sin[x].
        if (next.Is("(") || (next.Is("[") && IsOnlyFunction(name.Text)))
        {
            return Call(name);
        }

        return name.HasPrefix ? LibraryConstant(name) : Checked(name, () => scope.Resolve(name.Text, allowed));
    }

    private Expr Vector(Token opening)
    {
        var entries = List(opening, "]");
        if (entries.Any(entry => entry.Size != 1))
        {
            throw lexer.Error(opening.Start, "The entries of a list must be scalars. Give a matrix as a parameter.");
        }

        return Expr.Stack(entries);
    }

    private Expr Indexed(Expr value, Token opening)
    {
        var indices = List(opening, "]");
        return Checked(opening, () => Operators.Index(value, indices));
    }

    private bool IsOnlyFunction(string name) => !scope.Defines(name) && scope.FindFunction(name) is not null;

    private Expr LibraryConstant(Token name) =>
        name.Text.ToLowerInvariant() switch
        {
            "pi" => Math.PI,
            "e" => Math.E,
            "tau" => Math.Tau,
            _ => throw UnknownConstant(name),
        };

    private Expr Call(Token name)
    {
        var function = name.HasPrefix ? Functions.Find(name.Text) : scope.FindFunction(name.Text);
        if (function is null)
        {
            throw UnknownFunction(name);
        }

        if (!allowed.HasFlag(function.Needs))
        {
            throw lexer.Error(
                name.Start,
                $"This formula cannot use {BuiltIn.Meaning(function.Needs)}. {BuiltIn.Home(function.Needs)}"
            );
        }

        var opening = Take();
        var arguments = List(opening, opening.Is("(") ? ")" : "]", areBranches: function.Name == "if");
        return Checked(name, () => function.Apply(arguments));
    }

    private Expr[] List(Token opening, string closing, bool areBranches = false)
    {
        List<Expr> items = [Disjunction()];
        while (next.Is(","))
        {
            Take();

            // In if(condition, a, b), a true condition rules out b, and a false one rules out a.
            bool isElse = items.Count == 2;
            bool isNeverTaken = areBranches && IsAlways(items[0], truth: isElse);
            items.Add(Branch(isNeverTaken, Disjunction));
        }

        Close(opening, closing);
        return [.. items];
    }

    private Expr Combine(Expr left, Token sign, Expr right)
    {
        bool dividesByZero = sign.Is("/") && right.Values?.Contains(0) == true;
        if (dividesByZero && !isRuledOut)
        {
            throw lexer.Error(sign.Start, "This divides by zero, so it is not a finite number.");
        }

        string operation = sign.Kind == TokenKind.Superscript ? "^" : sign.Text;
        return Checked(sign, () => Operators.Apply(operation, left, right));
    }

    private Token Take()
    {
        var taken = next;
        next = lexer.Read(taken.End);
        return taken;
    }
}
