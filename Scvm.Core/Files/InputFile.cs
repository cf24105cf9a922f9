namespace Scvm;

/// <summary>Opens users' files, and turns whatever the system objects to into a message that names the file.</summary>
internal static class InputFile
{
    private const int LongestQuote = 40;

    public static FileStream Open(string path, long maxBytes = long.MaxValue)
    {
        if (!File.Exists(path))
        {
            throw new InputException(
                Directory.Exists(path)
                    ? $"'{path}' is a folder, but a file is needed."
                    : $"There is no file '{path}'. Check the path."
            );
        }

        var stream = Guard(path, () => OpenShared(path));
        if (Fault(stream, maxBytes) is { } fault)
        {
            stream.Dispose();
            throw new InputException($"'{path}' {fault}");
        }

        return stream;
    }

    /// <summary>Opens a file for reading, and leaves other programs free to write, replace or delete it.</summary>
    public static FileStream OpenShared(string path) =>
        new(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);

    /// <summary>Up to <paramref name="count"/> bytes from an offset; fewer at the end of the file.</summary>
    public static byte[] Bytes(FileStream stream, long offset, long count)
    {
        byte[] Read()
        {
            var bytes = new byte[Math.Clamp(stream.Length - offset, 0, count)];
            stream.Position = offset;
            stream.ReadExactly(bytes);
            return bytes;
        }

        return Guard(stream.Name, Read);
    }

    public static T Guard<T>(string path, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new InputException($"Cannot read '{path}': {error.Message}", error);
        }
    }

    /// <summary>
    /// A piece of a file as a message may show it: short, and without characters that steer a terminal.
    /// </summary>
    public static string Quote(string text)
    {
        var shown = text.Take(LongestQuote).Select(letter => char.IsControl(letter) ? '?' : letter);
        string ellipsis = text.Length > LongestQuote ? "..." : "";
        return $"'{string.Concat(shown)}{ellipsis}'";
    }

    private static string? Fault(FileStream stream, long maxBytes)
    {
        if (!stream.CanSeek)
        {
            return "is a pipe or a device. Save the data to a file first.";
        }

        if (stream.Length > maxBytes)
        {
            return FormattableString.Invariant(
                $"has {stream.Length:N0} bytes, but the limit for such a file is {maxBytes:N0}."
            );
        }

        return null;
    }
}
