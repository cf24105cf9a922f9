namespace Scvm;

/// <summary>Reads points from a text table, one row at a time.</summary>
internal static class CsvFile
{
    public static IEnumerable<double[]> Rows(
        string path,
        int? dimension,
        IReadOnlyList<string>? names,
        Action<string>? tell
    )
    {
        var layout = new CsvLayout(path, dimension, names);
        foreach (string note in layout.Notes())
        {
            tell?.Invoke(note);
        }

        char? mark = layout.DecimalMark;
        bool hasMetMarkedRow = false;
        foreach (var row in CsvRow.Parse(path, TextFile.Lines(path).Select(line => line.Text), layout.Separator))
        {
            if (row.HasOpenQuote || HidesPoint(row, layout))
            {
                throw OpenQuote(path, row);
            }

            if (!layout.IsData(row))
            {
                continue;
            }

            var point = Point(path, row, layout, ref mark);
            if (row.IsMarked && !hasMetMarkedRow)
            {
                hasMetMarkedRow = true;
                tell?.Invoke(
                    $"Rows of '{Path.GetFileName(path)}' such as line {row.Line} start like comments, "
                        + "but were read as points."
                );
            }

            yield return point;
        }
    }

    public static InputException OpenQuote(string path, CsvRow row) =>
        new($"{path}, line {row.Line}: a quote opens here and is not closed in its row. Close it, or remove it.");

    /// <summary>Whether a quoted cell holds a whole further row, as it does between two ditto marks.</summary>
    private static bool HidesPoint(CsvRow row, CsvLayout layout)
    {
        if (!row.Text.Contains('\n'))
        {
            return false;
        }

        bool dropsEmptyCells = layout.Separator == CsvRow.Spaces;
        var splitting = dropsEmptyCells ? StringSplitOptions.RemoveEmptyEntries : StringSplitOptions.None;
        bool IsPoint(string line)
        {
            string[] cells = line.Split(layout.Separator, splitting);
            return cells.Length == layout.Width && layout.Columns.All(column => NumberText.IsNumber(cells[column]));
        }

        return row.Text.Split('\n').Count(IsPoint) > 1;
    }

    /// <summary>The coordinates in a row. The first decimal mark that is met becomes that of the table.</summary>
    private static double[] Point(string path, CsvRow row, CsvLayout layout, ref char? mark)
    {
        if (row.Cells.Length > layout.Width || row.Cells.Length < layout.FewestCells)
        {
            throw new InputException(
                $"{path}, line {row.Line}: the row has {row.Cells.Length} cells, "
                    + $"but the table has {layout.Width} columns."
            );
        }

        if (CellText.IsTotal(row[0]))
        {
            throw new InputException(
                $"{path}, line {row.Line}: {InputFile.Quote(row[0])} seems to sum up the other rows. "
                    + "Remove the row, or rename it."
            );
        }

        var point = new double[layout.Columns.Length];
        for (int j = 0; j < point.Length; j++)
        {
            string cell = row[layout.Columns[j]];
            var number = NumberText.Parse(cell);
            if (Fault(cell, number, mark, layout.Separator) is { } fault)
            {
                throw new InputException($"{path}, line {row.Line}, column {layout.Columns[j] + 1}: {fault}");
            }

            point[j] = number!.Value.Value;
            mark ??= number.Value.Mark;
        }

        return point;
    }

    /// <summary>Why a cell is no coordinate in a table with this decimal mark; null if it is one.</summary>
    private static string? Fault(string cell, NumberText? parsed, char? mark, char separator)
    {
        if (cell == "")
        {
            return "a number is missing. Fill it in, or remove the row.";
        }

        if (parsed is not { } number)
        {
            return $"{InputFile.Quote(cell)} is not a number. Correct it, or remove the row.";
        }

        if (!double.IsFinite(number.Value))
        {
            return $"{InputFile.Quote(cell)} is not a finite number. Correct it, or remove the row.";
        }

        // Semicolons part the cells where commas are decimal marks, so with them 1,234 is not in doubt.
        bool commaIsDecimal = mark is null ? separator == ';' : mark == ',';
        if (number.MayBeThousands && !commaIsDecimal)
        {
            return $"the comma in {InputFile.Quote(cell)} may mark decimals or thousands. "
                + "Save the table with decimal points and no grouping.";
        }

        if (number.Mark is not null && mark is not null && number.Mark != mark)
        {
            return $"{InputFile.Quote(cell)} has a '{number.Mark}', but the table's decimal mark is '{mark}'. "
                + "Use one mark throughout, and no grouping.";
        }

        return null;
    }
}
