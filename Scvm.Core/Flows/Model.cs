namespace Scvm;

/// <summary>Everything that defines a learned solution but the values of its weights.</summary>
/// <param name="Start">The law at the clock's first time.</param>
/// <param name="Frame">The coordinates.</param>
/// <param name="Flow">The motion within them.</param>
internal sealed record Model(Distribution Start, Frame Frame, Flow Flow)
{
    private Expr X => Variables.Position(Frame.Dimension);

    /// <summary>The velocity in x per unit of time, in terms of the phase and z.</summary>
    public Expr Velocity => (Frame.Motion + Frame.Stretch(Flow.Velocity)) / Frame.Clock.Pace;

    /// <summary>z in terms of x and the phase.</summary>
    public Expr Local => Frame.Shrink(X - Frame.Centre);

    /// <summary>
    /// The particle that starts at x. In the frame's coordinates its score is Lᵀ·score, and its density is |det L|·p.
    /// </summary>
    public Expr StartingParticle(Particle particle)
    {
        var inFrame = particle.Of(
            Local,
            () => Frame.LocalGradient(Start.ScoreAt(X)),
            () => Start.LogDensityAt(X) + Frame.LogVolume
        );
        return inFrame.Substitute(Clock.Phase, 0);
    }

    /// <summary>
    /// The time, position, score and density of an equation, in terms of the phase and a particle. The density
    /// includes the total <paramref name="mass"/>.
    /// </summary>
    public Observer Observe(Particle particle, double mass)
    {
        Dictionary<Expr, Expr> meanings = new()
        {
            [Variables.Time] = Frame.Clock.Time,
            [X] = Frame.Position.Substitute(Frame.Local, particle.Position),
            [Frame.Local] = particle.Position,
        };
        if (particle.HasScore)
        {
            meanings[Variables.Score(Frame.Dimension)] = Frame.GlobalGradient(particle.Score);
        }

        if (particle.HasDensity)
        {
            meanings[Variables.Density] = mass * Expr.Exp(particle.LogDensity - Frame.LogVolume);
        }

        return new(Clock.Phase, particle.Variable, meanings);
    }
}
