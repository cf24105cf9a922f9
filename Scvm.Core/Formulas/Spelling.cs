namespace Scvm;

/// <summary>Compares the spellings of names, and makes suggestions for misspelt ones.</summary>
internal static class Spelling
{
    // Only the start of a very long word is compared.
    private const int ComparedLetters = 64;

    // The micro and ohm signs, and the variant forms of typesetting, stand for the letters below them.
    private const string Variants = "\u00B5ϵϑϕϱς\u2126";
    private const string PlainVariants = "μεθφρσΩ";

    private const string GreekLetters = "αβγδεζηθικλμνξοπρστυφχψω";
    private static readonly string[] GreekNames = (
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu "
        + "nu xi omicron pi rho sigma tau upsilon phi chi psi omega"
    ).Split(' ');

    /// <summary>One spelling for γ and gamma, for x₁ and x1, and for the look-alikes of Greek letters.</summary>
    public static string SpellOut(string name) => string.Concat(name.Select(SpellOutLetter));

    /// <summary>
    /// The candidate that the word most likely meant, or null if none is close. Letter case counts only in a tie.
    /// </summary>
    public static string? Nearest(string word, IEnumerable<string> candidates)
    {
        // About one edit is allowed for every three letters.
        int mostEdits = Math.Clamp((word.Length + 1) / 3, 1, 3);
        string lowerCase = word.ToLowerInvariant();
        int Edits(string name) => Distance(lowerCase, name.ToLowerInvariant());

        bool IsClose(string name)
        {
            if (Math.Abs(name.Length - word.Length) > mostEdits)
            {
                return false;
            }

            // A name that shares no letter with the word is not close, however short both are.
            int edits = Edits(name);
            return edits <= mostEdits && edits < Math.Max(word.Length, name.Length);
        }

        var close = candidates.Where(name => Abbreviates(word, name) || IsClose(name));
        return close.OrderBy(Edits).ThenBy(name => Distance(word, name)).FirstOrDefault();
    }

    /// <summary>" Did you mean 'name'?", to end a message with; empty if no candidate is close.</summary>
    public static string Suggestion(string word, IEnumerable<string> candidates) =>
        Nearest(word, candidates) is { } name ? $" Did you mean '{name}'?" : "";

    /// <summary>The fewest insertions, deletions, replacements and swaps of neighbours that turn a into b.</summary>
    public static int Distance(string a, string b)
    {
        int rows = Math.Min(a.Length, ComparedLetters);
        int columns = Math.Min(b.Length, ComparedLetters);

        // Entry [i, j] is the distance between the first i letters of a and the first j letters of b.
        var edits = new int[rows + 1, columns + 1];
        for (int i = 0; i <= rows; i++)
        {
            for (int j = 0; j <= columns; j++)
            {
                if (i == 0 || j == 0)
                {
                    edits[i, j] = i + j;
                    continue;
                }

                int byReplacing = edits[i - 1, j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1);
                int byInsertingOrDeleting = Math.Min(edits[i - 1, j], edits[i, j - 1]) + 1;
                edits[i, j] = Math.Min(byReplacing, byInsertingOrDeleting);

                bool havePairs = i > 1 && j > 1;
                if (havePairs && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                {
                    edits[i, j] = Math.Min(edits[i, j], edits[i - 2, j - 2] + 1);
                }
            }
        }

        return edits[rows, columns];
    }

    private static bool Abbreviates(string word, string name) =>
        word.Length >= 3 && name.StartsWith(word, StringComparison.OrdinalIgnoreCase);

    private static string SpellOutLetter(char letter)
    {
        if (letter is >= '₀' and <= '₉')
        {
            return $"{letter - '₀'}";
        }

        int variant = Variants.IndexOf(letter, StringComparison.Ordinal);
        char plain = variant >= 0 ? PlainVariants[variant] : letter;
        int greek = GreekLetters.IndexOf(char.ToLowerInvariant(plain), StringComparison.Ordinal);
        if (greek < 0)
        {
            return $"{plain}";
        }

        string name = GreekNames[greek];
        return char.IsUpper(plain) ? char.ToUpperInvariant(name[0]) + name[1..] : name;
    }
}
