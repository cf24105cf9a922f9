using static System.FormattableString;

namespace Scvm;

/// <summary>Solves problems in one or two dimensions by finite volumes.</summary>
internal static class GridSolver
{
    /// <summary>Why a grid cannot solve a problem, or null if it can.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics)
    {
        if (problem.Dimension > 2)
        {
            return $"it works in one or two dimensions, and this problem has {problem.Dimension}";
        }

        if (dynamics.Keyframes.Any(key => key.By == Interpolation.Transport))
        {
            return "a keyframe that pulls by transport needs a cloud of points";
        }

        if (!IsLinearInScore(dynamics))
        {
            return "the velocity is not linear in the score";
        }

        double[] powers = GridEquation.JumpPowers(problem, dynamics);
        if (powers.Length > 1)
        {
            return "noises that jump are read in different senses";
        }

        if (powers is [> 0] && CorrelationJumps(dynamics))
        {
            return "the correlation of the noise jumps";
        }

        if (problem.Initial.Atom is null)
        {
            return problem.Initial.HasDensity ? null : "a cloud of points with bandwidth 0 has no density";
        }

        try
        {
            GridStart.Spread(problem, dynamics, problem.Time);
            return null;
        }
        catch (InputException refusal)
        {
            return refusal.Message.TrimEnd('.');
        }
    }

    /// <summary>
    /// The steady state of an equation that does not depend on the time, by a direct solve in which separate wells get
    /// their true weights. The problem's start says where to look, and picks among the states of a mean field. The grid
    /// is refined until its error is below the tolerance, or until the next would pass <paramref name="mostWork"/>.
    /// </summary>
    /// <exception cref="NumericalException">There is no steady state, or a grid cannot find it.</exception>
    public static SteadyGrid Stationary(
        Problem problem,
        Dynamics dynamics,
        double tolerance,
        double mostWork,
        CancellationToken cancellation
    )
    {
        RequireNoObstacle(problem, dynamics);
        if (problem.Domain.Any(range => range is { HasAbsorbingWall: true, Reset: null }))
        {
            throw new NumericalException("The equation has no steady state: a wall absorbs mass, and has no reset.");
        }

        return new SteadySearch(new(problem, dynamics), tolerance, cancellation).Run(mostWork);
    }

    /// <summary>
    /// A solution to measure others by. It is refined until its error is below the tolerance, or until the next
    /// resolution would cost more than <paramref name="mostWork"/>, which counts operations in about the seconds that
    /// one core takes for them. So <see cref="GridSolution.ErrorAt"/> may be up to ten times the tolerance.
    /// </summary>
    /// <exception cref="NumericalException">The error is larger still, or the solution explodes.</exception>
    public static GridSolution Reference(
        Problem problem,
        Dynamics dynamics,
        double tolerance,
        double mostWork,
        CancellationToken cancellation
    )
    {
        RequireNoObstacle(problem, dynamics);
        if (problem.IsStationary)
        {
            throw new NumericalException("A steady state has no solution in time to compare with.");
        }

        var ladder = new Ladder(tolerance, mostWork, mostWork) { Current = Sweep.Begin(new(problem, dynamics), 0) };
        while (ladder.Current is not null)
        {
            ladder = ladder.Climb(cancellation);
        }

        if (ladder.Error <= 10 * tolerance)
        {
            return ladder.Solve(cancellation);
        }

        throw new NumericalException(
            Invariant($"Two grids still differ by {ladder.Error:0.0e0} in total variation, ")
                + Invariant($"where {tolerance:0.0e0} is wanted.")
        );
    }

    private static bool IsLinearInScore(Dynamics dynamics)
    {
        var (drift, diffusion) = GridEquation.Split(dynamics);
        var score = Variables.Score(dynamics.Dimension);
        var means = Graph.Order([dynamics.General ?? 0]).Where(node => node.Op is Expectation);
        Expr[] coefficients = [diffusion, drift, .. means];
        return !coefficients.Any(coefficient => coefficient.DependsOn(score));
    }

    private static bool CorrelationJumps(Dynamics dynamics) =>
        dynamics.Diffusion is { Columns: 2 } full && dynamics.JumpOf(full[0][1] + full[1][0]) is not null;

    private static void RequireNoObstacle(Problem problem, Dynamics dynamics)
    {
        if (Obstacle(problem, dynamics) is { } reason)
        {
            throw new NumericalException($"A grid cannot solve this problem: {reason}.");
        }
    }
}
