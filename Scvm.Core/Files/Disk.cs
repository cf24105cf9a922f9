using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Scvm;

/// <summary>A folder's new entries may not have reached the disk.</summary>
internal sealed class UnsyncedFolderException(IOException cause) : IOException(cause.Message, cause);

/// <summary>The calls that put bytes on a disk for good. Tests derive disks that fail.</summary>
internal partial class Disk
{
    // These are the error numbers EINTR and EINVAL. That of ENOTSUP differs between Linux and macOS.
    private const int Interrupted = 4;
    private const int InvalidArgument = 22;

    public static Disk Real { get; } = new();

    private static int NotSupported => OperatingSystem.IsLinux() ? 95 : 45;

    public virtual FileStream Create(string path) =>
        new(path, FileMode.CreateNew, FileAccess.Write, FileShare.None, 1 << 16);

    /// <summary>
    /// Waits until the file's bytes are on the disk. A network disk may say only now that it is full.
    /// </summary>
    public virtual void Sync(FileStream file)
    {
        file.Flush();

        // On Unix the runtime's own flush drops the result of fsync, and Linux reports a failure only once.
        if (!OperatingSystem.IsWindows())
        {
            Synchronise(file.SafeFileHandle);
        }

        // On macOS this also empties the drive's cache, which fsync does not.
        if (!OperatingSystem.IsLinux())
        {
            file.Flush(flushToDisk: true);
        }
    }

    /// <summary>Waits until the folder's names are on the disk. Windows has no call for that.</summary>
    public virtual void SyncFolder(string path)
    {
        const int ReadOnly = 0;

        // A folder that may be written but not listed cannot be opened, and so cannot be synced.
        int descriptor = OperatingSystem.IsWindows() ? -1 : Open(path, ReadOnly);
        if (descriptor >= 0)
        {
            using var folder = new SafeFileHandle(descriptor, ownsHandle: true);
            Synchronise(folder);
        }
    }

    /// <summary>Makes a folder and any missing parents, so that they outlast a crash.</summary>
    public void CreateFolder(string path)
    {
        string full = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        if (Directory.Exists(full) || Path.GetDirectoryName(full) is not { } parent)
        {
            return;
        }

        CreateFolder(parent);
        Directory.CreateDirectory(full);
        SyncFolder(parent);
    }

    private static void Synchronise(SafeFileHandle handle)
    {
        int error;
        do
        {
            error = FileSync(handle) == 0 ? 0 : Marshal.GetLastPInvokeError();
        } while (error == Interrupted);

        // A file system that has no such operation has not failed.
        bool isUnsupported = error == InvalidArgument || error == NotSupported;
        if (error != 0 && !isUnsupported)
        {
            throw new IOException(Marshal.GetPInvokeErrorMessage(error));
        }
    }

    [LibraryImport("libc", EntryPoint = "fsync", SetLastError = true)]
    private static partial int FileSync(SafeFileHandle handle);

    [LibraryImport("libc", EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Open(string path, int flags);
}
