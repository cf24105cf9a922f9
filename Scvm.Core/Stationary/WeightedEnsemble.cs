using System.Runtime.InteropServices;

namespace Scvm;

/// <summary>
/// Finds the weights of wells between which paths seldom pass. Space is cut into bins, and after each short stretch the
/// paths of every bin are split or merged to the same number, with weights that keep the law. So the top of a barrier
/// is sampled as well as the bottom of a well. From time to time the bins' masses are set to the steady state of the
/// fluxes that were seen between them, which takes the place of the long wait for them to settle.
/// </summary>
internal sealed class WeightedEnsemble(SteadyTask task, WellMap wells, Simulator simulator, RandomKey key)
{
    private const int PathsPerBin = 48;

    // The stretches are divided into this many windows, and the bins' masses are set after each.
    private const int Windows = 12;

    // The first windows only let the paths climb the barriers and the weights find their size.
    private const int DiscardedWindows = 4;

    private readonly int d = task.Problem.Dimension;

    /// <summary>The weight of each well; null if no path has passed from each to each.</summary>
    /// <param name="cloud">Points in all the wells, end to end.</param>
    /// <param name="lag">The length of a stretch.</param>
    /// <param name="stretches">Their number.</param>
    public double[]? Run(double[] cloud, double lag, int stretches)
    {
        // Stretches begin in the middle of the simulator's plan, since one from time 0 would take extra steps.
        double middle = simulator.Plan.Times[^1] / 2;
        int[] bins = BinsOf(cloud);
        double[] weights = Array.ConvertAll(bins, _ => 1.0 / bins.Length);
        var fluxes = new Dictionary<(int From, int To), double>();
        Dictionary<int, double> masses = [];
        for (int window = 0; window < Windows; window++)
        {
            for (int stretch = 0; stretch < stretches / Windows; stretch++)
            {
                var turn = key.Split(window).Split(stretch);
                (cloud, weights, int[] origins) = Resampled(cloud, weights, bins, turn);
                simulator.Advance(cloud, middle, middle + lag, turn, task.Cancellation);
                bins = BinsOf(cloud);
                for (int k = 0; k < bins.Length; k++)
                {
                    var link = (origins[k], bins[k]);
                    ref double flux = ref CollectionsMarshal.GetValueRefOrAddDefault(fluxes, link, out _);
                    flux += weights[k];
                }
            }

            masses = MarkovChain.SteadyState(fluxes, wells.Core(0));
            Reweigh(weights, bins, masses);
            if (window < DiscardedWindows)
            {
                fluxes.Clear();
            }
        }

        double Weight(int well) => masses.Where(bin => wells.WellOf(bin.Key) == well).Sum(bin => bin.Value);
        var all = Enumerable.Range(0, wells.Count);
        bool areConnected = all.All(well => masses.ContainsKey(wells.Core(well)));
        return areConnected ? [.. all.Select(Weight)] : null;
    }

    /// <summary>Gives some bins the stated shares of the mass that they have together.</summary>
    private static void Reweigh(double[] weights, int[] bins, Dictionary<int, double> masses)
    {
        Dictionary<int, double> held = [];
        for (int k = 0; k < weights.Length; k++)
        {
            if (masses.ContainsKey(bins[k]))
            {
                held[bins[k]] = held.GetValueOrDefault(bins[k]) + weights[k];
            }
        }

        double total = held.Values.Sum();
        for (int k = 0; k < weights.Length; k++)
        {
            if (held.TryGetValue(bins[k], out double mass))
            {
                // A weight must not underflow to 0, since resampling divides by a bin's mass.
                weights[k] = Math.Max(1e-290, weights[k] / mass * total * masses[bins[k]]);
            }
        }
    }

    private int[] BinsOf(double[] cloud)
    {
        var bins = new int[cloud.Length / d];
        for (int k = 0; k < bins.Length; k++)
        {
            bins[k] = wells.BinOf(cloud.AsSpan(k * d, d));
        }

        return bins;
    }

    /// <summary>
    /// The same law with equally many, equally heavy paths in each bin that has any, by systematic resampling.
    /// </summary>
    private (double[] Cloud, double[] Weights, int[] Bins) Resampled(
        double[] cloud,
        double[] weights,
        int[] bins,
        RandomKey turn
    )
    {
        var members = Enumerable.Range(0, bins.Length).ToLookup(k => bins[k]);
        int count = members.Count * PathsPerBin;
        var copies = (Cloud: new double[count * d], Weights: new double[count], Bins: new int[count]);
        var stream = turn.Split("resample").Open();
        int next = 0;
        foreach (var bin in members)
        {
            double share = bin.Sum(k => weights[k]) / PathsPerBin;

            // Each path adds its weight, in shares, to the copies that are owed, and each copy pays one off.
            double owed = stream.NextUniform() - 1;
            int end = next + PathsPerBin;
            foreach (int path in bin)
            {
                owed += weights[path] / share;
                while (owed > -1e-9 && next < end)
                {
                    Array.Copy(cloud, path * d, copies.Cloud, next * d, d);
                    copies.Weights[next] = share;
                    copies.Bins[next] = bin.Key;
                    owed--;
                    next++;
                }
            }
        }

        return copies;
    }
}
