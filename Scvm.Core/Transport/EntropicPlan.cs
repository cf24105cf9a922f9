using System.Runtime.Intrinsics;

namespace Scvm;

/// <summary>
/// The optimal plan πᵢⱼ = aᵢbⱼ·exp((fᵢ + gⱼ − |xᵢ − yⱼ|²)/ε) between two centred clouds, held as its potentials f and
/// g. Sinkhorn's iteration finds them in the log domain, so no ε is too small, and memory is linear in the points.
/// </summary>
internal sealed class EntropicPlan
{
    // A coarse stage only has to bring the next one within reach.
    private const int StageIterations = 30;
    private const double StageTolerance = 1e-2;

    // The rate of convergence is measured over this many iterations.
    private const int RateWindow = 8;
    private const double MostRelaxation = 1.97;

    private readonly Cloud from;
    private readonly Cloud to;
    private readonly double[] f;
    private readonly double[] g;
    private double epsilon;
    private double relaxation = 1;

    private Action<EntropicPlan>? afterIteration;

    private EntropicPlan(Cloud from, Cloud to, double[] f, double[] g)
    {
        this.from = from;
        this.to = to;
        this.f = f;
        this.g = g;
    }

    /// <summary>
    /// Σ πᵢⱼ|xᵢ − yⱼ|² + ε·KL(π ‖ a ⊗ b), by the dual, whose error is of second order in <see cref="MarginalError"/>.
    /// </summary>
    public double Cost { get; private set; }

    /// <summary>The L1 distance between the plan's marginals and the weights.</summary>
    public double MarginalError { get; private set; } = double.PositiveInfinity;

    public int Iterations { get; private set; }

    /// <summary>The ε of the current stage.</summary>
    public double Epsilon => epsilon;

    /// <summary>
    /// Halves ε from the scale of the clouds down to its value, each stage starting from the last one's potentials.
    /// </summary>
    public static EntropicPlan Between(
        Cloud from,
        Cloud to,
        double epsilon,
        double tolerance,
        int maxIterations,
        Action<EntropicPlan>? afterIteration = null
    )
    {
        var plan = new EntropicPlan(from, to, new double[from.Count], new double[to.Count])
        {
            afterIteration = afterIteration,
        };
        double halvings = Math.Ceiling(Math.Log2(Math.Max(from.Variance + to.Variance, epsilon)) - Math.Log2(epsilon));
        for (int stage = (int)halvings; stage > 0; stage--)
        {
            int lastIteration = Math.Min(plan.Iterations + StageIterations, maxIterations / 2);
            plan.Alternate(Math.ScaleB(epsilon, stage), StageTolerance, lastIteration);
        }

        plan.Alternate(epsilon, tolerance, maxIterations);
        plan.Cost = Mean(from, plan.CTransform(from, to, plan.g)) + Mean(to, plan.g);
        return plan;
    }

    /// <summary>From a cloud to itself f = g, and averaging f with its update halves the error at any ε.</summary>
    public static EntropicPlan Within(
        Cloud cloud,
        double epsilon,
        double tolerance,
        int maxIterations,
        Action<EntropicPlan>? afterIteration = null
    )
    {
        var f = new double[cloud.Count];
        var plan = new EntropicPlan(cloud, cloud, f, f) { epsilon = epsilon };
        while (plan.Iterations < maxIterations && !(plan.MarginalError <= tolerance))
        {
            var transform = plan.CTransform(cloud, cloud, f);
            plan.Cost = Mean(cloud, transform) + Mean(cloud, f);
            plan.MarginalError = plan.Update(cloud, f, transform, 0.5);
            afterIteration?.Invoke(plan);
            plan.Iterations++;
        }

        return plan;
    }

    /// <summary>
    /// Where the plan sends each point on average, relative to the mean of the target; rows end to end.
    /// </summary>
    public double[] Barycentres()
    {
        var bias = Bias(to, g);
        var barycentres = new double[from.Count * from.Dimension];
        Pairwise.Map(from.Count, i =>
            Pairwise.LogSumExp(from[i], to, bias, epsilon, barycentres.AsSpan(i * from.Dimension, from.Dimension))
        );
        return barycentres;
    }

    private static double Mean(Cloud cloud, double[] values) =>
        cloud.Weights.Select((weight, i) => weight * values[i]).Sum();

    /// <summary>Sinkhorn's iteration at one ε: it updates f and g in turn until the marginals fit.</summary>
    private void Alternate(double stageEpsilon, double tolerance, int lastIteration)
    {
        epsilon = stageEpsilon;
        MarginalError = double.PositiveInfinity;
        double earlier = MarginalError;
        for (int step = 0; Iterations < lastIteration && !(MarginalError <= tolerance); step++, Iterations++)
        {
            double factor = step == 0 ? 1 : relaxation;
            double sourceError = Update(from, f, CTransform(from, to, g), factor);
            double targetError = Update(to, g, CTransform(to, from, f), factor);
            MarginalError = Math.Max(sourceError, targetError);
            afterIteration?.Invoke(this);
            if (step % RateWindow == 1)
            {
                Retune(Math.Pow(MarginalError / earlier, 1.0 / RateWindow));
                earlier = MarginalError;
            }
        }
    }

    /// <summary>
    /// Near the solution this is successive over-relaxation, so Young's relation (ρ + ω − 1)² = ρω²λ gives the plain
    /// rate λ from the rate ρ seen at the factor ω, and the best factor is 2/(1 + √(1 − λ)).
    /// </summary>
    private void Retune(double rate)
    {
        if (rate < 1 && rate > Math.Pow(relaxation - 1, 0.75))
        {
            double plainRate = Math.Pow((rate + relaxation - 1) / relaxation, 2) / rate;
            double best = 2 / (1 + Math.Sqrt(Math.Max(0, 1 - plainRate)));

            // A stall looks like a rate of 1, so go at most half of the way to 2.
            relaxation = Math.Min(best, Math.Min(1 + relaxation / 2, MostRelaxation));
        }
    }

    /// <summary>
    /// Moves a potential towards the soft c-transform of the other, or past it, and returns the error of the marginal
    /// before the move.
    /// </summary>
    private double Update(Cloud cloud, double[] potential, double[] transform, double factor)
    {
        double error = 0;
        for (int i = 0; i < potential.Length; i++)
        {
            double gap = (transform[i] - potential[i]) / epsilon;
            error += cloud.Weights[i] * Math.Abs(Math.Exp(-gap) - 1);

            // An overshoot of at most log(1 + gap) never lowers the dual, so the iteration converges from anywhere.
            double overshoot = gap > 0 && factor > 1 ? Math.Log(1 + gap) : gap;
            potential[i] = transform[i] + epsilon * (factor - 1) * overshoot;
        }

        return error;
    }

    /// <summary>
    /// The potential on <paramref name="cloud"/> that makes its marginal exact, given the potential on the other: fᵢ =
    /// −ε log Σⱼ bⱼ·exp((gⱼ − |xᵢ − yⱼ|²)/ε).
    /// </summary>
    private double[] CTransform(Cloud cloud, Cloud other, double[] potential)
    {
        var bias = Bias(other, potential);
        return Pairwise.Map(cloud.Count, i => -epsilon * Pairwise.LogSumExp(cloud[i], other, bias, epsilon));
    }

    /// <summary>gⱼ/ε + log bⱼ for each point, as <see cref="Pairwise.LogSumExp"/> takes it.</summary>
    private Vector512<double>[] Bias(Cloud cloud, double[] potential)
    {
        double[] bias = [.. potential.Select((value, j) => value / epsilon + Math.Log(cloud.Weights[j]))];
        return Pairwise.Packed(bias, spare: double.NegativeInfinity);
    }
}
