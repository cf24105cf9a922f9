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
            _ => new OdeFlow(weights.Variables, Field(weights, embedding, problem, frame, settings)),
        };
        return (flow, weights.Values);
    }

    private static Expr Field(Parameters weights, Expr embedding, Problem problem, Frame frame, Settings settings)
    {
        var enclosure = new Enclosure(frame, problem.Domain);
        return enclosure.Confine(settings.Recipe == Recipe.Paper
            ? frame.Clock.Pace * PaperNetwork.Field(weights, frame.Clock.Time, enclosure.Position, enclosure.Features, settings)
            : GatedNetwork.Field(weights, embedding, enclosure.Position, enclosure.Features, settings));
    }
}
