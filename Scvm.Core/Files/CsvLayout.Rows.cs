namespace Scvm;

// Tells the rows that are points from comments, units, ruled lines and repeated headers.
internal sealed partial class CsvLayout
{
    /// <summary>Whether a row must give a point. If it then holds none, the table is refused.</summary>
    public bool IsData(CsvRow row)
    {
        if (row.Line <= header?.Row.Line && !IsSpreadsheetError(row))
        {
            return false;
        }

        if (row.IsMarked)
        {
            return IsMarkedData(row);
        }

        if (row.Line < head.Data[0].Line)
        {
            return IsDamagedData(row);
        }

        // Files that were joined repeat their titles and headers.
        bool IsRepeatOf(CsvRow above) => above.Cells.AsSpan().SequenceEqual(row.Cells) && !IsDamagedData(above);
        return !Array.Exists(head.Above, IsRepeatOf);
    }

    private static bool IsSpreadsheetError(CsvRow row) => row.IsMarked && CellText.IsErrorValue(row[0]);

    // Dashes between commas or semicolons are no ruled line: they stand for missing numbers.
    private static bool IsRule(CsvRow row)
    {
        bool hasLine = row.Text.Contains("---") || row.Text.Contains("===");
        return hasLine && row.Text.All("-=+:| \t".Contains);
    }

    /// <summary>Whether a row is a comment, a ruled line or a row of units.</summary>
    private bool IsAnnotation(CsvRow row) => row.IsMarked || IsRule(row) || CellText.AreUnits(CoordinateCells(row));

    /// <summary>Whether a row between the header and the numbers holds words that describe the columns.</summary>
    private bool IsDescription(CsvRow row)
    {
        bool isBelowHeader = row.Line > header?.Row.Line;
        return isBelowHeader && !IsAnnotation(row) && !IsDamagedData(row);
    }

    /// <summary>Whether a row above the first numbers is a point that has lost its numbers.</summary>
    private bool IsDamagedData(CsvRow row)
    {
        if (row.Line <= header?.Row.Line || IsAnnotation(row))
        {
            return false;
        }

        string[] cells = CoordinateCells(row);
        if (header is null)
        {
            return row.Cells.Length == Width && cells.All(cell => cell is "-" || CellText.IsPlaceholder(cell));
        }

        bool areAlike = cells.All(cell => cell == cells[0]);
        var words = cells.SelectMany(cell => cell.Split(' '));
        return areAlike || cells.Any(CellText.IsPlaceholder) || words.Any(NumberText.IsMeantAsNumber);
    }

    /// <summary>Tells a comment from a row whose first cell merely starts like one.</summary>
    private bool IsMarkedData(CsvRow row)
    {
        if (IsSpreadsheetError(row) || IsDamagedMarkedData(row))
        {
            return true;
        }

        string[] others = [.. Columns.Where(column => column > 0).Select(column => row[column])];
        if (row.Cells.Length > Width || !others.Any(NumberText.IsMeantAsNumber))
        {
            RequireNoOtherHeader(row);
            return false;
        }

        // Between spaces, a mark that stands alone is no part of a cell.
        if (Separator == CsvRow.Spaces && (!row.HasJoinedMark || row.Cells.Length < FewestCells))
        {
            return false;
        }

        string first = CsvRow.WithoutMark(row[0]);
        var number = NumberText.Parse(first);
        if (Columns.Contains(0))
        {
            // A number after the mark is a point that was struck out, and "#dt 0.1" is a setting.
            bool isSetting = Separator == CsvRow.Spaces && first.Any(char.IsLower);
            return row.HasJoinedMark && number is null && !isSetting;
        }

        if (HasLabels && row.HasJoinedMark)
        {
            return true;
        }

        bool isStruckOut = !HasLabels && (!row.HasJoinedMark || number is { Mark: not null });
        if (isStruckOut)
        {
            return false;
        }

        throw new InputException(
            $"{path}, line {row.Line}: {InputFile.Quote(row.Text)} may be a comment or a point. "
                + "Remove the line, or its first character."
        );
    }

    /// <summary>
    /// Whether a row has all its separators, and either an id such as #4 or an error value in every cell.
    /// </summary>
    private bool IsDamagedMarkedData(CsvRow row)
    {
        bool hasAllSeparators = Separator != CsvRow.Spaces && Width > 1 && row.Slots >= Width;
        if (!hasAllSeparators || !row.HasJoinedMark)
        {
            return false;
        }

        bool startsWithLabel = !Columns.Contains(0) && HasLabels;
        bool looksLikeId = row[0].Any(char.IsAsciiDigit) && !row[0].Contains(' ');
        return (startsWithLabel && looksLikeId) || CoordinateCells(row).All(cell => cell.StartsWith('#'));
    }

    /// <summary>Refuses a comment among the numbers that heads the columns in another order.</summary>
    private void RequireNoOtherHeader(CsvRow row)
    {
        if (names is null || row.Line < head.Data[0].Line)
        {
            return;
        }

        string[] words = row.Text.Split([.. CsvSeparator.All]);
        if (!NamesAll(words))
        {
            return;
        }

        foreach (string[] headings in HeaderText.Splits(row, Separator))
        {
            bool isHeader = headings.Length == Width && NamesAll(headings);
            if (isHeader && !ColumnNames.Select(path, headings, names, Columns).SequenceEqual(Columns))
            {
                throw new InputException(
                    $"{path}, line {row.Line}: {InputFile.Quote(row.Text)} heads the columns in another order than "
                        + "above. Keep one order throughout."
                );
            }
        }
    }
}
