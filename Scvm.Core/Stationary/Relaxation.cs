using MathNet.Numerics.Statistics;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A small cloud of paths that has been followed, for ever longer stretches of time, until its law stopped changing.
/// </summary>
/// <param name="Simulator">Steps for one stretch, which is long enough for the law to settle.</param>
/// <param name="Cloud">The points after the last stretch, end to end.</param>
/// <param name="Remembers">
/// Whether a path's place still depends on where it was a stretch earlier, as in wells that it cannot leave.
/// </param>
internal sealed record Relaxation(Simulator Simulator, double[] Cloud, bool Remembers)
{
    public const int Paths = 4096;

    private const int MostDoublings = 80;

    // The work of one path over one stretch, beyond which too few independent points could be afforded.
    private const double MostPathCost = 1e-3 * Work.PerSecond;

    // Chance alone keeps the distance between two clouds' distribution functions, and a correlation, below these.
    private const double Unchanged = 0.05;
    public const double Forgotten = 0.08;

    /// <summary>The length in time of one stretch.</summary>
    public double Stretch => Simulator.Plan.Times[^1];

    /// <summary>Follows a cloud, and doubles the stretch each time, until its law settles.</summary>
    /// <param name="task">The equation.</param>
    /// <param name="cloud">The first points.</param>
    /// <param name="isPatient">
    /// Whether to go on for as long as is affordable, even if paths seem stuck in wells.
    /// </param>
    /// <exception cref="NumericalException">The law does not settle.</exception>
    public static Relaxation From(SteadyTask task, double[] cloud, bool isPatient = false)
    {
        int d = task.Problem.Dimension;
        double[] first = cloud;
        double stretch = FirstStretch(task, cloud);

        // The stretches over which the law has not changed, since the last over which it did.
        List<(double Memory, Simulator Simulator)> settled = [];
        for (int doubling = 0; ; doubling++, stretch *= 2)
        {
            var simulator = Steps(task, cloud, stretch);
            double[] before = cloud;
            cloud = [.. before];
            simulator.Advance(cloud, 0, stretch, task.Key.Split("relax").Split(doubling), task.Cancellation);
            bool isLast = doubling == MostDoublings || simulator.PathCost > MostPathCost / 2;
            if (Distance(before, cloud, d) > Unchanged)
            {
                settled.Clear();
                if (isLast)
                {
                    throw Unsettled(task, first, before, cloud, stretch);
                }

                continue;
            }

            double memory = Memory(task.Problem, before, cloud);
            if (memory < Forgotten || isLast)
            {
                return new(simulator, cloud, Remembers: memory >= Forgotten);
            }

            // A slow variable forgets twice as much in twice the time. Separate wells leave the memory as it is, and
            // then a shorter stretch was already long enough to settle within them.
            bool isStuck = settled.Count >= 2 && Math.Log(memory) >= 1.2 * Math.Log(settled[^2].Memory);
            if (isStuck && !isPatient)
            {
                return new(settled[^1].Simulator, cloud, Remembers: true);
            }

            settled.Add((memory, simulator));
        }
    }

    /// <summary>
    /// The largest gap between two clouds' distribution functions, over the variables. It is Kolmogorov's distance,
    /// taken at 49 quantiles of the first cloud.
    /// </summary>
    public static double Distance(double[] first, double[] second, int dimension)
    {
        double Along(int variable)
        {
            double[] a = [.. new WeightedPoints(first, dimension).Column(variable).Order()];
            double[] b = [.. new WeightedPoints(second, dimension).Column(variable).Order()];
            var levels = Enumerable.Range(1, 49).Select(k => a[k * a.Length / 50]);
            return levels.Max(x =>
                Math.Abs(SortedArrayStatistics.EmpiricalCDF(a, x) - SortedArrayStatistics.EmpiricalCDF(b, x))
            );
        }

        return Enumerable.Range(0, dimension).Max(Along);
    }

    /// <summary>Steps for a stretch of time that starts from a cloud.</summary>
    public static Simulator Steps(SteadyTask task, double[] cloud, double stretch)
    {
        try
        {
            var start = new Atoms(new([.. cloud], task.Problem.Dimension));
            return Simulator.Rough(task.From(start, stretch), task.Dynamics, task.Cancellation);
        }
        catch (NumericalException failure) when (failure.InnerException is not StiffnessException)
        {
            throw new NumericalException(
                "No steady state was found: simulated paths run off to infinity, "
                    + "or to where the equation is not defined. Check that the drift confines the mass.",
                failure
            );
        }
    }

    /// <summary>
    /// The time in which the drift or the noise moves the cloud by its own width, in its fastest variable.
    /// </summary>
    private static double FirstStretch(SteadyTask task, double[] cloud)
    {
        int d = task.Problem.Dimension;
        var parts = Expr.Stack(task.Dynamics.Drift, CompactMatrix.Diagonal(task.Dynamics.DiffusionMatrix));
        var values = new WeightedPoints(Distribution.Compile(Dynamics.Pointwise(parts), d)(cloud), 2 * d);
        var points = new WeightedPoints(cloud, d);

        // At the width w, the drift has the rate |b|/w and the noise has the rate D/w².
        double Rate(int i)
        {
            double width = points.Column(i).StandardDeviation();
            return values.Column(i).RootMeanSquare() / width + values.Column(d + i).Mean() / (width * width);
        }

        var rates = Enumerable.Range(0, d).Select(Rate).Where(rate => double.IsFinite(rate) && rate > 0);
        return 1 / rates.DefaultIfEmpty(1).Max();
    }

    /// <summary>
    /// The largest correlation between a variable before a stretch and after it. That of the values shows a few paths
    /// in a distant well, and that of the ranks is not swamped by heavy tails. An oscillation could make both vanish by
    /// chance, so the distance from the middle is tried too.
    /// </summary>
    public static double Memory(Problem problem, double[] before, double[] after)
    {
        var first = new WeightedPoints(before, problem.Dimension);
        var second = new WeightedPoints(after, problem.Dimension);
        double Along(int variable)
        {
            double[] a = first.Column(variable).Ranks();
            double[] b = second.Column(variable).Ranks();
            static double[] Outwards(double[] ranks) =>
                Array.ConvertAll(ranks, rank => Math.Abs(rank - ranks.Length / 2.0));
            double ofValues = Correlation.Pearson(first.Column(variable), second.Column(variable));
            double ofRanks = Correlation.Pearson(a, b);
            double ofDistances = Correlation.Pearson(Outwards(a), Outwards(b));
            double[] correlations = [ofValues, ofRanks, ofDistances];
            return correlations.Max(Math.Abs);
        }

        return Enumerable.Range(0, problem.Dimension).Select(Along).Max(memory => double.IsNaN(memory) ? 1 : memory);
    }

    private static NumericalException Unsettled(
        SteadyTask task,
        double[] first,
        double[] before,
        double[] after,
        double stretch
    )
    {
        int d = task.Problem.Dimension;

        // This is the median distance of a cloud from one of the first points.
        double Reach(double[] cloud, int i) =>
            new WeightedPoints(cloud, d).Column(i).Select(x => Math.Abs(x - first[i])).Median();
        int widest = Enumerable.Range(0, d).MaxBy(i => Reach(after, i) / Reach(before, i));
        string evidence =
            Reach(after, widest) > 1.2 * Reach(before, widest)
                ? $"{task.Problem.Names[widest]} keeps spreading or drifting away"
                : "the law keeps changing";
        return new(
            Invariant($"No steady state was found: {evidence}, as late as t = {2 * stretch:G3}. ")
                + "Either there is none, or it is approached more slowly than can be simulated. "
                + "Solve up to a final time to see what happens."
        );
    }
}
