using System.Runtime.CompilerServices;

namespace Scvm.Baselines;

/// <summary>
/// The method dfe (Boffi and Vanden-Eijnden): at each time step a network is refitted to the score of the cloud,
/// and the particles take a forward Euler step along b − D·score. The live arrays are the cloud, the weights and Adam's
/// moments.
/// </summary>
internal sealed class ScoreTransport : ParticleMethod
{
    // The first fit starts from nothing, while later ones start from the step before.
    private const int FirstUpdates = 1000;

    private readonly Parameters weights;
    private readonly Lazy<Descent> firstFit;
    private readonly Lazy<Descent> laterFit;
    private readonly Lazy<Kernel> velocity;
    private readonly int d;

    public ScoreTransport(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
        : base(problem, dynamics, options, seed)
    {
        d = problem.Dimension;
        weights = new(KeyFor("weights"));

        // The network s works in z = (x − centre)/spread, so the score in x is s/spread.
        var x = Variables.Position(d);
        var z = Expr.Fresh(d);
        var centre = Expr.Fresh(d);
        var spread = Expr.Fresh(d);
        var probe = Expr.Fresh(d);
        Expr InPosition(Expr value) => value.Substitute(z, (x - centre) / spread);
        var field = Field(z);
        var score = InPosition(field) / spread;
        Expr[] shared = [.. weights.Variables, centre, spread];

        // Only the start's score is known, so the first fit is by least squares.
        var inputs = new Signature
        {
            Shared = shared,
            PerGroup = [Variables.Time],
            PerPoint = [x, probe],
        };
        firstFit = new(() => Fit(Expr.Sum(Expr.Pow(spread * (score - problem.Initial.ScoreAt(x)), 2)), inputs));
        laterFit = new(() => Fit(InPosition(HyvarinenLoss(field, z, probe)), inputs));

        var signature = new Signature
        {
            Shared = shared,
            PerGroup = NonlocalTerms.PerGroup,
            PerPoint = NonlocalTerms.PerPoint,
            Outputs = [NonlocalTerms.Localise(dynamics.Drift - dynamics.Diffuse(score)) + NonlocalTerms.Extra],
        };
        velocity = new(() => new(signature, options.Precision!.Value));
    }

    /// <summary>Whether the divergence is Hutchinson's estimate, which costs one derivative instead of d.</summary>
    private bool UsesProbes => d > 2;

    public override double[][] First() =>
        [DrawPoints(Problem.Initial, Count, KeyFor("start")), weights.Values, Adam.Init(weights.Values)];

    protected override double? Move(double[][] live, int step, double time, double span, RandomKey key)
    {
        double[] cloud = live[0];
        double[] units = Units(cloud);
        double loss = FitScore(live, units, step, time, key);

        var velocities = new double[cloud.Length];
        var (groups, inputs) = NonlocalTerms.Estimate(Groups.One(Count, time), cloud, key.Split("forces"));
        velocity.Value.Run([.. live[1], .. units], groups, inputs, [velocities]);
        Spans.AddScaled<double>(cloud, span, velocities);
        return loss;
    }

    /// <summary>Trains the network in place on the cloud, and gives the last loss.</summary>
    private double FitScore(double[][] live, double[] units, int step, double time, RandomKey key)
    {
        bool isFirst = step == 0;
        int laterUpdates = Options.Iterations!.Value;
        int firstUpdates = Math.Min(FirstUpdates, 50 * laterUpdates);
        int updates = isFirst ? firstUpdates : laterUpdates;
        int updatesBefore = isFirst ? 0 : firstUpdates + (step - 1) * laterUpdates;

        var descent = isFirst ? firstFit.Value : laterFit.Value;
        var probes = new double[descent.Batch * d];
        double loss = 0;
        for (int i = 0; i < updates; i++)
        {
            if (UsesProbes)
            {
                key.Split("probes").Split(i).Open().FillSigns(probes);
            }

            double decay = isFirst ? Adam.CosineDecay((double)i / updates, last: 0.1) : 1;
            double rate = Options.LearningRate!.Value * decay;
            double[] batch = descent.Pick(live[0], d, key.Split(i));
            loss = descent.Take(live[1], live[2], units, [time], [batch, probes], updatesBefore + i + 1, rate);
        }

        return loss;
    }

    private Descent Fit(Expr loss, Signature inputs) =>
        new(Descent.Of(loss, weights.Variables), inputs, Options.Batch!.Value, Options.Precision!.Value);

    /// <summary>|s|² + 2∇·s, whose mean is that of |s − score|² up to a constant.</summary>
    private Expr HyvarinenLoss(Expr field, Expr z, Expr probe)
    {
        var divergence = UsesProbes ? Derivative.ProbedDiv(field, z, probe) : Derivative.Div(field, z);
        return Expr.Dot(field, field) + 2 * divergence;
    }

    /// <summary>
    /// The score of z. The paper takes NODE's network; the default corrects the score of a standard normal law.
    /// </summary>
    private Expr Field(Expr z)
    {
        if (IsPaper)
        {
            var node = new SolverOptions
            {
                Recipe = Recipe.Paper,
                Method = Method.Node,
                Width = Options.Width,
                Depth = Options.Depth,
            };
            return PaperNetwork.Field(weights, Variables.Time, z, z, Settings.Resolve(Problem, Dynamics, node).Shape);
        }

        var hidden = Perceptron.Hidden(weights, z, Options, gain: 1.5, Expr.Silu);
        return weights.Dense(hidden, d, gain: 0) + weights.Linear(z, d, gain: 0) - z;
    }

    /// <summary>
    /// The centre and then the spread that standardise each variable. The paper leaves the variables as they are.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] Units(double[] cloud)
    {
        var units = new double[2 * d];
        var column = new double[Count];
        for (int i = 0; i < d; i++)
        {
            for (int k = 0; k < column.Length; k++)
            {
                column[k] = cloud[k * d + i];
            }

            var mean = Measurement.Of(column);
            units[i] = IsPaper ? 0 : mean.Value;
            units[d + i] = IsPaper ? 1 : mean.StandardError * Math.Sqrt(Count);
        }

        return units;
    }
}
