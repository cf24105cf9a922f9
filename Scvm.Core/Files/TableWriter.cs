using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;

namespace Scvm;

/// <summary>Writes a table from rows that are produced as it goes, so memory does not grow with their number.</summary>
internal static class TableWriter
{
    private const int BlockCharacters = 1 << 15;

    /// <summary>
    /// Writes CSV or NPY, by the extension. The file appears whole or not at all, and an older one survives a failure.
    /// </summary>
    public static void Write(string path, IReadOnlyList<string> names, IEnumerable<double[]> rows)
    {
        if (Path.GetExtension(path).Equals(".npy", StringComparison.OrdinalIgnoreCase))
        {
            OutputFile.Write(path, stream => WriteNpy(stream, names, rows));
        }
        else
        {
            ReplaceCsv(path, ".csv or .npy", names, writer => Write(writer, names, rows));
        }
    }

    /// <summary>Writes CSV with a header. Every number reads back to the same bits.</summary>
    public static void Write(TextWriter writer, IReadOnlyList<string> names, IEnumerable<double[]> rows) =>
        WriteCsv(writer, names, Checked(names, rows).Select(row => row.Select(Number)));

    /// <summary>Writes a CSV file whose cells are text, numbers or null for an empty one.</summary>
    public static void WriteCells(string path, IReadOnlyList<string> names, IEnumerable<object?[]> rows) =>
        ReplaceCsv(path, ".csv", names, writer => WriteCells(writer, names, rows));

    /// <summary>Writes CSV whose cells are text, numbers or null for an empty one.</summary>
    public static void WriteCells(TextWriter writer, IReadOnlyList<string> names, IEnumerable<object?[]> rows) =>
        WriteCsv(writer, names, rows.Select(row => row.Select(Cell)));

    private static string Cell(object? value) =>
        value switch
        {
            double number => Number(number),
            int or long or float => Convert.ToString(value, CultureInfo.InvariantCulture)!,
            _ => Text(Convert.ToString(value, CultureInfo.InvariantCulture) ?? ""),
        };

    private static string Number(double value) =>
        value switch
        {
            double.PositiveInfinity => "inf",
            double.NegativeInfinity => "-inf",
            _ => value.ToString("R", CultureInfo.InvariantCulture),
        };

    // A spreadsheet would run a cell that starts like a formula, and make a number or a date of one that starts with a
    // digit. An apostrophe before it prevents both.
    private static string Text(string text)
    {
        bool wouldBeInterpreted = text.TrimStart() is ['=' or '+' or '-' or '@' or (>= '0' and <= '9'), ..];
        string inert = wouldBeInterpreted ? "'" + text : text;
        bool needsQuotes = inert.Any(",;\"\t\r\n".Contains);
        return needsQuotes ? $"\"{inert.Replace("\"", "\"\"")}\"" : inert;
    }

    private static IEnumerable<double[]> Checked(IReadOnlyList<string> names, IEnumerable<double[]> rows)
    {
        long number = 0;
        foreach (double[] row in rows)
        {
            number++;
            ArgumentOutOfRangeException.ThrowIfNotEqual(row.Length, names.Count);
            int column = Array.FindIndex(row, double.IsNaN);
            if (column >= 0)
            {
                throw new NumericalException(
                    $"The result '{names[column]}' in row {number} is not a number, so the table was not written."
                );
            }

            yield return row;
        }
    }

    private static void WriteCsv(TextWriter writer, IReadOnlyList<string> names, IEnumerable<IEnumerable<string>> rows)
    {
        // Standard output flushes at every write, so lines go out in blocks.
        var block = new StringBuilder();
        foreach (var row in rows.Prepend(names.Select(Text)))
        {
            block.AppendJoin(',', row).Append('\n');
            if (block.Length > BlockCharacters)
            {
                writer.Write(block.ToString());
                block.Clear();
            }
        }

        writer.Write(block.ToString());
        writer.Flush();
    }

    private static void WriteNpy(Stream stream, IReadOnlyList<string> names, IEnumerable<double[]> rows)
    {
        long count = 0;
        stream.Write(NpyFile.Header(count, names.Count));
        foreach (double[] row in Checked(names, rows))
        {
            stream.Write(MemoryMarshal.AsBytes(row.AsSpan()));
            count++;
        }

        stream.Position = 0;
        stream.Write(NpyFile.Header(count, names.Count));
    }

    private static void ReplaceCsv(string path, string allowed, IReadOnlyList<string> names, Action<TextWriter> write)
    {
        if (!Path.GetExtension(path).Equals(".csv", StringComparison.OrdinalIgnoreCase))
        {
            throw new InputException($"The name of the output file must end in {allowed}, but it is '{path}'.");
        }

        // Spreadsheets need the byte-order mark to show Greek names, while some scripts trip over it, so only such
        // names get one.
        bool needsMark = !names.All(name => Ascii.IsValid(name));
        var encoding = new UTF8Encoding(needsMark);
        OutputFile.Write(path, stream => write(new StreamWriter(stream, encoding)));
    }
}
