namespace Scvm;

/// <summary>
/// Every default of velocity matching, each with its reason. The rules look only at measured properties of the problem
/// and of the run. The code that carries them out holds no threshold of its own.
/// </summary>
internal static class Policy
{
    // The target moves with the weights, and much momentum makes the two oscillate.
    public const double MeanDecay = 0.65;
    public const double SquareDecay = 0.98;

    // A path that grazes the border between two modes has a huge gradient, so one that is this many times as long as
    // the recent ones is shortened.
    public const double LongestGradient = 1.3;

    // Noise makes the weights wander outwards in a long round, and the velocity ever rougher.
    public const double WeightDecay = 0.05;

    // The last error is set by the gradient's noise times the last rate, so that rate is small.
    public const double LastRateFraction = 0.002;

    // Later times depend on earlier ones, so the loss weighs the phase τ by exp(−LossDecay·τ).
    public const double LossDecay = 2;

    // Diffusion K feeds an error of the density back into the target, so the loss weighs by 1/(1 + FeedbackDamping·K).
    public const double FeedbackDamping = 3;

    // The fixed Runge-Kutta steps may leave this mean error in a position, in units of the spread. With more, the
    // network learns to make use of their errors, and the exact paths of a query then go astray. Beyond so many
    // substeps the velocity has gone wrong, and more of them would only hide that.
    public const double PathTolerance = 3e-4;
    public const int MostSubsteps = 8;

    // A round that diverges is repeated this often, each time at a rate that is this many times lower.
    public const int MostSetbacks = 2;
    public const double SetbackSlowdown = 3;

    // Below this residual a solution is worth keeping as it is, and is not risked on another attempt.
    public const double GoodResidual = 1e-4;

    // A network whose residual is this many times the least has settled on a wrong shape, which would spoil a mean.
    public const double WorstKeptMember = 2;

    // Keyframes that relax more often than the first figure within one gap are slowed to the second.
    public const double FastestKeyframePull = 50;
    public const double SlowedKeyframePull = 4;

    // A drift is sharp when it compresses some parts of the start this many e-folds more than others; see Traits.
    private const double SharpestSmoothDrift = 60;

    // The first round is long enough to show how hard a problem is. The last stays within so many multiply-adds.
    private const int FirstRoundLength = 500;
    private const double MostMultiplyAdds = 1.2e13;

    /// <summary>The paper's settings, from its appendix.</summary>
    public static SolverOptions Paper(Problem problem, Dynamics dynamics, SolverOptions given)
    {
        var method = MethodFor(problem, dynamics, given);
        bool isMap = method == Method.Tipf;
        return new()
        {
            Method = method,
            Objective = isMap || dynamics.General is not null ? Objective.Score : Objective.Parts,
            Divergence = Divergence.Exact,
            Integrator = given.Substeps is null ? Integrator.Adaptive : Integrator.Rk4,
            Width = isMap ? 128 : 256,
            Depth = 3,
            LayerNorm = !isMap,
            Batch = 1000,
            Times = 10,
            LearningRate = 1e-3,
            Networks = 1,
        };
    }

    /// <summary>The default recipe's settings. Without an objective, each round picks its own.</summary>
    public static SolverOptions Measured(Problem problem, Dynamics dynamics, SolverOptions given)
    {
        int dimension = problem.Dimension;
        var method = MethodFor(problem, dynamics, given);
        bool isGeneral = dynamics.General is not null;

        // Where a flow squeezes a tail into a front or heaps merge, the score is huge in a layer that few points see.
        // The pressure stays smooth there, so it is used wherever the equation has one.
        Objective? objective = null;
        if (isGeneral)
        {
            objective = Pressure.PerDensity(problem, dynamics) is null ? Objective.Score : Objective.Parts;
        }

        // Around sharp features one network leaves ripples across the streamlines, which cancel in a mean of several.
        // A line has no such direction. Above three dimensions the gradient's noise is the limit, and large batches
        // matter more. A score costs too much to carry several times.
        bool mayRipple = dimension is 2 or 3 && dynamics.Keyframes.Count == 0;
        bool isSharp = mayRipple && Traits.Sharpness(problem, dynamics) > SharpestSmoothDrift;
        bool takesMean = isSharp && method == Method.Node && (given.Objective ?? objective) != Objective.Score;

        var (width, depth, batch, rate) = Sizes(problem, dynamics, method, isSharp);
        return new()
        {
            Method = method,
            Objective = objective,

            // A probe costs one derivative instead of d, but would bias whatever is not linear in the divergence.
            Divergence = dimension <= 2 || isGeneral ? Divergence.Exact : Divergence.Probes,
            Integrator = Integrator.Rk4,
            Width = width,
            Depth = depth,
            LayerNorm = false,
            Batch = batch,
            Times = TimesPerBatch(dynamics, isSharp),
            LearningRate = rate,
            Networks = takesMean ? 4 : 1,
        };
    }

    /// <summary>
    /// In one dimension a flow with a small residual carries a well-behaved score, and matching that directly has less
    /// noise than integrating by parts.
    /// </summary>
    public static Objective NextObjective(RoundOutcome outcome)
    {
        bool wentSmoothly = outcome.Round is { Number: > 0, Setbacks: 0 } && outcome.Verdict.Error < 0.05;
        return wentSmoothly && outcome.Plan.Problem.Dimension == 1 ? Objective.Score : Objective.Parts;
    }

    /// <summary>
    /// The length of the next round, or 0. One that is much shorter than the last would undo its work.
    /// </summary>
    public static int NextRoundLength(RoundOutcome outcome)
    {
        double length = Math.Min(WantedLength(outcome), outcome.Round.StepsLeftAfter);
        return length > outcome.Round.Length / 2 ? (int)length : 0;
    }

    /// <summary>
    /// Whether a round has made things worse. Between a good residual and 1, the figure swings with thin layers of
    /// little mass, and a rise says nothing.
    /// </summary>
    public static bool HasDiverged(Verdict before, Verdict after) =>
        after.Typical > 5 * before.Typical && (before.Typical < GoodResidual || after.Typical > 1);

    /// <summary>Whether to measure the paths' error after a step. The flow changes fastest in the first ones.</summary>
    public static bool ChecksPaths(int step) => step % (step < 200 ? 20 : 100) == 0;

    /// <summary>A map gives the density without integration, but cannot hold a boundary.</summary>
    private static Method MethodFor(Problem problem, Dynamics dynamics, SolverOptions given)
    {
        bool needsOde = problem.HasBoundary || given.NeedsVelocityNetwork;
        return given.Method ?? (dynamics.NeedsDensity && !needsOde ? Method.Tipf : Method.Node);
    }

    private static (int Width, int Depth, int Batch, double Rate) Sizes(
        Problem problem,
        Dynamics dynamics,
        Method method,
        bool isSharp
    )
    {
        int dimension = problem.Dimension;
        int width = dimension switch
        {
            <= 2 => 32,
            <= 16 => 48,
            _ => 64,
        };
        return dimension switch
        {
            // A map has a dozen layers, so each can be small.
            _ when method == Method.Tipf => (Math.Clamp(8 * dimension, 16, 64), 2, 256, 1e-2),

            // Keyframes are pictures and shapes, whose detail needs width. At a higher rate the velocity at their edges
            // grows too steep for the Runge-Kutta steps, and mass piles up there.
            _ when dynamics.Keyframes.Count > 0 => (64, 3, 256, 3e-3),

            // Sharp features need depth, and are learned only step by step, so small batches and layers do better.
            _ when isSharp => (3 * width / 4, 4, 128, 1.5e-2),

            // Under an affine drift there is little to learn, and the gradient's noise is the limit. That noise grows
            // with the number of weights and falls with the batch.
            > 1 and <= 16 when Traits.IsAffine(problem, dynamics) => (32, 2, dimension == 2 ? 512 : 768, 3e-2),

            // In a plane or in space, Sobol points keep the noise so low that the network's own error is the limit.
            2 or 3 => (width, 3, 256, 2.5e-2),
            _ => (width, 2, 256, 2.5e-2),
        };
    }

    /// <summary>The sampled times are also the Runge-Kutta steps, so whatever changes fast needs more.</summary>
    private static int TimesPerBatch(Dynamics dynamics, bool isSharp) =>
        dynamics switch
        {
            { Keyframes.Count: > 0 } => Math.Clamp(4 * dynamics.Keyframes.Count, 12, 48),
            _ when Traits.IsDriven(dynamics) => 24,
            _ when isSharp => 16,
            { Dimension: <= 2 } => 10,
            _ => 8,
        };

    private static double WantedLength(RoundOutcome outcome)
    {
        var (plan, round, verdict, previous, _) = outcome;

        // The frame alone must be all but exact. Estimated means leave noise in the residual of even an exact solution.
        double enough = plan.Options.TargetError ?? (round.Number == 0 && !plan.Dynamics.IsMeanField ? 1e-7 : 1e-5);
        if (verdict.Error <= enough)
        {
            return 0;
        }

        if (round.Number == 0)
        {
            return FirstRoundLength;
        }

        // Towards a target, each round is four times the last for as long as the residual falls.
        if (plan.Options.TargetError is not null)
        {
            bool isFalling = round.Number < 3 || verdict.Typical < 0.8 * previous?.Typical;
            return isFalling ? 4.0 * round.Length : 0;
        }

        // Accuracy comes at the end of a decay, so all that is left goes into one second round.
        if (round.Number > 1)
        {
            return 0;
        }

        return plan.Options.MaxSeconds is null ? SecondRoundLength(outcome) : round.Limit;
    }

    /// <summary>From 900 steps for a small residual to 5,400 for a large one; fewer where a step costs more.</summary>
    private static double SecondRoundLength(RoundOutcome outcome)
    {
        var settings = outcome.Plan.Settings;
        var flow = outcome.Plan.Model.Flow;
        int dimension = outcome.Plan.Problem.Dimension;
        bool isMap = settings.Method == Method.Tipf;
        double steps = 1800 * Math.Clamp(Math.Pow(outcome.Verdict.Typical / 1e-3, 1.0 / 6), 0.5, 3);

        // The fine detail of keyframes is learned slowly by any optimiser.
        steps *= outcome.Plan.Dynamics.Keyframes.Count > 0 ? 3 : 1;

        // These are the costs of a step relative to the cheapest kind. More members and more dimensions also need more
        // work for the same error, so only the root of their cost is counted.
        bool carriesScore = (settings.Objective ?? NextObjective(outcome)) == Objective.Score;
        double cost = carriesScore ? 1.7 : 1;
        cost *= isMap && dimension > 1 ? 2 : 1;
        cost *= Math.Max(1, settings.Batch / 768.0);
        cost *= 1 + (outcome.Substeps - 1) / 4.0;
        cost *= Math.Sqrt(flow.Members * Math.Max(1, dimension / 10.0));

        int passes = isMap ? 80 : 4 * outcome.Substeps + 8;
        double multiplyAdds = (double)Kernel.SizeOf(flow.Weights) * settings.Batch * settings.Times * passes;
        return Math.Max(FirstRoundLength, Math.Min(steps / cost, MostMultiplyAdds / multiplyAdds));
    }
}
