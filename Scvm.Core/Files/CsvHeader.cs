using System.Text.RegularExpressions;

namespace Scvm;

/// <summary>A row above a table's numbers, split so that it has one heading for each column.</summary>
/// <param name="Row">The row.</param>
/// <param name="Headings">One for each column; empty for a column of row labels.</param>
internal sealed partial record CsvHeader(CsvRow Row, string[] Headings)
{
    // Only the comments nearest to the numbers can be their header.
    private const int MostRows = 250;

    /// <summary>Whether it may just as well be a remark that has the right number of words.</summary>
    public bool MayBeRemark => Row.IsMarked && Headings.Any(IsLongWord);

    /// <summary>Every way to read a row above the numbers so that it fits them, the likeliest first.</summary>
    public static CsvHeader[] Candidates(CsvHead head, int? dimension, IReadOnlyList<string>? names)
    {
        int Named(string[] headings) => names is null ? 0 : ColumnNames.CountNamed(headings, names);
        int mostSlots = head.Data.Max(row => row.Slots);

        // This gives a heading for each column, or null if the cells cannot be made to fit the rows below.
        string[]? Fitted(CsvRow row, string[] cells)
        {
            int missing = head.Width - cells.Length;
            if (missing <= 0)
            {
                return cells.Length <= mostSlots ? cells : null;
            }

            bool endsInEmptyHeadings = cells == row.Cells && row.Slots == head.Width;
            if (endsInEmptyHeadings && Named(cells) > 0)
            {
                return [.. cells, .. Enumerable.Repeat("", missing)];
            }

            bool hasSpareColumn = missing == 1 && head.Width > (dimension ?? 1);
            return hasSpareColumn && LeavesOutRowNames(row, cells, head) ? ["", .. cells] : null;
        }

        var found = new List<CsvHeader>();
        foreach (var row in Enumerable.Reverse(head.Above).Take(MostRows))
        {
            foreach (string[] cells in HeaderText.Splits(row, head.Separator))
            {
                bool mayBeHeader = Named(cells) > 0 || AreNames(cells);
                if (mayBeHeader && Fitted(row, cells) is { } headings)
                {
                    found.Add(new(row, headings));
                }
            }
        }

        // Names of variables count most. Then names go before units, and plain rows before comments.
        var ranked = found
            .OrderByDescending(header => Named(header.Headings))
            .ThenBy(header => CellText.AreUnits(header.Headings))
            .ThenBy(header => header.Row.IsMarked);
        return [.. ranked];
    }

    /// <summary>
    /// Refuses a table whose columns are about to be taken in order, if a row above them says otherwise: one that
    /// names variables but does not fit, or that lists them all in another order.
    /// </summary>
    public static void RequireNoneAgainstOrder(
        string path,
        CsvHead head,
        CsvHeader[] fitting,
        IReadOnlyList<string> names
    )
    {
        foreach (var row in head.Above.TakeLast(MostRows))
        {
            string place = $"{path}, line {row.Line}: {InputFile.Quote(row.Text)}";
            bool fits = fitting.Any(header => header.Row == row);
            var splits = fits ? [] : HeaderText.Splits(row, head.Separator);
            if (splits.FirstOrDefault(cells => IsMeantAsHeader(row, cells, names)) is { } misfit)
            {
                throw new InputException(
                    $"{place} has {misfit.Length} name(s), but the rows below have {head.Width} cell(s). "
                        + "Give each column one name."
                );
            }

            if (ColumnNames.ListsInAnotherOrder(row.Text, names))
            {
                throw new InputException(
                    $"{place} has the variables in another order, but does not head the columns with them. "
                        + "Put their bare names on a line above the numbers."
                );
            }
        }
    }

    private static bool AreNames(string[] cells)
    {
        bool isFromPandas = cells is ["", _, ..] && CsvHead.CountsFrom(0, cells[1..]);
        if (isFromPandas)
        {
            return true;
        }

        bool areAlike = cells.Length > 1 && cells.All(cell => cell == cells[0]);
        bool hasLetters = cells.Any(cell => cell.Any(char.IsLetter));
        return !areAlike && hasLetters && !cells.Any(NumberText.IsMeantAsNumber);
    }

    /// <summary>R gives no heading to its row names. They are quoted, or words, or the numbers of the rows.</summary>
    private static bool LeavesOutRowNames(CsvRow header, string[] headings, CsvHead head)
    {
        string[] labels = [.. head.Data.Select(row => row[0])];
        if (header.IsMarked || labels.Distinct().Count() < labels.Length)
        {
            return false;
        }

        static bool QuotesOnlyLabels(CsvRow row)
        {
            bool quotesEveryCell = row.Text.Count('"'.Equals) >= 2 * row.Slots;
            return row.Text.TrimStart().StartsWith('"') && !quotesEveryCell;
        }

        if (head.Data.All(QuotesOnlyLabels))
        {
            return true;
        }

        // Bare labels may have a heading after all, and then it is the last column that lacks one.
        bool areCounted = labels.Length > 1 && (CsvHead.CountsFrom(0, labels) || CsvHead.CountsFrom(1, labels));
        return (areCounted || head.IsText(0)) && !LabelHeading().IsMatch(headings[0]);
    }

    /// <summary>Whether cells that name a variable are a list of names, and not a sentence or a setting.</summary>
    private static bool IsMeantAsHeader(CsvRow row, string[] cells, IReadOnlyList<string> names)
    {
        int named = ColumnNames.CountNamed(cells, names);
        if (named == 0 || cells.Any(NumberText.IsMeantAsNumber))
        {
            return false;
        }

        bool hasOtherWords = cells.Any(cell => IsLongWord(cell) && ColumnNames.CountNamed([cell], names) == 0);
        return !hasOtherWords || (!row.IsMarked && named == names.Count);
    }

    private static bool IsLongWord(string cell) => ColumnNames.WithoutUnit(cell).Count(char.IsLetter) > 2;

    [GeneratedRegex(
        @"^(id|i|k|n|t|no\.?|nr\.?|index|row|step|time|name|label|sample|particle)$",
        RegexOptions.IgnoreCase
    )]
    private static partial Regex LabelHeading();
}
