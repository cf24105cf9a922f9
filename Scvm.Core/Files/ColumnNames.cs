using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>Matches a table's headings with the names of the variables.</summary>
internal static partial class ColumnNames
{
    /// <summary>Ever looser spellings of a name. The first one under which a variable has a heading decides.</summary>
    private static readonly Func<string, string>[] Spellings =
    [
        name => name,
        name => Symbol(name),
        name => Symbol(WithoutUnit(name)),
        Loosest,
    ];

    /// <summary>How many of the variables have a heading.</summary>
    public static int CountNamed(string[] headings, IReadOnlyList<string> names)
    {
        var present = headings.Select(Loosest).ToHashSet();
        return names.Count(name => present.Contains(Loosest(name)));
    }

    /// <summary>
    /// The named columns if the header has them all. Otherwise <paramref name="inOrder"/>, unless the header speaks
    /// against that.
    /// </summary>
    public static int[] Select(string path, string[] headings, IReadOnlyList<string> names, int[] inOrder)
    {
        int[] found = Find(path, headings, names);
        int missing = Array.IndexOf(found, -1);
        if (missing < 0)
        {
            return found;
        }

        // Python counts x0, x1 where Scvm counts x1, x2.
        if (inOrder.Index().All(column => Loosest(headings[column.Item]) == $"x{column.Index}"))
        {
            return inOrder;
        }

        if (SpeaksAgainstOrder(headings, names, found, inOrder))
        {
            throw new InputException(
                $"{path}: the header {InputFile.Quote(string.Join(", ", headings))} names some variables but "
                    + $"not '{names[missing]}', and their order is in doubt. Give each its bare name."
            );
        }

        return inOrder;
    }

    /// <summary>Whether a text mentions every variable, and not in their order.</summary>
    public static bool ListsInAnotherOrder(string text, IReadOnlyList<string> names)
    {
        string[] wanted = [.. names.Select(Loosest).Distinct()];
        string[] mentioned = [.. Words(text).Intersect(wanted)];
        return mentioned.Length == wanted.Length && !mentioned.SequenceEqual(wanted);
    }

    public static string WithoutUnit(string heading)
    {
        // A slash may start a unit, as in x/m, or belong to the name, as in dx/dt.
        string plain = NumberText.Plain(heading);
        var quotient = Quotient().Match(plain);
        bool isOverUnit = quotient.Success && CellText.AreUnits([quotient.Groups["unit"].Value]);
        return isOverUnit ? quotient.Groups["name"].Value : Unit().Replace(plain, "");
    }

    /// <summary>Whether a heading names or mentions a variable that the order would put in another column.</summary>
    private static bool SpeaksAgainstOrder(string[] headings, IReadOnlyList<string> names, int[] found, int[] inOrder)
    {
        // A heading such as "v_0" or "speed v" does not name a variable, but does say where it is.
        var wanted = names.Select(Loosest).ToHashSet();
        string[] MentionedIn(string heading) => [.. Words(WithoutUnit(heading)).Where(wanted.Contains).Distinct()];
        string[][] mentions = Array.ConvertAll(headings, MentionedIn);

        bool IsOutOfPlace(int variable)
        {
            int column = inOrder.Length == names.Count ? inOrder[variable] : -1;
            if (found[variable] >= 0)
            {
                return found[variable] != column;
            }

            string name = Loosest(names[variable]);
            if (column < 0 || mentions[column].Contains(name))
            {
                return false;
            }

            return mentions.Any(words => words.SequenceEqual([name]));
        }

        return Enumerable.Range(0, names.Count).Any(IsOutOfPlace);
    }

    /// <summary>For each variable its column, or −1.</summary>
    private static int[] Find(string path, string[] headings, IReadOnlyList<string> names)
    {
        int[] found = [.. names.Select(_ => -1)];
        foreach (var spell in Spellings)
        {
            var free = Enumerable.Range(0, headings.Length).Except(found).ToLookup(column => spell(headings[column]));
            foreach (int variable in Enumerable.Range(0, names.Count).Where(variable => found[variable] < 0))
            {
                int[] columns = [.. free[spell(names[variable])]];
                if (columns.Length > 1)
                {
                    throw new InputException(
                        $"{path}: '{names[variable]}' fits more than one column, "
                            + $"{InputFile.Quote(headings[columns[0]])} "
                            + $"and {InputFile.Quote(headings[columns[1]])}. Rename the one that is not meant."
                    );
                }

                if (columns.Length == 1 && found.Contains(columns[0]))
                {
                    throw new InputException(
                        $"{path}: the heading {InputFile.Quote(headings[columns[0]])} fits more than one variable. "
                            + "Give each its own name."
                    );
                }

                found[variable] = columns.FirstOrDefault(-1);
            }
        }

        return found;
    }

    /// <summary>One spelling for θ, theta and $\theta$, and for x[1], x_1 and x₁.</summary>
    private static string Symbol(string name) => Decoration().Replace(Spelling.SpellOut(NumberText.Plain(name)), "");

    /// <summary>The symbol without its unit and its primes, in lower case.</summary>
    private static string Loosest(string name) => Symbol(WithoutUnit(name)).Replace("'", "").ToLowerInvariant();

    private static IEnumerable<string> Words(string text) => Word().Matches(text).Select(word => Loosest(word.Value));

    // A unit ends a heading, in brackets or after "in". Brackets with only digits hold an index instead.
    [GeneratedRegex(@"(?<=\S)\s?((?<!_)[(\[{](?![0-9]+[)\]}]$).{1,30}[)\]}]| in .{1,30})$")]
    private static partial Regex Unit();

    [GeneratedRegex(@"^(?<name>[\w']+(\[[0-9]+\])?)\s*/\s*(?<unit>.+)$")]
    private static partial Regex Quotient();

    [GeneratedRegex(@"[\s_#$\\()\[\]{}]")]
    private static partial Regex Decoration();

    [GeneratedRegex(@"\p{L}[\p{L}\p{N}]*(\[[0-9]+\])?")]
    private static partial Regex Word();
}
