using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// Compares a solution with independently simulated points at one time. It looks from the true points as well as from
/// the solution's, so it sees mass that the solution misses, such as a lost mode.
/// </summary>
internal sealed class SimulationCheck
{
    // In many dimensions a fit sees little but means and covariances, so the longest axes get a look of their own.
    private const int LongestAxes = 10;

    // The divergence of a product of networks falls about as this power of its points and steps.
    private const double NetworkConvergence = 0.7;

    private readonly DensityForm form;
    private readonly RandomKey key;
    private readonly int d;
    private readonly double[] training;
    private readonly double[] heldOut;
    private readonly Lazy<FittedDensity> fit;

    /// <summary>
    /// Keeps a copy of the simulated points: two thirds to fit a density to, and the rest to judge by.
    /// </summary>
    public SimulationCheck(double[] cloud, DensityForm form, RandomKey key)
    {
        this.form = form;
        this.key = key;
        d = form.Domain.Count;
        (training, heldOut) = SplitForFit(cloud);
        fit = new(() => DensityFit.Run(training, form, key, CancellationToken.None));
    }

    /// <summary>The number of simulated points.</summary>
    public int Count => (training.Length + heldOut.Length) / d;

    /// <summary>Some of the simulated points.</summary>
    public double[] Draws(int count) => heldOut[..Math.Min(heldOut.Length, count * d)];

    /// <summary>The error of a density, which is evaluated at so many points of each law.</summary>
    public Measurement OfDensity(ILaw law, int count) => Against(law, fit.Value, count).Error;

    /// <summary>
    /// The same for a solution that is itself a fit. It would share most of its error with another like it, so it is
    /// held against a mixture with more Gaussians.
    /// </summary>
    public Measurement OfFit(ILaw law, int count)
    {
        var richer = DensityFit.Run(training, form, key, CancellationToken.None, oversized: true);
        return Against(law, richer, count).Error;
    }

    /// <summary>The same for the density of the method mixture at a time.</summary>
    public Measurement OfFit(ILaw law, int count, MixturePlan plan, double time)
    {
        var (error, advantage) = Against(law, plan.Fit(training, time, key, oversized: true), count);
        if (plan.Form.NetworkFamilies is null)
        {
            return error;
        }

        // What networks have not learned from many points, they do not learn from few either, so the contrast misses
        // it. But their divergence from the truth falls as a power of the points and steps, and the advantage of the
        // solution over this smaller fit is the difference of the two divergences. That gives both, as in Richardson's
        // extrapolation. A log density with a normal error and the divergence K misplaces √(K/π).
        double ratio = (double)plan.Paths * d / training.Length;
        double divergence = Math.Max(0, advantage) / Math.Max(1, Math.Pow(ratio, NetworkConvergence) - 1);
        double extrapolated = Math.Min(1, Math.Sqrt(divergence / Math.PI));
        return extrapolated > error.Value ? new(extrapolated, extrapolated / 4) : error;
    }

    /// <summary>
    /// The error of a solution's draws. A density that is fitted to them stands in for the solution's own.
    /// </summary>
    public Measurement OfDraws(double[] draws)
    {
        var (ownTraining, ownHeldOut) = SplitForFit(draws);
        Measurement ErrorIn(Func<double[], double[]> view, DensityForm viewForm, FittedDensity truth)
        {
            var own = DensityFit.Run(view(ownTraining), viewForm, key, CancellationToken.None);
            double[] ContrastAt(double[] points) =>
                Contrast.Of(own.LogDensityFlat(points), truth.LogDensityFlat(points));
            return Contrast.FromDraws(ContrastAt(view(ownHeldOut)), ContrastAt(view(heldOut)));
        }

        var whole = ErrorIn(points => points, form, fit.Value);
        if (d <= LongestAxes || form.Families is not null)
        {
            return whole;
        }

        // A projection cannot increase total variation, so the reading that is more surely large is the better one.
        var project = Projection();
        var projectedForm = new DensityForm([.. Enumerable.Repeat(Boundary.Free, LongestAxes)], false);
        var projectedTruth = DensityFit.Run(project(training), projectedForm, key, CancellationToken.None);
        var projected = ErrorIn(project, projectedForm, projectedTruth);
        return whole.Value - whole.StandardError > projected.Value - projected.StandardError ? whole : projected;
    }

    /// <summary>
    /// The law's error as its contrast with another fit shows it, and by how much its mean log likelihood is higher.
    /// </summary>
    private (Measurement Error, double Advantage) Against(ILaw law, ILaw other, int count)
    {
        double[][] simulated = Points.Rows(Draws(count), d);
        double[] ContrastAt(double[][] points) => Contrast.Of(law.LogDensity(points), other.LogDensity(points));
        double[] onOwn = ContrastAt(law.Sample(simulated.Length, key.Split("own")));
        double[] onTrue = ContrastAt(simulated);

        // The contrast is −½ log(law/other) where that is small, and is bounded so that no stray point decides.
        return (Contrast.FromDraws(onOwn, onTrue), -2 * onTrue.Average());
    }

    private (double[] Training, double[] HeldOut) SplitForFit(double[] cloud)
    {
        int cut = cloud.Length / d / 3 * d;
        return (cloud[cut..], cloud[..cut]);
    }

    /// <summary>Takes points to the principal components of the simulated points' correlations.</summary>
    private Func<double[], double[]> Projection()
    {
        double[][] covariance = new WeightedPoints(training, d).Moments().Covariance;
        double InverseSpread(int i) => 1 / Math.Sqrt(covariance[i][i] + 1e-300);
        double Correlation(int i, int j) => InverseSpread(i) * InverseSpread(j) * covariance[i][j];

        // The eigenvalues ascend, so the last columns are the longest axes.
        var axes = Matrix<double>.Build.Dense(d, d, Correlation).Evd(Symmetricity.Symmetric).EigenVectors;
        double[] Row(int axis) => [.. axes.Column(axis).Select((entry, i) => entry * InverseSpread(i))];
        var rows = Enumerable.Range(d - LongestAxes, LongestAxes).Select(Row);
        var x = Variables.Position(d);
        var function = new CompiledFunction([x], Expr.MatMul(Expr.Matrix([.. rows]), x));
        return points => function.EvaluateFlat(points);
    }
}
