using static System.FormattableString;

namespace Scvm;

/// <summary>
/// The inside of a mesh: the union of its shells. A shell that lies wholly within another is a cavity, unless the faces
/// of both turn the same way.
/// </summary>
internal sealed class Solid
{
    public const int InteriorPoints = 20_000;
    private const int FewestInteriorPoints = 1000;
    private const int Batch = 1 << 16;
    private const int MostBatches = 64;

    private readonly Shell[] shells;
    private readonly RayCaster caster;

    // For each shell: how many of the first candidates it holds, and whether all of those lie in larger shells.
    private readonly int[] sizes;
    private readonly bool[] isEnclosed;
    private readonly HashSet<int> cavities = [];

    /// <summary>Takes a mesh whose bounding box is the unit cube.</summary>
    private Solid(double[] coordinates, int[][] faces)
    {
        shells = Shell.Split(coordinates, faces);
        caster = new(shells, coordinates);
        sizes = new int[shells.Length];
        isEnclosed = new bool[shells.Length];
        if (shells.Length > 1)
        {
            FindEnclosedShells();
        }
    }

    /// <summary>
    /// Evenly spread points inside the mesh, smoothed by a little over half their spacing unless a bandwidth is given.
    /// </summary>
    public static Distribution Fill(double[][] vertices, int[][] faces, double? bandwidth, string source)
    {
        double[] flat = Points.Flatten(vertices, 3);
        bool IsMalformed(int[] face) => face.Length < 3 || face.Any(corner => corner < 0 || corner >= vertices.Length);
        if (faces.Length == 0 || faces.Any(IsMalformed))
        {
            throw new InputException(
                "A mesh needs faces of three or more corners, "
                    + $"each the index of one of its {vertices.Length} vertices, counted from 0."
            );
        }

        int[] used = [.. faces.SelectMany(face => face).Distinct()];
        double[] low = [.. Enumerable.Range(0, 3).Select(j => used.Min(v => flat[3 * v + j]))];
        double[] size = [.. Enumerable.Range(0, 3).Select(j => used.Max(v => flat[3 * v + j]) - low[j])];
        if (!size.All(double.IsNormal))
        {
            throw NoVolume(source);
        }

        var solid = new Solid([.. flat.Select((x, i) => (x - low[i % 3]) / size[i % 3])], faces);
        var (inside, fraction, doubtful) = solid.Search();
        int count = inside.Count / 3;
        if (count < FewestInteriorPoints)
        {
            throw NoVolume(source);
        }

        double volume = fraction * size[0] * size[1] * size[2];
        double deviation = bandwidth ?? 0.6 * Math.Cbrt(volume / count);
        List<string> notes =
        [
            Invariant($"The mesh, of volume {volume:G3}, was filled with {count} points of bandwidth {deviation:G3}."),
        ];
        if (solid.cavities.Count > 0)
        {
            notes.Add($"{solid.cavities.Count} closed surface(s) within the mesh were taken as cavities.");
        }

        if (doubtful > count / 100)
        {
            notes.Add(
                Invariant($"The mesh has holes: for {100.0 * doubtful / count:F0}% of the points, ")
                    + "the inside is a majority's guess."
            );
        }

        var points = new WeightedPoints([.. inside.Select((x, i) => low[i % 3] + size[i % 3] * x)], 3);
        return Smoothing.Apply(points, deviation, "mesh", [.. notes]);
    }

    private static InputException NoVolume(string source) =>
        new(
            $"{source} encloses no volume, or next to none of its bounding box. "
                + "It must be a closed surface in three dimensions."
        );

    /// <summary>A shell is enclosed unless it is the largest one around some point.</summary>
    private void FindEnclosedShells()
    {
        var candidates = new double[3 * Batch];
        Sobol.Fill(candidates, 3, new RandomKey(0));
        int[] ShellsAround(double[] point) => [.. caster.Around(point).Select(enclosure => enclosure.Shell)];
        int[][] holders = [.. candidates.Chunk(3).Select(ShellsAround)];
        foreach (int shell in holders.SelectMany(around => around))
        {
            sizes[shell]++;
        }

        Array.Fill(isEnclosed, true);
        foreach (int[] around in holders.Where(around => around.Length > 0))
        {
            int largest = around.Max(shell => sizes[shell]);
            foreach (int shell in around.Where(shell => sizes[shell] == largest))
            {
                isEnclosed[shell] = false;
            }
        }
    }

    /// <summary>
    /// Rejection sampling from Sobol points of the unit cube. Gives the points inside, their fraction of all that were
    /// tried, and how many of them the rays disagreed on.
    /// </summary>
    private (List<double> Inside, double Fraction, int Doubtful) Search()
    {
        var inside = new List<double>();
        var candidates = new double[3 * Batch];
        int tried = 0;
        int doubtful = 0;

        // A mesh in which the first batch finds nothing is given up at once.
        while (inside.Count < 3 * InteriorPoints && tried < (inside.Count > 0 ? MostBatches * Batch : Batch))
        {
            if (tried % Batch == 0)
            {
                Sobol.Fill(candidates, 3, new RandomKey(tried));
            }

            var point = candidates.AsSpan(tried % Batch * 3, 3);
            var around = caster.Around(point);
            if (IsFilled(around))
            {
                inside.AddRange(point);
                doubtful += around.Exists(enclosure => enclosure.IsUnanimous) ? 0 : 1;
            }

            tried++;
        }

        return (inside, inside.Count / 3.0 / tried, doubtful);
    }

    /// <summary>
    /// Goes through the shells around a point from the largest inwards, and counts the layers of matter.
    /// </summary>
    private bool IsFilled(List<RayCaster.Enclosure> around)
    {
        around.Sort((one, other) => sizes[other.Shell].CompareTo(sizes[one.Shell]));
        int layers = 0;
        foreach (var enclosure in around)
        {
            bool isOrientedAsOutermost = enclosure.Orientation != 0 && enclosure.Orientation == around[0].Orientation;
            if (layers > 0 && isEnclosed[enclosure.Shell] && !isOrientedAsOutermost)
            {
                cavities.Add(enclosure.Shell);
                layers--;
            }
            else
            {
                layers++;
            }
        }

        return layers > 0;
    }
}
