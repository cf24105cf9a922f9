namespace Scvm;

/// <summary>
/// A family of flows, built as expressions in its weights. A run stores those expressions, so it opens without the code
/// that built them.
/// </summary>
/// <example>
/// <code>
/// var options = new SolverOptions { Training = Training.Default with { Network = Network.Paper } };
/// </code>
/// </example>
public sealed class Network
{
    private readonly Func<Parameters, NetworkInput, Field> velocity;
    private readonly Func<Parameters, Frame, NetworkShape, MapFlow>? map;

    private Network(Func<Parameters, NetworkInput, Field> velocity, Func<Parameters, Frame, NetworkShape, MapFlow>? map)
    {
        this.velocity = velocity;
        this.map = map;
    }

    /// <summary>
    /// The default: for NODE a perceptron whose layers the time scales and shifts, and for TIPF coupling layers that
    /// take turns.
    /// </summary>
    public static Network Gated { get; } = GatedWithout(GatedFeatures.None);

    /// <summary>The paper's: for NODE a perceptron with a time embedding, and for TIPF a RealNVP.</summary>
    public static Network Paper { get; } = new(PaperField, Couplings.Paper);

    /// <summary>Whether the family has an invertible form, as TIPF needs.</summary>
    internal bool HasMap => map is not null;

    /// <summary>
    /// <see cref="Gated"/> with some features of its NODE network switched off, to see what they buy.
    /// </summary>
    /// <example><code>var plainer = Network.GatedWithout(GatedFeatures.SoftmaxHead);</code></example>
    public static Network GatedWithout(GatedFeatures omitted) =>
        new((weights, input) => GatedField(weights, input, omitted), Couplings.Relay);

    /// <summary>A network of your own, for NODE. Walls and periodic variables are added around it.</summary>
    /// <param name="velocity">
    /// Draws its weights from the first argument, and gives the velocity of the frame's coordinates z per unit of
    /// phase. It trains best if that starts at zero, as it does after a last layer with gain 0.
    /// </param>
    /// <example>
    /// <code>
    /// var network = Network.Create((weights, input) =>
    /// {
    ///     var hidden = Expr.Tanh(weights.Dense(Expr.Stack(input.Phase, input.Features), 32));
    ///     return weights.Dense(hidden, input.Dimension, gain: 0);
    /// });
    /// </code>
    /// </example>
    public static Network Create(Func<Parameters, NetworkInput, Expr> velocity)
    {
        Field Checked(Parameters weights, NetworkInput input)
        {
            var field = velocity(weights, input);
            if (field.Rows != input.Dimension || field.Columns != 1)
            {
                throw new InputException(
                    $"Your network gave {field.ShapeText}, but the velocity has {input.Dimension} components."
                );
            }

            if (!weights.Variables.Any(field.DependsOn))
            {
                throw new InputException("Your network uses no weights. Draw them from its first argument.");
            }

            Graph.RequireOnly(field, [Clock.Phase, input.Local, .. weights.Variables], "Your network");
            return new(field);
        }

        return new(Checked, map: null);
    }

    /// <summary>The flow whose velocity is this network, or the mean of several that are built alike.</summary>
    internal OdeFlow BuildOde(Parameters weights, Frame frame, IReadOnlyList<Boundary> domain, NetworkShape shape)
    {
        var enclosure = new Enclosure(frame, domain);
        var input = new NetworkInput(frame, enclosure, shape);
        OdeFlow BuildMember()
        {
            var field = velocity(weights, input);
            var confined = enclosure.Confine(field.Velocity);
            return new([.. weights.Variables], confined) { Trial = field.ToTrial(confined) };
        }

        OdeFlow[] members = [.. Enumerable.Range(0, shape.Members).Select(_ => BuildMember())];
        if (members.Length == 1)
        {
            return members[0];
        }

        var total = members.Select(member => member.Velocity).Aggregate((sum, next) => sum + next);
        return new(weights.Variables, total * (1.0 / members.Length)) { Member = members[0] };
    }

    /// <summary>The flow whose map is this network, which must have one.</summary>
    internal MapFlow BuildMap(Parameters weights, Frame frame, NetworkShape shape) => map!(weights, frame, shape);

    private static Field GatedField(Parameters weights, NetworkInput input, GatedFeatures omitted)
    {
        // An equation that depends on the time may change often, and needs more frequencies.
        var embedding = GatedNetwork.Embedding(input.Shape.IsDriven ? 32 : 12);
        var trialEmbedding = omitted.HasFlag(GatedFeatures.EarlierGradient)
            ? embedding
            : GatedNetwork.Earlier(embedding);
        return new(GatedNetwork.Field(weights, embedding, input, omitted))
        {
            ToTrial = velocity => velocity.Substitute(embedding, trialEmbedding),
        };
    }

    private static Field PaperField(Parameters weights, NetworkInput input)
    {
        // The paper's network gives a velocity per unit of time, and a flow needs one per unit of phase.
        var perTime = PaperNetwork.Field(weights, input.Time, input.Position, input.Features, input.Shape);
        return new(input.Clock.Pace * perTime);
    }

    /// <summary>A velocity, and the function that makes <see cref="Flow.Trial"/> from it.</summary>
    private sealed record Field(Expr Velocity)
    {
        public Func<Expr, Expr> ToTrial { get; init; } = velocity => velocity;
    }
}
