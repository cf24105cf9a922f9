using System.Runtime.CompilerServices;
using MathNet.Numerics.Statistics;

namespace Scvm;

/// <summary>
/// The regions that paths do not leave in the time that can be simulated. Each path's mean position over a long time
/// is nearly that of its well, even if it circles in it, so those means form one tight cluster for each well.
/// </summary>
/// <remarks>
/// Space is cut into bins. Bin (well · Count + other) · Levels + level holds the points that are nearest to one well
/// and have gone so many levels towards another.
/// </remarks>
internal sealed class WellMap
{
    /// <summary>The bins from the centre of a well to the border with another.</summary>
    public const int Levels = 12;

    private const int MostWells = 12;

    // Clusters of one or two paths are no wells, so more clusters than wells are allowed.
    private const int MostClusters = 4 * MostWells;
    private const int Snapshots = 16;

    private readonly Boundary[] domain;

    // The unit of each coordinate of Embed, and the wells' centres in those units.
    private readonly double[] units;
    private readonly double[][] centres;

    private WellMap(Boundary[] domain, double[] units, double[][] centres)
    {
        this.domain = domain;
        this.units = units;
        this.centres = centres;
    }

    public int Count => centres.Length;

    /// <summary>Null unless the paths fall into a few wells.</summary>
    public static WellMap? Of(SteadyTask task, Relaxation relaxed)
    {
        Boundary[] domain = [.. task.Problem.Domain];
        double[][][] history = History(task, relaxed, domain);

        // The unit of each coordinate is how far it moves within a well.
        int size = history[0][0].Length;
        double Unit(int i) => history[0].Zip(history[^1], (a, b) => Math.Abs(a[i] - b[i])).Median() + 1e-300;
        double[] units = [.. Enumerable.Range(0, size).Select(Unit)];
        var clusters = ClustersOfMeans(history, units);
        if (clusters.Count > MostClusters)
        {
            return null;
        }

        double[] Centre(List<double[]> cluster) =>
            new WeightedPoints([.. cluster.SelectMany(mean => mean)], size).Mean();
        double[][] centres = [.. clusters.Where(cluster => cluster.Count > 2).Select(Centre)];
        return centres.Length is > 1 and <= MostWells ? new(domain, units, centres) : null;
    }

    /// <summary>The well that a bin belongs to.</summary>
    public int WellOf(int bin) => bin / Levels / Count;

    /// <summary>The bin at the centre of a well.</summary>
    public int Core(int well) => (well * Count + well) * Levels;

    /// <summary>A point's bin: the nearest well, the well that it has strayed furthest towards, and how far.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int BinOf(ReadOnlySpan<double> point)
    {
        Span<double> place = stackalloc double[units.Length];
        Embed(domain, point, place);
        for (int i = 0; i < place.Length; i++)
        {
            place[i] /= units[i];
        }

        Span<double> squares = stackalloc double[Count];
        int own = 0;
        for (int well = 0; well < Count; well++)
        {
            squares[well] = SquaredDistance(place, centres[well]);
            own = squares[well] < squares[own] ? well : own;
        }

        int bin = Core(own);
        int furthest = 0;
        for (int other = 0; other < Count; other++)
        {
            // This is 0 at the centre and 1 half way to the other well.
            double progress = 1 + (squares[own] - squares[other]) / SquaredDistance(centres[own], centres[other]);
            int level = other == own ? 0 : Math.Min(Levels - 1, (int)(progress * Levels));
            if (level > furthest)
            {
                furthest = level;
                bin = (own * Count + other) * Levels + level;
            }
        }

        return bin;
    }

    /// <summary>The paths a quarter of a stretch apart, as snapshots × paths × embedded coordinates.</summary>
    private static double[][][] History(SteadyTask task, Relaxation relaxed, Boundary[] domain)
    {
        double[] cloud = [.. relaxed.Cloud];
        var history = new double[Snapshots][][];
        for (int k = 0; k < Snapshots; k++)
        {
            var key = task.Key.Split("wells").Split(k);
            relaxed.Simulator.Advance(cloud, 0, relaxed.Stretch / 4, key, task.Cancellation);
            history[k] = [.. cloud.Chunk(domain.Length).Select(point => Embedded(domain, point))];
        }

        return history;
    }

    /// <summary>
    /// Each path's mean joins the first cluster whose first member is near it, or else begins a new one. The search
    /// stops once there are too many.
    /// </summary>
    private static List<List<double[]>> ClustersOfMeans(double[][][] history, double[] units)
    {
        double[] Mean(int path, Range snapshots) =>
            [.. units.Select((unit, i) => history[snapshots].Average(snapshot => snapshot[path][i]) / unit)];

        // Chance scatters a mean by about √(coordinates/snapshots).
        double radius = 1.5 + 3 * Math.Sqrt((double)units.Length / Snapshots);
        List<List<double[]>> clusters = [];
        for (int path = 0; path < history[0].Length && clusters.Count <= MostClusters; path++)
        {
            // A path whose two halves disagree has changed wells, and its mean would lie between them.
            bool hasStayed = Distance(Mean(path, ..(Snapshots / 2)), Mean(path, (Snapshots / 2)..)) < radius;
            if (!hasStayed)
            {
                continue;
            }

            double[] mean = Mean(path, ..);
            var home = clusters.Find(cluster => Distance(cluster[0], mean) < radius);
            if (home is null)
            {
                home = [];
                clusters.Add(home);
            }

            home.Add(mean);
        }

        return clusters;
    }

    private static double[] Embedded(Boundary[] domain, ReadOnlySpan<double> point)
    {
        var place = new double[point.Length + domain.Count(range => range.IsPeriodic)];
        Embed(domain, point, place);
        return place;
    }

    /// <summary>The coordinates, with each periodic one as a sine in its place and a cosine after all others.</summary>
    private static void Embed(Boundary[] domain, ReadOnlySpan<double> point, Span<double> place)
    {
        int extra = point.Length;
        for (int i = 0; i < point.Length; i++)
        {
            place[i] = point[i];
            if (domain[i].IsPeriodic)
            {
                (place[i], place[extra]) = Math.SinCos(Math.Tau * point[i] / domain[i].Length);
                extra++;
            }
        }
    }

    private static double Distance(double[] a, double[] b) => Math.Sqrt(SquaredDistance(a, b));

    private static double SquaredDistance(ReadOnlySpan<double> a, double[] b)
    {
        double sum = 0;
        for (int i = 0; i < a.Length; i++)
        {
            sum += (a[i] - b[i]) * (a[i] - b[i]);
        }

        return sum;
    }
}
