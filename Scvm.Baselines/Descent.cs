using System.Buffers;

namespace Scvm.Baselines;

/// <summary>Adam on the mean of a loss over a batch of points.</summary>
internal sealed class Descent
{
    private readonly Kernel kernel;

    /// <param name="gradient">
    /// Gives the gradient by each of the weights at one point and then the loss there, all times a factor.
    /// </param>
    /// <param name="inputs">The inputs, whose shared ones begin with the weights.</param>
    /// <param name="batch">The points in a batch.</param>
    /// <param name="precision">The arithmetic.</param>
    public Descent(Func<Expr, Expr[]> gradient, Signature inputs, int batch, Precision precision)
    {
        kernel = new(inputs with { Sums = gradient(1.0 / batch) }, precision);
        Batch = batch;
    }

    public static Adam Optimiser { get; } = new(0.9, 0.99);

    public int Batch { get; }

    /// <summary>The gradient of a plain loss, times a factor.</summary>
    public static Func<Expr, Expr[]> Of(Expr loss, IReadOnlyList<Expr> weights) =>
        factor => [.. Derivative.Reverse(loss, weights, factor), factor * loss];

    public static void RequireFinite(ReadOnlySpan<double> gradient)
    {
        if (!Spans.AreFinite(gradient))
        {
            throw new NumericalException(
                "The loss is not finite. Lower solver.learning_rate, "
                    + "or check that the equation is finite wherever the mass goes."
            );
        }
    }

    /// <summary>
    /// Takes one update in place, and gives the loss before it.
    /// </summary>
    /// <param name="weights">The weights that are trained.</param>
    /// <param name="moments">Adam's running means.</param>
    /// <param name="constants">The shared inputs that follow the weights.</param>
    /// <param name="perGroup">The per-group inputs of the batch, which is one group.</param>
    /// <param name="points">The per-point inputs.</param>
    /// <param name="update">The number of this update, counted from 1.</param>
    /// <param name="rate">The learning rate.</param>
    public double Take(
        double[] weights,
        double[] moments,
        double[] constants,
        double[] perGroup,
        double[][] points,
        int update,
        double rate
    )
    {
        double[] shared = ArrayPool<double>.Shared.Rent(weights.Length + constants.Length);
        double[] sums = ArrayPool<double>.Shared.Rent(weights.Length + 1);
        weights.CopyTo(shared, 0);
        constants.CopyTo(shared, weights.Length);
        kernel.Run(shared, Groups.One(Batch, perGroup), points, [], sums);
        RequireFinite(sums.AsSpan(0, weights.Length + 1));
        Optimiser.Update(weights, moments, sums, update, rate);
        double loss = sums[weights.Length];
        ArrayPool<double>.Shared.Return(shared);
        ArrayPool<double>.Shared.Return(sums);
        return loss;
    }

    /// <summary>
    /// A random one of the whole batches that lie end to end in a cloud. If the cloud is a Sobol sample, each of them
    /// is balanced too.
    /// </summary>
    public double[] Pick(double[] cloud, int rowSize, RandomKey key)
    {
        int length = Batch * rowSize;
        int chosen = key.Open().NextIndex(cloud.Length / length);
        return cloud.AsSpan(chosen * length, length).ToArray();
    }
}
