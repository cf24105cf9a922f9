using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>A number as people and spreadsheets write it.</summary>
/// <param name="Value">The number.</param>
/// <param name="Mark">Its decimal mark, or null if it has none.</param>
/// <param name="MayBeThousands">Whether the mark is a comma that could also group thousands, as in 1,234.</param>
internal readonly partial record struct NumberText(double Value, char? Mark, bool MayBeThousands)
{
    public static NumberText? Parse(string text)
    {
        if (double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double value))
        {
            return new(value, text.Contains('.') ? '.' : null, false);
        }

        text = Plain(text);
        if (Grouped().Match(text) is { Success: true } grouped)
        {
            text = text.Replace(grouped.Groups["gap"].Value, "");
        }

        // Fortran writes the exponent of a double with a D.
        string standard = text.Replace(',', '.').Replace('D', 'e').Replace('d', 'e');
        bool isNumber = double.TryParse(standard, NumberStyles.Float, CultureInfo.InvariantCulture, out value);
        if (!isNumber || text.EndsWith(','))
        {
            return null;
        }

        return new(value, MarkIn(text), Thousands().IsMatch(text));
    }

    public static bool IsNumber(string text) => Parse(text) is not null;

    /// <summary>Whether the text is a number, a damaged one or a sign of a missing one: anything but a name.</summary>
    public static bool IsMeantAsNumber(string text) =>
        IsNumber(text) || DamagedNumber().IsMatch(Plain(text)) || CellText.IsErrorValue(text);

    /// <summary>
    /// The text with typographic minus signs, special spaces and full-width forms as their ASCII twins.
    /// </summary>
    public static string Plain(string text) =>
        Ascii.IsValid(text) ? text : string.Concat(text.Select(PlainLetter)).Trim();

    private static string PlainLetter(char letter) =>
        letter switch
        {
            '\u2212' or (>= '\u2010' and <= '\u2014') => "-",

            // The full-width forms come in the order of ASCII, from the exclamation mark on.
            >= '\uFF01' and <= '\uFF5E' => ((char)(letter - '\uFF01' + '!')).ToString(),
            '\u2019' => "'",
            _ when char.IsWhiteSpace(letter) => " ",
            _ when char.GetUnicodeCategory(letter) == UnicodeCategory.Format => "",
            _ => letter.ToString(),
        };

    private static char? MarkIn(string text)
    {
        if (text.Contains(','))
        {
            return ',';
        }

        return text.Contains('.') ? '.' : null;
    }

    // This takes only groupings that cannot be read another way: by spaces or apostrophes, or by one mark when the
    // other follows.
    [GeneratedRegex(
        @"^[-+]?[0-9]{1,3}(((?<gap>[ '])[0-9]{3})+([.,][0-9]+)?"
            + @"|((?<gap>,)[0-9]{3})+\.[0-9]+|((?<gap>\.)[0-9]{3})+,[0-9]+)$"
    )]
    private static partial Regex Grouped();

    [GeneratedRegex("^[-+]?[1-9][0-9]{0,2},[0-9]{3}$")]
    private static partial Regex Thousands();

    // This takes a word that starts like a number, unless it is a unit such as 1/s, and the words for a missing one.
    [GeneratedRegex(
        @"^(?!1/[a-z])([-+.(\[$€£]*[0-9][^ ]*|[-+]?inf|#?n/?a|null|none)$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex DamagedNumber();
}
