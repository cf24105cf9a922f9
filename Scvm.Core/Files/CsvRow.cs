using System.Text;
using System.Text.RegularExpressions;
using CsvHelper;

namespace Scvm;

/// <summary>One record of a text table, as the CSV parser splits it.</summary>
/// <param name="Line">The line on which it starts. A quoted cell may go on over further lines.</param>
/// <param name="Text">The record as it is written.</param>
/// <param name="Cells">Its cells, unquoted and trimmed, without empty ones at the end.</param>
/// <param name="Slots">The number of its cells, with those empty ones.</param>
/// <param name="HasOpenQuote">Whether a stray quote has made it swallow the lines that follow.</param>
internal sealed partial record CsvRow(long Line, string Text, string[] Cells, int Slots, bool HasOpenQuote)
{
    /// <summary>As a separator, a space stands for any run of spaces and tabs.</summary>
    public const char Spaces = ' ';

    /// <summary>Whether it starts as a comment does. It may still be a header, or data.</summary>
    public bool IsMarked => StartsWithMark(Text);

    /// <summary>Whether its comment mark is part of a word, as in #N/A or #2.</summary>
    public bool HasJoinedMark => IsMarked && Mark().Match(Text).Groups["gap"].Length == 0;

    public bool HasNumber => Cells.Any(NumberText.IsMeantAsNumber);

    /// <summary>The cell in a column; empty beyond the end of the row.</summary>
    public string this[int column] => column < Cells.Length ? Cells[column] : "";

    public static bool StartsWithMark(string text) =>
        text.AsSpan().TrimStart() is ['#' or '%' or '!', ..] or ['/', '/', ..];

    public static string WithoutMark(string text) => Mark().Replace(text, "");

    /// <summary>
    /// The rows that hold a number. Those that start like comments count only if there are no others, as when every id
    /// starts with #.
    /// </summary>
    public static CsvRow[] WithNumbers(CsvRow[] rows)
    {
        CsvRow[] unmarked = Array.FindAll(rows, row => !row.IsMarked && row.HasNumber);
        return unmarked.Length > 0 ? unmarked : Array.FindAll(rows, row => row.HasJoinedMark && row.HasNumber);
    }

    /// <summary>The records of these lines, as they are asked for. Those with no content are left out.</summary>
    public static IEnumerable<CsvRow> Parse(string path, IEnumerable<string> lines, char separator)
    {
        var openQuotes = new HashSet<long>();
        var options = new CsvReaderOptions
        {
            Separator = separator,
            HasHeader = false,
            TrimWhitespace = true,
            TrackLineNumbers = true,
            BufferSize = 1 << 12,
            MaxRecordSize = 4 * TextFile.MaxLineLength,
            OnMalformedRecord = fault =>
            {
                if (SwallowsLines(fault))
                {
                    openQuotes.Add(fault.LineNumber);
                }
            },
        };

        using var text = new LineReader(Prepared(lines, separator));
        using var parser = CsvReader.Create(text, options);
        while (Advance(parser, path))
        {
            string[] all = Array.ConvertAll(parser.Current.ToArray(), cell => cell.Trim());
            string[] slots = separator == Spaces ? Array.FindAll(all, cell => cell != "") : all;
            int lastFilled = Array.FindLastIndex(slots, cell => cell != "");
            string[] cells = slots[..(lastFilled + 1)];
            bool hasOpenQuote = openQuotes.Remove(parser.LineNumber);
            if (cells.Length > 0)
            {
                string written = Encoding.UTF8.GetString(parser.RawRecord);
                yield return new(parser.LineNumber, written, cells, slots.Length, hasOpenQuote);
            }
        }
    }

    /// <summary>The cells of a single record.</summary>
    public static string[] Split(string text, char separator) =>
        Parse("", [text], separator).FirstOrDefault()?.Cells ?? [];

    private static bool SwallowsLines(CsvMalformedRecord fault) =>
        fault.Reason switch
        {
            CsvMalformedReason.UnterminatedQuote => true,
            CsvMalformedReason.TextAfterClosingQuote => fault.RawRecord.Contains('\n'),
            _ => false,
        };

    private static bool Advance(CsvReader parser, string path)
    {
        try
        {
            return parser.Read();
        }
        catch (CsvFormatException error)
        {
            throw new InputException($"{path}, line {error.LineNumber}: a quote opens here and is not closed.", error);
        }
    }

    /// <summary>
    /// Turns tabs into spaces where spaces separate, and keeps a lone quote in a comment from opening a cell.
    /// </summary>
    private static IEnumerable<string> Prepared(IEnumerable<string> lines, char separator)
    {
        bool isInQuotes = false;
        foreach (string line in lines)
        {
            string prepared = separator == Spaces ? line.Replace('\t', ' ') : line;
            if (int.IsOddInteger(line.AsSpan().Count('"')))
            {
                bool isComment = !isInQuotes && Mark().Match(line).Groups["gap"].Length > 0;
                if (isComment)
                {
                    prepared = prepared.Replace('"', '\'');
                }
                else
                {
                    isInQuotes = !isInQuotes;
                }
            }

            yield return prepared;
        }
    }

    [GeneratedRegex(@"^\s*([#%!]+|//+)(?<gap>\s*)")]
    private static partial Regex Mark();

    /// <summary>Hands decoded lines to the parser, which wants a reader.</summary>
    private sealed class LineReader(IEnumerable<string> lines) : TextReader
    {
        private readonly IEnumerator<string> source = lines.GetEnumerator();
        private ReadOnlyMemory<char> rest;

        public override int Read(char[] buffer, int index, int count) => Read(buffer.AsSpan(index, count));

        public override int Read(Span<char> buffer)
        {
            int filled = 0;
            while (filled < buffer.Length)
            {
                if (rest.IsEmpty)
                {
                    if (!source.MoveNext())
                    {
                        break;
                    }

                    rest = (source.Current + "\n").AsMemory();
                }

                int count = Math.Min(rest.Length, buffer.Length - filled);
                rest.Span[..count].CopyTo(buffer[filled..]);
                rest = rest[count..];
                filled += count;
            }

            return filled;
        }

        protected override void Dispose(bool disposing)
        {
            source.Dispose();
            base.Dispose(disposing);
        }
    }
}
