namespace Scvm;

/// <summary>
/// A checked problem's velocity, reduced to the parts that solvers tell apart:
/// f = Drift − D·score + General + the mean of Interaction over partners + callbacks + transport keyframes.
/// </summary>
internal sealed class Dynamics
{
    private readonly Problem problem;
    private readonly CoefficientSample[] samples;
    private readonly NoiseSource[] sources;

    private Dynamics(Problem problem, CoefficientSample[] samples, Contribution[] parts)
    {
        this.problem = problem;
        this.samples = samples;
        var terms = problem.Equation.Terms;
        sources = [.. parts.Select(part => part.Noise).OfType<NoiseSource>().Where(source => !source.Diffusion.IsZero)];
        var drifts = parts.Select(part => part.Drift);
        Drift = Total(drifts.Concat(sources.Select(source => source.FickShift))) ?? Zero;
        ItoDrift = Total(drifts.Concat(sources.Select(source => source.ItoShift))) ?? Zero;
        var diffusions = sources.Select(source => source.Diffusion);
        Diffusion = sources.Length > 0 ? diffusions.Aggregate((a, b) => CompactMatrix.Add(a, b, Dimension)) : null;
        General = Total(parts.Select(part => part.General));
        Interaction = Total(parts.Select(part => part.Interaction));
        Callbacks = [.. terms.OfType<CallbackTerm>().Select(term => term.Drift)];
        var keyframes = terms.OfType<KeyframeTerm>().OrderBy(key => key.Time);
        Keyframes = [.. keyframes.Select(key => (Contribution.Weight(key, problem), key.Time, key.Law, key.By))];

        NeedsDensity = General?.DependsOn(Variables.Density) == true;
        bool hasExpectation = Graph.Order([Drift, Diffusion ?? Zero]).Exists(node => node.Op is Expectation);
        bool transports = Keyframes.Any(key => key.By == Interpolation.Transport);
        bool isNonlocal = hasExpectation || transports || Interaction is not null;
        IsMeanField = isNonlocal || General is not null;

        string?[] notes = [.. parts.Select(Note), .. parts.Select(part => part.Repetition), NoteOnMass()];
        Notes = [.. notes.OfType<string>().Concat(terms.SelectMany(NotesOnLaw)).Distinct()];
    }

    public int Dimension => problem.Dimension;

    /// <summary>
    /// The b of b − D·score, in t and x, with the calculus correction in it. It may hold expectations, also one inside
    /// another.
    /// </summary>
    public Expr Drift { get; }

    /// <summary>
    /// The drift of the Itô equation dX = ItoDrift dt + σ dW that has the same law as <see cref="Drift"/> with D.
    /// </summary>
    public Expr ItoDrift { get; }

    /// <summary>
    /// D: a scalar, a vector for a diagonal, or a square matrix. It may be singular, need not be symmetric and may hold
    /// expectations.
    /// </summary>
    public Expr? Diffusion { get; }

    /// <summary>D as a square matrix, of zeros if there is no diffusion.</summary>
    public Expr DiffusionMatrix => CompactMatrix.Full(Diffusion ?? 0, Dimension);

    /// <summary>
    /// What <see cref="ItoDrift"/> loses when the noise of <see cref="Kick"/> is read in Stratonovich's sense.
    /// </summary>
    public Expr StratonovichCorrection
    {
        get
        {
            var x = Variables.Position(Dimension);
            var varying = sources.Where(source => source.VariesInSpace);
            return Total(varying.Select(source => source.StratonovichCorrection(x))) ?? Zero;
        }
    }

    /// <summary>How many standard normal numbers <see cref="Kick"/> takes; 0 without diffusion.</summary>
    public int NoiseCount => sources.Sum(source => source.Count);

    /// <summary>The part that uses the score or the density, which includes the mass.</summary>
    public Expr? General { get; }

    /// <summary>Whether <see cref="General"/> uses the density, and not only the score.</summary>
    public bool NeedsDensity { get; }

    /// <summary>
    /// −mass·∇W in t and r = x − y, to be averaged over partners y. Periodic components of r need no wrapping.
    /// </summary>
    public Expr? Interaction { get; }

    /// <summary>The drifts that are delegates of the time and the position.</summary>
    public IReadOnlyList<Func<double, double[], double[]>> Callbacks { get; }

    /// <summary>
    /// All keyframes in order of time, with their weights in t. Those by score are already in <see cref="Drift"/> and
    /// D.
    /// </summary>
    public IReadOnlyList<(Expr Weight, double Time, Distribution Law, Interpolation By)> Keyframes { get; }

    /// <summary>The h of the keyframes' weights.</summary>
    public double KeyframeGap => Contribution.KeyframeGap(problem);

    /// <summary>Whether the velocity depends on the solution other than through D·score.</summary>
    public bool IsMeanField { get; }

    /// <summary>How the equation was read, wherever it could have been meant otherwise.</summary>
    public IReadOnlyList<string> Notes { get; }

    private Expr Zero => Expr.Filled(0, Dimension);

    /// <summary>Checks a problem and reduces its terms.</summary>
    /// <exception cref="InputException">The problem cannot be solved as stated. The message names the term.</exception>
    public static Dynamics Of(Problem problem)
    {
        ProblemCheck.Run(problem);
        Contribution[] parts = [.. problem.Equation.Terms.Select(term => Contribution.Of(term, problem))];
        bool withDensity = problem.Initial.HasDensity && parts.Any(part => part.General is not null);
        var samples = CoefficientSample.Spread(problem, withDensity);
        parts = Array.ConvertAll(parts, new Periodicity(problem, samples).Repeat);
        CoefficientCheck.Run(problem, samples, parts);
        return new(problem, samples, parts);
    }

    /// <summary>
    /// Whether noise that is not read in the Itô sense jumps. <see cref="ItoDrift"/> then lacks an infinite push at the
    /// jump.
    /// </summary>
    public bool HasSkewingJump() =>
        sources.Any(source => source.Calculus != Calculus.Ito && JumpOf(source.Diffusion) is not null);

    /// <summary>A place in the domain at which a coefficient jumps, in words; null if none is found.</summary>
    public string? JumpOf(Expr coefficient) => Jumps.Find(coefficient, Variables.Position(Dimension), problem, samples);

    /// <summary>A coefficient in which the point itself stands for the whole law in expectations.</summary>
    public static Expr Pointwise(Expr coefficient)
    {
        while (Graph.Order([coefficient]).Find(node => node.Op is Expectation) is { } mean)
        {
            coefficient = coefficient.Substitute(mean, mean.Args[0]);
        }

        return coefficient;
    }

    /// <summary>D v.</summary>
    public Expr Diffuse(Expr vector) => CompactMatrix.Times(Diffusion ?? 0, vector);

    /// <summary>Dᵀ v.</summary>
    public Expr DiffuseTransposed(Expr vector) => CompactMatrix.TransposedTimes(Diffusion ?? 0, vector);

    /// <summary>σ times a vector of <see cref="NoiseCount"/> numbers, where σσᵀ = D + Dᵀ.</summary>
    public Expr Kick(Expr normals)
    {
        var kick = Zero;
        int used = 0;
        foreach (var source in sources)
        {
            kick += source.Kick(normals.View(used, source.Count));
            used += source.Count;
        }

        return kick;
    }

    /// <summary>The equation as it was stated, one term a line.</summary>
    public string Describe() => problem.Equation.Describe(problem.Names);

    /// <summary>The sum of the parts that are present and not zero; null if there are none.</summary>
    private static Expr? Total(IEnumerable<Expr?> parts)
    {
        Expr[] present = [.. parts.OfType<Expr>().Where(part => !part.IsZero)];
        return present.Length == 0 ? null : present.Aggregate((sum, part) => sum + part);
    }

    /// <summary>
    /// The notes on a term's distribution. They come from its data, because asking a formula for its own would
    /// normalise it, which a target does not need.
    /// </summary>
    private static IEnumerable<string> NotesOnLaw(Term term)
    {
        var law = (term as TargetTerm)?.Law ?? (term as KeyframeTerm)?.Law;
        return law is null ? [] : law.ToData().Notes.Select(note => $"{term.Title}: {note}");
    }

    // In a linear equation the mass only scales the solution. In any other, a formula's own mass may have been meant.
    private string? NoteOnMass()
    {
        bool feelsMass = NeedsDensity || Interaction is not null;
        if (!feelsMass || problem.Mass != 1 || problem.Initial is not FormulaDensity)
        {
            return null;
        }

        double integral = problem.WithIntegralMass().Mass;
        if (Math.Abs(integral - 1) < 1e-3)
        {
            return null;
        }

        return FormattableString.Invariant($"The start's formula has the integral {integral:G6} ")
            + "and was scaled to mass 1, which changes this equation because it depends on the density. "
            + "To keep the formula as it is, write mass = \"integral\" in [initial].";
    }

    private string? Note(Contribution part)
    {
        if (part.Noise is { VariesInSpace: true } noise)
        {
            string sense = noise.Calculus == Calculus.Ito ? "Itô" : noise.Calculus.ToString();
            return $"The {part.Term.Key} depends on the state and is read in the {sense} sense.";
        }

        var field = part.Term is DriftTerm or VelocityTerm ? ((FormulaTerm)part.Term).Value : null;
        if (Dimension > 1 && field is { Size: 1 } && BuiltIn.VariesInSpace(field, Dimension))
        {
            return $"{part.Term.Title} is a scalar, so each of the {Dimension} variables gets the same value.";
        }

        bool wraps = part.Interaction is not null && problem.Domain.Any(range => range.IsPeriodic);
        return wraps ? "The interaction takes differences in periodic variables the short way round." : null;
    }
}
