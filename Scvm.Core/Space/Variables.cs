namespace Scvm;

/// <summary>The variables in which equations are written.</summary>
/// <example>
/// <code>
/// var position = Variables.Position(2);
/// var movingTrap = Equation.Drift(Expr.Sin(Variables.Time) - position) + Equation.Diffusion(1);
/// </code>
/// </example>
public static class Variables
{
    /// <summary>The time, <c>t</c>.</summary>
    public static Expr Time { get; } = Expr.Variable("t");

    /// <summary>The solution's density at the position, <c>p</c>, including the problem's mass.</summary>
    /// <example><code>var porousMedium = Equation.InternalEnergy(Expr.Pow(Variables.Density, 2));</code></example>
    public static Expr Density { get; } = Expr.Variable("p");

    /// <summary>The position, <c>x</c>.</summary>
    public static Expr Position(int dimension) => Expr.Variable("x", dimension);

    /// <summary>The gradient of the solution's log density, <c>score</c>.</summary>
    /// <example><code>var heat = Equation.Velocity(-Variables.Score(2));</code></example>
    public static Expr Score(int dimension) => Expr.Variable("score", dimension);

    /// <summary>The difference between two positions, <c>r</c>, in an interaction kernel.</summary>
    /// <example>
    /// <code>
    /// var r = Variables.Difference(2);
    /// var attraction = Equation.Interaction(0.5 * Expr.Dot(r, r));
    /// </code>
    /// </example>
    public static Expr Difference(int dimension) => Expr.Variable("r", dimension);
}
