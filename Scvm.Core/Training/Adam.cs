using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>Weights with Adam's running averages of their gradient and its square.</summary>
internal sealed record Adam(double[] Weights, double[] Mean, double[] Square)
{
    private const double Epsilon = 1e-10;

    // Added to every gradient, so that the averages of an unused weight never become subnormal.
    private const double Floor = 1e-100;

    public static Adam From(double[] weights) => new(weights, new double[weights.Length], new double[weights.Length]);

    /// <summary>The share of the first rate that is left after a fraction of the schedule.</summary>
    public static double CosineDecay(double fraction, double last) => last + (1 - last) * (1 + Math.Cos(Math.PI * fraction)) / 2;

    public Adam Copy() => new([.. Weights], [.. Mean], [.. Square]);

    /// <summary>Takes step number <paramref name="step"/>, counted from 1, in place. Only the owner of a fresh copy may call it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Update(ReadOnlySpan<double> gradient, int step, double rate, (double Mean, double Square) decay)
    {
        double correction = Math.Sqrt(1 - Math.Pow(decay.Square, step)), size = rate * correction / (1 - Math.Pow(decay.Mean, step));
        int i = 0;
        for (; i + Vector<double>.Count <= Weights.Length; i += Vector<double>.Count)
        {
            var g = new Vector<double>(gradient[i..]) + new Vector<double>(Floor);
            var mean = new Vector<double>(Mean, i) * decay.Mean + g * (1 - decay.Mean);
            var square = new Vector<double>(Square, i) * decay.Square + g * g * (1 - decay.Square);
            mean.CopyTo(Mean, i);
            square.CopyTo(Square, i);
            (new Vector<double>(Weights, i) - mean * size / (Vector.SquareRoot(square) + new Vector<double>(Epsilon))).CopyTo(Weights, i);
        }

        for (; i < Weights.Length; i++)
        {
            double g = gradient[i] + Floor;
            (Mean[i], Square[i]) = (Mean[i] * decay.Mean + g * (1 - decay.Mean), Square[i] * decay.Square + g * g * (1 - decay.Square));
            Weights[i] -= Mean[i] * size / (Math.Sqrt(Square[i]) + Epsilon);
        }
    }
}
