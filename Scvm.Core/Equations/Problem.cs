using System.Collections.Immutable;

namespace Scvm;

/// <summary>An equation with its start and its time span. It says nothing about how to solve it.</summary>
/// <param name="Equation">The velocity that moves the mass.</param>
/// <param name="Initial">The law at time 0.</param>
/// <param name="Time">The final time T.</param>
/// <example>
/// <code>
/// var equation = Equation.Drift(-x) + Equation.Diffusion(0.5);
/// var free = new Problem(equation, Distribution.Gaussian([1, 0], 0.1), Time: 2);
/// var walled = free with { Domain = [Boundary.Reflecting(min: 0), Boundary.Free], Names = ["u", "v"] };
/// </code>
/// </example>
public sealed record Problem(Equation Equation, Distribution Initial, double Time)
{
    private readonly IReadOnlyList<Boundary>? domain;
    private readonly IReadOnlyList<string>? names;

    /// <summary>The number of variables.</summary>
    public int Dimension => Initial.Dimension;

    /// <summary>The total mass, 1 by default. It scales the density p and interactions, but not expectations.</summary>
    public double Mass { get; init; } = 1;

    /// <summary>The range of each variable; by default the whole line.</summary>
    public IReadOnlyList<Boundary> Domain
    {
        get => domain ?? [.. Enumerable.Repeat(Boundary.Free, Dimension)];
        init => domain = value.ToImmutableArray();
    }

    /// <summary>The name of each variable; by default x, or x1, x2 and so on.</summary>
    public IReadOnlyList<string> Names
    {
        get => names ?? DefaultNames();
        init => names = value.ToImmutableArray();
    }

    /// <summary>
    /// Whether the steady state is wanted. <see cref="Initial"/> then only says where to look, <see cref="Time"/> has
    /// no effect, and the solution has the same law at every time.
    /// </summary>
    public bool IsStationary { get; init; }

    /// <summary>A heading for summaries and reports.</summary>
    public string? Title { get; init; }

    /// <summary>
    /// Named constants for <see cref="Parse"/>, which a saved run keeps. The equation already holds their values, so
    /// they take no part in solving or in equality.
    /// </summary>
    public IReadOnlyDictionary<string, Expr> Parameters { get; init; } = ImmutableDictionary<string, Expr>.Empty;

    /// <summary>Named tables, which are kept like <see cref="Parameters"/>.</summary>
    public IReadOnlyDictionary<string, TabulatedFunction> Tables { get; init; } =
        ImmutableDictionary<string, TabulatedFunction>.Empty;

    /// <summary>Whether any variable has a wall or is periodic.</summary>
    internal bool HasBoundary => !Boundary.AreFree(Domain);

    /// <summary>Whether any wall absorbs.</summary>
    internal bool Absorbs => Domain.Any(range => range.HasAbsorbingWall);

    /// <summary>The steady state of an equation, given the range of each variable.</summary>
    /// <example>
    /// <code>
    /// var steady = Problem.Stationary(problem.Equation, [Boundary.Free, Boundary.Reflecting(-1, 1)]);
    /// </code>
    /// </example>
    public static Problem Stationary(Equation equation, IReadOnlyList<Boundary> domain) =>
        new(equation, SteadyStart.On(domain), 1) { Domain = domain, IsStationary = true };

    /// <summary>Reads a formula in t and in this problem's variables, parameters and tables.</summary>
    /// <exception cref="InputException">The formula cannot be read.</exception>
    /// <example>
    /// <code>
    /// Expr squaredRadius = problem.Parse("x1^2 + x2^2");
    /// </code>
    /// </example>
    public Expr Parse(string formula)
    {
        var parameters = Parameters.Where(parameter => !Names.Contains(parameter.Key)).ToDictionary();
        var scope = new FormulaScope(Dimension, parameters, Names) { Tables = Tables };
        return Formula.Parse(formula, scope, Symbols.Time | Symbols.Position);
    }

    /// <summary>This problem with the mass that the formula of its start has on the domain.</summary>
    /// <exception cref="InputException">The start is not given by a formula.</exception>
    /// <example>
    /// <code>
    /// var bump = Distribution.Density(Formula.Parse("3 * exp(-x^2)", 1), dimension: 1);
    /// double mass = new Problem(Equation.Diffusion(1), bump, Time: 1).WithIntegralMass().Mass;
    /// </code>
    /// </example>
    public Problem WithIntegralMass()
    {
        if (Initial.Restrict(Domain) is not FormulaDensity start)
        {
            throw new InputException(
                "Only a start of type \"density\" has an integral of its own. Give the mass as a number."
            );
        }

        return this with
        {
            Mass = Math.Exp(start.LogMass),
        };
    }

    /// <summary>Whether every part is equal, the lists entry by entry.</summary>
    public bool Equals(Problem? other)
    {
        if (other is null)
        {
            return false;
        }

        var ours = (Equation, Initial, Time, Mass, Title, IsStationary);
        var theirs = (other.Equation, other.Initial, other.Time, other.Mass, other.Title, other.IsStationary);
        return ours.Equals(theirs) && Domain.SequenceEqual(other.Domain) && Names.SequenceEqual(other.Names);
    }

    /// <inheritdoc/>
    public override int GetHashCode() => HashCode.Combine(Equation, Initial, Time, Mass, Title);

    /// <summary>The time, if the solution has a law at it.</summary>
    internal double CheckTime(double time) => TimeRange.Checked(time, IsStationary ? double.PositiveInfinity : Time);

    private IReadOnlyList<string> DefaultNames() =>
        Dimension == 1 ? ["x"] : [.. Enumerable.Range(1, Dimension).Select(i => $"x{i}")];
}
