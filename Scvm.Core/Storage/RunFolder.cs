using System.Text.Json;

namespace Scvm;

/// <summary>Keeps a training state in a folder that needs no other file, and can be moved or copied.</summary>
/// <example>
/// <code>
/// string folder = Directory.CreateTempSubdirectory().FullName;
/// RunFolder.Save(solution.State, folder);
/// Solution reopened = RunFolder.Load(folder).ToSolution();
/// Directory.Delete(folder, recursive: true);
/// </code>
/// </example>
public static class RunFolder
{
    /// <summary>
    /// Saves a state, finished or not. If the process dies or the disk fills on the way, the folder still holds what it
    /// held before. A drift that is a function is not saved: such a run answers queries after loading, but cannot be
    /// trained further.
    /// </summary>
    /// <param name="state">What to save; for a solution, its <see cref="Solution.State"/>.</param>
    /// <param name="path">A folder that is new, is empty or holds a run.</param>
    /// <param name="overwrite">Whether a run that is already there may be replaced. No other file ever is.</param>
    /// <exception cref="InputException">The folder is taken, or cannot be written.</exception>
    public static void Save(TrainingState state, string path, bool overwrite = false)
    {
        using var writer = new RunWriter(path);
        if (writer.HoldsRun && !overwrite)
        {
            throw new InputException($"'{path}' already holds a run. Choose another folder, or ask to overwrite it.");
        }

        writer.Write(state);
    }

    /// <summary>
    /// The state that was saved, bit for bit. A run that is still training gives its last checkpoint.
    /// </summary>
    /// <exception cref="InputException">
    /// The folder holds no run, or one that is damaged or in a newer format.
    /// </exception>
    public static TrainingState Load(string path) => Load(path, Solver.Restore);

    /// <summary>Loads a run of any method, given the inverse of its <see cref="TrainingState.ToArchive"/>.</summary>
    internal static TrainingState Load(string path, Func<Problem, SolverOptions, long, Archive, TrainingState> restore)
    {
        if (!File.Exists(Path.Combine(path, Manifest.FileName)))
        {
            throw new InputException(WhyNoRun(path));
        }

        try
        {
            var (run, data) = Read(path);
            return new RunDecoder(DataFile.Read(data)).State(run, restore);
        }
        catch (Exception error) when (IsSignOfDamage(error))
        {
            string unreadable = $"its contents cannot be read ({error.Message.TrimEnd('.')})";
            string cause = error is InvalidDataException ? error.Message : unreadable;
            throw new InputException(
                $"The run in '{path}' is damaged: {cause}. Restore it from a copy, or solve the problem again.",
                error
            );
        }
        catch (Exception error) when (error is InputException or IOException or UnauthorizedAccessException)
        {
            throw new InputException($"Cannot open the run in '{path}'. {error.Message}", error);
        }
    }

    private static string WhyNoRun(string path)
    {
        if (Directory.Exists(path))
        {
            return $"'{path}' holds no run: it has no {Manifest.FileName}.";
        }

        if (File.Exists(path))
        {
            return $"'{path}' is a file, but a run is a folder. Give the folder that it was saved to.";
        }

        return $"There is no run folder '{path}'. Check the path.";
    }

    private static bool IsSignOfDamage(Exception error)
    {
        bool isMalformed = error is InvalidDataException or EndOfStreamException or JsonException or FormatException;
        bool hasWrongFields = error is KeyNotFoundException or InvalidOperationException or ArgumentException;
        return isMalformed || hasWrongFields;
    }

    private static (JsonElement Run, byte[] Data) Read(string path)
    {
        string? missing = null;
        while (true)
        {
            var manifest = Manifest.Parse(ReadFile(path, Manifest.FileName));
            try
            {
                return (manifest.Run, manifest.Verified(ReadFile(path, manifest.DataName)));
            }
            catch (FileNotFoundException)
            {
                // A checkpoint may have replaced the data since the manifest was read. So the file counts as lost only
                // if the manifest names it a second time.
                if (missing == manifest.DataName)
                {
                    throw new InvalidDataException($"{missing} is missing");
                }

                missing = manifest.DataName;
            }
        }
    }

    private static byte[] ReadFile(string folder, string name)
    {
        using var stream = InputFile.OpenShared(Path.Combine(folder, name));
        if (stream.Length > Array.MaxLength)
        {
            throw new InvalidDataException($"{name} is too large");
        }

        var bytes = new byte[stream.Length];
        stream.ReadExactly(bytes);
        return bytes;
    }
}
