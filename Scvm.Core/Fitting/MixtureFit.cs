namespace Scvm;

/// <summary>
/// Fits a mixture of Gaussians to points of unit spread. It doubles the components for as long as the likelihood gains
/// more than chance would give it, which is Akaike's criterion. Small mixtures are fitted to a part of the points.
/// </summary>
internal sealed class MixtureFit(FitData data, int mostComponents, CancellationToken cancellation)
{
    // These bound the work of one step, and so the time of a fit.
    private const int MostParameters = 1 << 13;
    private const int MostParametersOfFew = 1 << 15;
    private const int FewComponents = 16;

    // Steps on cells are cheap, so a fit takes up to this many times as many.
    private const int CyclesOnCells = 8;

    // The halves of a component begin this many of its standard deviations from its mean.
    private const double UsualSplit = 0.6;
    private const double WideSplit = 0.85;

    // A mixture of at most this many components gets this many more tries after a split has gained nothing.
    private const int MostComponentsOnSaddle = 4;
    private const int SaddleAttempts = 3;

    private const int LeastPoints = 4096;
    private const int LeastPointsPerParameter = 3;
    private const int UsualPointsPerParameter = 20;

    private readonly int count = data.Count;
    private readonly int dimension = data.Dimension;
    private readonly int stride = Gaussians.StrideFor(data.Dimension);

    /// <summary>The best mixture.</summary>
    /// <param name="key">Chooses the directions along which components are split.</param>
    /// <param name="oversized">
    /// Whether to double the components once more, to show what the best mixture misses.
    /// </param>
    public Gaussians Run(RandomKey key, bool oversized = false)
    {
        int points = PointsFor(parameters: 2 * stride);
        var best = Improve(StandardNormal(), points, cycles: 1);
        while (MayHave(2 * best.Mixture.Count))
        {
            int addedParameters = best.Mixture.Values.Length;
            var trial = TryDoubling(best, points, key.Split(addedParameters));
            points = trial.Points;

            // By Akaike's criterion, each new parameter must raise the mean log likelihood by 1/N.
            if (trial.Gain > (double)addedParameters / points)
            {
                best = trial.Larger;
            }
            else if (EscapeSaddle(trial.Smaller.Mixture, key.Split(-addedParameters)) is { } escaped)
            {
                best = Improve(escaped, points, cycles: 4);
            }
            else
            {
                return oversized ? trial.Larger.Mixture : Improve(trial.Smaller.Mixture, count, cycles: 4).Mixture;
            }
        }

        bool splitsAgain = oversized && HasPointsFor(2 * best.Mixture.Count);
        var last = splitsAgain ? ComponentSplit.Doubled(best.Mixture, key, UsualSplit) : best.Mixture;
        return Improve(last, count, cycles: 5).Mixture;
    }

    /// <summary>
    /// Fits twice the components, and compares the two mixtures on the same points. It takes four times the points
    /// again and again, until the larger mixture clearly wins or all points are used.
    /// </summary>
    private Comparison TryDoubling(ScoredMixture smaller, int points, RandomKey key)
    {
        int addedParameters = smaller.Mixture.Values.Length;
        var larger = ComponentSplit.Doubled(smaller.Mixture, key, UsualSplit);
        int wanted = Math.Max(points, UsualPointsPerParameter * 2 * addedParameters);
        while (true)
        {
            // Over half of the points cost nearly as much as all of them.
            if (2 * wanted > count)
            {
                wanted = count;
            }

            if (wanted > points)
            {
                smaller = Improve(smaller.Mixture, wanted, cycles: 2);
            }

            points = wanted;
            var trial = new Comparison(smaller, Improve(larger, points, cycles: 4), points);
            if (points == count || trial.Gain > ClearGain(addedParameters, points))
            {
                return trial;
            }

            larger = trial.Larger.Mixture;
            wanted *= 4;
        }
    }

    /// <summary>
    /// A clearly better mixture with four times the components, or null if there is none. Under a symmetric law one
    /// split may sit on a saddle of the likelihood, so a small mixture is not trusted until several have failed.
    /// </summary>
    private Gaussians? EscapeSaddle(Gaussians mixture, RandomKey key)
    {
        if (mixture.Count > MostComponentsOnSaddle || !MayHave(4 * mixture.Count))
        {
            return null;
        }

        int parameters = 4 * mixture.Values.Length;
        int points = PointsFor(parameters);
        double toBeat = Improve(mixture, points, cycles: 1).Likelihood + ClearGain(parameters, points);
        for (int attempt = 0; attempt < SaddleAttempts; attempt++)
        {
            var doubled = ComponentSplit.Doubled(mixture, key.Split(attempt), WideSplit);
            var quadrupled = ComponentSplit.Doubled(doubled, key.Split(attempt + SaddleAttempts), WideSplit);
            var found = Improve(quadrupled, points, cycles: 5);
            if (found.Likelihood > toBeat)
            {
                return found.Mixture;
            }
        }

        return null;
    }

    /// <summary>Twice the gain in mean log likelihood that Akaike's criterion asks of so many new parameters.</summary>
    private static double ClearGain(int parameters, int points) => 2.0 * parameters / points;

    /// <summary>How many of the points a mixture of this size is first fitted to. Cells always hold them all.</summary>
    private int PointsFor(int parameters) =>
        data.IsBinned ? count : Math.Min(count, Math.Max(LeastPoints, UsualPointsPerParameter * parameters));

    private bool HasPointsFor(int components) => (long)components * stride * LeastPointsPerParameter <= count;

    private bool MayHave(int components)
    {
        int mostParameters = components <= FewComponents ? MostParametersOfFew : MostParameters;
        bool isAffordable = components <= mostComponents && components * stride <= mostParameters;
        return isAffordable && HasPointsFor(components);
    }

    private Gaussians StandardNormal()
    {
        var values = new double[stride];
        for (int i = 0; i < dimension; i++)
        {
            values[1 + dimension + Gaussians.Entry(i, i)] = 1;
        }

        return new(dimension, values);
    }

    private ScoredMixture Improve(Gaussians mixture, int points, int cycles)
    {
        int multiple = data.IsBinned ? Math.Max(1, CyclesOnCells / dimension / dimension) : 1;
        return Squarem.Improve(mixture, data, points, multiple * cycles, cancellation);
    }

    /// <summary>A mixture and one with twice its components, both fitted to the same first points.</summary>
    private readonly record struct Comparison(ScoredMixture Smaller, ScoredMixture Larger, int Points)
    {
        public double Gain => Larger.Likelihood - Smaller.Likelihood;
    }
}
