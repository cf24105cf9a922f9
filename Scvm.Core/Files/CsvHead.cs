namespace Scvm;

/// <summary>
/// The start of a text table: its separator, the rows above its numbers, and the first rows of numbers.
/// </summary>
/// <param name="Separator">What parts the cells.</param>
/// <param name="Above">Titles, comments, the header and units.</param>
/// <param name="Data">One or more rows of numbers.</param>
internal sealed record CsvHead(char Separator, CsvRow[] Above, CsvRow[] Data)
{
    // The start ends at the first of these limits. Blank lines and comments count as lines, but not as rows.
    private const int MostRows = 200;
    private const int MostLines = 20_000;
    private const int MostCharacters = 4 << 20;

    /// <summary>The usual number of cells in a row of numbers.</summary>
    public int Width { get; } = UsualWidth(Data);

    public static CsvHead Read(string path, int? dimension, IReadOnlyList<string>? names)
    {
        var lines = FirstLines(path);
        char separator = CsvSeparator.Find(path, lines, dimension);
        CsvRow[] rows = [.. CsvRow.Parse(path, lines, separator)];
        int start = EndOfPreamble(rows, names);
        CsvRow[] numeric = CsvRow.WithNumbers(rows[start..]);
        if (numeric.Length == 0)
        {
            throw NoNumbers(path, rows);
        }

        // A title may hold a number, but is not shaped like a row.
        int width = UsualWidth(numeric);
        bool IsTitle(CsvRow row) =>
            row.Cells.Length != width && !NumberText.IsMeantAsNumber(row.Cells.First(cell => cell != ""));
        CsvRow[] data = [.. numeric.Skip(StartsWithPandasHeader(numeric) ? 1 : 0).SkipWhile(IsTitle)];
        if (data.Length == 0)
        {
            throw new InputException($"'{path}' holds no rows of numbers below line {numeric[0].Line}.");
        }

        if (data[0] == rows[0] && StartsWithColumnNumbers(data))
        {
            throw new InputException(
                $"{path}, line {data[0].Line}: {InputFile.Quote(data[0].Text)} may be a point or "
                    + "column numbers. Put names above it or in its place."
            );
        }

        return new(separator, [.. rows.TakeWhile(row => row != data[0])], data);
    }

    /// <summary>Whether the cells are the whole numbers from <paramref name="first"/> up.</summary>
    public static bool CountsFrom(int first, IEnumerable<string> cells) =>
        cells.Index().All(cell => cell.Item == $"{first + cell.Index}");

    public bool IsBlank(int column) => Data.All(row => row[column] == "");

    /// <summary>Whether a column holds words, and nothing that is meant as a number.</summary>
    public bool IsText(int column) => !IsBlank(column) && !Data.Any(row => NumberText.IsMeantAsNumber(row[column]));

    private static int UsualWidth(CsvRow[] rows) => rows.CountBy(row => row.Cells.Length).MaxBy(pair => pair.Value).Key;

    private static List<string> FirstLines(string path)
    {
        var lines = new List<string>();
        int rows = 0;
        int characters = 0;
        foreach (var (_, text) in TextFile.Lines(path))
        {
            lines.Add(text);
            characters += text.Length;
            rows += string.IsNullOrWhiteSpace(text) || CsvRow.StartsWithMark(text) ? 0 : 1;
            if (rows == MostRows || lines.Count == MostLines || characters > MostCharacters)
            {
                break;
            }
        }

        return lines;
    }

    private static InputException NoNumbers(string path, CsvRow[] rows)
    {
        if (Array.Find(rows, row => row.HasOpenQuote) is { } open)
        {
            return CsvFile.OpenQuote(path, open);
        }

        string opening = rows.Length > 0 ? $"; it starts with {InputFile.Quote(rows[0].Text)}" : "";
        return new($"'{path}' holds no rows of numbers{opening}.");
    }

    /// <summary>The number of rows up to one that names every variable, if no row above it could be a point.</summary>
    private static int EndOfPreamble(CsvRow[] rows, IReadOnlyList<string>? names)
    {
        if (names is null || names.Any(NumberText.IsMeantAsNumber))
        {
            return 0;
        }

        for (int i = 0; i < rows.Length; i++)
        {
            if (rows[i].IsMarked)
            {
                continue;
            }

            if (ColumnNames.CountNamed(rows[i].Cells, names) == names.Count)
            {
                return i + 1;
            }

            if (rows[i].Cells.Count(NumberText.IsMeantAsNumber) >= names.Count)
            {
                break;
            }
        }

        return 0;
    }

    // pandas heads an array with ",0,1", above an index that is never empty.
    private static bool StartsWithPandasHeader(CsvRow[] rows)
    {
        if (rows.Length < 2)
        {
            return false;
        }

        bool hasUnnamedIndex = rows[0][0] == "" && rows[1][0] != "";
        return hasUnnamedIndex && CountsFrom(0, rows[0].Cells[1..]);
    }

    // Without its index, that header is "0,1". It stands out only among many rows that all have decimals.
    private static bool StartsWithColumnNumbers(CsvRow[] rows)
    {
        const int ManyRows = 10;
        static bool HasDecimals(CsvRow row) => row.Cells.All(cell => cell.Contains('.'));

        bool firstRowCounts = rows[0].Cells.Length > 1 && CountsFrom(0, rows[0].Cells);
        return firstRowCounts && rows.Length > ManyRows && rows.Skip(1).All(HasDecimals);
    }
}
