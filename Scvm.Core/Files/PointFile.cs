namespace Scvm;

/// <summary>Reads points, one to a row, from a text table or an NPY file.</summary>
internal static class PointFile
{
    public const int MaxPoints = 10_000_000;
    public const int MaxNumbers = 50_000_000;

    /// <summary>
    /// The points in chunks, in constant memory. A fault further on is raised when its chunk is reached.
    /// </summary>
    /// <param name="path">The file. Its content decides the format.</param>
    /// <param name="dimension">
    /// The number of coordinates that a point must have; by default that of the names, or of the file.
    /// </param>
    /// <param name="names">The variables. A header that names them chooses the columns and their order.</param>
    /// <param name="chunkRows">The most points in a chunk.</param>
    /// <param name="tell">Receives a note on which columns were taken, unless that was all of them in order.</param>
    public static IEnumerable<double[][]> ReadChunks(
        string path,
        int? dimension = null,
        IReadOnlyList<string>? names = null,
        int chunkRows = 8192,
        Action<string>? tell = null
    ) => Rows(path, dimension ?? names?.Count, names, tell).Chunk(chunkRows);

    /// <summary>All the points; there is at least one.</summary>
    public static double[][] Read(
        string path,
        int? dimension = null,
        IReadOnlyList<string>? names = null,
        Action<string>? tell = null
    )
    {
        dimension ??= names?.Count;
        if (DeclaredSize(path, dimension) is var (rows, columns))
        {
            RequireRoom(path, rows, columns);
        }

        var points = new List<double[]>();
        foreach (double[] point in Rows(path, dimension, names, tell))
        {
            points.Add(point);
            RequireRoom(path, points.Count, point.Length);
        }

        return points.Count > 0 ? [.. points] : throw new InputException($"'{path}' holds no points.");
    }

    /// <summary>The number of points and of coordinates, if the file tells them without being read.</summary>
    public static (long Rows, int Columns)? DeclaredSize(string path, int? dimension) =>
        IsNpy(path) ? NpyFile.Size(path, dimension) : null;

    private static bool IsNpy(string path)
    {
        using var stream = InputFile.Open(path);
        return path.EndsWith(".npy", StringComparison.OrdinalIgnoreCase)
            || NpyFile.Magic.SequenceEqual(InputFile.Bytes(stream, 0, NpyFile.Magic.Length));
    }

    private static void RequireRoom(string path, long rows, int columns)
    {
        int most = Math.Min(MaxPoints, MaxNumbers / columns);
        if (rows > most)
        {
            throw new InputException(
                FormattableString.Invariant($"'{path}' has more than {most:N0} points, ")
                    + "the most of this dimension that are held in memory. Use a subset."
            );
        }
    }

    private static IEnumerable<double[]> Rows(
        string path,
        int? dimension,
        IReadOnlyList<string>? names,
        Action<string>? tell
    ) => IsNpy(path) ? NpyFile.Rows(path, dimension) : CsvFile.Rows(path, dimension, names, tell);
}
