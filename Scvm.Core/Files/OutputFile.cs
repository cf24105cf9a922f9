namespace Scvm;

/// <summary>
/// The one way in which files are written. A file appears whole or not at all, an older one survives a failure, and
/// success means that the bytes are on the disk.
/// </summary>
internal static class OutputFile
{
    private const string DraftSuffix = ".partial";
    private const int LongestDraftStem = 40;

    public static void Write(string path, byte[] contents) => Write(path, stream => stream.Write(contents));

    /// <summary>Writes a file, and makes its folder if need be.</summary>
    /// <exception cref="InputException">The system refuses.</exception>
    public static void Write(string path, Action<Stream> write)
    {
        try
        {
            // A link stays a link, and the file behind it is replaced.
            var file = new FileInfo(path);
            string target = file.LinkTarget is null ? file.FullName : file.ResolveLinkTarget(true)!.FullName;
            Disk.Real.CreateFolder(Path.GetDirectoryName(target) ?? target);
            Replace(Disk.Real, target, write);
        }
        catch (Exception error) when (IsRefusal(error))
        {
            throw new InputException($"Cannot write '{path}': {error.Message.TrimEnd('.')}.", error);
        }
    }

    /// <summary>Writes a draft beside the file, syncs it, renames it, and syncs the folder.</summary>
    public static void Replace(Disk disk, string path, Action<Stream> write)
    {
        string folder = Path.GetDirectoryName(Path.GetFullPath(path)) ?? path;
        string draft = DraftName(folder, path);
        string? backup = File.Exists(path) ? DraftName(folder, path) : null;
        try
        {
            using (var stream = disk.Create(draft))
            {
                if (backup is not null)
                {
                    BestEffort(() => CopyPermissions(path, draft));
                }

                write(stream);
                disk.Sync(stream);
            }

            if (backup is null)
            {
                File.Move(draft, path, overwrite: true);
            }
            else
            {
                File.Replace(draft, path, backup);
            }

            SyncOrUndo(disk, folder, path, backup);
        }
        finally
        {
            BestEffort(() => File.Delete(draft));
            if (backup is not null)
            {
                BestEffort(() => File.Delete(backup));
            }
        }
    }

    /// <summary>Whether this is the name of a draft for a file whose own name starts so.</summary>
    public static bool IsDraft(string name, string start) =>
        name.StartsWith($".{start}", StringComparison.Ordinal) && name.EndsWith(DraftSuffix, StringComparison.Ordinal);

    /// <summary>The runtime reports a bad path, and a file that outgrows its limit, as argument errors.</summary>
    public static bool IsRefusal(Exception error) =>
        error is IOException or UnauthorizedAccessException or ArgumentException;

    /// <summary>Does something whose failure does no harm.</summary>
    public static void BestEffort(Action action)
    {
        try
        {
            action();
        }
        catch (Exception error) when (IsRefusal(error))
        {
            // The caller's own result, or its own failure, is what matters.
        }
    }

    private static void CopyPermissions(string from, string to)
    {
        if (!OperatingSystem.IsWindows())
        {
            File.SetUnixFileMode(to, File.GetUnixFileMode(from));
        }
    }

    private static void SyncOrUndo(Disk disk, string folder, string path, string? backup)
    {
        try
        {
            disk.SyncFolder(folder);
        }
        catch (IOException error)
        {
            if (backup is null)
            {
                BestEffort(() => File.Delete(path));
            }
            else
            {
                BestEffort(() => File.Move(backup, path, overwrite: true));
            }

            throw new UnsyncedFolderException(error);
        }
    }

    private static string DraftName(string folder, string path)
    {
        string stem = string.Concat(Path.GetFileName(path).EnumerateRunes().Take(LongestDraftStem));
        return Path.Combine(folder, $".{stem}.{Path.GetRandomFileName()}{DraftSuffix}");
    }
}
