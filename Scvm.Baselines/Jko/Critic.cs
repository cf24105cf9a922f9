namespace Scvm.Baselines;

/// <summary>
/// The dual side of jko-pd (Fan and others). For a convex U, ∫U(p) is the largest value of E_p[U′(q)] − E_μ[(qU′(q) −
/// U(q))/μ] over q, so no density or determinant is needed. Here q = μ·exp(network), with a reference μ that is fitted
/// to the law before each step: a Gaussian or, for a nonlinear energy under the paper's recipe, the uniform law on a
/// box.
/// </summary>
internal sealed class Critic
{
    // The network's output is squeezed into this range, so that its exponential stays finite.
    private const double LargestLogRatio = 12;

    // The uniform law from −√3 to √3 has variance 1.
    private static readonly double HalfWidth = Math.Sqrt(3);

    private readonly Parameters weights;
    private readonly Distribution standard;
    private readonly bool isBox;
    private readonly int dimension;

    public Critic(Energy energy, Expr image, SolverOptions options, RandomKey key)
    {
        weights = new(key);
        dimension = image.Size;
        isBox = energy.IsNonlinear && options.Recipe == Recipe.Paper;
        standard = isBox ? StandardBox(dimension) : Distribution.StandardNormal(dimension);

        // The network reads u = whitening·(x − mean), in which the reference is the standard law.
        var u = Expr.Fresh(dimension);
        var mean = Expr.Fresh(dimension);
        var whitening = Expr.Fresh(dimension, dimension);
        var logVolume = Expr.Fresh(1);
        Reference = [mean, whitening, logVolume];
        Draws = u;
        var output = weights.Dense(Perceptron.Hidden(weights, u, options, gain: 1, ConvexNetwork.Celu), 1, gain: 0);

        // Every network numbers its weights from 0, and these must differ from the map's.
        Weights = [.. weights.Variables.Select(weight => Expr.Fresh(weight.Rows, weight.Columns))];
        output = Graph.Substitute([output], weights.Variables.Zip(Weights).ToDictionary())[0];

        // These are log(q/μ), the log density of u under the reference, and log q.
        var logRatio = LargestLogRatio * Expr.Tanh(output / LargestLogRatio);
        var logStandard = isBox ? -dimension * Math.Log(2 * HalfWidth) : standard.LogDensityAt(u);
        var logGuess = logRatio + logStandard - logVolume;
        Gain = energy.Slope(logGuess).Substitute(u, CompactMatrix.Times(whitening, image - mean));
        Cost = Expr.Exp(logRatio) * (energy.Slope(logGuess) - energy.PerParticle(logGuess));
    }

    public IReadOnlyList<Expr> Weights { get; }

    /// <summary>The variables that <see cref="Fit"/> gives the values of.</summary>
    public Expr[] Reference { get; }

    /// <summary>The variable for a standardised draw from the reference.</summary>
    public Expr Draws { get; }

    /// <summary>U′(q) at the image of a particle.</summary>
    public Expr Gain { get; }

    /// <summary>(qU′(q) − U(q))/μ at a draw.</summary>
    public Expr Cost { get; }

    public double[] FirstWeights() => weights.Values;

    public double[] Draw(int count, RandomKey key)
    {
        var draws = new double[count * dimension];
        standard.Draw(draws, key);
        return draws;
    }

    /// <summary>The values of <see cref="Reference"/> for a cloud, end to end.</summary>
    public double[] Fit(WeightedPoints cloud, double[] mean, double[][] covariance)
    {
        var root = Covariances.Root(isBox ? BoxCovariance(cloud, mean) : covariance);
        var (whitening, logVolume) = GaussJordan.Invert(root.ToRowMajorArray(), dimension);
        return [.. mean, .. whitening, logVolume];
    }

    private static Distribution StandardBox(int dimension)
    {
        double[] min = [.. Enumerable.Repeat(-HalfWidth, dimension)];
        double[] max = [.. Enumerable.Repeat(HalfWidth, dimension)];
        return Distribution.Uniform(min, max);
    }

    /// <summary>The covariance of a box that is a quarter wider than the cloud, which leaves it room to grow.</summary>
    private double[][] BoxCovariance(WeightedPoints cloud, double[] mean)
    {
        var covariance = new double[dimension][];
        for (int i = 0; i < dimension; i++)
        {
            double extent = cloud.Column(i).Max(value => Math.Abs(value - mean[i]));
            covariance[i] = new double[dimension];
            covariance[i][i] = Math.Pow(1.25 * extent / HalfWidth, 2);
        }

        return covariance;
    }
}
