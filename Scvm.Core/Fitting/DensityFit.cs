using System.Buffers;
using System.Runtime.CompilerServices;
using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// Fits a density of a given <see cref="DensityForm"/> to a cloud of independent draws, by maximum likelihood.
/// </summary>
internal sealed class DensityFit
{
    // These bound the time of a fit. A product has many factors.
    private const int MostComponents = 128;
    private const int MostComponentsInProduct = 64;

    // The sampling errors of all factors add up, and so does their work. So many variables get narrower networks.
    private const int MostVariablesForWideNetworks = 16;

    // This many points are searched for a dependence that a factor lacks.
    private const int SearchPoints = 1 << 15;

    private readonly float[][] columns;
    private readonly bool oversized;
    private readonly CancellationToken cancellation;

    private DensityFit(float[][] columns, bool oversized, CancellationToken cancellation)
    {
        this.columns = columns;
        this.oversized = oversized;
        this.cancellation = cancellation;
    }

    private int Count => columns[0].Length;

    /// <summary>The fitted density. The same cloud and key give the same bits on any number of threads.</summary>
    /// <param name="cloud">The points, end to end.</param>
    /// <param name="form">The form of the density.</param>
    /// <param name="key">The fit's own randomness.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <param name="oversized">
    /// Whether to take twice the components that are best, to show what the best fit misses.
    /// </param>
    public static FittedDensity Run(
        double[] cloud,
        DensityForm form,
        RandomKey key,
        CancellationToken cancellation,
        bool oversized = false
    )
    {
        var (coordinates, columns) = FitCoordinates.Of(cloud, form);
        var fit = new DensityFit(columns, oversized, cancellation);
        if ((form.NetworkFamilies ?? form.Families) is not { } families)
        {
            int[] all = [.. Enumerable.Range(0, columns.Length)];
            return new(form.Domain, coordinates, [fit.FactorOf(all, 0, fit.Count, key)]);
        }

        // The last factors have the most parents, and the threads finish together if those go first.
        var factors = new DensityFactor[families.Length];
        Workers.For(factors.Length, fromLast =>
        {
            int k = factors.Length - 1 - fromLast;
            int[] earlier = [.. families.Take(k).Select(family => family[^1])];
            factors[k] = form.NetworkFamilies is null
                ? fit.Conditional(families[k], earlier, key.Split(k))
                : fit.NetworkOf(families[k], key.Split(k));
        });
        return new(form.Domain, coordinates, factors);
    }

    /// <summary>The form whose fit to one part of a cloud explains the other part best.</summary>
    public static DensityForm Best(IEnumerable<DensityForm> forms, double[] cloud, CancellationToken cancellation)
    {
        double Likelihood(DensityForm form)
        {
            int d = form.Domain.Count;
            int heldOut = cloud.Length / d / 8 * d;
            return Run(cloud[heldOut..], form, new RandomKey(0), cancellation)
                .LogDensityFlat(cloud[..heldOut])
                .Average();
        }

        return forms.MaxBy(Likelihood)!;
    }

    /// <summary>One variable given its parents, by a network. Without parents, a mixture on the line is better.</summary>
    private DensityFactor NetworkOf(int[] family, RandomKey key)
    {
        if (family.Length == 1)
        {
            return FactorOf(family, 0, Count, key);
        }

        int width = columns.Length <= MostVariablesForWideNetworks ? 32 : 16;
        return new NetworkFit(columns, family, width).Run(cancellation);
    }

    /// <summary>
    /// One variable given its parents. The equation's couplings are not the whole dependence: a ring closes, and a
    /// transient reaches further than the neighbours. So an earlier variable that explains what is left becomes a
    /// parent too.
    /// </summary>
    private MixtureFactor Conditional(int[] family, int[] earlier, RandomKey key)
    {
        while (family.Length <= DensityForm.MostParents && earlier.Length >= family.Length)
        {
            int count = Math.Min(Count, SearchPoints);
            var trial = FactorOf(family, family.Length - 1, count, key);
            var (candidate, gain) = BestParent(trial, [.. earlier.Except(family)], count);

            // One more dimension takes about four times the parameters, each of which costs 1/2N in likelihood.
            double chance = (4 + Math.Log(earlier.Length)) / count;
            if (!(gain > chance + 2.0 * trial.Mixture.Values.Length / Count))
            {
                break;
            }

            family = [candidate, .. family];
        }

        return FactorOf(family, family.Length - 1, Count, key);
    }

    /// <summary>
    /// The candidate that would raise the likelihood most if the variable's conditional mean followed it, and that
    /// gain. This is Rao's score test, with the part of each candidate that the present parents do not predict.
    /// </summary>
    private (int Variable, double Gain) BestParent(MixtureFactor factor, int[] candidates, int count)
    {
        Vector<double> Column(int variable) => Vector<double>.Build.Dense(count, k => columns[variable][k]);
        var point = new double[factor.Variables.Length];
        var scores = Vector<double>.Build.Dense(count);
        for (int k = 0; k < count; k++)
        {
            var score = new double[point.Length];
            Gather(factor.Variables, k, 1, point);
            factor.Mixture.AddScore(point, 1, score);
            scores[k] = score[^1];
        }

        List<Vector<double>> explained = [];
        Vector<double> Unexplained(int variable) =>
            explained.Aggregate(Column(variable), (rest, unit) => rest - rest.DotProduct(unit) * unit).Normalize(2);
        foreach (int parent in factor.Variables[..factor.Parents])
        {
            explained.Add(Unexplained(parent));
        }

        scores = scores.Normalize(2);
        return candidates
            .Select(variable => (variable, Gain: Math.Pow(scores.DotProduct(Unexplained(variable)), 2) / 2))
            .MaxBy(found => found.Gain);
    }

    private MixtureFactor FactorOf(int[] variables, int parents, int count, RandomKey key)
    {
        double[] points = ArrayPool<double>.Shared.Rent(count * variables.Length);
        Gather(variables, 0, count, points);
        var data = new FitData(variables.Length, count, points);
        var cells = data.Binned();
        int most = variables.Length < columns.Length ? MostComponentsInProduct : MostComponents;
        var mixture = new MixtureFit(cells ?? data, most, cancellation).Run(key, oversized);
        if (cells?.Resolves(mixture) == false)
        {
            mixture = new MixtureFit(data, most, cancellation).Run(key, oversized);
        }

        ArrayPool<double>.Shared.Return(points);
        return new(variables, parents, mixture);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Gather(int[] variables, int first, int count, double[] points)
    {
        for (int k = 0; k < count; k++)
        {
            for (int i = 0; i < variables.Length; i++)
            {
                points[k * variables.Length + i] = columns[variables[i]][first + k];
            }
        }
    }
}
