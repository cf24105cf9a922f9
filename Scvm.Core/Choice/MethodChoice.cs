using static System.FormattableString;

namespace Scvm;

/// <summary>The methods to try, in order, and why the first is not velocity matching if it is not.</summary>
/// <param name="Methods">The methods. <see cref="Method.Node"/> stands for either of the paper's flows.</param>
/// <param name="Reason">The end of a sentence.</param>
internal sealed record MethodOrder(Method[] Methods, string? Reason = null);

/// <summary>
/// The policy for choosing a method where the user names none. Velocity matching comes first, unless the equation has
/// a property under which it fails for a known reason. A method whose measured error is too large hands over to the
/// next.
/// </summary>
internal static class MethodChoice
{
    // A flow that turns stirs each small error into filaments, which diffusion would erase and a network cannot
    // resolve.
    private const double MostTurns = 0.75;

    // A flow that is no gradient keeps circulating after it has settled, and stirs in the same way. One that is a
    // gradient moves mass between stiff wells through places that are nearly empty, and that no training path visits.
    private const double MostRelaxations = 40;
    private const double MostRelaxationsOfGradient = 400;

    /// <summary>
    /// The error at the end of a method above which the next is tried, because that is likely to do better. A grid
    /// nearly always does. The error of a fit to simulated points grows as the root of the number of variables.
    /// </summary>
    public static double Tolerated(Problem problem) =>
        DensityForm.MayFactorise(problem) ? 0.025 * Math.Sqrt(problem.Dimension) : Verdict.UsualLimit;

    /// <summary>
    /// The error after the first round of matching that the second round will not mend: it gains a factor of about
    /// four. In many dimensions that first look is at the draws alone, which show only half of the error.
    /// </summary>
    public static double Hopeless(Problem problem) =>
        DensityForm.MayFactorise(problem) ? 2 * Tolerated(problem) : 4 * Tolerated(problem);

    /// <exception cref="NumericalException">A pilot simulation shows that the solution explodes.</exception>
    public static MethodOrder For(Pilot pilot, CancellationToken cancellation)
    {
        var problem = pilot.Problem;
        var dynamics = pilot.Dynamics;
        Method[] others = Alternatives(problem, dynamics);
        if (problem.Absorbs)
        {
            return new(others, "a wall absorbs mass, and a flow can only move it");
        }

        if (others.Length == 0 || Traits.IsAffine(problem, dynamics))
        {
            return new([Method.Node, .. others]);
        }

        if (CharacteristicState.Obstacle(problem, dynamics) is null)
        {
            return new(
                [Method.Characteristics],
                "the equation has no noise, so its characteristics are the exact solution"
            );
        }

        return Weakness(pilot, cancellation) is { } reason
            ? new([.. others, Method.Node], reason)
            : new([Method.Node, .. others]);
    }

    /// <summary>The methods that hold a density at each time, the more accurate first.</summary>
    public static Method[] Alternatives(Problem problem, Dynamics dynamics)
    {
        if (dynamics.Keyframes.Count > 0 || dynamics.Callbacks.Count > 0)
        {
            return [];
        }

        bool canSpread = problem.Initial.HasDensity || dynamics.Diffusion is not null;
        List<Method> methods = [];
        if (canSpread && GridSolver.Obstacle(problem, dynamics) is null)
        {
            methods.Add(Method.Grid);
        }

        if (canSpread && (MixtureState.Obstacle(dynamics) ?? Absorption.Obstacle(problem, dynamics)) is null)
        {
            methods.Add(Method.Mixture);
        }

        return [.. methods];
    }

    /// <summary>Why velocity matching would do poorly, or null if nothing speaks against it.</summary>
    private static string? Weakness(Pilot pilot, CancellationToken cancellation)
    {
        var problem = pilot.Problem;
        var dynamics = pilot.Dynamics;
        if (SquareRootWall.Find(problem, dynamics) is [var wall, ..])
        {
            return $"the noise of {problem.Names[wall.Variable]} vanishes at a wall, "
                + "where no smooth flow can follow the density";
        }

        if (HasJump(problem, dynamics))
        {
            return "a coefficient jumps or the diffusion has a kink, which a smooth flow cannot follow";
        }

        if (dynamics.General is not null)
        {
            return problem.Dimension <= 2 && dynamics.NeedsDensity && problem.Initial.ToData().Type != "barenblatt"
                ? "a velocity that uses the density forms sharp fronts, which a grid resolves better"
                : null;
        }

        if (DensityForm.MayFactorise(problem) && BuiltIn.VariesInSpace(dynamics.Diffusion ?? 0, problem.Dimension))
        {
            return "the noise depends on the state, which makes a training step in many dimensions very costly";
        }

        try
        {
            return PilotWeakness(pilot, cancellation);
        }
        catch (NumericalException)
        {
            // The methods themselves will say whether the equation explodes, or is only too stiff to simulate.
            return null;
        }
    }

    /// <summary>
    /// Whether a stated drift or the diffusion jumps, or the diffusion has a kink. The kink of a potential does not
    /// count: it is often a ridge that no mass reaches, so the measured error decides there.
    /// </summary>
    private static bool HasJump(Problem problem, Dynamics dynamics)
    {
        bool hasKink =
            dynamics.Diffusion is { } diffusion
            && BuiltIn.VariesInSpace(diffusion, problem.Dimension)
            && dynamics.JumpOf(CompactMatrix.RowDivergence(diffusion, Variables.Position(problem.Dimension)))
                is not null;
        bool jumps = problem
            .Equation.Terms.OfType<FormulaTerm>()
            .Any(term => term is DriftTerm or DiffusionTerm or NoiseTerm && dynamics.JumpOf(term.Value) is not null);
        return hasKink || jumps;
    }

    private static string? PilotWeakness(Pilot pilot, CancellationToken cancellation)
    {
        var problem = pilot.Problem;
        var jacobians = Jacobians.AtStart(problem, pilot.Dynamics);
        bool isGradient = jacobians.All(Jacobians.IsSymmetric);
        if (!isGradient)
        {
            jacobians = pilot.JacobiansAlongPaths(cancellation);
        }

        if (Jacobians.Turns(jacobians, problem.Time) is > MostTurns and var turns)
        {
            return Invariant(
                $"the flow turns about {turns:0.#} times, and a learned flow's errors grow with every turn"
            );
        }

        // On a line no path can pass another, so nothing is stirred.
        double relaxations = problem.Dimension > 1 ? Jacobians.Relaxations(jacobians, problem.Time) : 0;
        if (relaxations > (isGradient ? MostRelaxationsOfGradient : MostRelaxations))
        {
            return Invariant(
                $"the run spans about {relaxations:F0} relaxation times, over which a learned flow's errors pile up"
            );
        }

        return DensityForm.MayFactorise(problem) && pilot.Form(cancellation).Families is not null
            ? "each variable is coupled to only a few others, "
                + "so small fits to simulated points are more accurate than a network"
            : null;
    }
}
