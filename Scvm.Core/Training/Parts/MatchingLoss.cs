namespace Scvm;

/// <summary>A sampled point of the current flow, in the equation's own units.</summary>
/// <example>
/// <code>
/// Expr Compression(LossPoint point) => Expr.Pow(Derivative.Div(point.Velocity, point.Position), 2);
/// var loss = MatchingLoss.Preconditioned.Plus(point => 0.01 * Compression(point));
/// </code>
/// </example>
public sealed class LossPoint
{
    internal LossPoint(Expr position, Expr velocity)
    {
        Position = position;
        Velocity = velocity;
    }

    /// <summary>The time t.</summary>
    public Expr Time { get; } = Variables.Time;

    /// <summary>The variable x.</summary>
    public Expr Position { get; }

    /// <summary>The flow's velocity, which may be differentiated by <see cref="Position"/>.</summary>
    public Expr Velocity { get; }
}

/// <summary>
/// What a step descends: the mean over the batch of the weighted square of v − f, and of any further terms. The points
/// and the target f are held fixed. <see cref="SolverOptions.Objective"/> says how the score enters.
/// </summary>
/// <example><code>var training = Training.Default with { Loss = MatchingLoss.Paper };</code></example>
public sealed record MatchingLoss
{
    private MatchingLoss(Func<Residual, Expr> weight) => Weight = weight;

    /// <summary>The paper's loss (7): the plain square of v − f.</summary>
    public static MatchingLoss Paper { get; } =
        new(residual => 1 / Expr.Pow(residual.Clock.Pace, 2)) { HoldsStarts = true };

    /// <summary>
    /// The default. The residual counts for less at late times and in directions of strong diffusion, a particle whose
    /// score is far off cannot decide a step, and keyframes that pull too fast are slowed.
    /// </summary>
    public static MatchingLoss Preconditioned { get; } =
        new(residual => Expr.Exp(-Policy.LossDecay * Clock.Phase) * residual.Metric(Policy.FeedbackDamping))
        {
            IsRobust = true,
            SlowsKeyframes = true,
        };

    /// <summary>The weight on a residual in the frame's units per unit of phase, as a compact matrix.</summary>
    internal Func<Residual, Expr> Weight { get; }

    /// <summary>Whether the loss of a large residual grows like the residual, not like its square.</summary>
    internal bool IsRobust { get; private init; }

    /// <summary>Whether a map's gradient holds a point's start fixed wherever the flow expands.</summary>
    internal bool HoldsStarts { get; private init; }

    /// <summary>Whether <see cref="KeyframeSlowdown"/> applies.</summary>
    internal bool SlowsKeyframes { get; private init; }

    private IReadOnlyList<Func<LossPoint, Expr>> Terms { get; init; } = [];

    /// <summary>
    /// This loss with a further scalar term. Unless the term is least at the solution, it moves the result away from
    /// it, and the verdict counts that as error.
    /// </summary>
    /// <example>
    /// <code>var gentle = MatchingLoss.Paper.Plus(point => 0.01 * Expr.Dot(point.Velocity, point.Velocity));</code>
    /// </example>
    public MatchingLoss Plus(Func<LossPoint, Expr> term) => this with { Terms = [.. Terms, term] };

    /// <summary>The further terms, in the time, the phase, x and the weights.</summary>
    internal IEnumerable<Expr> FurtherTerms(Model model)
    {
        foreach (var term in Terms)
        {
            var x = Variables.Position(model.Frame.Dimension);
            var velocity = model.Velocity.Substitute(model.Frame.Local, model.Local);
            var value = term(new LossPoint(x, velocity));
            if (value.Size != 1)
            {
                throw new InputException($"A term of the loss must be a scalar, not {value.ShapeText}. Sum it.");
            }

            Graph.RequireOnly(value, [Variables.Time, Clock.Phase, x, .. model.Flow.Weights], "A term of the loss");
            yield return value;
        }
    }
}
