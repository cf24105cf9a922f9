namespace Scvm;

// The parser's checks, and the wording of its errors.
internal sealed partial class Parser
{
    /// <summary>Builds a value, and blames the token if that fails or gives a constant that is not finite.</summary>
    private Expr Checked(Token token, Func<Expr> build)
    {
        Expr value;
        try
        {
            value = build();
        }
        catch (InputException error)
        {
            throw lexer.Error(token.Start, error.Message);
        }

        bool isUndefined = value.Values is { } entries && !Spans.AreFinite(entries);
        if (isUndefined && !isRuledOut)
        {
            throw lexer.Error(token.Start, $"The value of '{token.Text}' here is not a finite number.");
        }

        return value;
    }

    /// <summary>Takes the bracket that must come next.</summary>
    private void Close(Token opening, string closing)
    {
        if (next.Kind == TokenKind.End)
        {
            throw lexer.Error(opening.Start, $"This '{opening.Text}' is never closed.");
        }

        if (!next.Is(closing))
        {
            throw Unexpected($"an operator or '{closing}'");
        }

        Take();
    }

    private InputException MissingOperand()
    {
        string advice = next.Is("|") ? " Write abs(...) or norm(...)." : "";
        return lexer.Error(next.Start, $"Expected a number, a name or '(', but {Found()}.{advice}");
    }

    private InputException UnknownConstant(Token name) =>
        lexer.Error(name.Start, $"Of a library's constants only pi, e and tau are known, not '{name.Text}'.");

    private InputException UnknownFunction(Token name)
    {
        if (scope.Defines(name.Text) && !name.HasPrefix)
        {
            string advice = $"For a product write {name.Text}*(...), and for a component {name.Text}[1].";
            return lexer.Error(name.Start, $"'{name.Text}' is not a function. {advice}");
        }

        string hint = FunctionHints.For(name.Text, scope.Tables.Keys);
        return lexer.Error(name.Start, $"The function '{name.Text}' is unknown.{hint}");
    }

    private InputException Unexpected(string wanted)
    {
        bool startsOperand = next.Kind is TokenKind.Name or TokenKind.Number || next.Is("(");
        string advice = next switch
        {
            _ when next.IsWord("if") => " Write cases as if(condition, a, b).",
            _ when startsOperand => " Multiplication is never implied: write * as in 2*x.",
            _ when lexer.IsDecimalComma(next) => " Write decimals with a point, as in 0.5.",
            _ when next.Is(",") => " Write a vector in square brackets, as in [a, b].",
            _ => "",
        };
        return lexer.Error(next.Start, $"Expected {wanted}, but {Found()}.{advice}");
    }

    private string Found() => next.Kind == TokenKind.End ? "the formula ends" : $"found '{next.Text}'";
}
