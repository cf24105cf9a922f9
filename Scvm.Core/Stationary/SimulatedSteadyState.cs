using static System.FormattableString;

namespace Scvm;

/// <summary>Finds a steady state by simulating until paths settle, and fits a density to their points.</summary>
internal sealed class SimulatedSteadyState(SteadyTask task)
{
    // Each path gives this many points, half a stretch apart, to the fit, and as many again to the check.
    private const int Snapshots = 8;

    // The paths are as many as the usual work affords, within these bounds, before the accuracy scales them.
    private const int UsualPaths = 1 << 15;
    private const int LeastPaths = 1 << 11;
    private const double UsualWork = 20 * Work.PerSecond;
    private const int CheckPoints = 1 << 15;

    // The share of the dispersed points that are spread around the origin, which finds a well's mirror image.
    private const double MirroredShare = 0.3;

    private const string Stuck =
        "Paths did not forget where they started in the time that could be simulated. Either the equation has several "
        + "steady states, and this is the one that the start leads to, "
        + "or slow variables and separate wells have not yet found their weights.";

    private readonly int d = task.Problem.Dimension;

    // Whether the search for distant wells has failed.
    private bool missedWells;

    /// <exception cref="NumericalException">The law does not settle.</exception>
    public SteadyResult Solve()
    {
        double[] start = task.Problem.Initial.Restrict(task.Problem.Domain).SampleFlat(0, Relaxation.Paths, task.Key);
        var relaxed = Relaxation.From(task, start);
        if (task.Dynamics.IsMeanField)
        {
            if (relaxed.Remembers)
            {
                relaxed = Relaxation.From(task, relaxed.Cloud, isPatient: true);
            }

            string? doubt = relaxed.Remembers ? Stuck : null;
            return Fitted(relaxed) with { Doubt = doubt };
        }

        // Wells that the start does not reach in time still belong to the steady state.
        var everywhere = Dispersed(relaxed);
        if (!everywhere.Remembers)
        {
            return Fitted(everywhere);
        }

        if (WithWeightedWells(everywhere) is { } weighted)
        {
            return weighted;
        }

        // Many wells with low barriers look the same at first, but mix in the end.
        var patient = Relaxation.From(task, everywhere.Cloud, isPatient: true);
        return patient.Remembers ? Fitted(relaxed) with { Doubt = Stuck } : Fitted(patient);
    }

    /// <summary>Settles again from points up to ten times as far from the cloud's middle, or from the origin.</summary>
    private Relaxation Dispersed(Relaxation relaxed)
    {
        var (mean, covariance) = new WeightedPoints(relaxed.Cloud, d).Moments();
        var stream = task.Key.Split("disperse").Open();
        var cloud = new double[relaxed.Cloud.Length];
        for (int k = 0; k < cloud.Length; k += d)
        {
            double reach = Math.Pow(10, stream.NextUniform());
            bool isMirrored = stream.NextUniform() < MirroredShare;
            for (int i = 0; i < d; i++)
            {
                double width = Math.Sqrt(covariance[i][i]);
                double centre = isMirrored ? 0 : mean[i];
                double spread = isMirrored ? Math.Abs(mean[i]) + width : reach * width;
                cloud[k + i] = task.Problem.Domain[i].Fold(stream.NextNormal() * spread + centre);
            }
        }

        try
        {
            return Relaxation.From(task, cloud);
        }
        catch (NumericalException)
        {
            // Far points may lie where the equation is stiff or undefined, and the mass never goes.
            missedWells = true;
            return relaxed;
        }
    }

    /// <summary>
    /// The fit in which each well has its measured weight; null if no wells can be found and weighed.
    /// </summary>
    private SteadyResult? WithWeightedWells(Relaxation relaxed)
    {
        if (WellMap.Of(task, relaxed) is not { } wells)
        {
            return null;
        }

        if (new WellWeights(task, wells, relaxed).Measure() is not { } weights)
        {
            return null;
        }

        // The points in a well share its weight equally.
        int[] homes = [.. relaxed.Cloud.Chunk(d).Select(point => wells.WellOf(wells.BinOf(point)))];
        var counts = homes.CountBy(home => home).ToDictionary();
        var result = Fitted(relaxed, Array.ConvertAll(homes, home => weights[home].Value / counts[home]));
        double error = weights.Sum(weight => weight.StandardError) / 2;
        var shown = weights
            .OrderByDescending(weight => weight.Value)
            .Select(weight => Invariant($"{weight.Value:G3} ± {weight.StandardError:G1}"));
        string note =
            $"Paths seldom pass between {wells.Count} wells. "
            + $"Splitting them on the way gave the weights {string.Join(", ", shown)}.";
        return result with
        {
            Error = new(result.Error.Value + error, double.Hypot(result.Error.StandardError, error / 2)),
            Notes = [.. result.Notes, note],
        };
    }

    /// <summary>
    /// Fits a density to many paths from a settled cloud, and measures its error on their later points.
    /// </summary>
    /// <param name="relaxed">The settled cloud.</param>
    /// <param name="weights">Those of its points, or null for equal ones.</param>
    private SteadyResult Fitted(Relaxation relaxed, double[]? weights = null)
    {
        var simulator = Relaxation.Steps(task, relaxed.Cloud, relaxed.Stretch).Controlled(task.Cancellation);
        double affordable = Math.Clamp(UsualWork / (Snapshots * simulator.PathCost), LeastPaths, UsualPaths);
        int paths = (int)Math.Min(task.Effort * affordable, MixturePlan.MostCoordinates / (2 * Snapshots * d));
        var copies = Annealing.Resampled(new(relaxed.Cloud, d, weights), paths, task.Key.Split("copies"));
        double[] cloud = SteadyFit.Shuffled(copies, d, task.Key);

        // Copies of one point need a stretch to part.
        simulator.Advance(cloud, 0, relaxed.Stretch, task.Key.Split("apart"), task.Cancellation);
        double[] fitted = Follow(simulator, cloud, task.Key.Split("fitted"));
        double[] others = Follow(simulator, cloud, task.Key.Split("check"));

        var form = SteadyFit.FormOf(task, fitted);
        var density = DensityFit.Run(fitted, form, task.Key, task.Cancellation);
        var check = new SimulationCheck(others, form, task.Key.Split("error"));
        var misfit = check.OfFit(density, CheckPoints);
        double error = Math.Max(misfit.Value, misfit.StandardError) + simulator.Plan.StepError;

        var archive = new Archive();
        form.WriteTo(archive);
        archive.Arrays[SteadyField.FitName] = density.ToArray();
        string method = Invariant(
            $"The steady state comes from {paths} simulated paths, which settle within a time of {relaxed.Stretch:G2}. "
        );
        string[] unseen = missedWells
            ? ["Paths from far away could not be followed, so a well that the start does not lead to may be missing."]
            : [];
        string[] notes = [method + form.Description, .. unseen];
        return new(archive, misfit with { Value = error }, Instrument.Simulation, notes);
    }

    /// <summary>
    /// Moves the cloud on, and gives its snapshots path by path, so that distant parts are independent.
    /// </summary>
    private double[] Follow(Simulator simulator, double[] cloud, RandomKey key)
    {
        var points = new double[cloud.Length * Snapshots];
        for (int snapshot = 0; snapshot < Snapshots; snapshot++)
        {
            simulator.Advance(cloud, 0, simulator.Plan.Times[^1] / 2, key.Split(snapshot), task.Cancellation);
            for (int path = 0; path < cloud.Length / d; path++)
            {
                Array.Copy(cloud, path * d, points, (path * Snapshots + snapshot) * d, d);
            }
        }

        return points;
    }
}
