using System.Buffers;
using System.Text;
using System.Text.RegularExpressions;
using System.Text.Unicode;

namespace Scvm;

/// <summary>
/// The one place where text is decoded: UTF-8, UTF-16 and UTF-32 by their marks, unmarked UTF-16, and otherwise
/// Windows-1252.
/// </summary>
internal static partial class TextFile
{
    public const int MaxBytes = 64 << 20;
    public const int MaxLineLength = 1 << 20;
    private const int WesternCodePage = 1252;

    // The encoding of a file that is read by lines follows from this many bytes, and UTF-16 shows within far fewer.
    private const int SniffedBytes = 1 << 20;
    private const int SniffedForUtf16 = 4096;

    // Concatenated files leave byte-order marks in the middle, and old tools end a file with Ctrl-Z.
    private static readonly char[] Debris = ['\uFEFF', '\u001A'];

    /// <summary>The whole text, with every line end as \n. It is refused where its letters are in doubt.</summary>
    public static string Read(string path, int maxBytes = MaxBytes)
    {
        using var stream = InputFile.Open(path, maxBytes);
        using var reader = Decode(stream, path, maxBytes);
        string text = InputFile.Guard(path, reader.ReadToEnd);
        if (text.Contains('\0'))
        {
            throw NotText(path);
        }

        text = text.Trim(Debris).Replace("\r\n", "\n").Replace('\r', '\n');
        int doubtful = FirstDoubtfulLetter(text, reader.CurrentEncoding);
        if (doubtful >= 0)
        {
            int line = text.AsSpan(0, doubtful).Count('\n') + 1;
            throw new InputException(
                $"{path}, line {line}: the letters here are in an unknown or mixed encoding. Save the file as UTF-8."
            );
        }

        return text;
    }

    /// <summary>The lines with their numbers, read as they are asked for.</summary>
    public static IEnumerable<(long Number, string Text)> Lines(string path, long maxBytes = long.MaxValue)
    {
        using var stream = InputFile.Open(path, maxBytes);
        using var reader = Decode(stream, path, SniffedBytes);
        var buffer = new char[1 << 14];
        int Refill() => InputFile.Guard(path, () => reader.Read(buffer));

        var line = new StringBuilder();
        long number = 1;
        bool followsReturn = false;
        for (int count = Refill(); count > 0; count = Refill())
        {
            int start = 0;
            while (start < count)
            {
                // A piece runs up to the next line end. If there is none, its line goes on in the next buffer.
                int found = buffer.AsSpan(start, count - start).IndexOfAny('\r', '\n', '\0');
                int length = found >= 0 ? found : count - start;
                char? ending = found >= 0 ? buffer[start + found] : null;
                if (ending == '\0')
                {
                    throw NotText(path);
                }

                line.Append(buffer, start, length);
                if (line.Length > MaxLineLength)
                {
                    throw new InputException(
                        $"{path}, line {number}: the line is longer than the limit of {MaxLineLength} characters."
                    );
                }

                // In \r\n, the \r has already ended the line.
                bool completesPair = followsReturn && ending == '\n' && line.Length == 0;
                if (ending is not null && !completesPair)
                {
                    yield return (number, line.ToString().Trim(Debris));
                    number++;
                    line.Clear();
                }

                followsReturn = ending == '\r';
                start += length + 1;
            }
        }

        if (line.Length > 0)
        {
            yield return (number, line.ToString().Trim(Debris));
        }
    }

    private static StreamReader Decode(FileStream stream, string path, int sniffedBytes)
    {
        byte[] head = InputFile.Bytes(stream, 0, sniffedBytes);
        stream.Position = 0;
        bool isZipArchive = head is [(byte)'P', (byte)'K', 3, 4, ..];
        if (isZipArchive)
        {
            throw NotText(path);
        }

        var unmarked = GuessEncoding(head, isWholeFile: head.Length == stream.Length);
        return new StreamReader(stream, unmarked, detectEncodingFromByteOrderMarks: true, bufferSize: 1 << 16);
    }

    /// <summary>The encoding of a file that starts with these bytes, in case it has no byte-order mark.</summary>
    private static Encoding GuessEncoding(byte[] head, bool isWholeFile)
    {
        // In UTF-16 an ASCII character has one zero byte, which comes second in the little-endian order.
        int pairs = Math.Min(head.Length, SniffedForUtf16) / 2;
        bool IsOftenZero(int place) => Enumerable.Range(0, pairs).Count(i => head[2 * i + place] == 0) > pairs / 3;
        if (IsOftenZero(1))
        {
            return Encoding.Unicode;
        }

        if (IsOftenZero(0))
        {
            return Encoding.BigEndianUnicode;
        }

        var letters = new char[head.Length];
        var status = Utf8.ToUtf16(head, letters, out _, out _, replaceInvalidSequences: false, isWholeFile);
        bool isUtf8 = status != OperationStatus.InvalidData;
        return isUtf8 ? Encoding.UTF8 : CodePagesEncodingProvider.Instance.GetEncoding(WesternCodePage)!;
    }

    /// <summary>The index of the first letter that may have been decoded wrongly, or −1.</summary>
    private static int FirstDoubtfulLetter(string text, Encoding encoding)
    {
        if (encoding.CodePage != WesternCodePage)
        {
            // A decoder of Unicode leaves the replacement character for bytes that it cannot read.
            return text.IndexOf('\uFFFD');
        }

        // Latin-1 maps each byte to the character of the same number, so the pattern sees the file's bytes.
        var match = NotWestern().Match(Encoding.Latin1.GetString(encoding.GetBytes(text)));
        return match.Success ? match.Index : -1;
    }

    /// <summary>
    /// Bytes that Windows-1252 text hardly has: three in a row beyond ASCII, a letter in UTF-8, or one that the code
    /// page leaves out.
    /// </summary>
    [GeneratedRegex(@"[\x80-\xFF]{3}|[\xC2-\xDF][\x80-\xBF]|[\x81\x8D\x8F\x90\x9D]")]
    private static partial Regex NotWestern();

    private static InputException NotText(string path) =>
        new(
            $"'{path}' is not a text file. If it is a workbook or an archive, "
                + "save or unpack it as plain text (CSV, for a table)."
        );
}
