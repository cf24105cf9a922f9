using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>A Monte Carlo average.</summary>
/// <param name="Value">The average over the draws.</param>
/// <param name="StandardError">How far the average typically lies from that of the whole law.</param>
/// <example>
/// <code>
/// Measurement mean = Moments.Of(solution.At(1), key).Mean[0];
/// Console.WriteLine($"{mean.Value:F3} ± {mean.StandardError:F3}");
/// </code>
/// </example>
public readonly record struct Measurement(double Value, double StandardError)
{
    /// <summary>The mean of two or more independent values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal static Measurement Of(ReadOnlySpan<double> values)
    {
        // Summing distances from the first value keeps the digits of values that lie far from 0.
        double offset = 0;
        foreach (double value in values)
        {
            offset += value - values[0];
        }

        double mean = values[0] + offset / values.Length;
        double squares = 0;
        foreach (double value in values)
        {
            squares += (value - mean) * (value - mean);
        }

        return new(mean, Math.Sqrt(squares / (values.Length - 1) / values.Length));
    }
}
