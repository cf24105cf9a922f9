using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Finds the shells around a point of the unit cube. Six rays from the point vote, so a hole that one or two slip
/// through does no harm.
/// </summary>
internal sealed class RayCaster
{
    private const int Rays = 6;
    private const int Majority = 4;
    private const int MostBinEntries = 8_000_000;

    private readonly Shell[] shells;

    // For each triangle: three corners of three coordinates, and its shell.
    private readonly double[] corners;
    private readonly int[] owners;
    private readonly (int Side, List<int>?[] Triangles)[] bins;

    // Shells × rays, for the current point. A crossing is positive where the ray leaves by a face's front.
    private readonly (int Signed, int Count)[] crossings;
    private readonly HashSet<int> crossed = [];
    private readonly List<Enclosure> enclosures = [];

    public RayCaster(Shell[] shells, double[] coordinates)
    {
        this.shells = shells;
        var triangles = shells.SelectMany(shell => shell.Triangles);
        var vertices = triangles.SelectMany(triangle => new[] { triangle.A, triangle.B, triangle.C });
        corners = [.. vertices.SelectMany(vertex => new ArraySegment<double>(coordinates, 3 * vertex, 3))];
        owners = [.. shells.SelectMany((shell, index) => Enumerable.Repeat(index, shell.Triangles.Length))];
        bins = [.. Enumerable.Range(0, 3).Select(Bin)];
        crossings = new (int, int)[Rays * shells.Length];
    }

    /// <summary>The shells that hold the point, in a list that the next call reuses.</summary>
    public List<Enclosure> Around(ReadOnlySpan<double> point)
    {
        enclosures.Clear();
        Cast(point, 0);
        Cast(point, 1);

        // A shell that none of the first four rays crosses cannot have a majority.
        if (crossed.Count > 0)
        {
            Cast(point, 2);
        }

        foreach (int shell in crossed)
        {
            var rays = crossings.AsSpan(Rays * shell, Rays);
            int votes = 0;
            int winding = 0;
            foreach (var (signed, count) in rays)
            {
                votes += shells[shell].IsInside(signed, count) ? 1 : 0;
                winding += signed;
            }

            if (votes >= Majority)
            {
                int orientation = shells[shell].Rule == InsideRule.Winding ? Math.Sign(winding) : 0;
                enclosures.Add(new(shell, orientation, IsUnanimous: votes == Rays));
            }

            rays.Clear();
        }

        crossed.Clear();
        return enclosures;
    }

    private static int Cell(double x, int side) => Math.Min((int)(x * side), side - 1);

    /// <summary>Counts the crossings of the two rays along an axis.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Cast(ReadOnlySpan<double> point, int axis)
    {
        var (side, triangles) = bins[axis];
        int u = (axis + 1) % 3;
        int v = (axis + 2) % 3;
        if (triangles[Cell(point[u], side) * side + Cell(point[v], side)] is not { } near)
        {
            return;
        }

        foreach (int triangle in near)
        {
            // The weights are the point's barycentric coordinates in the projected triangle, times twice its area.
            var c = corners.AsSpan(9 * triangle, 9);
            var au = c[u] - point[u];
            var av = c[v] - point[v];
            var bu = c[3 + u] - point[u];
            var bv = c[3 + v] - point[v];
            var cu = c[6 + u] - point[u];
            var cv = c[6 + v] - point[v];
            double wa = bu * cv - bv * cu;
            double wb = cu * av - cv * au;
            double wc = au * bv - av * bu;
            bool facesForwards = wa > 0 && wb > 0 && wc > 0;
            bool facesBackwards = wa < 0 && wb < 0 && wc < 0;
            if (facesForwards || facesBackwards)
            {
                bool isAhead = (wa * c[axis] + wb * c[3 + axis] + wc * c[6 + axis]) / (wa + wb + wc) > point[axis];
                ref var ray = ref crossings[Rays * owners[triangle] + 2 * axis + (isAhead ? 0 : 1)];
                ray.Signed += isAhead ? Math.Sign(wa) : -Math.Sign(wa);
                ray.Count++;
                crossed.Add(owners[triangle]);
            }
        }
    }

    /// <summary>For each cell of a square grid across the axis, the triangles that a ray through it may meet.</summary>
    private (int Side, List<int>?[] Triangles) Bin(int axis)
    {
        int count = corners.Length / 9;
        int side = Math.Clamp((int)Math.Sqrt(count), 1, 512);

        // These are the cells that a triangle spans along the next axis (offset 1) or the one after it (offset 2).
        (int First, int Count) Covered(int triangle, int offset)
        {
            int at = 9 * triangle + (axis + offset) % 3;
            int first = Cell(Math.Min(corners[at], Math.Min(corners[at + 3], corners[at + 6])), side);
            int last = Cell(Math.Max(corners[at], Math.Max(corners[at + 3], corners[at + 6])), side);
            return (first, last - first + 1);
        }

        // Long triangles lie in many cells, so the grid is coarsened until the lists fit in memory.
        long Entries() => Enumerable.Range(0, count).Sum(t => (long)Covered(t, 1).Count * Covered(t, 2).Count);
        while (side > 1 && Entries() > MostBinEntries + 4L * count)
        {
            side /= 2;
        }

        var triangles = new List<int>?[side * side];
        for (int t = 0; t < count; t++)
        {
            var rows = Covered(t, 1);
            var columns = Covered(t, 2);
            for (int row = rows.First; row < rows.First + rows.Count; row++)
            {
                for (int column = columns.First; column < columns.First + columns.Count; column++)
                {
                    ref var bin = ref triangles[row * side + column];
                    bin ??= [];
                    bin.Add(t);
                }
            }
        }

        return (side, triangles);
    }

    /// <summary>A shell that holds a point.</summary>
    /// <param name="Shell">Its index.</param>
    /// <param name="Orientation">1 if its faces turn outwards, −1 if inwards, and 0 if they do not agree.</param>
    /// <param name="IsUnanimous">Whether all six rays say so.</param>
    public readonly record struct Enclosure(int Shell, int Orientation, bool IsUnanimous);
}
