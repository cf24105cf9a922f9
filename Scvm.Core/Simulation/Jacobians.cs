using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// The drift's Jacobian at points that the solution visits, which shows how the flow turns and what it couples.
/// </summary>
internal static class Jacobians
{
    private const int Times = 12;
    private const int PointsPerTime = 4;
    private const int Paths = 256;

    /// <summary>At a few draws of the start. It needs no simulation.</summary>
    public static Matrix<double>[] AtStart(Problem problem, Dynamics dynamics)
    {
        var jacobiansAt = Of(dynamics);
        double[] points = problem.Initial.Restrict(problem.Domain).SampleFlat(0, PointsPerTime, new RandomKey(0));

        // The time is no simple fraction of the horizon, so a periodic coefficient is unlikely to vanish there.
        return jacobiansAt(0.382 * problem.Time, points);
    }

    /// <summary>At a few simulated points at each of some evenly spread times.</summary>
    public static Matrix<double>[] AlongPaths(
        Problem problem,
        Dynamics dynamics,
        Simulator simulator,
        CancellationToken cancellation
    )
    {
        var at = Of(dynamics);
        double[] times = [.. Enumerable.Range(0, Times).Select(k => problem.Time * (k + 0.5) / Times)];
        var clouds = simulator.Clouds(times, Paths, new RandomKey(0).Split("jacobians"), cancellation);
        return [.. clouds.SelectMany((cloud, k) => at(times[k], cloud[..(PointsPerTime * problem.Dimension)]))];
    }

    /// <summary>
    /// The number of turns that neighbouring paths make around each other, from the eigenvalues' imaginary parts.
    /// </summary>
    public static double Turns(Matrix<double>[] alongPaths, double time)
    {
        static double Frequency(Matrix<double> jacobian) =>
            IsSymmetric(jacobian) ? 0 : jacobian.Evd(Symmetricity.Asymmetric).EigenValues.Max(value => value.Imaginary);

        return alongPaths.Select(Frequency).DefaultIfEmpty(0).Average() * time / (2 * Math.PI);
    }

    /// <summary>How many of a typical path's fastest relaxation times fit into a span of time.</summary>
    public static double Relaxations(Matrix<double>[] jacobians, double time)
    {
        static double SpectralRadius(Matrix<double> jacobian) =>
            jacobian.Evd().EigenValues.Max(value => value.Magnitude);

        // The median stands for a typical path.
        double[] rates = [.. jacobians.Select(SpectralRadius).Order()];
        return rates.Length == 0 ? 0 : rates[rates.Length / 2] * time;
    }

    /// <summary>Whether this could be the Jacobian of a gradient.</summary>
    public static bool IsSymmetric(Matrix<double> jacobian) =>
        (jacobian - jacobian.Transpose()).FrobeniusNorm() <= 1e-9 * jacobian.FrobeniusNorm();

    /// <summary>
    /// Gives the finite Jacobians at a time and at points that lie end to end. Expectations count as constants.
    /// </summary>
    public static Func<double, double[], Matrix<double>[]> Of(Dynamics dynamics)
    {
        int d = dynamics.Dimension;
        var x = Variables.Position(d);
        var direction = Expr.Fresh(d);
        var slope = Dynamics.Pointwise(Derivative.Jvp(dynamics.Drift, x, direction));
        var function = new CompiledFunction([Variables.Time, x, direction], slope);
        double[] directions = Expr.Identity(d).Values!;

        // Column k of a Jacobian is the drift's slope along the k-th unit vector, so each point is taken d times.
        double[] ColumnsAt(double time, double[] point)
        {
            double[] times = [.. Enumerable.Repeat(time, d)];
            double[] copies = [.. Enumerable.Repeat(point, d).SelectMany(copy => copy)];
            return function.EvaluateFlat(times, copies, directions);
        }

        Matrix<double>[] JacobiansAt(double time, double[] points)
        {
            var all = points.Chunk(d).Select(point => ColumnsAt(time, point));
            var finite = all.Where(columns => Spans.AreFinite(columns));
            return [.. finite.Select(columns => Matrix<double>.Build.Dense(d, d, columns))];
        }

        return JacobiansAt;
    }
}
