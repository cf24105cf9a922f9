using System.Globalization;
using System.Text.RegularExpressions;
using static System.FormattableString;

namespace Scvm;

internal enum TokenKind
{
    Number,
    Name,
    Sign,
    Superscript,
    End,
}

/// <summary>
/// A piece of a formula. Its text is in plain characters: <c>-</c> for any minus, <c>^</c> for <c>**</c>, and <c>-1</c>
/// for ⁻¹.
/// </summary>
internal readonly record struct Token(TokenKind Kind, string Text, int Start, int End)
{
    /// <summary>Whether a name came after a library's prefix, such as <c>np.</c></summary>
    public bool HasPrefix { get; init; }

    public bool Is(string sign) => Kind == TokenKind.Sign && Text == sign;

    public bool IsWord(string word) => Kind == TokenKind.Name && Text.Equals(word, StringComparison.OrdinalIgnoreCase);
}

/// <summary>
/// Cuts a formula into tokens, as typed or as pasted from a document, and words the errors that point into it.
/// </summary>
internal sealed partial class Lexer
{
    private const string Signs = "+-*/^@()[],×·<>&|!";
    private const string Superscripts = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺";
    private const string PlainSuperscripts = "0123456789-+";
    private const int QuotedEachSide = 30;

    // Signs of two characters or of other tools, each with its plain form. The longer ones come first.
    private static readonly (string Written, string Plain)[] Spellings =
    [
        ("**", "^"),
        (".*", "*"),
        ("./", "/"),
        (".^", "^"),
        ("<=", "<="),
        (">=", ">="),
        ("==", "=="),
        ("!=", "!="),
        ("~=", "!="),
        ("&&", "&"),
        ("||", "|"),
        ("≤", "<="),
        ("≥", ">="),
        ("≠", "!="),
        ("~", "!"),
    ];

    private readonly string text;

    public Lexer(string text)
    {
        if (text.Length > Limits.FormulaLength)
        {
            throw new InputException(
                Invariant($"A formula may have {Limits.FormulaLength} characters, but this one has {text.Length}. ")
                    + "Move its numbers into vector or matrix parameters."
            );
        }

        this.text = text;
    }

    public static bool IsName(string name)
    {
        var match = NamePattern().Match(name);
        return match.Success && match.Length == name.Length;
    }

    /// <summary>The first token at or after a position.</summary>
    public Token Read(int start)
    {
        while (start < text.Length && IsInvisible(text[start]))
        {
            start++;
        }

        if (start == text.Length)
        {
            return new(TokenKind.End, "", start, start);
        }

        if (PrefixPattern().Match(text, start) is { Success: true } prefix)
        {
            var name = NamePattern().Match(text, start + prefix.Length);
            return new(TokenKind.Name, name.Value, start, name.Index + name.Length) { HasPrefix = true };
        }

        foreach (var (written, plain) in Spellings)
        {
            if (text.AsSpan(start).StartsWith(written))
            {
                return new(TokenKind.Sign, plain, start, start + written.Length);
            }
        }

        return TryRead(NumberPattern(), TokenKind.Number, start)
            ?? TryRead(NamePattern(), TokenKind.Name, start)
            ?? TryRead(SuperscriptPattern(), TokenKind.Superscript, start)
            ?? ReadSign(start);
    }

    /// <summary>Whether a comma has a digit on either side, as in 0,5.</summary>
    public bool IsDecimalComma(Token token) => token.Is(",") && IsDigitAt(token.Start - 1) && IsDigitAt(token.End);

    /// <summary>An error that quotes the formula around a position, and gives its line and column.</summary>
    public InputException Error(int position, string cause)
    {
        int from = Math.Max(0, position - QuotedEachSide);
        int to = Math.Min(text.Length, position + QuotedEachSide);
        var printable = text[from..to].Select(letter => IsUnprintable(letter) ? ' ' : letter);
        string quoted = string.Concat(printable).Trim();
        string excerpt = (from > 0 ? "..." : "") + quoted + (to < text.Length ? "..." : "");

        var before = text.AsSpan(0, position);
        bool hasSeveralLines = text.AsSpan().Trim().Contains('\n');
        string line = hasSeveralLines ? $"line {before.Count('\n') + 1}, " : "";
        int column = position - before.LastIndexOf('\n');
        return new($"In the formula '{excerpt}', {line}column {column}: {cause}");
    }

    private static bool IsInvisible(char letter) =>
        char.IsWhiteSpace(letter) || char.GetUnicodeCategory(letter) == UnicodeCategory.Format;

    private static bool IsUnprintable(char letter) => char.IsControl(letter) || char.IsSurrogate(letter);

    /// <summary>The keyboard's character for a typeset dash, dot, asterisk, slash or superscript.</summary>
    private static char Plain(char letter)
    {
        int superscript = Superscripts.IndexOf(letter, StringComparison.Ordinal);
        return letter switch
        {
            '\u2212' or '\u2010' or '\u2011' or '\u2012' or '\u2013' or '\u2014' => '-',
            '\u22C5' or '\u2219' => '·',
            '\u2217' => '*',
            '÷' or '\u2215' or '\u2044' => '/',
            _ when superscript >= 0 => PlainSuperscripts[superscript],
            _ => letter,
        };
    }

    [GeneratedRegex(@"\G(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\u2212\u2013]?[0-9]+)?")]
    private static partial Regex NumberPattern();

    [GeneratedRegex(@"\G[\p{Lu}\p{Ll}\p{Lo}_][\p{Lu}\p{Ll}\p{Lo}\p{Mn}_0-9₀-₉]*")]
    private static partial Regex NamePattern();

    [GeneratedRegex(@"\G(?:np|numpy|jnp|torch|[mM]ath|scipy|special)\.(?:linalg\.|special\.)?(?=[a-zA-Z])")]
    private static partial Regex PrefixPattern();

    [GeneratedRegex(@"\G[⁻⁺]?[⁰¹²³⁴-⁹]+")]
    private static partial Regex SuperscriptPattern();

    private bool IsDigitAt(int position) =>
        position >= 0 && position < text.Length && char.IsAsciiDigit(text[position]);

    private Token? TryRead(Regex pattern, TokenKind kind, int start)
    {
        var match = pattern.Match(text, start);
        if (!match.Success)
        {
            return null;
        }

        string plain = kind == TokenKind.Name ? match.Value : string.Concat(match.Value.Select(Plain));
        return new Token(kind, plain, start, start + match.Length);
    }

    private Token ReadSign(int start)
    {
        char sign = Plain(text[start]);
        if (!Signs.Contains(sign))
        {
            throw UnknownCharacter(start);
        }

        return new(TokenKind.Sign, $"{sign}", start, start + 1);
    }

    private InputException UnknownCharacter(int position)
    {
        char letter = text[position];
        string shown = IsUnprintable(letter) ? $"U+{(int)letter:X4}" : $"'{letter}'";
        string advice = letter switch
        {
            '√' => " Write sqrt(...).",
            '=' => " Give only the right-hand side, or write == to compare.",
            ';' => " Separate arguments with commas.",
            '{' or '}' => " Group with round brackets.",
            '?' or ':' => " Write cases as if(condition, a, b).",
            '%' => " Write mod(x, divisor).",
            '.' => " Functions need no prefix.",
            _ => "",
        };
        return Error(position, $"The character {shown} has no meaning in a formula.{advice}");
    }
}
