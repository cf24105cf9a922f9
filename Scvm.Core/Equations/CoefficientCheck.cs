using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Tries every term at draws of the initial law, to refuse before training what would fail or mislead during it.
/// </summary>
internal sealed class CoefficientCheck(Problem problem, CoefficientSample[] samples, Term term)
{
    private const double RootTolerance = 1e-2;

    private IEnumerable<(CoefficientSample Sample, CoefficientSample.Site Site)> Places =>
        samples.SelectMany(sample => sample.Sites.Select(site => (sample, site)));

    public static void Run(Problem problem, CoefficientSample[] samples, Contribution[] parts)
    {
        foreach (var part in parts)
        {
            new CoefficientCheck(problem, samples, part.Term).Check(part);
        }
    }

    private static CoefficientSample.Field FieldOf(Expr value) => (sample, site) => sample.Evaluate(value, site);

    private void Check(Contribution part)
    {
        // A gradient can be finite where its function is not: log x at x < 0.
        if (term is PotentialTerm or NoiseTerm)
        {
            RequireFinite(((FormulaTerm)term).Value);
        }

        RefuseJumpInEnergy();
        RefuseJumpInNoise(part.Noise);
        var general = problem.Initial.HasDensity ? part.General : null;
        Expr?[] fields = [part.Drift, part.Noise?.Diffusion, part.Noise?.FickShift, general];
        foreach (var field in fields.OfType<Expr>())
        {
            RequireFinite(field);

            // What an expectation averages must be periodic too.
            var averaged = Graph.Order([field]).Where(node => node.Op is Expectation).Select(node => node.Args[0]);
            foreach (var value in averaged.Prepend(field).Where(value => value.Values is null))
            {
                RequirePeriodic(FieldOf(value));
            }
        }

        if (part.Interaction is { } force)
        {
            // A kernel may be singular where a point meets itself.
            var apart = Places.Where(place => !place.Site.Position.SequenceEqual(place.Site.Partner));
            RequireFinite(FieldOf(force), apart);
        }

        if (term is CallbackTerm callback)
        {
            RequireFinite(FieldOf(callback), Places);
            RequirePeriodic(FieldOf(callback));
        }

        if (term is DiffusionTerm && part.Noise is { } noise)
        {
            RequireNonNegative(noise.Diffusion);
            RequireAccurateRoot(noise);
        }
    }

    /// <summary>A constant needs only one trial.</summary>
    private IEnumerable<(CoefficientSample Sample, CoefficientSample.Site Site)> PlacesFor(Expr value) =>
        value.Values is null ? Places : Places.Take(1);

    private CoefficientSample.Field FieldOf(CallbackTerm callback) =>
        (sample, site) =>
        {
            double[]? values = callback.Drift(sample.Time, [.. site.Position]);
            if (values?.Length != problem.Dimension)
            {
                throw new InputException(
                    $"{term.Title} must return {problem.Dimension} numbers, but it returned {values?.Length ?? 0}."
                );
            }

            return [.. values];
        };

    private void RequireFinite(Expr value) => RequireFinite(FieldOf(value), PlacesFor(value));

    private void RequireFinite(
        CoefficientSample.Field field,
        IEnumerable<(CoefficientSample Sample, CoefficientSample.Site Site)> places
    )
    {
        foreach (var (sample, site) in places)
        {
            if (!Spans.AreFinite(field(sample, site)))
            {
                throw new InputException(
                    $"{term.Title} is not finite at {sample.Describe(site)}, a point of the initial distribution. "
                        + "Look for a division by zero, or a root or logarithm of a negative number; "
                        + "if a variable has a limited range, give it a domain."
                );
            }
        }
    }

    private void RequireNonNegative(Expr diffusion)
    {
        foreach (var (sample, site) in PlacesFor(diffusion))
        {
            var values = sample.Evaluate(diffusion, site);
            bool isDiagonal = CompactMatrix.IsDiagonal(diffusion);
            if (isDiagonal ? values.Min() < 0 : !MatrixRoot.Exists(values, diffusion.Rows))
            {
                string fault = isDiagonal
                    ? Invariant($"must not be negative, but it is {values.Min():G4}")
                    : "must have a positive semi-definite symmetric part, but it has a negative eigenvalue";
                string place = diffusion.Values is null ? $" at {sample.Describe(site)}" : "";
                throw new InputException($"{term.Title} {fault}{place}. Diffusion cannot run backwards.");
            }
        }
    }

    /// <summary>The square of the iterated root must have the diagonal of D + Dᵀ, at most of the places.</summary>
    private void RequireAccurateRoot(NoiseSource noise)
    {
        if (noise.SymmetricRoot is not { } root)
        {
            return;
        }

        var wanted = 2 * CompactMatrix.Diagonal(noise.Diffusion);
        var reached = CompactMatrix.Diagonal(Expr.MatMul(root, root));
        var error = Expr.IfPositive(wanted, Expr.Abs(reached / wanted - 1), 0);
        int failures = Places.Count(place => place.Sample.Evaluate(error, place.Site).Max() > RootTolerance);
        if (failures > Places.Count() / 2)
        {
            throw new InputException(
                $"{term.Title} has entries of such different sizes that its symmetric root, "
                    + "which the Stratonovich calculus needs, is not accurate. "
                    + "Give the noise matrix instead, or rescale the variables."
            );
        }
    }

    private void RequirePeriodic(CoefficientSample.Field field)
    {
        if (new Periodicity(problem, samples).FirstBroken(field) is { } index)
        {
            throw new InputException(
                Invariant($"{term.Title} is not periodic in {problem.Names[index]}: ")
                    + "it changes when that moves by its period, "
                    + Invariant($"{problem.Domain[index].Length:G7}. Write it with sin and cos of that period, ")
                    + "and give min and max to full precision."
            );
        }
    }

    // Unless the noise is Itô's, its jump pushes mass across the surface. Only a grid can join the densities on the two
    // sides, and grids have at most two dimensions.
    private void RefuseJumpInNoise(NoiseSource? noise)
    {
        if (problem.Dimension <= 2 || noise is null or { Calculus: Calculus.Ito })
        {
            return;
        }

        if (Jumps.Find(noise.Diffusion, Variables.Position(problem.Dimension), problem, samples) is { } place)
        {
            throw new InputException(
                $"{term.Title} has a jump at {place}. In more than two dimensions only Itô noise may jump. "
                    + "Give the step a width w, as in sigmoid((x - a)/w)."
            );
        }
    }

    // The gradient of a step is zero on both sides of it, so the solution would never feel the step.
    private void RefuseJumpInEnergy()
    {
        var x = Variables.Position(problem.Dimension);
        var p = Variables.Density;
        var energy = term switch
        {
            PotentialTerm or InteractionTerm => ((FormulaTerm)term).Value,
            InternalEnergyTerm inner => Derivative.Diff(inner.Value, p).Substitute(p, 1),
            TargetTerm target => target.Law.ToData().Formula,
            KeyframeTerm { By: Interpolation.Score } key => key.Law.ToData().Formula,
            _ => null,
        };
        var variable = term is InteractionTerm ? Variables.Difference(problem.Dimension) : x;
        if (energy is not null && Jumps.Find(energy, variable, problem, samples) is { } place)
        {
            throw new InputException(
                $"{term.Title} has a jump{(term is InteractionTerm ? "" : $" at {place}")}. "
                    + "It acts through its gradient, which does not see a jump. "
                    + "Give the step a width w, as in sigmoid((x - a)/w), or make the pieces meet. "
                    + "For a hard wall, give the variable a domain."
            );
        }
    }
}
