using static System.FormattableString;

namespace Scvm;

/// <summary>The checks on a problem that need no draws: sizes, shapes and which variables a term uses.</summary>
internal static class ProblemCheck
{
    public static void Run(Problem problem)
    {
        int dimension = Limits.CheckDimension(problem.Dimension);
        RequirePositive(problem.Time, "final time");
        RequirePositive(problem.Mass, "mass");
        Require(
            problem.Domain.Count == dimension,
            $"The domain needs one range per variable, so {dimension}, but it has {problem.Domain.Count}."
        );
        Require(
            problem.Names.Count == dimension,
            $"The problem names {problem.Names.Count} variables, but its initial distribution has {dimension}."
        );
        Require(!problem.Names.Any(string.IsNullOrWhiteSpace), "A variable's name is empty.");
        if (Duplicates(problem.Names) is [var name, ..])
        {
            throw new InputException($"Two variables are called '{name}'. Give each its own name.");
        }

        var terms = problem.Equation.Terms;
        Require(
            terms.Length > 0,
            "The equation has no terms. Give at least one, such as a drift, a potential or a diffusion."
        );
        if (Duplicates(terms.OfType<KeyframeTerm>().Select(key => key.Time)) is [var time, ..])
        {
            throw new InputException(Invariant($"Two keyframes are at time {time}. Give each its own time."));
        }

        foreach (var term in terms)
        {
            Check(term, problem);
        }

        if (problem.IsStationary)
        {
            CheckSteady(problem);
        }
    }

    private static void CheckSteady(Problem problem)
    {
        foreach (var (name, range) in problem.Names.Zip(problem.Domain))
        {
            Require(
                !range.HasAbsorbingWall || range.Reset is not null,
                $"The equation has no steady state, since a wall of {name} absorbs mass for good. "
                    + "Give it a reset, or give a final time."
            );
        }

        foreach (var term in problem.Equation.Terms)
        {
            bool isDriven = term is KeyframeTerm || (term as FormulaTerm)?.Value.DependsOn(Variables.Time) == true;
            Require(
                !isDriven,
                $"{term.Title} depends on the time, so the equation has no steady state. "
                    + "Give a final time instead of \"stationary\"."
            );
            Require(
                term is not CallbackTerm,
                $"{term.Title} may depend on the time. For a steady state, write it as an expression."
            );
        }
    }

    private static void Check(Term term, Problem problem)
    {
        switch (term)
        {
            case FormulaTerm formula:
                CheckSymbols(formula, problem.Dimension);
                CheckShape(formula, problem.Dimension);
                break;
            case TargetTerm target:
                CheckDimension(term, target.Law, problem);
                Require(
                    target.Law.HasDensity,
                    $"{term.Title} needs a distribution with a density, such as a Gaussian or points with a bandwidth."
                );
                CheckSupport(term, target.Law, problem);
                break;
            case KeyframeTerm key:
                CheckKeyframe(key, problem);
                break;
        }
    }

    private static void CheckKeyframe(KeyframeTerm key, Problem problem)
    {
        CheckDimension(key, key.Law, problem);
        Require(
            key.Time >= 0 && key.Time <= problem.Time,
            Invariant($"{key.Title} is outside the problem's times, 0 to {problem.Time}.")
        );
        Require(Enum.IsDefined(key.By), $"{key.Title} must go by score or by transport.");
        if (key.By == Interpolation.Score)
        {
            Require(
                key.Law.HasDensity,
                $"{key.Title} goes by score, which needs a density. "
                    + "Give its distribution a bandwidth, or go by transport."
            );
            CheckSupport(key, key.Law, problem);
        }
    }

    private static void CheckDimension(Term term, Distribution law, Problem problem) =>
        Require(
            law.Dimension == problem.Dimension,
            $"{term.Title} has dimension {law.Dimension}, "
                + $"but the initial distribution has dimension {problem.Dimension}."
        );

    // Outside a bounded support the score is zero, so mass would leak out of it with nothing to pull it back.
    private static void CheckSupport(Term term, Distribution law, Problem problem)
    {
        bool IsPositiveAt(double fraction)
        {
            double[] point = [.. problem.Domain.Select(range => range.Min + fraction * range.Length)];
            return Spans.AreFinite(point) && double.IsFinite(law.LogDensity([point])[0]);
        }

        // A box covers the domain if it holds the two opposite corners.
        string type = law.ToData().Type;
        bool coversDomain = type switch
        {
            "barenblatt" => false,
            "uniform" => IsPositiveAt(1e-9) && IsPositiveAt(1 - 1e-9),
            _ => true,
        };
        Require(
            coversDomain,
            $"{term.Title} is a {type} distribution, whose score cannot pull mass into its support. "
                + "Use one that is positive on the whole domain."
        );
    }

    private static void CheckSymbols(FormulaTerm term, int dimension)
    {
        foreach (var node in Graph.Order([term.Value]))
        {
            var symbol = node.Op is Expectation ? Symbols.Expectation : Symbols.None;
            if (node.Op is Symbol { Label: var label })
            {
                symbol = BuiltIn.Named(label);
                Require(
                    symbol != Symbols.None,
                    $"{term.Title} uses the unknown variable '{label}'. "
                        + "Write it in Variables.Position and Variables.Time."
                );
                var wanted = BuiltIn.Variable(symbol, dimension);
                Require(
                    node == wanted,
                    $"{term.Title} takes '{label}' to be {node.ShapeText}, "
                        + $"but in dimension {dimension} it is {wanted.ShapeText}."
                );
            }

            if (!term.Allowed.HasFlag(symbol))
            {
                throw new InputException($"{term.Title} cannot use {BuiltIn.Meaning(symbol)}. {BuiltIn.Home(symbol)}");
            }
        }
    }

    private static void CheckShape(FormulaTerm term, int dimension)
    {
        var value = term.Value;
        bool hasRows = value.Rows == dimension;
        bool isVector = hasRows && value.Columns == 1;
        bool isSquare = hasRows && value.Columns == dimension;
        string diagonal = $"a scalar, a diagonal of {dimension}";
        var (fits, wanted) = term switch
        {
            DriftTerm or VelocityTerm or NoiseTerm { IsShared: true } => (
                isVector,
                $"a scalar or a vector of {dimension}"
            ),
            DiffusionTerm => (isVector || isSquare, $"{diagonal} or a {dimension} by {dimension} matrix"),
            NoiseTerm => (hasRows, $"{diagonal} or a matrix with {dimension} rows"),
            _ => (false, "a scalar (sum(...) adds up components)"),
        };
        Require(fits || value.Size == 1, $"{term.Title} must be {wanted}, but it is {value.ShapeText}.");
    }

    private static void RequirePositive(double value, string what) =>
        Require(
            value > 0 && double.IsFinite(value),
            Invariant($"The {what} must be a positive, finite number, not {value}.")
        );

    private static T[] Duplicates<T>(IEnumerable<T> items) =>
        [.. items.GroupBy(item => item).Where(group => group.Count() > 1).Select(group => group.Key)];

    private static void Require(bool holds, string message)
    {
        if (!holds)
        {
            throw new InputException(message);
        }
    }
}
