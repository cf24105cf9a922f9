using System.Numerics;
using Triangle = (int A, int B, int C);

namespace Scvm;

/// <summary>How the crossings of a ray with a surface tell whether the ray starts inside.</summary>
internal enum InsideRule
{
    /// <summary>
    /// The faces all turn one way, so signed crossings do not cancel. The surface may overlap itself.
    /// </summary>
    Winding,

    /// <summary>The faces turn any way, and the number of crossings is odd.</summary>
    Parity,

    /// <summary>Every face has a front and a back, and the number of pairs of crossings is odd.</summary>
    Pairs,
}

/// <summary>A part of a mesh that has an inside of its own, without the faces that merely repeat others.</summary>
/// <param name="Triangles">Indices of vertices.</param>
/// <param name="Rule">How its inside is told.</param>
/// <param name="OpenEdges">The number of edges at which it is not closed under that rule.</param>
internal sealed record Shell(Triangle[] Triangles, InsideRule Rule, int OpenEdges)
{
    // At a corner of a one-sided surface, normals cancel this well only if the corner is as thin as a blade.
    private const double CancelledShare = 0.05;

    /// <summary>
    /// Each closed, connected surface is a shell. All the open ones together are one more, since they may be the
    /// patches of one surface.
    /// </summary>
    /// <param name="coordinates">Three for each vertex.</param>
    /// <param name="faces">Polygons. Vertices at the same place count as one.</param>
    public static Shell[] Split(double[] coordinates, int[][] faces)
    {
        var firstAt = new Dictionary<(double, double, double), int>();
        int Welded(int vertex)
        {
            var place = (coordinates[3 * vertex], coordinates[3 * vertex + 1], coordinates[3 * vertex + 2]);
            return firstAt.TryAdd(place, vertex) ? vertex : firstAt[place];
        }

        int[][] welded = Array.ConvertAll(faces, face => Array.ConvertAll(face, Welded));
        var parts = Connected(welded).Select(part => (Faces: part, Shell: Of(part, coordinates))).ToList();
        int[][] open = [.. parts.Where(part => part.Shell.OpenEdges > 0).SelectMany(part => part.Faces)];
        var closed = parts.Select(part => part.Shell).Where(shell => shell.OpenEdges == 0);
        return open.Length > 0 ? [.. closed, Of(open, coordinates)] : [.. closed];
    }

    public bool IsInside(int signedCrossings, int crossings) =>
        Rule switch
        {
            InsideRule.Winding => signedCrossings != 0,
            InsideRule.Parity => crossings % 2 == 1,
            _ => crossings / 2 % 2 == 1,
        };

    /// <summary>
    /// A face that is given more than once is either a mistake, or the wall between two bodies that touch. The reading
    /// that best closes the surface decides.
    /// </summary>
    private static Shell Of(int[][] faces, double[] coordinates)
    {
        if (IsTwoSided(Fans(faces), coordinates))
        {
            return new(Fans(faces), InsideRule.Pairs, OpenEdgesOfTwoSided(faces));
        }

        var copies = faces.GroupBy(Corners).Select(group => group.ToArray()).ToList();
        int[][] once = [.. copies.Select(same => same[0])];
        int[][] odd = [.. copies.Where(same => same.Length % 2 == 1).Select(same => same[0])];
        Shell Oriented(int[][] chosen) =>
            new(Fans(chosen), InsideRule.Winding, Edges(chosen).Count(edge => edge.Balance != 0));
        Shell Unoriented(int[][] chosen) =>
            new(Fans(chosen), InsideRule.Parity, Edges(chosen).Count(edge => edge.Uses % 2 == 1));

        Shell[] readings =
            once.Length == faces.Length
                ? [Oriented(faces), Unoriented(faces)]
                : [Oriented(faces), Oriented(once), Unoriented(once), Unoriented(odd)];
        return readings.Where(shell => shell.Triangles.Length > 0).MinBy(shell => shell.OpenEdges)!;
    }

    /// <summary>
    /// An edge inside a two-sided surface has four faces, and one on its border has two. A diagonal that only one side
    /// uses has two as well. That surface then counts as open, which only keeps it from being a shell of its own.
    /// </summary>
    private static int OpenEdgesOfTwoSided(int[][] faces) => Edges(faces).Count(edge => edge.Uses % 4 != 0);

    /// <summary>A key that two faces share if they have the same corners, in any order.</summary>
    private static string Corners(int[] face) => string.Join(' ', face.Order());

    /// <summary>Whether the normals, weighted by their faces' angles, cancel at every vertex.</summary>
    private static bool IsTwoSided(Triangle[] triangles, double[] coordinates)
    {
        Vector3 At(int vertex) =>
            new((float)coordinates[3 * vertex], (float)coordinates[3 * vertex + 1], (float)coordinates[3 * vertex + 2]);

        // The fourth entry sums the angles themselves.
        var sums = new Dictionary<int, Vector4>();
        void AddCorner(int corner, int next, int previous)
        {
            Vector3 forwards = At(next) - At(corner);
            Vector3 backwards = At(previous) - At(corner);
            Vector3 normal = Vector3.Cross(forwards, backwards);
            if (normal.Length() > 0)
            {
                float angle = MathF.Atan2(normal.Length(), Vector3.Dot(forwards, backwards));
                sums[corner] = sums.GetValueOrDefault(corner) + angle * new Vector4(Vector3.Normalize(normal), 1);
            }
        }

        foreach (var (a, b, c) in triangles)
        {
            AddCorner(a, b, c);
            AddCorner(b, c, a);
            AddCorner(c, a, b);
        }

        return sums.Values.All(sum => sum.AsVector3().Length() <= CancelledShare * sum.W);
    }

    // The overlaps of a fan cancel in the count of crossings, so faces need not be convex.
    private static Triangle[] Fans(int[][] faces) => [.. faces.SelectMany(Fan)];

    private static IEnumerable<Triangle> Fan(int[] face) =>
        Enumerable.Range(1, face.Length - 2).Select(k => (face[0], face[k], face[k + 1]));

    private static IEnumerable<(int From, int To)> Sides(int[] face) =>
        face.Select((corner, k) => (From: corner, To: face[(k + 1) % face.Length])).Where(side => side.From != side.To);

    private static (int, int) Undirected((int From, int To) side) =>
        (Math.Min(side.From, side.To), Math.Max(side.From, side.To));

    /// <summary>For each edge, how many faces use it, and how many more run along it one way than the other.</summary>
    private static IEnumerable<(int Uses, int Balance)> Edges(int[][] faces)
    {
        static (int Uses, int Balance) Add((int Uses, int Balance) sum, (int From, int To) side) =>
            (sum.Uses + 1, sum.Balance + Math.Sign(side.To - side.From));
        return faces.SelectMany(Sides).AggregateBy(Undirected, (Uses: 0, Balance: 0), Add).Select(edge => edge.Value);
    }

    /// <summary>The groups of faces that are connected by their edges, by union-find with path halving.</summary>
    private static IEnumerable<int[][]> Connected(int[][] faces)
    {
        int[] parent = [.. Enumerable.Range(0, faces.Length)];
        int Root(int face)
        {
            while (parent[face] != face)
            {
                parent[face] = parent[parent[face]];
                face = parent[face];
            }

            return face;
        }

        var firstOnEdge = new Dictionary<(int, int), int>();
        for (int face = 0; face < faces.Length; face++)
        {
            foreach (var edge in Sides(faces[face]).Select(Undirected))
            {
                if (!firstOnEdge.TryAdd(edge, face))
                {
                    int root = Root(firstOnEdge[edge]);
                    parent[Root(face)] = root;
                }
            }
        }

        return faces.Index().GroupBy(face => Root(face.Index), face => face.Item).Select(group => group.ToArray());
    }
}
