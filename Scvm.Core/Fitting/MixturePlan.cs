using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>What stays the same throughout one run of the method mixture.</summary>
/// <param name="Problem">What is solved.</param>
/// <param name="Dynamics">Its velocity.</param>
/// <param name="Simulator">The steps.</param>
/// <param name="Form">The form of the densities.</param>
/// <param name="Paths">The number of simulated paths.</param>
/// <param name="Key">The source of all the run's randomness.</param>
internal sealed record MixturePlan(
    Problem Problem,
    Dynamics Dynamics,
    Simulator Simulator,
    DensityForm Form,
    int Paths,
    RandomKey Key
)
{
    /// <summary>The most numbers in a cloud. With its copies for fitting it then stays well under 1 GB.</summary>
    public const int MostCoordinates = 1 << 24;

    public const int LeastPaths = 1 << 10;

    // Halves, thirds and quarters of the final time are knots, and a query simulates only so many steps.
    private const int KnotUnit = 12;
    private const int MostStepsBetweenKnots = 256;

    // A fit's error falls as the root of the paths, and with these it is about 1% in a few dimensions.
    private const int UsualPaths = 1 << 19;
    private const int FewestUsualPaths = 1 << 14;
    private const double UsualWork = 40 * Work.PerSecond;
    private const int TrialPaths = 1 << 14;

    // Networks need many points. They must beat the Gaussians in mean log likelihood by more than a trial's noise.
    private const int LeastPathsForNetworks = 1 << 15;
    private const double LeastNetworkGain = 0.002;

    // That trial has a part of the paths, and makes up for it with more passes, since networks gain most from steps.
    private const int PathsPerTrialPath = 6;
    private const int TrialPasses = 16;

    /// <summary>The flow of the drift, along which clouds are unfolded.</summary>
    public DriftFlow Flow { get; } = new(Problem, Dynamics, Simulator.Plan);

    /// <summary>The number of equally spaced times at which a density is stored.</summary>
    public int Knots => KnotUnit * Math.Min(16, 1 + Simulator.Plan.Steps / (KnotUnit * MostStepsBetweenKnots));

    public double TimeOf(int knot) => knot == Knots ? Problem.Time : Problem.Time * knot / Knots;

    /// <summary>
    /// The paths of a run that does not ask for a number. Many small factors can use more than one mixture can.
    /// </summary>
    public static int UsualPathCount(Simulator simulator, DensityForm form)
    {
        double wanted = form.Families is null ? UsualPaths : 2 * UsualPaths;

        // A path costs far more where walls absorb, and the passage needs fewer than a density does.
        wanted = form.Domain.Any(range => range.HasAbsorbingWall) ? UsualPaths : wanted;
        double affordable = Math.Max(FewestUsualPaths, UsualWork / simulator.PathCost);
        return (int)Math.Min(Math.Min(wanted, affordable), MostCoordinates / form.Domain.Count);
    }

    /// <summary>
    /// Of the forms made of Gaussians alone, a product where the equation suggests one and a trial bears it out, and
    /// otherwise one mixture.
    /// </summary>
    public static DensityForm FormOf(
        Problem problem,
        Dynamics dynamics,
        Simulator simulator,
        Func<Matrix<double>[]> jacobians,
        CancellationToken cancellation
    )
    {
        // Without noise nothing forgets, so dependence spreads to all variables however sparse the couplings are.
        var joint = DensityForm.Joint(problem, dynamics);
        bool mayBeSparse = dynamics.Diffusion is not null && DensityForm.MayFactorise(problem);
        if (!mayBeSparse || DensityForm.Product(problem, dynamics, jacobians()) is not { } product)
        {
            return joint;
        }

        int count = Math.Min(TrialPaths, UsualPathCount(simulator, joint) / 8);
        var key = new RandomKey(0).Split("trial");
        double[] cloud = simulator.Clouds([problem.Time / 2], count, key, cancellation).Single();
        return DensityFit.Best([joint, product], cloud, cancellation);
    }

    /// <summary>This plan with a product of networks, if a trial at the final time shows that to be better.</summary>
    public MixturePlan WithBestForm(Func<Matrix<double>[]> jacobians, CancellationToken cancellation)
    {
        if (!DensityForm.MayFactorise(Problem) || Form.Separates || Paths < LeastPathsForNetworks)
        {
            return this;
        }

        int count = Math.Max(LeastPathsForNetworks, Paths / PathsPerTrialPath);
        double[] cloud = Simulator.Clouds([Problem.Time], count, Key.Split("trial"), cancellation).Single();
        cloud = Flow.Unfold(cloud, Problem.Time).Cloud;
        int cut = count / 4 * Problem.Dimension;

        // Noise raises a fit's likelihood on its own points by as much as it lowers that on others, and both effects
        // fall as 1/N. So the likelihood that the run's own number of paths would give lies between the two.
        double ExpectedLikelihood(DensityForm form)
        {
            var fit = DensityFit.Run(cloud[cut..], form, Key, cancellation);
            double onOthers = fit.LogDensityFlat(cloud[..cut]).Average();
            double onOwn = fit.LogDensityFlat(cloud[cut..]).Average();
            return (onOwn + onOthers) / 2 - (onOwn - onOthers) / 2 * (0.75 * count / Paths);
        }

        var networks = Form.WithNetworks(Problem, Dynamics, jacobians());
        double gain = ExpectedLikelihood(networks with { NetworkPasses = TrialPasses }) - ExpectedLikelihood(Form);
        return gain > LeastNetworkGain ? this with { Form = networks } : this;
    }

    /// <summary>The density of a cloud at a time. The arguments are those of <see cref="DensityFit.Run"/>.</summary>
    public TimedDensity Fit(double[] cloud, double time, RandomKey key, bool oversized = false)
    {
        // Going back along the drift would not part variables that are independent already.
        var (fitTime, unfolded) = Form.Separates ? (time, cloud) : Flow.Unfold(cloud, time);
        var fit = DensityFit.Run(unfolded, Form, key, CancellationToken.None, oversized);
        return new(fit, Flow, fitTime, time);
    }
}
