namespace Scvm.Baselines;

/// <summary>
/// Fills in the options of the methods that step through time. Options that are already resolved come back as they are.
/// </summary>
internal static class Defaults
{
    /// <summary>
    /// A default number of time steps is a multiple of this, so that round fractions of the final time fall on a step.
    /// </summary>
    private const int StepUnit = 40;

    private const int PaperParticles = 5000;

    /// <summary>For the simulator, which cuts each time step into as many of its own as it needs.</summary>
    public static SolverOptions Simulation(Problem problem, Dynamics dynamics, SolverOptions options) =>
        Sde(problem, dynamics, options with { Step = options.Step ?? problem.Time / StepUnit });

    public static SolverOptions Sde(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        bool isPaper = IsPaper(options);
        int particles = isPaper ? PaperParticles : Math.Clamp(100_000 / problem.Dimension, 4000, 50_000);
        return options with
        {
            Recipe = options.Recipe ?? Recipe.Auto,
            Step = options.Step ?? (isPaper ? Math.Min(0.005, problem.Time) : SdeStep(problem, dynamics)),
            Particles = options.Particles ?? Affordable(dynamics, particles),
        };
    }

    public static SolverOptions Dfe(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        bool isPaper = IsPaper(options);
        int affordable = Affordable(dynamics, isPaper ? PaperParticles : 8192);
        int particles = options.Particles ?? Math.Max(options.Batch ?? 0, affordable);
        return options with
        {
            Recipe = options.Recipe ?? Recipe.Auto,
            Step = options.Step ?? (isPaper ? Math.Min(0.01, problem.Time) : DfeStep(problem, dynamics)),
            Particles = particles,
            Width = options.Width ?? (isPaper ? 256 : 64),
            Depth = options.Depth ?? (isPaper ? 3 : 2),
            Batch = options.Batch ?? (isPaper ? particles : Math.Min(particles, 1024)),
            Iterations = options.Iterations ?? (isPaper ? 100 : 8),
            LearningRate = options.LearningRate ?? (isPaper ? 1e-3 : 2e-3),
            Precision = options.Precision ?? Precision.Bits32,
        };
    }

    public static SolverOptions Jko(Problem problem, SolverOptions options)
    {
        bool isPaper = IsPaper(options);
        return options with
        {
            Recipe = options.Recipe ?? Recipe.Auto,
            Step = options.Step ?? problem.Time / StepUnit,
            Particles = options.Particles ?? (isPaper ? null : Math.Max(options.Batch ?? 0, 32_768)),
            Width = options.Width ?? (isPaper ? 128 : 32),
            Depth = options.Depth ?? (isPaper ? 4 : 2),
            Batch = options.Batch ?? Math.Min(options.Particles ?? int.MaxValue, isPaper ? 1000 : 256),
            Iterations = options.Iterations ?? (isPaper ? 1000 : 300),
            LearningRate = options.LearningRate ?? (isPaper ? 1e-3 : JkoLearningRate(problem, options)),
            Precision = options.Precision ?? Precision.Bits32,
        };
    }

    /// <summary>Whether any keyframe pulls by optimal transport.</summary>
    public static bool Transports(Dynamics dynamics) =>
        dynamics.Keyframes.Any(key => key.By == Interpolation.Transport);

    private static bool IsPaper(SolverOptions options) => options.Recipe == Recipe.Paper;

    /// <summary>A step of 0.02/λ biases a variance that relaxes at the rate λ by 1%.</summary>
    private static double SdeStep(Problem problem, Dynamics dynamics)
    {
        double stepsPerTime = Stiffness(problem, dynamics) / 0.02;
        return StepFor(problem, stepsPerTime, least: Transports(dynamics) ? 200 : 2000, most: 40_000);
    }

    /// <summary>Here diffusion is a part of the velocity, so its rate limits the step as the drift's does.</summary>
    private static double DfeStep(Problem problem, Dynamics dynamics)
    {
        double fastestRate = Math.Max(Stiffness(problem, dynamics), DiffusionRate(problem, dynamics));
        return StepFor(problem, fastestRate / 0.05, least: 1000, most: 8000);
    }

    /// <summary>
    /// Sharp modes need a high rate, at which the primal-dual game is unstable in many dimensions or under a nonlinear
    /// energy.
    /// </summary>
    private static double JkoLearningRate(Problem problem, SolverOptions options)
    {
        bool isNonlinearGame = options.Method == Method.JkoPd && Energy.Internal(problem) is not null;
        return problem.Dimension > 10 || isNonlinearGame ? 5e-3 : 3e-2;
    }

    /// <summary>
    /// Limits the number of particles where each costs much: under transport, interactions or delegates.
    /// </summary>
    private static int Affordable(Dynamics dynamics, int particles)
    {
        if (Transports(dynamics))
        {
            return Math.Min(particles, 1024);
        }

        bool isCostly = dynamics.Interaction is not null || dynamics.Callbacks.Count > 0;
        return isCostly ? Math.Min(particles, 8192) : particles;
    }

    /// <summary>The length of a step, when their number is kept within bounds and rounded up to whole units.</summary>
    private static double StepFor(Problem problem, double stepsPerTime, int least, int most)
    {
        double wanted = double.IsNaN(stepsPerTime) ? 0 : stepsPerTime * problem.Time;
        double steps = StepUnit * Math.Ceiling(Math.Clamp(wanted, least, most) / StepUnit);
        return problem.Time / steps;
    }

    private static double Stiffness(Problem problem, Dynamics dynamics) =>
        new PilotFrame(problem, dynamics, problem.Initial.Restrict(problem.Domain)).Stiffness(0);

    /// <summary>
    /// The fastest rate 2Dᵢᵢ/Σᵢᵢ at which diffusion at the start's mean changes one of its variances.
    /// </summary>
    private static double DiffusionRate(Problem problem, Dynamics dynamics)
    {
        var observer = Observer.Plain(problem.Dimension);
        var nonlocal = new NonlocalTerms(dynamics, observer, Precision.Bits64, mostPartners: 1);
        var (groups, inputs) = nonlocal.Estimate(Groups.One(1, 0.0), problem.Initial.Mean, default);
        var signature = new Signature
        {
            PerGroup = nonlocal.PerGroup,
            PerPoint = nonlocal.PerPoint,
            Outputs = [nonlocal.Localise(CompactMatrix.Diagonal(dynamics.DiffusionMatrix))],
        };
        var diagonal = new double[problem.Dimension];
        new Kernel(signature, Precision.Bits64).Run([], groups, inputs, [diagonal]);
        return diagonal.Select((entry, i) => 2 * entry / problem.Initial.Covariance[i][i]).Max();
    }
}
