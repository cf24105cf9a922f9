namespace Scvm;

/// <summary>
/// What one term adds to each part of the velocity. Callbacks and transport keyframes add to none of these.
/// </summary>
internal sealed record Contribution(Term Term)
{
    public Expr? Drift { get; private init; }

    public NoiseSource? Noise { get; private init; }

    /// <summary>The part that uses the density or the score.</summary>
    public Expr? General { get; private init; }

    /// <summary>The force from one partner, in the difference of the two positions.</summary>
    public Expr? Interaction { get; private init; }

    /// <summary>The note that the term was given on one cell of a periodic variable, and is repeated.</summary>
    public string? Repetition { get; init; }

    public static Contribution Of(Term term, Problem problem)
    {
        int dimension = problem.Dimension;
        var x = Variables.Position(dimension);
        var none = new Contribution(term);
        bool UsesLaw(Expr field) => field.DependsOn(Variables.Density) || field.DependsOn(Variables.Score(dimension));
        Expr AsVector(FormulaTerm formula) => formula.Value.Broadcast(dimension);
        return term switch
        {
            VelocityTerm velocity when UsesLaw(velocity.Value) => none with { General = AsVector(velocity) },
            DriftTerm or VelocityTerm => none with { Drift = AsVector((FormulaTerm)term) },
            PotentialTerm potential => none with { Drift = -Derivative.Grad(potential.Value, x) },
            TargetTerm target => none with { Drift = ScoreOf(target.Law, problem) },
            DiffusionTerm diffusion => none with { Noise = NoiseSource.Of(diffusion, dimension) },
            NoiseTerm noise => none with { Noise = NoiseSource.Of(noise, dimension) },
            InteractionTerm kernel => none with { Interaction = Force(kernel.Value, problem) },
            InternalEnergyTerm energy => Pressure(energy, x),
            KeyframeTerm { By: Interpolation.Score } key => Pull(key, Weight(key, problem), ScoreOf(key.Law, problem)),
            _ => none,
        };
    }

    /// <summary>
    /// The paper's bump around a keyframe: 1 within 0.5h, falling to 0 at 0.6h, where h is the smallest gap between
    /// keyframes.
    /// </summary>
    public static Expr Weight(KeyframeTerm key, Problem problem) =>
        Expr.Clamp(6 - Expr.Abs(Variables.Time - key.Time) * (10 / KeyframeGap(problem)), 0, 1);

    /// <summary>The smallest gap between the start and the keyframes, and at most the final time.</summary>
    public static double KeyframeGap(Problem problem)
    {
        var keyTimes = problem.Equation.Terms.OfType<KeyframeTerm>().Select(key => key.Time);
        double[] times = [.. keyTimes.Append(0).Distinct().Order()];
        return times.Zip(times.Skip(1), (earlier, later) => later - earlier).Append(problem.Time).Min();
    }

    // A law is wrapped round periodic variables, as the start is. Walls alone leave its score as it is.
    private static Expr ScoreOf(Distribution law, Problem problem)
    {
        var wrapped = problem.Domain.Any(range => range.IsPeriodic) ? law.Restrict(problem.Domain) : law;
        return wrapped.ScoreAt(Variables.Position(problem.Dimension));
    }

    // A keyframe q of weight φ adds φ(∇log q − ∇log p), which is a drift and a diffusion. The selection keeps a score
    // that is not finite out of the times at which φ is 0.
    private static Contribution Pull(KeyframeTerm key, Expr weight, Expr score) =>
        new(key)
        {
            Drift = Expr.IfPositive(weight, weight * score, 0),
            Noise = NoiseSource.Of(new DiffusionTerm(weight, Calculus.Fick), score.Size),
        };

    // The velocity is −∇U′(p, x) = −U″·p·score − ∂ₓU′. Where there is no mass, U″·p may be ∞ · 0, and is taken as 0.
    private static Contribution Pressure(InternalEnergyTerm term, Expr x)
    {
        var p = Variables.Density;
        var slope = Derivative.Diff(term.Value, p);
        var mobility = Expr.IfPositive(p, Derivative.Diff(slope, p) * p, 0);
        var field = -(mobility * Variables.Score(x.Size)) - Derivative.Grad(slope, x);
        return field.DependsOn(p) ? new(term) { General = field } : new(term) { Drift = field };
    }

    // On a circle the difference is taken the short way round, which changes nothing for a periodic kernel.
    private static Expr Force(Expr kernel, Problem problem)
    {
        var r = Variables.Difference(problem.Dimension);
        var periods = Expr.Vector([.. problem.Domain.Select(range => range.IsPeriodic ? range.Length : 0)]);
        var shortest = r - periods * Expr.Floor(r / Expr.IfPositive(periods, periods, 1) + 0.5);
        return -problem.Mass * Derivative.Grad(kernel, r).Substitute(r, shortest);
    }
}
