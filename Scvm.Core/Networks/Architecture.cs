namespace Scvm;

/// <summary>Assembles the flow that the settings ask for. With its first weights, every flow rests in its frame.</summary>
internal static class Architecture
{
    public static (Flow Flow, double[] Weights) Build(Problem problem, Dynamics dynamics, Frame frame, Settings settings, RandomKey key)
    {
        var weights = new Parameters(key);
        var embedding = GatedNetwork.Embedding((int)Tune.Get("emb", Survey.IsDriven(dynamics) ? 32 : 12));
        Flow flow = settings switch
        {
            { Method: Method.Tipf, Recipe: Recipe.Paper } => Couplings.Paper(weights, frame, settings),
            { Method: Method.Tipf } => Couplings.Gated(weights, frame, embedding, settings),
            _ => new OdeFlow(weights.Variables, Field(weights, embedding, problem, dynamics, frame, settings)),
        };
        return (flow, weights.Values);
    }

    private static Expr Field(Parameters weights, Expr embedding, Problem problem, Dynamics dynamics, Frame frame, Settings settings)
    {
        var enclosure = new Enclosure(frame, problem.Domain);
        if (settings.Recipe == Recipe.Paper)
        {
            return enclosure.Confine(frame.Clock.Pace * PaperNetwork.Field(weights, frame.Clock.Time, enclosure.Position, enclosure.Features, settings));
        }

        var hint = DriftHint(problem, dynamics, frame);
        var features = hint is null || Tune.Get("hintin", 1) == 0 ? enclosure.Features : Expr.Stack(enclosure.Features, Tune.Get("hintin", 1) * hint);
        return enclosure.Confine(GatedNetwork.Field(weights, embedding, enclosure.Position, features, hint is null ? null : Tune.Get("hintout", 1) * hint, settings));
    }

    /// <summary>
    /// The drift in the frame's units, for a network to read and to borrow from: it marks where the equation changes quickly.
    /// Null if it would add nothing, or if it is rough, since a flow with a jump in its velocity has no density.
    /// </summary>
    private static Expr? DriftHint(Problem problem, Dynamics dynamics, Frame frame)
    {
        const int Count = 256;
        var x = Variables.Position(problem.Dimension);
        var nodes = Graph.Order([dynamics.Drift]);
        var spatial = Graph.Downstream(nodes, [x]);
        if (Tune.Get("hint", 1) == 0 || Survey.IsAffine(problem, dynamics) || !spatial.Contains(dynamics.Drift) || dynamics.Keyframes.Count > 0 || !IsDefinedEverywhere(nodes, spatial))
        {
            return null;
        }

        var drift = frame.Shrink(Graph.Substitute([dynamics.Drift], new() { [x] = frame.Position, [Variables.Time] = frame.Clock.Time })[0]);
        double[] phases = new double[Count], points = new double[Count * x.Size];
        Sobol.Fill(phases, 1, new RandomKey(0));
        Distribution.StandardNormal(x.Size).Draw(points, new RandomKey(1));
        double size = Math.Sqrt(new CompiledFunction([Clock.Phase, frame.Local], Expr.Mean(drift * drift)).EvaluateFlat(phases, points).Order().ElementAt(Count / 2));

        // Saturating keeps a drift that grows fast from throwing particles to infinity.
        var scaled = drift * (1 / size);
        return size is > 0 and < double.PositiveInfinity ? scaled * (1 / Expr.Sqrt(1 + Expr.Mean(scaled * scaled) * Tune.Get("sat", 0.1))) : null;
    }

    /// <summary>Whether a formula is smooth and finite for all x, as far as its operations tell.</summary>
    private static bool IsDefinedEverywhere(List<Expr> nodes, HashSet<Expr> spatial)
    {
        // A log-sum-exp clamps and shifts, but those cancel; its logarithm and its quotient are of a sum that is at least 1.
        var shifts = nodes.Where(node => node.Op is Peak).Select(node => node.Args[0]).ToHashSet();
        static bool IsSumOfExponentials(Expr node) => node.Op is Summation && node.Args[0].Op == Elementwise.Exp;
        return !nodes.Exists(node => node.Op is Expectation || (spatial.Contains(node) && node.Op switch
        {
            Elementwise { IsRough: true } => !shifts.Contains(node),
            Elementwise { Name: "log" or "sqrt" or "power" } => !IsSumOfExponentials(node.Args[0]),
            Elementwise { Name: "divide" } => spatial.Contains(node.Args[1]) && !IsSumOfExponentials(node.Args[1]),
            Elementwise { Name: "exp" or "sinh" } => shifts.Count == 0,
            Inversion or LogDeterminant => true,
            _ => false,
        }));
    }
}
