using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>The laws that annealing may start from, which follow from the peaks of a density.</summary>
internal static class Basins
{
    // The entries of all covariances together. More would make each step of the annealing too costly.
    private const int MostEntries = 40_000;

    // Rounding alone ends a flat direction at about 1e8 times the widths along the axes.
    private const double WidestAxis = 1e6;

    /// <summary>
    /// A Gaussian on each peak, which finds narrow wells, and, if there are several, one wide Gaussian over all of
    /// them, which does better when there are more wells than a search can list.
    /// </summary>
    /// <exception cref="InputException">The density has no finite integral.</exception>
    public static Distribution[] Starts(GibbsForm form, Boundary[] domain)
    {
        int d = domain.Length;
        var landscape = new Landscape(new(form.LogDensity, 1), domain);
        var score = Distribution.Compile(form.Score, d);
        var maxima = LocalMaximum.FindAll(landscape);
        var listed = maxima.Take(Math.Max(2, MostEntries / (d * d))).ToArray();
        var scoreForAxes = Boundary.AreFree(domain) ? score : null;
        var covariances = Array.ConvertAll(listed, maximum => Covariance(maximum, landscape, scoreForAxes));
        var peaks = MixtureOnPeaks(listed, covariances).Restrict(domain);
        if (maxima.Count == 1)
        {
            return [peaks];
        }

        // The wide Gaussian has the mean covariance within the wells, plus that between them, plus a margin.
        var (centre, covariance) = new WeightedPoints([.. maxima.SelectMany(maximum => maximum.At)], d).Moments();
        var between = Matrix<double>.Build.DenseOfRowArrays(covariance);
        var within = covariances.Aggregate((a, b) => a + b) / listed.Length;
        var wide = within + between + Diagonal(between.Diagonal()) / 2;
        if (!Boundary.AreFree(domain))
        {
            wide = Diagonal(wide.Diagonal());
        }

        return [peaks, Distribution.Gaussian(centre, wide.ToRowArrays()).Restrict(domain)];
    }

    /// <summary>
    /// Laplace's estimate of a well's mass is in proportion to its peak density times √det Σ. That is rough, so a share
    /// of the points is spread evenly.
    /// </summary>
    private static Distribution MixtureOnPeaks(LocalMaximum[] maxima, Matrix<double>[] covariances)
    {
        static double LogMass(LocalMaximum maximum, Matrix<double> covariance) =>
            maximum.Height + covariance.Cholesky().DeterminantLn / 2;

        double[] logMasses = [.. maxima.Zip(covariances, LogMass)];
        double[] weights = Array.ConvertAll(logMasses, mass => Math.Exp(mass - logMasses.Max()) + 0.2 / maxima.Length);
        double[][] means = Array.ConvertAll(maxima, maximum => maximum.At);
        return Distribution.Mixture(means, Array.ConvertAll(covariances, shape => shape.ToRowArrays()), weights);
    }

    private static Matrix<double> Diagonal(Vector<double> entries) =>
        Matrix<double>.Build.DenseOfDiagonalVector(entries);

    /// <summary>
    /// The Hessian gives the axes, but the width along each is measured, since a quartic well has no curvature. Without
    /// a score the axes are the variables, as a law between walls needs.
    /// </summary>
    private static Matrix<double> Covariance(LocalMaximum maximum, Landscape landscape, Func<double[], double[]>? score)
    {
        var peak = Vector<double>.Build.DenseOfArray(maximum.At);
        var axes = Diagonal(Vector<double>.Build.DenseOfArray(maximum.Widths));
        if (score is not null)
        {
            Matrix<double> ScoresAlongAxes(double step)
            {
                double[] points = [.. axes.EnumerateColumns().SelectMany(axis => peak + step * axis)];
                return Matrix<double>.Build.Dense(peak.Count, peak.Count, score(points));
            }

            // Central differences of the score give the Hessian in units of the widths, up to a factor.
            var hessian = axes * (ScoresAlongAxes(0.1) - ScoresAlongAxes(-0.1));
            axes *= hessian.ForAll(double.IsFinite)
                ? (hessian + hessian.Transpose()).Evd(Symmetricity.Symmetric).EigenVectors
                : axes.PointwiseSign();
        }

        var measuredAxes = axes.EnumerateColumns().Select(axis => axis * Width(maximum, axis, landscape));
        var scaled = Matrix<double>.Build.DenseOfColumnVectors(measuredAxes);
        return scaled.TransposeAndMultiply(scaled);
    }

    /// <summary>The multiple of a direction at which the log density has fallen by a half, on its wider side.</summary>
    private static double Width(LocalMaximum maximum, Vector<double> direction, Landscape landscape)
    {
        // The multiples that are tried run from 2⁻⁸ to 2²².
        const int StepsPerOctave = 6;
        var exponents = Enumerable.Range(-8 * StepsPerOctave, 30 * StepsPerOctave);
        double[] multiples = [.. exponents.Select(k => Math.Pow(2, (double)k / StepsPerOctave))];
        var peak = Vector<double>.Build.DenseOfArray(maximum.At);
        double Side(int sign)
        {
            double[] points = [.. multiples.SelectMany(multiple => peak + sign * multiple * direction)];
            int fallen = Array.FindIndex(landscape.Heights(points), height => maximum.Height - height > 0.5);
            return fallen < 0 ? double.PositiveInfinity : multiples[fallen];
        }

        double width = Math.Max(Side(1), Side(-1));
        return width < WidestAxis ? width : throw Landscape.NotIntegrable("it is flat along some direction");
    }
}
