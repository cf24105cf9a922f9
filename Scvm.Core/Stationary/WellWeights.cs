namespace Scvm;

/// <summary>Sets up and repeats a <see cref="WeightedEnsemble"/> for the wells of a settled cloud.</summary>
internal sealed class WellWeights(SteadyTask task, WellMap wells, Relaxation relaxed)
{
    private const int EnsembleRuns = 4;

    private readonly int d = task.Problem.Dimension;

    /// <summary>
    /// The weight of each well, from independent runs; null if they are no wells, or never exchange a path.
    /// </summary>
    public Measurement[]? Measure()
    {
        if (!MixWithin())
        {
            return null;
        }

        // Paths near the top of a barrier are rare in the cloud that chose the steps, so those are halved.
        var simulator = Relaxation.Steps(task, relaxed.Cloud, relaxed.Stretch).Subdivided(2);
        double step = relaxed.Stretch / simulator.Plan.Steps;
        double lag = Lag(simulator, relaxed.Cloud, step);
        int stretches = (int)(task.Effort * Math.Clamp(4 * relaxed.Stretch / lag, 1200, 6000));
        var runs = new double[]?[EnsembleRuns];
        Workers.For(runs.Length, run =>
        {
            var ensemble = new WeightedEnsemble(task, wells, simulator, task.Key.Split("ensemble").Split(run));
            runs[run] = ensemble.Run(relaxed.Cloud, lag, stretches);
        });
        if (runs.Contains(null))
        {
            return null;
        }

        Measurement WeightOf(int well) => Measurement.Of([.. runs.Select(run => run![well])]);
        return [.. Enumerable.Range(0, wells.Count).Select(WeightOf)];
    }

    /// <summary>The time in which about a third of the paths outside the wells' centres change their bin.</summary>
    private double Lag(Simulator simulator, double[] cloud, double step)
    {
        double middle = simulator.Plan.Times[^1] / 2;
        int[] Bins(double[] points) => [.. points.Chunk(d).Select(point => wells.BinOf(point))];
        int[] before = Bins(cloud);
        double lag = step;
        for (; lag < middle / 16; lag *= 2)
        {
            double[] moved = [.. cloud];
            simulator.Advance(moved, middle, middle + lag, task.Key.Split("lag"), task.Cancellation);
            var outer = before.Zip(Bins(moved)).Where(bins => bins.First % WellMap.Levels > 0).ToArray();
            if (outer.Count(bins => bins.First != bins.Second) > outer.Length / 3)
            {
                break;
            }
        }

        return lag;
    }

    /// <summary>
    /// Whether paths that stay in a well forget their place in it. If not, the clusters are no wells.
    /// </summary>
    private bool MixWithin()
    {
        double[] moved = [.. relaxed.Cloud];
        for (int stretch = 0; stretch < 2; stretch++)
        {
            var key = task.Key.Split("within").Split(stretch);
            relaxed.Simulator.Advance(moved, 0, relaxed.Stretch, key, task.Cancellation);
        }

        int Home(double[] point) => wells.WellOf(wells.BinOf(point));
        bool Forgets((double[] Before, double[] After)[] paths)
        {
            // So few paths cannot show a correlation.
            if (paths.Length < 16)
            {
                return true;
            }

            // Among n paths, chance gives a correlation of about 1/√n.
            double[] before = [.. paths.SelectMany(path => path.Before)];
            double[] after = [.. paths.SelectMany(path => path.After)];
            return Relaxation.Memory(task.Problem, before, after) < Relaxation.Forgotten + 4 / Math.Sqrt(paths.Length);
        }

        var moves = relaxed.Cloud.Chunk(d).Zip(moved.Chunk(d));
        var stayers = moves.Where(path => Home(path.First) == Home(path.Second));
        return stayers.GroupBy(path => Home(path.First)).All(well => Forgets([.. well]));
    }
}
