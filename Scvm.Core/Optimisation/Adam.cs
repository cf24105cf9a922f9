using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The arithmetic of Adam (Kingma and Ba). Its memory is the running mean of the gradient, then that of its square.
/// </summary>
/// <param name="MeanDecay">β₁.</param>
/// <param name="SquareDecay">β₂.</param>
internal sealed record Adam(double MeanDecay, double SquareDecay)
{
    private const double Epsilon = 1e-10;

    // This is added to every gradient, so that the means of an unused weight never become subnormal.
    private const double Floor = 1e-100;

    /// <summary>The fraction of the first rate that is left after a fraction of the schedule.</summary>
    public static double CosineDecay(double fraction, double last) =>
        last + (1 - last) * (1 + Math.Cos(Math.PI * fraction)) / 2;

    /// <summary>The memory before the first step.</summary>
    public static double[] Init(double[] weights) => new double[2 * weights.Length];

    /// <summary>Takes step number <paramref name="step"/>, counted from 1, in place. The gradient is used up.</summary>
    public void Update(Span<double> weights, Span<double> memory, Span<double> gradient, int step, double rate)
    {
        var change = gradient[..weights.Length];
        Transform(change, memory, step, rate);
        Spans.AddScaled(weights, -1, change);
    }

    /// <summary>Replaces the gradient by what is to be subtracted from the weights.</summary>
    public void Transform(Span<double> gradient, Span<double> memory, int step, double rate) =>
        Transform(gradient, memory[..gradient.Length], memory[gradient.Length..], step, rate);

    /// <summary>
    /// The same, with the two running means apart. Gradients below <paramref name="negligible"/> take shorter steps.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Transform(
        Span<double> gradient,
        Span<double> means,
        Span<double> squares,
        int step,
        double rate,
        double negligible = 0
    )
    {
        // Both means start at zero, and these factors correct for that.
        double size = rate * Math.Sqrt(1 - Math.Pow(SquareDecay, step)) / (1 - Math.Pow(MeanDecay, step));
        double epsilon = Epsilon + negligible;
        int i = 0;
        for (; i + Vector<double>.Count <= gradient.Length; i += Vector<double>.Count)
        {
            var slope = new Vector<double>(gradient[i..]) + new Vector<double>(Floor);
            var mean = new Vector<double>(means[i..]) * MeanDecay + slope * (1 - MeanDecay);
            var square = new Vector<double>(squares[i..]) * SquareDecay + slope * slope * (1 - SquareDecay);
            var change = mean * size / (Vector.SquareRoot(square) + new Vector<double>(epsilon));
            mean.CopyTo(means[i..]);
            square.CopyTo(squares[i..]);
            change.CopyTo(gradient[i..]);
        }

        for (; i < gradient.Length; i++)
        {
            double slope = gradient[i] + Floor;
            means[i] = means[i] * MeanDecay + slope * (1 - MeanDecay);
            squares[i] = squares[i] * SquareDecay + slope * slope * (1 - SquareDecay);
            gradient[i] = means[i] * size / (Math.Sqrt(squares[i]) + epsilon);
        }
    }
}
