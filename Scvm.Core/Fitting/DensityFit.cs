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

    // The points in the fit's coordinates, as one column for each variable.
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
        int[][]? families = form.NetworkFamilies ?? form.Families;
        if (families is null)
        {
            int[] all = [.. Enumerable.Range(0, columns.Length)];
            return new(form.Domain, coordinates, [fit.FactorOf(all, parents: 0, fit.Count, key)]);
        }

        // The last factors have the most parents, and the threads finish together if those go first.
        var factors = new DensityFactor[families.Length];
        Workers.For(factors.Length, fromLast =>
        {
            int k = factors.Length - 1 - fromLast;
            int[] earlier = [.. families.Take(k).Select(family => family[^1])];
            factors[k] = form.NetworkFamilies is null
                ? fit.Conditional(families[k], earlier, key.Split(k))
                : fit.NetworkOf(families[k], form.NetworkPasses, key.Split(k));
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
            var fit = Run(cloud[heldOut..], form, new RandomKey(0), cancellation);
            return fit.LogDensityFlat(cloud[..heldOut]).Average();
        }

        return forms.MaxBy(Likelihood)!;
    }

    /// <summary>
    /// One variable given its parents, by a network. Without parents, a mixture on the line is better.
    /// </summary>
    private DensityFactor NetworkOf(int[] family, int passes, RandomKey key)
    {
        if (family.Length == 1)
        {
            return FactorOf(family, parents: 0, Count, key);
        }

        int width = columns.Length <= MostVariablesForWideNetworks ? 32 : 16;
        return new NetworkFit(columns, family, width).Run(passes, cancellation);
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

            // The best of several useless candidates gains about this much by chance.
            double chance = (4 + Math.Log(earlier.Length)) / count;

            // One more dimension takes about four times the parameters, each of which costs 1/2N in likelihood.
            double cost = 2.0 * trial.Mixture.Values.Length / Count;
            bool isWorthwhile = gain > chance + cost;
            if (!isWorthwhile)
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
        // The Gram-Schmidt process makes an orthonormal basis of the parents' columns.
        List<Vector<double>> basis = [];
        Vector<double> Unexplained(int variable)
        {
            var rest = Vector<double>.Build.Dense(count, k => columns[variable][k]);
            foreach (var unit in basis)
            {
                rest -= rest.DotProduct(unit) * unit;
            }

            return rest.Normalize(2);
        }

        foreach (int parent in factor.Variables[..factor.Parents])
        {
            basis.Add(Unexplained(parent));
        }

        // The gain for each point is half the squared correlation of the score with what is new in the candidate.
        var scores = ScoresOfLastVariable(factor, count).Normalize(2);
        double Gain(int variable) => Math.Pow(scores.DotProduct(Unexplained(variable)), 2) / 2;
        return candidates.Select(variable => (variable, Gain: Gain(variable))).MaxBy(found => found.Gain);
    }

    /// <summary>The slope of a factor's logarithm along its own variable, at each of the first points.</summary>
    private Vector<double> ScoresOfLastVariable(MixtureFactor factor, int count)
    {
        var point = new double[factor.Variables.Length];
        var score = new double[point.Length];
        var scores = Vector<double>.Build.Dense(count);
        for (int k = 0; k < count; k++)
        {
            Array.Clear(score);
            Gather(factor.Variables, k, 1, point);
            factor.Mixture.AddScore(point, 1, score);
            scores[k] = score[^1];
        }

        return scores;
    }

    /// <summary>
    /// Fits a mixture in some variables to the first points. It tries the cheap fit to cells first, and repeats it on
    /// the points themselves if the cells prove too coarse.
    /// </summary>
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

    /// <summary>Writes some variables of some points, end to end.</summary>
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
