using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// Makes a frame from the moments of a simulated cloud. Each series is cut off where its terms fall to the sampling
/// noise, which the flow would otherwise have to undo.
/// </summary>
internal static class SmoothedFrame
{
    // A variance counts as at least this fraction of the first. That keeps the frame invertible where the cloud
    // collapses to rounding error.
    private const double LeastVariance = 1e-24;

    // Correlations are noisy, so they enter the frame only if the earlier coordinates leave less than this fraction of
    // some coordinate's deviation unexplained.
    private const double StrongCorrelation = 0.15;

    /// <summary>The frame from the moments of so many particles at each of <see cref="Series.Nodes"/>.</summary>
    public static Frame Through(Clock clock, double[][] means, double[][][] covariances, int count, bool mustBeDiagonal)
    {
        // The noise is three standard errors of a mean, in units of the deviation.
        double noise = 3.0 / Math.Sqrt(count);
        double[][] rows = [.. covariances.Select(covariance => LogDeviations(covariance, covariances[0]))];
        var logDeviations = Series.Through(rows, noise);
        var centre = Centre(means, Expr.Exp(logDeviations), noise);
        var shape = mustBeDiagonal ? null : Shape(covariances, noise);
        return Frame.Of(clock, centre, logDeviations, shape);
    }

    private static double[] LogDeviations(double[][] covariance, double[][] first) =>
        [.. covariance.Select((row, i) => Math.Log(Math.Max(row[i], LeastVariance * first[i][i])) / 2)];

    /// <summary>The means are smoothed in units of the deviation at each time, which may span many orders.</summary>
    private static Expr Centre(double[][] means, Expr deviations, double noise)
    {
        double[] phases = Series.Nodes(means.Length - 1);
        var displacements = new double[means.Length][];
        for (int node = 0; node < means.Length; node++)
        {
            double[] units = deviations.Evaluate((Clock.Phase, [phases[node]]));
            displacements[node] = [.. means[node].Select((mean, i) => (mean - means[0][i]) / units[i])];
        }

        return Expr.Vector(means[0]) + deviations * Series.Through(displacements, noise);
    }

    /// <summary>The series of the shape U, or null if the correlations are never strong.</summary>
    private static Expr? Shape(double[][][] covariances, double noise)
    {
        var shapes = Array.ConvertAll(covariances, CorrelationRoot);
        double[] unexplained = Array.ConvertAll(shapes, shape => shape.Diagonal().Minimum());
        if (!unexplained.Any(fraction => fraction < StrongCorrelation))
        {
            return null;
        }

        double[][] rows = Array.ConvertAll(shapes, shape => shape.ToRowMajorArray());
        return Series.Through(rows, noise * unexplained.Min());
    }

    /// <summary>The Cholesky factor of the correlations. Widened variances give a singular cloud one too.</summary>
    private static Matrix<double> CorrelationRoot(double[][] covariance)
    {
        double[][] widened = Array.ConvertAll(covariance, row => row.ToArray());
        for (int i = 0; i < widened.Length; i++)
        {
            widened[i][i] = widened[i][i] * 1.0001 + 1e-300;
        }

        return Covariances.Root(widened).NormalizeRows(2);
    }
}
