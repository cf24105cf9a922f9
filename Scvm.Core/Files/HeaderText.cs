using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>Cuts a row above a table's numbers into names.</summary>
internal static partial class HeaderText
{
    private const int LongestHeading = 100;
    private const string OpeningBrackets = "([{";
    private const string ClosingBrackets = ")]}";

    /// <summary>The ways to split a row into names. A header in a comment often has a separator of its own.</summary>
    public static IEnumerable<string[]> Splits(CsvRow row, char separator)
    {
        if (!row.IsMarked && separator != CsvRow.Spaces)
        {
            yield return row.Cells;
        }

        string text = CsvRow.WithoutMark(row.Text);
        if (row.IsMarked)
        {
            text = Caption().Replace(text, "");
        }

        // A comment is split again by the table's separator, now without its mark. Other separators are tried only if
        // the row does not have the table's own.
        bool usesSeparator = separator is not (CsvRow.Spaces or '\t') && row.Text.Contains(separator);
        foreach (char other in CsvSeparator.All)
        {
            bool isWorthTrying = other == separator ? row.IsMarked : !usesSeparator;
            if (!isWorthTrying || other == CsvRow.Spaces || !text.Contains(other))
            {
                continue;
            }

            string[] cells = CsvRow.Split(text, other);
            if (!IsProse(cells.SelectMany(cell => ColumnNames.WithoutUnit(cell).Split(' '))))
            {
                yield return cells;
            }
        }

        if (usesSeparator)
        {
            yield break;
        }

        string[] words = WithUnitsJoined(CsvRow.Split(RareMark().Replace(text, ""), CsvRow.Spaces));
        if (!IsProse(words))
        {
            yield return words;
        }

        // Aligned names may have single spaces inside.
        if (WideGap().IsMatch(text.Trim()))
        {
            yield return CsvRow.Split(WideGap().Replace(text.Trim(), "\t"), '\t');
        }
    }

    private static bool IsProse(IEnumerable<string> words) => words.Any(LinkingWord().IsMatch);

    /// <summary>Makes one heading of "v", "(m", "/", "s)", and of "v", "/", "m".</summary>
    private static string[] WithUnitsJoined(string[] words)
    {
        var headings = new List<string>();
        foreach (string word in words)
        {
            if (headings.Count > 0 && Continues(headings[^1], word))
            {
                headings[^1] += $" {word}";
            }
            else
            {
                headings.Add(word);
            }
        }

        return [.. headings];
    }

    /// <summary>Whether a word starts the unit of a heading, or goes on with one that is still open.</summary>
    private static bool Continues(string heading, string word)
    {
        if (heading.Length >= LongestHeading)
        {
            return false;
        }

        bool hasOpenBracket = heading.Count(OpeningBrackets.Contains) > heading.Count(ClosingBrackets.Contains);
        if (hasOpenBracket || heading.EndsWith('/'))
        {
            return true;
        }

        // In a row of units alone, each bracket is a heading of its own.
        bool startsUnit = OpeningBrackets.Contains(word[0]) || word[0] == '/';
        return startsUnit && !OpeningBrackets.Contains(heading[0]);
    }

    /// <summary>What may come before the names in a comment, as in "columns: x v".</summary>
    [GeneratedRegex(@"^(\p{L}[\p{L} ]{2,30}:\s+|(?i:fields|columns|variables)\s*[=:\s]\s*)")]
    private static partial Regex Caption();

    /// <summary>Words that belong in a sentence, and not in a list of names.</summary>
    [GeneratedRegex("^(and|vs\\.?|versus|against|of|the|at|in|for|from|with|are|initial|final|sampled|=|&)$")]
    private static partial Regex LinkingWord();

    /// <summary>Comment marks that can stand only before a header, since they might start data.</summary>
    [GeneratedRegex(@"^\s*[;*@'-]+\s")]
    private static partial Regex RareMark();

    [GeneratedRegex(@"\s{2,}")]
    private static partial Regex WideGap();
}
