using System.Collections.Immutable;

namespace Scvm;

/// <summary>How noise that depends on the state is read. For any other noise the three agree.</summary>
/// <example>
/// <code>
/// var noise = Equation.Noise(0.3 * x, Calculus.Stratonovich);
/// </code>
/// </example>
public enum Calculus
{
    /// <summary>dX = b dt + σ dW, so that the velocity is b − ∇·D − D∇log p.</summary>
    Ito,

    /// <summary>dX = b dt + σ ∘ dW. Where D is given, σ is the symmetric root of D + Dᵀ.</summary>
    Stratonovich,

    /// <summary>The velocity is b − D∇log p, with no correction.</summary>
    Fick,
}

/// <summary>How a keyframe pulls the solution towards its distribution.</summary>
/// <example>
/// <code>
/// var keyframe = Equation.Keyframe(1, Distribution.Points([[0, 1], [2, 0]], 0), Interpolation.Transport);
/// </code>
/// </example>
public enum Interpolation
{
    /// <summary>By the difference of the two scores. The keyframe needs a density.</summary>
    Score,

    /// <summary>By optimal transport. The keyframe needs only samples.</summary>
    Transport,
}

/// <summary>
/// The velocity f in ∂p/∂t = −∇·(f p): terms, written in <see cref="Variables"/>, that add up with <c>+</c>.
/// A scalar stands for a vector of copies. Where a matrix is wanted, a scalar or a vector is its diagonal.
/// </summary>
/// <example>
/// <code>
/// var doubleWell = Equation.Drift(x - Expr.Pow(x, 3)) + Equation.Diffusion(0.25);
/// </code>
/// </example>
public sealed class Equation : IEquatable<Equation>
{
    internal Equation(params IEnumerable<Term> terms) => Terms = [.. terms];

    internal ImmutableArray<Term> Terms { get; }

    /// <summary>Adds b(t, x), which may hold <see cref="Expr.Expect"/>.</summary>
    /// <example>
    /// <code>
    /// var towardsMean = Equation.Drift(Expr.Expect(x) - x);
    /// </code>
    /// </example>
    public static Equation Drift(Expr field) => new(new DriftTerm(field));

    /// <summary>
    /// Adds a drift that is computed by code, from the time and the position. The function must be pure and safe to
    /// call from several threads. It is slower than an expression, and cannot be differentiated or saved.
    /// </summary>
    /// <example>
    /// <code>
    /// var rotation = Equation.Drift((time, point) => [-point[1], point[0]]);
    /// </code>
    /// </example>
    public static Equation Drift(Func<double, double[], double[]> field) => new(new CallbackTerm(field));

    /// <summary>Adds −∇V for a scalar V(t, x).</summary>
    /// <example>
    /// <code>
    /// var trap = Equation.Potential(0.5 * Expr.Dot(x, x));
    /// </code>
    /// </example>
    public static Equation Potential(Expr energy) => new(new PotentialTerm(energy));

    /// <summary>Adds ∇log p*. With a diffusion of 1 the solution tends to p*.</summary>
    /// <example>
    /// <code>
    /// var langevin = Equation.Target(Distribution.Mixture([[-1, 0], [1, 0]], 0.2)) + Equation.Diffusion(1);
    /// </code>
    /// </example>
    public static Equation Target(Distribution law) => new(new TargetTerm(law));

    /// <summary>
    /// Adds −D∇log p. D(t, x) may be singular and need not be symmetric, but its symmetric part must be positive
    /// semi-definite.
    /// </summary>
    /// <example>
    /// <code>
    /// var inSecondOnly = Equation.Diffusion(Expr.Vector([0, 0.5]));
    /// var varying = Equation.Diffusion(1 + Expr.Dot(x, x), Calculus.Fick);
    /// </code>
    /// </example>
    public static Equation Diffusion(Expr coefficient, Calculus calculus = Calculus.Ito) =>
        new(new DiffusionTerm(coefficient, calculus));

    /// <summary>
    /// Adds the noise σ dW, which is the diffusion σσᵀ/2. A matrix has one row per variable and one column per Brownian
    /// motion. A single column is a vector, and so a diagonal: use <see cref="SharedNoise"/> for that case.
    /// </summary>
    /// <example>
    /// <code>
    /// var geometric = Equation.Drift(0.05 * x) + Equation.Noise(0.2 * x);
    /// </code>
    /// </example>
    public static Equation Noise(Expr amplitude, Calculus calculus = Calculus.Ito) =>
        new(new NoiseTerm(amplitude, calculus));

    /// <summary>Adds the noise σ dW in which one Brownian motion drives every variable; σ is a vector.</summary>
    /// <example>
    /// <code>
    /// var correlated = Equation.SharedNoise(Expr.Vector([1, 0.5]));
    /// </code>
    /// </example>
    public static Equation SharedNoise(Expr amplitude, Calculus calculus = Calculus.Ito) =>
        new(new NoiseTerm(amplitude, calculus, IsShared: true));

    /// <summary>Adds −(∇W ∗ p) for a scalar W of the time and <see cref="Variables.Difference"/>.</summary>
    /// <example>
    /// <code>
    /// var r = Variables.Difference(2);
    /// var attraction = Equation.Interaction(0.5 * Expr.Dot(r, r));
    /// </code>
    /// </example>
    public static Equation Interaction(Expr kernel) => new(new InteractionTerm(kernel));

    /// <summary>
    /// Adds −∇U′(p) for a scalar U of <see cref="Variables.Density"/>. U = pᵐ/(m − 1) gives ∂p/∂t = Δpᵐ.
    /// </summary>
    /// <example>
    /// <code>
    /// var porousMedium = Equation.InternalEnergy(Expr.Pow(Variables.Density, 2));
    /// </code>
    /// </example>
    public static Equation InternalEnergy(Expr energy) => new(new InternalEnergyTerm(energy));

    /// <summary>
    /// Adds a field that may also use <see cref="Variables.Density"/> and <see cref="Variables.Score"/>.
    /// </summary>
    /// <example>
    /// <code>
    /// var crowding = Equation.Velocity(-x * (1 - Variables.Density) - 0.1 * Variables.Score(2));
    /// </code>
    /// </example>
    public static Equation Velocity(Expr field) => new(new VelocityTerm(field));

    /// <summary>
    /// Pulls the solution towards a distribution around a time, for about as long as the smallest gap between
    /// keyframes.
    /// </summary>
    /// <example>
    /// <code>
    /// var apart = Equation.Keyframe(1, Distribution.Gaussian([2, 0], 0.1), Interpolation.Score);
    /// var back = Equation.Keyframe(2, Distribution.StandardNormal(2), Interpolation.Score);
    /// var morph = problem with { Equation = apart + back };
    /// </code>
    /// </example>
    public static Equation Keyframe(double time, Distribution law, Interpolation by) =>
        new(new KeyframeTerm(time, law, by));

    /// <summary>The terms of both. Their noises are independent.</summary>
    public static Equation operator +(Equation left, Equation right) => new(left.Terms.AddRange(right.Terms));

    /// <summary>Whether both have equal terms in the same order.</summary>
    public static bool operator ==(Equation? left, Equation? right) => Equals(left, right);

    /// <summary>Whether the terms or their order differ.</summary>
    public static bool operator !=(Equation? left, Equation? right) => !Equals(left, right);

    /// <summary>Whether both have equal terms in the same order.</summary>
    public bool Equals(Equation? other) => other is not null && Terms.SequenceEqual(other.Terms);

    /// <inheritdoc/>
    public override bool Equals(object? obj) => Equals(obj as Equation);

    /// <inheritdoc/>
    public override int GetHashCode() => Terms.Aggregate(0, HashCode.Combine);

    /// <summary>The terms, one a line.</summary>
    public override string ToString() => Describe(null);

    /// <summary>The same equation, remembering the text that its terms were read from.</summary>
    internal Equation WithSource(string text)
    {
        string oneLine = string.Join(' ', text.Split(default(char[]), StringSplitOptions.RemoveEmptyEntries));
        return new(Terms.Select(term => term with { Source = oneLine }));
    }

    /// <summary>The terms, one a line, with these names for the variables.</summary>
    internal string Describe(IReadOnlyList<string>? names) =>
        string.Join('\n', Terms.Select(term => $"{Label(term)} = {term.Source ?? Content(term, names)}"));

    private static string Label(Term term)
    {
        if (term is KeyframeTerm key)
        {
            string by = key.By == Interpolation.Score ? "score" : "transport";
            return FormattableString.Invariant($"keyframe at t = {key.Time}, by {by}");
        }

        return term is NoiseTerm { IsShared: true } ? $"shared {term.Key}" : term.Key;
    }

    private static string Content(Term term, IReadOnlyList<string>? names) =>
        term switch
        {
            KeyframeTerm key => key.Law.ToString(),
            TargetTerm target => target.Law.ToString(),
            FormulaTerm formula => FormulaText.Of(formula.Value, names),
            _ => "a function",
        };
}
