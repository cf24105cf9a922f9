using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Optimal transport between clouds of points, one row per point, under the cost |x − y|².
/// Weights are equal unless given; they may be 0 and need not add up to 1.
/// </summary>
/// <example>
/// <code>
/// double[][] early = solution.At(1).Sample(200, key.Split(1));
/// double[][] late = solution.At(2).Sample(300, key.Split(2));
/// double distance = Transport.Wasserstein2(early, late);
/// </code>
/// </example>
public static class Transport
{
    /// <summary>
    /// The most points that a cloud in two or more dimensions may have for <see cref="Wasserstein2"/>.
    /// </summary>
    internal const int ExactLimit = 20_000;

    private const double DefaultRelativeEpsilon = 0.05;
    private const double DefaultTolerance = 1e-5;
    private const int DefaultIterations = 2000;

    // Below this fraction of the squared size of the clouds, the rounding of a cost is no longer small beside ε.
    private const double LeastRelativeEpsilon = 1e-14;

    /// <summary>
    /// The exact Wasserstein-2 distance, not squared. In two or more dimensions a cloud may have up to 20,000 points.
    /// </summary>
    /// <example>
    /// <code>
    /// double distance = Transport.Wasserstein2([[0], [1]], [[2], [3]], firstWeights: [3, 1]);
    /// </code>
    /// </example>
    public static double Wasserstein2(
        double[][] first,
        double[][] second,
        double[]? firstWeights = null,
        double[]? secondWeights = null
    )
    {
        var (a, b) = Cloud.Pair(first, second, firstWeights, secondWeights);
        if (a.Dimension > 1 && Math.Max(a.Count, b.Count) > ExactLimit)
        {
            throw new InputException(
                $"Exact Wasserstein-2 takes up to {ExactLimit} points a cloud in two or more dimensions, "
                    + $"but these have {a.Count} and {b.Count}. Use fewer points, or the Sinkhorn divergence."
            );
        }

        return Math.Sqrt(a.SquaredShiftFrom(b) + NetworkSimplex.Cost(a, b));
    }

    /// <summary>
    /// The debiased Sinkhorn divergence, which tends to the squared Wasserstein-2 distance as ε falls, and its
    /// gradient.
    /// </summary>
    /// <param name="first">The points by which the gradient is taken.</param>
    /// <param name="second">The other cloud.</param>
    /// <param name="firstWeights">One for each point of <paramref name="first"/>.</param>
    /// <param name="secondWeights">One for each point of <paramref name="second"/>.</param>
    /// <param name="epsilon">
    /// The regularisation ε, a squared length. By default 5% of the sum of the two clouds' total variances.
    /// </param>
    /// <param name="tolerance">The L1 error of the marginals at which to stop.</param>
    /// <param name="maxIterations">
    /// The iterations after which to stop anyway, with <see cref="SinkhornResult.Converged"/> false.
    /// </param>
    /// <example>
    /// <code>
    /// var result = Transport.SinkhornDivergence([[0, 0], [1, 0]], [[0, 2], [1, 3]], epsilon: 0.01);
    /// double[] byFirstPoint = result.Gradient[0];
    /// </code>
    /// </example>
    public static SinkhornResult SinkhornDivergence(
        double[][] first,
        double[][] second,
        double[]? firstWeights = null,
        double[]? secondWeights = null,
        double? epsilon = null,
        double tolerance = DefaultTolerance,
        int maxIterations = DefaultIterations
    ) => WatchedSinkhorn(null, first, second, firstWeights, secondWeights, epsilon, tolerance, maxIterations);

    /// <summary><see cref="SinkhornDivergence"/>, which describes its progress after each iteration.</summary>
    internal static SinkhornResult WatchedSinkhorn(
        Action<string>? progress,
        double[][] first,
        double[][] second,
        double[]? firstWeights,
        double[]? secondWeights,
        double? epsilon,
        double tolerance = DefaultTolerance,
        int maxIterations = DefaultIterations
    )
    {
        var (a, b) = Cloud.Pair(first, second, firstWeights, secondWeights);
        if (!(tolerance > 0) || maxIterations < 1)
        {
            throw new InputException(
                "Sinkhorn needs a positive tolerance and at least one iteration, "
                    + Invariant($"not {tolerance} and {maxIterations}.")
            );
        }

        double chosen = ChooseEpsilon(a, b, epsilon);

        void Report(int number, EntropicPlan plan) =>
            progress?.Invoke(
                Invariant($"Sinkhorn, plan {number} of 3, iteration {plan.Iterations + 1}: ")
                    + Invariant($"epsilon {plan.Epsilon:G3} (goal {chosen:G3}), ")
                    + Invariant($"error {plan.MarginalError:0.0e0} (goal {tolerance:0e0})")
            );

        var across = EntropicPlan.Between(a, b, chosen, tolerance, maxIterations, plan => Report(1, plan));
        var withinFirst = EntropicPlan.Within(a, chosen, tolerance, maxIterations, plan => Report(2, plan));
        var withinSecond = EntropicPlan.Within(b, chosen, tolerance, maxIterations, plan => Report(3, plan));

        // The divergence is never negative; the dual of an unfinished plan is slightly low.
        double squared = a.SquaredShiftFrom(b) + Math.Max(0, across.Cost - (withinFirst.Cost + withinSecond.Cost) / 2);
        if (!double.IsFinite(squared))
        {
            throw new NumericalException(
                Invariant($"The Sinkhorn divergence is not finite at epsilon {chosen}. ")
                    + "Use one nearer the clouds' variance."
            );
        }

        bool converged = new[] { across, withinFirst, withinSecond }.All(plan => plan.MarginalError <= tolerance);
        double[][] gradient = Gradient(a, a.ShiftFrom(b), across, withinFirst, first.Length);
        return new(squared, gradient, chosen, converged, across.Iterations);
    }

    private static double ChooseEpsilon(Cloud a, Cloud b, double? given)
    {
        double least = Math.Max(LeastRelativeEpsilon * Math.Pow(a.Radius + b.Radius, 2), 1e-300);
        double chosen = given ?? Math.Max(DefaultRelativeEpsilon * (a.Variance + b.Variance), least);
        if (!(chosen >= least && double.IsFinite(chosen)))
        {
            throw new InputException(
                Invariant($"Sinkhorn's epsilon must be finite and, for these clouds, at least {least:0.0e0}, ")
                    + Invariant($"but it is {chosen}. For 0, use exact Wasserstein-2.")
            );
        }

        return chosen;
    }

    /// <summary>2aᵢ(T_xx(xᵢ) − T_xy(xᵢ)), where T is the barycentre of a point's row of a plan.</summary>
    private static double[][] Gradient(Cloud cloud, double[] shift, EntropicPlan across, EntropicPlan within, int given)
    {
        var there = across.Barycentres();
        var here = within.Barycentres();
        var d = cloud.Dimension;
        var gradient = new double[given * d];
        for (int i = 0; i < cloud.Count; i++)
        {
            for (int k = 0; k < d; k++)
            {
                gradient[cloud.Kept[i] * d + k] =
                    2 * cloud.Weights[i] * (shift[k] + here[i * d + k] - there[i * d + k]);
            }
        }

        return Points.Rows(gradient, d);
    }
}
