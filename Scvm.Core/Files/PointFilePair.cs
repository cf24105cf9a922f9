namespace Scvm;

/// <summary>Reads two files of points so that their coordinates agree. Which one comes first changes nothing.</summary>
internal static class PointFilePair
{
    /// <summary>
    /// If one file has all the headings of the other, those choose the columns of both. Otherwise the columns are
    /// taken in order, unless a heading speaks against that.
    /// </summary>
    /// <param name="first">One file.</param>
    /// <param name="second">The other.</param>
    /// <param name="endsInWeights">Whether the last column is special, and so must be the same in both.</param>
    /// <param name="tell">Receives a note on which columns were taken, unless that was all of them in order.</param>
    public static (double[][] First, double[][] Second) Read(
        string first,
        string second,
        bool endsInWeights,
        Action<string>? tell
    )
    {
        var one = Preview.Of(first);
        var other = Preview.Of(second);
        if (SharedNames(one, other, endsInWeights) is { } names)
        {
            return (PointFile.Read(first, null, names, tell), PointFile.Read(second, null, names, tell));
        }

        // A lone column with decimal commas, or an NPY vector, is understood only once the dimension is known.
        int? dimension = one.Dimension ?? other.Dimension;
        if (other.Dimension is { } otherDimension && otherDimension != dimension)
        {
            throw new InputException(
                $"The points of '{first}' have {dimension} coordinate(s), "
                    + $"and those of '{second}' have {otherDimension}. "
                    + "Remove the extra columns, or head the ones to compare with the same names."
            );
        }

        var firstPoints = PointFile.Read(first, dimension, other.SureNames, tell);
        var secondPoints = PointFile.Read(second, dimension, one.SureNames, tell);
        return (firstPoints, secondPoints);
    }

    /// <summary>The names from one file's header that both files have; null if there are none.</summary>
    private static string[]? SharedNames(Preview one, Preview other, bool endsInWeights)
    {
        // Likelier headers go first, and then longer ones. The alphabet breaks ties, so the files' order plays no part.
        IEnumerable<(int Rank, string[] Names)> candidates = [.. one.Names.Index(), .. other.Names.Index()];
        string[]? shared = candidates
            .Where(header => one.Has(header.Names) && other.Has(header.Names))
            .OrderBy(header => header.Rank)
            .ThenByDescending(header => header.Names.Length)
            .ThenByDescending(header => endsInWeights && IsWeight(header.Names[^1]))
            .ThenBy(header => string.Join('\n', header.Names), StringComparer.Ordinal)
            .Select(header => header.Names)
            .FirstOrDefault();
        if (shared is null || !endsInWeights || IsWeight(shared[^1]))
        {
            return shared;
        }

        bool EndsAlike(Preview file) => file.Names.Any(names => ColumnNames.CountNamed([names[^1]], [shared[^1]]) == 1);
        if (!EndsAlike(one) || !EndsAlike(other))
        {
            throw new InputException(
                $"'{one.Path}' and '{other.Path}' end in different columns, so the weights are in doubt. "
                    + "Put them last in both."
            );
        }

        return shared;
    }

    private static bool IsWeight(string heading) =>
        ColumnNames.CountNamed([heading], ["w", "weight", "weights", "mass"]) > 0;

    /// <summary>What the start of a file shows.</summary>
    /// <param name="Path">The file.</param>
    /// <param name="Dimension">Its number of coordinates, if that is clear.</param>
    /// <param name="Headers">The rows that may be its header, the likeliest first.</param>
    /// <param name="Names">What each of those calls the coordinates.</param>
    private sealed record Preview(string Path, int? Dimension, CsvHeader[] Headers, string[][] Names)
    {
        private const int MostHeaders = 8;

        /// <summary>The names of the coordinates, unless they may be the words of a remark.</summary>
        public string[]? SureNames =>
            Headers is [{ MayBeRemark: false }, ..] && Names[0].Length == Dimension ? Names[0] : null;

        public static Preview Of(string path)
        {
            if (PointFile.DeclaredSize(path, null) is var (_, columns))
            {
                return new(path, columns > 1 ? columns : null, [], []);
            }

            CsvHead head;
            try
            {
                head = CsvHead.Read(path, null, null);
            }
            catch (InputException)
            {
                // The other file may settle the doubt. If not, reading this one raises the same error.
                return new(path, null, [], []);
            }

            CsvHeader[] headers = [.. CsvHeader.Candidates(head, null, null).Take(MostHeaders)];
            string[] NamesIn(CsvHeader header) =>
                Array.ConvertAll(CsvLayout.NumericColumns(head, header, null), column => header.Headings[column]);
            bool AreUsable(string[] names) =>
                names.Length > 0 && !names.Contains("") && names.Distinct().Count() == names.Length;

            int dimension = CsvLayout.NumericColumns(head, headers.FirstOrDefault(), null).Length;
            headers = Array.FindAll(headers, header => AreUsable(NamesIn(header)));
            return new(path, dimension > 0 ? dimension : null, headers, Array.ConvertAll(headers, NamesIn));
        }

        public bool Has(string[] names) =>
            Headers.Any(header => ColumnNames.CountNamed(header.Headings, names) == names.Length);
    }
}
