using System.Globalization;

namespace Scvm;

/// <summary>
/// The sole right to write to a run folder, until it is disposed or its process ends. A state goes into a newly
/// numbered data file, and becomes the run through one rename of the manifest.
/// </summary>
internal sealed class RunWriter : IDisposable
{
    private const string LockName = ".scvm-lock";
    private const string OldDraftName = ".scvm-draft";
    private const string DataPrefix = "state-";
    private const string DataSuffix = ".scvm";

    private readonly string folder;
    private readonly bool madeFolder;
    private readonly FileStream lockFile;

    /// <summary>Claims the folder, and makes it if need be.</summary>
    public RunWriter(string path)
    {
        folder = path;
        if (File.Exists(path))
        {
            throw new InputException($"'{path}' is a file, but a run needs a folder.");
        }

        try
        {
            madeFolder = !Directory.Exists(path);
            Disk.Real.CreateFolder(path);
            RequireNothingForeign();
            lockFile = OpenLockFile();
        }
        catch (Exception error) when (OutputFile.IsRefusal(error))
        {
            throw new InputException($"Cannot write to the folder '{path}': {error.Message}", error);
        }
    }

    /// <summary>Whether a state has been saved here, by anyone.</summary>
    public bool HoldsRun => File.Exists(PathOf(Manifest.FileName));

    /// <summary>Where the files go. Tests put a failing disk here.</summary>
    public Disk Disk { get; init; } = Disk.Real;

    /// <summary>The number in the name of a data file; null for any other name.</summary>
    public static long? DataNumber(string name)
    {
        bool hasPrefix = name.StartsWith(DataPrefix, StringComparison.Ordinal);
        if (!hasPrefix || !name.EndsWith(DataSuffix, StringComparison.Ordinal))
        {
            return null;
        }

        string digits = name[DataPrefix.Length..^DataSuffix.Length];
        return long.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out long number) ? number : null;
    }

    public void Write(TrainingState state)
    {
        var encoder = new RunEncoder();
        var run = encoder.State(state);
        byte[] data = encoder.Data.ToBytes();

        // These files are deleted on the way out: the new data until the manifest names them, and then the old data.
        string[] obsolete = [];
        try
        {
            string[] earlier = [.. Names().Where(IsData)];
            long number = (earlier.Max(DataNumber) ?? 0) + 1;
            string name = FormattableString.Invariant($"{DataPrefix}{number}{DataSuffix}");
            byte[] manifest = Manifest.Compose(run, name, data, encoder.Version);
            OutputFile.Replace(Disk, PathOf(name), stream => stream.Write(data));
            obsolete = [name];
            OutputFile.Replace(Disk, PathOf(Manifest.FileName), stream => stream.Write(manifest));
            obsolete = [.. earlier, .. Names().Where(IsLeftover)];
        }
        catch (Exception error) when (OutputFile.IsRefusal(error))
        {
            // After a crash the disk may show either manifest, so the data of both must stay.
            if (error is UnsyncedFolderException && HoldsRun)
            {
                obsolete = [];
            }

            string cause = error.Message.TrimEnd('.');
            string whatRemains = HoldsRun ? " Its last saved state is intact." : "";
            throw new InputException($"Cannot save the run in '{folder}': {cause}.{whatRemains}", error);
        }
        finally
        {
            foreach (string name in obsolete)
            {
                OutputFile.BestEffort(() => File.Delete(PathOf(name)));
            }
        }
    }

    public void Dispose()
    {
        lockFile.Dispose();
        if (madeFolder && !HoldsRun)
        {
            OutputFile.BestEffort(() => Directory.Delete(folder));
        }
    }

    private static bool IsData(string name) => DataNumber(name) is not null;

    /// <summary>Whether a save that was killed left this file.</summary>
    private static bool IsLeftover(string name) =>
        name == OldDraftName || OutputFile.IsDraft(name, DataPrefix) || OutputFile.IsDraft(name, Manifest.FileName);

    private string PathOf(string name) => Path.Combine(folder, name);

    private IEnumerable<string> Names() =>
        new DirectoryInfo(folder).EnumerateFileSystemInfos().Select(entry => entry.Name);

    /// <summary>Refuses a folder that is no run, unless it holds only hidden files and data files.</summary>
    private void RequireNothingForeign()
    {
        string[] names = [.. Names().Where(name => !name.StartsWith('.')).Order(StringComparer.Ordinal)];
        bool isRun = HoldsRun && (names.Any(IsData) || Manifest.IsOne(PathOf(Manifest.FileName)));
        string? foreign = Array.Find(names, name => !IsData(name));
        if (!isRun && foreign is not null)
        {
            throw new InputException(
                $"'{folder}' is not a run, and holds other files such as '{foreign}'. Choose a new or empty folder."
            );
        }
    }

    private FileStream OpenLockFile()
    {
        try
        {
            return new(
                PathOf(LockName),
                FileMode.OpenOrCreate,
                FileAccess.Write,
                FileShare.None,
                bufferSize: 0,
                FileOptions.DeleteOnClose
            );
        }
        catch (IOException error) when (File.Exists(PathOf(LockName)))
        {
            throw new InputException(
                $"Another run is writing to '{folder}'. Wait for it to end, or choose another folder.",
                error
            );
        }
    }
}
