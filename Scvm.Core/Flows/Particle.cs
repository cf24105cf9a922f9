namespace Scvm;

/// <summary>
/// The entries of a particle: its position z, then the score and the log density of z where they are carried.
/// </summary>
internal sealed record Particle(int Dimension, bool HasScore = false, bool HasDensity = false)
{
    public int Size => Dimension * (HasScore ? 2 : 1) + (HasDensity ? 1 : 0);

    public Expr Variable => Expr.Variable("particle", Size);

    public Expr Position => Variable.View(0, Dimension);

    public Expr Score => Variable.View(Dimension, Dimension);

    public Expr LogDensity => Variable.View(Size - 1, 1);

    /// <summary>The particle that carries all that an equation's velocity uses.</summary>
    public static Particle For(Dynamics dynamics) =>
        new(
            dynamics.Dimension,
            HasScore: (dynamics.Diffusion ?? dynamics.General) is not null,
            HasDensity: dynamics.NeedsDensity
        );

    /// <summary>A particle from its parts. Those that it does not carry are never built.</summary>
    public Expr Of(Expr position, Func<Expr> score, Func<Expr> logDensity)
    {
        List<Expr> entries = [position];
        if (HasScore)
        {
            entries.Add(score());
        }

        if (HasDensity)
        {
            entries.Add(logDensity());
        }

        return Expr.Stack([.. entries]);
    }
}
