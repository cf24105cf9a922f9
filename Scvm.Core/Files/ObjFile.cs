using System.Globalization;

namespace Scvm;

/// <summary>
/// Reads the vertices and faces of a Wavefront OBJ file. Textures, normals, groups and materials do not matter to a
/// solid.
/// </summary>
internal static class ObjFile
{
    public const int MaxBytes = 256 << 20;

    /// <summary>Faces list their vertices, counted from 0.</summary>
    public static (double[][] Vertices, int[][] Faces) Read(string path)
    {
        var vertices = new List<double[]>();
        var faces = new List<(long Line, int[] Corners)>();
        foreach (var statement in Statements(path))
        {
            string keyword = statement.Words[0];
            if (keyword is "v" or "V")
            {
                vertices.Add(Vertex(statement));
            }
            else if (keyword is "f" or "F")
            {
                faces.Add((statement.Line, Face(statement, vertices.Count)));
            }
            else if (!MayBeKeyword(keyword))
            {
                throw statement.Fault(
                    $"{InputFile.Quote(keyword)} starts no OBJ statement; "
                        + "a vertex starts with 'v ' and a face with 'f '"
                );
            }
        }

        // A face may come before its vertices, so its corners are checked only now.
        foreach (var (line, corners) in faces)
        {
            int highest = corners.Max() + 1;
            if (highest > vertices.Count)
            {
                throw new InputException(
                    $"{path}, line {line}: the face uses vertex {highest}, but the file has only {vertices.Count}."
                );
            }
        }

        if (faces.Count == 0)
        {
            throw new InputException(
                $"'{path}' has no faces ('f' lines), so it encloses nothing. Export a closed mesh as OBJ."
            );
        }

        return ([.. vertices], [.. faces.Select(face => face.Corners)]);
    }

    // Other statements are skipped. A word such as v1.5 or f-3 is a vertex or a face that has lost its space.
    private static bool MayBeKeyword(string word)
    {
        bool lacksSpace = word is ['v' or 'f', '-' or (>= '0' and <= '9'), ..];
        return char.IsAsciiLetter(word[0]) && !lacksSpace;
    }

    private static double[] Vertex(Statement statement)
    {
        double Coordinate(string word)
        {
            double value = NumberText.Parse(word)?.Value ?? double.NaN;
            if (!double.IsFinite(value))
            {
                throw statement.Fault($"{InputFile.Quote(word)} is not a finite number");
            }

            return value;
        }

        string[] coordinates = statement.Words[1..];
        if (coordinates.Length < 3)
        {
            throw statement.Fault($"a vertex needs 3 coordinates, not {coordinates.Length}");
        }

        return Array.ConvertAll(coordinates[..3], Coordinate);
    }

    private static int[] Face(Statement statement, int verticesSoFar)
    {
        // A corner is v, v/vt, v//vn or v/vt/vn. A negative v counts back from the latest vertex.
        int Corner(string word)
        {
            string vertex = NumberText.Plain(word).Split('/')[0];
            bool isWhole = int.TryParse(vertex, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out int v);
            if (!isWhole || v == 0 || v < -verticesSoFar)
            {
                throw statement.Fault($"{InputFile.Quote(word)} is not a vertex; they count from 1, or back from -1");
            }

            return v > 0 ? v - 1 : verticesSoFar + v;
        }

        string[] corners = statement.Words[1..];
        if (corners.Length < 3)
        {
            throw statement.Fault($"a face needs 3 or more corners, not {corners.Length}");
        }

        return Array.ConvertAll(corners, Corner);
    }

    /// <summary>The statements, without comments. A backslash at the end of a line continues one.</summary>
    private static IEnumerable<Statement> Statements(string path)
    {
        var words = new List<string>();
        foreach (var (line, text) in TextFile.Lines(path, MaxBytes))
        {
            string content = NumberText.Plain(text.Split('#', 2)[0]).TrimEnd();
            words.AddRange(content.TrimEnd('\\').Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries));
            if (!content.EndsWith('\\') && words.Count > 0)
            {
                yield return new(path, line, [.. words]);
                words.Clear();
            }
        }

        if (words.Count > 0)
        {
            throw new InputException($"'{path}' is cut short: its last line ends in a backslash.");
        }
    }

    /// <summary>One or more words, and the line on which they end.</summary>
    private readonly record struct Statement(string Path, long Line, string[] Words)
    {
        public InputException Fault(string cause) => new($"{Path}, line {Line}: {cause}.");
    }
}
