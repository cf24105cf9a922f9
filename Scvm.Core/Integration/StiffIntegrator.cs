using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// The second-order backward differentiation formula, for small stiff systems on a grid that already resolves their
/// changes. For a step h that is ω times the one before it, the new state y solves
/// y = yₙ + ω²/(1 + 2ω) (yₙ − yₙ₋₁) + h (1 + ω)/(1 + 2ω) f(t, y).
/// </summary>
internal static class StiffIntegrator
{
    private const int Substeps = 4;
    private const int MostNewtonSteps = 12;
    private const double NewtonTolerance = 1e-10;

    // The relative increment of a forward difference is near the square root of the rounding error.
    private const double RelativeIncrement = 1e-7;

    /// <summary>The state at each of the ascending <paramref name="times"/>, from the one at the first.</summary>
    public static double[][] Solve(Field field, double[] start, double[] times, CancellationToken cancellation)
    {
        Vector<double> Slope(double time, Vector<double> at)
        {
            var slope = new double[start.Length];
            field(time, at.AsArray(), slope);
            return Vector<double>.Build.Dense(slope);
        }

        var state = Vector<double>.Build.DenseOfArray(start);
        var results = new List<double[]> { start };
        var change = state * 0;
        var lastStep = double.PositiveInfinity;
        foreach (var (from, to) in times.Zip(times.Skip(1)))
        {
            cancellation.ThrowIfCancellationRequested();
            var step = (to - from) / Substeps;

            // Newton's matrix is factored once for the interval, with the gain 2h/3 that equal steps have.
            var jacobian = Jacobian(at => Slope(from, at), state);
            var identity = Matrix<double>.Build.DenseIdentity(start.Length);
            var newton = (identity - 2.0 / 3 * step * jacobian).LU();
            for (int k = 1; k <= Substeps; k++)
            {
                // With no step before it, the ratio is 0 and this is the backward Euler step.
                double ratio = step / lastStep;
                double gain = step * (1 + ratio) / (1 + 2 * ratio);
                var known = state + ratio * ratio / (1 + 2 * ratio) * change;
                double time = from + k * step;
                var extrapolated = state + ratio * change;
                var next = Converge(extrapolated, at => newton.Solve(known + gain * Slope(time, at) - at), from);
                change = next - state;
                state = next;
                lastStep = step;
            }

            results.Add([.. state]);
        }

        return [.. results];
    }

    /// <summary>The Jacobian of a function, by forward differences.</summary>
    private static Matrix<double> Jacobian(Func<Vector<double>, Vector<double>> function, Vector<double> point)
    {
        var value = function(point);
        var columns = new Vector<double>[point.Count];
        for (int j = 0; j < columns.Length; j++)
        {
            double increment = RelativeIncrement * (1 + Math.Abs(point[j]));
            var moved = point.Clone();
            moved[j] += increment;
            columns[j] = (function(moved) - value) / increment;
        }

        return Matrix<double>.Build.DenseOfColumnVectors(columns);
    }

    /// <summary>Newton's iteration, which adds corrections to a guess until they are negligible.</summary>
    private static Vector<double> Converge(
        Vector<double> guess,
        Func<Vector<double>, Vector<double>> correct,
        double time
    )
    {
        for (int count = 0; count < MostNewtonSteps; count++)
        {
            var correction = correct(guess);
            guess += correction;
            if (correction.InfinityNorm() < NewtonTolerance * (1 + guess.InfinityNorm()))
            {
                return guess;
            }
        }

        throw new NumericalException(
            FormattableString.Invariant($"The implicit integrator did not converge at t = {time:G3}.")
        );
    }
}
