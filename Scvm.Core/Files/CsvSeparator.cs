using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>Finds what parts the cells of a text table.</summary>
internal static partial class CsvSeparator
{
    /// <summary>The separators, in the order that breaks a tie.</summary>
    public const string All = ";\t|, ";

    /// <summary>The separator that the file declares, or else the one under which most cells are numbers.</summary>
    public static char Find(string path, List<string> lines, int? dimension)
    {
        string firstLine = lines.Find(line => !string.IsNullOrWhiteSpace(line)) ?? "";
        var declared = Declaration().Match(firstLine);
        if (declared.Success)
        {
            return declared.Groups[1].Value[0];
        }

        // The semicolon is tried even where there is none, since it then reads each line as a single cell.
        var trials = new List<(char Separator, CsvRow[] Rows)>();
        foreach (char separator in All)
        {
            if (separator == ';' || lines.Exists(line => line.Contains(separator)))
            {
                trials.Add((separator, [.. CsvRow.Parse(path, lines, separator)]));
            }
        }

        // Spaces also stand inside cells, so they yield to a separator that gives a whole table under a header.
        if (trials.Exists(trial => trial.Separator != CsvRow.Spaces && IsRectangleUnderWords(trial.Rows)))
        {
            trials.RemoveAll(trial => trial.Separator == CsvRow.Spaces);
        }

        var best = trials.MaxBy(trial => CsvRow.WithNumbers(trial.Rows).Sum(Score));
        bool mayBeOneColumn = best.Separator == ',' && dimension is null or 1;
        return mayBeOneColumn && HasDecimalCommas(path, best.Rows, dimension) ? ';' : best.Separator;
    }

    /// <summary>The count of a row's numbers, times the fraction of its cells that they make up.</summary>
    private static double Score(CsvRow row) => Math.Pow(row.Cells.Count(NumberText.IsNumber), 2) / row.Cells.Length;

    /// <summary>Whether the rows of numbers all have the same several columns, and a row above them has too.</summary>
    private static bool IsRectangleUnderWords(CsvRow[] rows)
    {
        CsvRow[] numeric = CsvRow.WithNumbers(rows);
        if (numeric.Length == 0 || numeric[0].Cells.Length < 2)
        {
            return false;
        }

        int width = numeric[0].Slots;
        var above = rows.Where(row => row.Line < numeric[0].Line && !row.IsMarked);
        return numeric.All(row => row.Slots == width) && above.Any(row => row.Cells.Length == width);
    }

    /// <summary>
    /// Decides a table whose every line reads both as two whole numbers and as one with a decimal comma.
    /// </summary>
    private static bool HasDecimalCommas(string path, CsvRow[] rows, int? dimension)
    {
        CsvRow[] unmarked = Array.FindAll(rows, row => !row.IsMarked);
        int first = Array.FindIndex(unmarked, row => row.HasNumber);
        if (first < 0)
        {
            return false;
        }

        CsvRow[] data = unmarked[first..];
        int headings = first > 0 ? unmarked[first - 1].Cells.Length : 0;
        bool readsAsOneColumn = data.All(row => NumberText.Parse(row.Text) is { Mark: not '.' });
        if (headings == 2 || !readsAsOneColumn)
        {
            return false;
        }

        if (data.Any(row => OnlyDecimal().IsMatch(row.Text)))
        {
            return true;
        }

        if (headings == 1 && dimension != 1)
        {
            throw new InputException(
                $"{path}, line {data[0].Line}: {InputFile.Quote(data[0].Text)} may be one number or two. "
                    + "Use decimal points, or a header with two names."
            );
        }

        return headings == 1;
    }

    /// <summary>A first line such as "sep=;", which spreadsheets understand.</summary>
    [GeneratedRegex(@"^[sS][eE][pP]=([\t -!#-~])$")]
    private static partial Regex Declaration();

    /// <summary>No whole number is written as 05 or as -0, so the commas in 1,05 and -0,5 mark decimals.</summary>
    [GeneratedRegex(@",0[0-9]|^\s*-0,")]
    private static partial Regex OnlyDecimal();
}
