namespace Scvm;

/// <summary>
/// Which cells of a text table are coordinates, and which rows are points. A header must fit its rows, no row of data
/// is ever dropped, and a table that could be read in two ways is refused.
/// </summary>
internal sealed partial class CsvLayout
{
    private const int MostListed = 12;

    private readonly string path;
    private readonly CsvHead head;
    private readonly CsvHeader? header;
    private readonly IReadOnlyList<string>? names;

    public CsvLayout(string path, int? dimension, IReadOnlyList<string>? names)
    {
        this.path = path;
        this.names = names;
        head = CsvHead.Read(path, dimension, names);
        var candidates = CsvHeader.Candidates(head, dimension, names);
        header = candidates.FirstOrDefault();
        Width = header?.Headings.Length ?? head.Width;
        Columns = NumericColumns(head, header, dimension);
        if (names is not null && header is not null)
        {
            Columns = ColumnNames.Select(path, header.Headings, names, Columns);
        }

        if (names is not null && !NamesAll(header?.Headings ?? []))
        {
            CsvHeader.RequireNoneAgainstOrder(path, head, candidates, names);
        }

        RequireDimension(dimension);

        // Between spaces an empty cell leaves no trace, so only words at the end of a row may be left out.
        int lastNumeric = Enumerable.Range(0, Width).LastOrDefault(column => !head.IsText(column));
        FewestCells = Separator == CsvRow.Spaces ? lastNumeric + 1 : 0;
    }

    public char Separator => head.Separator;

    /// <summary>The number of columns.</summary>
    public int Width { get; }

    /// <summary>The fewest cells that a row of data may have.</summary>
    public int FewestCells { get; }

    /// <summary>The column of each coordinate.</summary>
    public int[] Columns { get; }

    /// <summary>The decimal mark of the first number that leaves no doubt about it.</summary>
    public char? DecimalMark
    {
        get
        {
            var numbers = head.Data.SelectMany(CoordinateCells).Select(NumberText.Parse);
            return numbers.FirstOrDefault(number => number is { Mark: not null, MayBeThousands: false })?.Mark;
        }
    }

    /// <summary>Whether the first column holds more than numbers.</summary>
    private bool HasLabels => head.Data.Any(row => !NumberText.IsNumber(row[0]));

    /// <summary>The columns that are left without row labels, empty columns and headed columns of words.</summary>
    public static int[] NumericColumns(CsvHead head, CsvHeader? header, int? dimension)
    {
        int width = header?.Headings.Length ?? head.Width;
        bool IsLeftOut(int column)
        {
            string? heading = header?.Headings[column];

            // pandas writes its index under an empty heading, and reads that back as "Unnamed: 0".
            bool isHeadedAsIndex = column == 0 && heading is "" or "Unnamed: 0";
            bool isRowLabel = isHeadedAsIndex && width > (dimension ?? 1);
            bool isEmpty = string.IsNullOrEmpty(heading) && head.IsBlank(column);
            bool isHeadedText = heading is not null && head.IsText(column);
            return isRowLabel || isEmpty || isHeadedText;
        }

        return [.. Enumerable.Range(0, width).Where(column => !IsLeftOut(column))];
    }

    /// <summary>What a user should be told, unless the table is simply all points and all coordinates.</summary>
    public IEnumerable<string> Notes()
    {
        string file = Path.GetFileName(path);
        if (!Columns.SequenceEqual(Enumerable.Range(0, Width)))
        {
            string Describe(int column) =>
                header is null ? $"{column + 1}" : $"{column + 1} {InputFile.Quote(header.Headings[column])}";
            string listed = string.Join(", ", Columns.Take(MostListed).Select(Describe));
            string ending = Columns.Length > MostListed ? ", ..." : ".";
            yield return $"Of the {Width} columns of '{file}', these were taken: {listed}{ending}";
        }

        if (head.Above.FirstOrDefault(IsDescription) is { } description)
        {
            yield return $"Line {description.Line} of '{file}', {InputFile.Quote(description.Text)}, "
                + "was taken as part of the header.";
        }
    }

    private string[] CoordinateCells(CsvRow row) => Array.ConvertAll(Columns, column => row[column]);

    private bool NamesAll(string[] headings) =>
        names is not null && ColumnNames.CountNamed(headings, names) == names.Count;

    private void RequireDimension(int? dimension)
    {
        if (Columns.Length > 0 && Columns.Length == (dimension ?? Columns.Length))
        {
            return;
        }

        string advice = "";
        if (dimension == 1 && Separator == ',' && Width == 2)
        {
            advice = " If the comma is a decimal mark, put the variable's name on a line above.";
        }
        else if (Columns.Length > dimension && names is not null)
        {
            advice = $" Remove the others, or head the ones to use with {string.Join(", ", names.Take(MostListed))}.";
        }

        throw new InputException(
            $"{path}, line {head.Data[0].Line}: {InputFile.Quote(head.Data[0].Text)} has {Columns.Length} column(s) "
                + $"of numbers, but a point needs {dimension ?? 1}.{advice}"
        );
    }
}
