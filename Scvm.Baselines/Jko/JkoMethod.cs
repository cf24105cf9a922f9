namespace Scvm.Baselines;

/// <summary>
/// The methods jko (Mokrov and others) and jko-pd (Fan and others). Each time step h trains a convex network, from the
/// last one's weights, whose map T minimises E|T(x) − x|²/2h plus the energy of the image. They differ in how they find
/// the internal energy: by the change of variables, or from a <see cref="Critic"/>. A training step is one update of
/// the map.
/// </summary>
internal sealed class JkoMethod : Scheme
{
    // The first map starts from random weights, so it trains this many times as long.
    private const int FirstMapFactor = 4;
    private const int CriticUpdates = 2;

    // Without a pool of particles, the law's moments are estimated from this many draws.
    private const int MomentDraws = 4096;

    private readonly Dynamics dynamics;
    private readonly ConvexNetwork network;
    private readonly MapChain chain;
    private readonly Critic? critic;
    private readonly Lazy<Descent> primal;
    private readonly Lazy<Descent> dual;
    private readonly bool carriesDensity;

    public JkoMethod(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
        : base(problem, options, seed)
    {
        if ((TimeSteps + FirstMapFactor - 1L) * UpdatesPerMap > int.MaxValue / CriticUpdates)
        {
            throw new InputException(
                "solver.step and solver.iterations together ask for more than a billion updates. Lower one of them."
            );
        }

        var energy = new Energy(problem, dynamics);
        this.dynamics = dynamics;
        network = new(problem.Dimension, options, KeyFor("weights"));
        chain = new(network, options.Precision!.Value);
        critic = options.Method == Method.JkoPd ? new(energy, network.Map, options, KeyFor("critic")) : null;

        // The entropy's gradient needs only the map's Jacobian, whereas a nonlinear energy needs the density too.
        carriesDensity = critic is null && energy.IsNonlinear;
        primal = new(() => MapDescent(energy));
        dual = new(() => CriticDescent(critic!));
    }

    public override int Steps => (TimeSteps + FirstMapFactor - 1) * UpdatesPerMap;

    /// <summary>Each finished map is kept, as its weights and then its centre and scale.</summary>
    public override int KeptSize => Kernel.SizeOf([.. network.Weights, .. network.Units]);

    public override IReadOnlyList<string> Notes =>
        [
            .. dynamics.Notes,
            FormattableString.Invariant(
                $"The law is computed at {TimeSteps} equal steps. Between them, points move in straight lines."
            ),
        ];

    private int UpdatesPerMap => Options.Iterations!.Value;

    /// <summary>What is fitted to the law before each time step: the map's units and the critic's reference.</summary>
    private Expr[] Fitted => [.. network.Units, .. critic?.Reference ?? []];

    /// <summary>The arrays that <see cref="LiveArrays"/> names.</summary>
    public override double[][] First()
    {
        double[] mapWeights = network.FirstWeights();
        double[] criticWeights = critic?.FirstWeights() ?? [];
        var fitted = new double[Kernel.SizeOf(Fitted)];
        var pool = new double[(Options.Particles ?? 0) * Problem.Dimension];
        if (pool.Length > 0)
        {
            Problem.Initial.Draw(pool, KeyFor("start"));
        }

        return
        [
            mapWeights,
            Adam.Init(mapWeights),
            criticWeights,
            Adam.Init(criticWeights),
            fitted,
            pool,
            StartingLogDensities(pool),
        ];
    }

    public override double[] Times(int step, RandomKey key)
    {
        int timeStep = Math.Clamp(step / UpdatesPerMap - FirstMapFactor + 2, 1, TimeSteps);
        return [Problem.Time * timeStep / TimeSteps];
    }

    public override (double? Loss, double[]? Kept) Take(Standing standing, RandomKey key)
    {
        var live = new LiveArrays(standing.Live);
        bool isFirstMap = standing.Kept.IsEmpty;
        int updates = isFirstMap ? FirstMapFactor * UpdatesPerMap : UpdatesPerMap;
        int done = isFirstMap ? standing.Step : standing.Step % UpdatesPerMap;
        if (done == 0)
        {
            double[] cloud = live.HasPool ? live.Pool : DrawAfresh(standing, MomentDraws, key.Split("survey")).Points;
            FitTo(cloud).CopyTo(live.Fitted, 0);
        }

        var (points, logDensities) = DrawBatch(standing, key.Split("points"));
        double decay = IsPaper ? 1 : Adam.CosineDecay((double)done / updates, last: 0.01);
        double rate = Options.LearningRate!.Value * decay;
        if (critic is not null)
        {
            TrainCritic(critic, standing, rate, key);
        }

        double[] constants = [.. live.CriticWeights, .. live.Fitted];
        double[][] inputs = [points, logDensities];
        int update = standing.Step + 1;
        double loss = primal.Value.Take(live.MapWeights, live.MapMoments, constants, [], inputs, update, rate);
        network.Project(live.MapWeights);
        return (loss, done + 1 == updates ? FinishMap(live) : null);
    }

    public override Solution Solve(TrainingState state, Standing standing)
    {
        ILaw At(double time)
        {
            var (whole, fraction) = Locate(time, standing.Kept.Count);
            var maps = standing.Kept.Take(fraction > 0 ? whole + 1 : whole);
            Link[] links = [.. maps.Select((values, i) => new Link(values, i < whole ? 1 : fraction))];
            return chain.Image(Problem.Initial, links);
        }

        return new(state, At, null, () => null);
    }

    /// <summary>
    /// Descent on |T(x) − x|²/2h + V(T(x)) − V(x) plus the internal energy per particle of the image.
    /// </summary>
    private Descent MapDescent(Energy energy)
    {
        var x = Variables.Position(Problem.Dimension);
        var logDensity = Expr.Fresh(1);
        var force = Expr.Fresh(Problem.Dimension);
        var shift = network.Map - x;
        var internalEnergy = critic?.Gain ?? energy.PerParticle(logDensity - Expr.LogAbsDeterminant(network.Jacobian));
        var loss = Expr.Dot(shift, shift) * (TimeSteps / Problem.Time / 2) - Expr.Dot(force, shift) + internalEnergy;

        // V need not be known. The gradient needs only the force −∇V at the image, and the reported loss takes the
        // change of V by the midpoint rule.
        Expr[] GradientAndLoss(Expr factor)
        {
            var gradient = Derivative.Reverse(loss, network.Weights, factor);
            var atImage = Graph.Substitute(gradient, new() { [force] = energy.Force(network.Map) });
            return [.. atImage, factor * loss.Substitute(force, energy.Force(x + shift / 2))];
        }

        var inputs = new Signature
        {
            Shared = [.. network.Weights, .. critic?.Weights ?? [], .. Fitted],
            PerPoint = [x, logDensity],
        };
        return new(GradientAndLoss, inputs, Options.Batch!.Value, Options.Precision!.Value);
    }

    /// <summary>The critic maximises its gain less its cost, which is a lower bound on the internal energy.</summary>
    private Descent CriticDescent(Critic critic)
    {
        var inputs = new Signature
        {
            Shared = [.. critic.Weights, .. network.Weights, .. Fitted],
            PerPoint = [Variables.Position(Problem.Dimension), critic.Draws],
        };
        var gradient = Descent.Of(critic.Cost - critic.Gain, critic.Weights);
        return new(gradient, inputs, Options.Batch!.Value, Options.Precision!.Value);
    }

    private void TrainCritic(Critic critic, Standing standing, double rate, RandomKey key)
    {
        var live = new LiveArrays(standing.Live);
        double[] constants = [.. live.MapWeights, .. live.Fitted];
        for (int i = 0; i < CriticUpdates; i++)
        {
            double[] points = DrawBatch(standing, key.Split("critic").Split(i)).Points;
            double[] references = critic.Draw(dual.Value.Batch, key.Split("reference").Split(i));
            int update = standing.Step * CriticUpdates + i + 1;
            dual.Value.Take(live.CriticWeights, live.CriticMoments, constants, [], [points, references], update, rate);
        }
    }

    /// <summary>Moves the pool by the map that has just been trained, and gives that map to keep.</summary>
    private double[] FinishMap(LiveArrays live)
    {
        double[] map = [.. live.MapWeights, .. live.Fitted.AsSpan(0, Problem.Dimension + 1)];
        if (live.HasPool)
        {
            chain.Push([new(map)], live.Pool, carriesDensity ? live.PoolLogDensities : null);
        }

        return map;
    }

    private double[] StartingLogDensities(double[] points) =>
        carriesDensity && points.Length > 0
            ? Problem.Initial.LogDensityFlat(points)
            : new double[points.Length / Problem.Dimension];

    private (double[] Points, double[] LogDensities) DrawBatch(Standing standing, RandomKey key)
    {
        var live = new LiveArrays(standing.Live);
        var descent = primal.Value;
        if (!live.HasPool)
        {
            return DrawAfresh(standing, descent.Batch, key);
        }

        // The same key picks the same particles from both arrays.
        return (descent.Pick(live.Pool, Problem.Dimension, key), descent.Pick(live.PoolLogDensities, 1, key));
    }

    /// <summary>Draws from the start and takes the points through all finished maps, as the paper does.</summary>
    private (double[] Points, double[] LogDensities) DrawAfresh(Standing standing, int count, RandomKey key)
    {
        var points = Problem.Initial.SampleFlat(0, count, key);
        var logDensities = StartingLogDensities(points);
        chain.Push(standing.Kept.Select(values => new Link(values)), points, carriesDensity ? logDensities : null);
        return (points, logDensities);
    }

    /// <summary>The values of <see cref="Fitted"/> for a cloud.</summary>
    private double[] FitTo(double[] points)
    {
        var cloud = new WeightedPoints(points, Problem.Dimension);
        var (mean, covariance) = cloud.Moments();
        double scale = Math.Sqrt(covariance.Select((row, i) => row[i]).Average());
        return [.. mean, scale, .. critic?.Fit(cloud, mean, covariance) ?? []];
    }

    /// <summary>
    /// Names the arrays that a step changes. Moments are Adam's, and the pool holds draws of the latest law.
    /// </summary>
    private readonly struct LiveArrays(double[][] arrays)
    {
        public double[] MapWeights => arrays[0];

        public double[] MapMoments => arrays[1];

        public double[] CriticWeights => arrays[2];

        public double[] CriticMoments => arrays[3];

        public double[] Fitted => arrays[4];

        public double[] Pool => arrays[5];

        public double[] PoolLogDensities => arrays[6];

        public bool HasPool => Pool.Length > 0;
    }
}
