using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// A mixture density network: a perceptron of the parents gives the probabilities, means and deviations of a few
/// Gaussians in one variable. A stored run holds only its values, so its layers are part of the run format.
/// </summary>
/// <remarks>
/// A point is the parents, padded with zeros, and last the variable. It is first whitened, which turns the variable
/// into the residual of its linear regression on the parents. The untrained network is close to that regression.
/// The values that its kernels share are the weights, the mean of the points, and the whitening matrix.
/// </remarks>
internal sealed class ConditionalNetwork
{
    /// <summary>The number of Gaussians.</summary>
    public const int Components = 6;

    // Padding the parents to a multiple of this lets many factors share one set of compiled kernels.
    private const int InputStep = 4;
    private const int ResidualLayers = 2;

    // No Gaussian is more than e to this power times as wide or as narrow as the regression's residual.
    private const double LargestLogDeviation = 6;

    private static readonly ConcurrentDictionary<(int Inputs, int Width), ConditionalNetwork> Known = new();

    private readonly Parameters weights = new(new RandomKey(0));
    private readonly Lazy<Kernel> gradient;
    private readonly Lazy<Kernel> logDensity;
    private readonly Lazy<Kernel> score;
    private readonly Lazy<Kernel> mixture;

    private ConditionalNetwork(int inputs, int width)
    {
        PointSize = inputs + 1;
        var point = Expr.Fresh(PointSize);
        var mean = Expr.Fresh(PointSize);
        var whitening = Expr.Variable("whitening", PointSize, PointSize);
        var white = Expr.MatMul(whitening, point - mean);
        var residual = white[inputs];
        var (logits, means, logDeviations) = Perceptron(white.View(0, inputs), width);
        WeightCount = Kernel.SizeOf(weights.Variables);

        // The logarithm of Σ πₖ exp(−(r − μₖ)²/2σₖ²)/σₖ, with π the softmax of the logits.
        var gaps = (residual - means) * Expr.Exp(-logDeviations);
        var likelihood = Expr.LogSumExp(logits - logDeviations - 0.5 * gaps * gaps) - Expr.LogSumExp(logits);

        var signature = new Signature { Shared = [.. weights.Variables, mean, whitening], PerPoint = [point] };
        Kernel Giving(Expr output, Precision precision) => new(signature with { Outputs = [output] }, precision);
        var slopes = Derivative.Reverse(likelihood, weights.Variables, -1);
        var gaussians = Expr.Stack(Expr.Softmax(logits), means - residual, Expr.Exp(logDeviations));
        gradient = new(() => new(signature with { Sums = slopes }, Precision.Bits32));
        logDensity = new(() => Giving(likelihood, Precision.Bits64));
        score = new(() => Giving(Derivative.Grad(likelihood, point), Precision.Bits64));
        mixture = new(() => Giving(gaussians, Precision.Bits32));
    }

    /// <summary>The entries of a point.</summary>
    public int PointSize { get; }

    public int WeightCount { get; }

    /// <summary>The length of the values.</summary>
    public int ValueCount => WeightCount + PointSize + PointSize * PointSize;

    public double[] FirstWeights => weights.Values;

    public (int Rows, int Columns)[] Shapes => [.. weights.Variables.Select(matrix => (matrix.Rows, matrix.Columns))];

    /// <summary>Sums the gradient of minus the log density by the weights.</summary>
    public Kernel Gradient => gradient.Value;

    /// <summary>Gives the log density of the whitened variable, plus log √(2π).</summary>
    public Kernel LogDensity => logDensity.Value;

    /// <summary>Gives the gradient of the log density by the point.</summary>
    public Kernel Score => score.Value;

    /// <summary>
    /// Gives the Gaussians in the whitened variable: their probabilities, their means less the point's own value, and
    /// their deviations.
    /// </summary>
    public Kernel Mixture => mixture.Value;

    /// <summary>The network for so many parents, with so many units in each hidden layer.</summary>
    public static ConditionalNetwork For(int parents, int width)
    {
        int inputs = (parents + InputStep - 1) / InputStep * InputStep;
        return Known.GetOrAdd((inputs, width), _ => new(inputs, width));
    }

    private (Expr Logits, Expr Means, Expr LogDeviations) Perceptron(Expr parents, int width)
    {
        // The first layer's biases start at random, which spreads its kinks over the points.
        var hidden = Expr.Silu(weights.Linear(parents, width) + weights.Add(width, 1, deviation: 1));
        for (int layer = 0; layer < ResidualLayers; layer++)
        {
            hidden += Expr.Silu(weights.Dense(hidden, width, gain: 1.5));
        }

        var outputs = 0.6 * weights.Dense(hidden, 3 * Components, gain: 0);

        // The means start apart, since equal Gaussians would have equal gradients and never part.
        double[] firstMeans = [.. Enumerable.Range(0, Components).Select(k => (k + 0.5) / Components - 0.5)];
        var means = outputs.View(Components, Components) + Expr.Vector(firstMeans);
        var unbounded = outputs.View(2 * Components, Components);
        var logDeviations = LargestLogDeviation * Expr.Tanh(unbounded * (1 / LargestLogDeviation));
        return (outputs.View(0, Components), means, logDeviations);
    }
}
