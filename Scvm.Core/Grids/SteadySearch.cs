using static System.FormattableString;

namespace Scvm;

/// <summary>Finds a steady state by solving for the balance of the fluxes and choosing better axes, in turn.</summary>
internal sealed class SteadySearch(GridEquation equation, double tolerance, CancellationToken cancellation)
{
    private const double Forever = 1e20;
    private const int MostPilotSteps = 600;

    // The most choices of axes at one resolution, and the most iterations of a mean field on one pair of axes.
    private const int MostRounds = 60;
    private const int MostIterations = 300;

    // Once the box has stopped changing, this many more rounds find the cells.
    private const int RoundsInFixedBox = 4;

    // Two grids that differ by this much in total variation have not found a steady state.
    private const double MostError = 0.2;

    // The work so far, and that of the last resolution.
    private double spent;
    private double lastCost;

    /// <summary>Refines until two grids agree within the tolerance, or until the next would cost too much.</summary>
    public SteadyGrid Run(double mostWork)
    {
        var resolution = new Resolution(0, equation.Dimension);
        var coarse = SolveAt(PilotRun(resolution), resolution)!;
        SteadyGrid? best = null;
        while (!resolution.IsFinest)
        {
            resolution = new(resolution.Level + 1, equation.Dimension);
            if (SolveAt(coarse, resolution) is not { } fine)
            {
                break;
            }

            best = new(equation, fine, Math.Min(1, fine.Distance(coarse)));
            coarse = fine;

            // The band and the number of cells both grow, so a factorisation costs 1.5⁴ ≈ 5 times the last.
            if (best.Error <= tolerance || spent + 5 * lastCost > mostWork)
            {
                break;
            }
        }

        WellCheck.RequireAll(equation, coarse, GridPlanner.BarrierTail);
        if (best is { Error: < MostError })
        {
            return best;
        }

        throw new NumericalException(
            "No two grids agree on a steady state. There is none, or it is too fine for a grid."
        );
    }

    /// <summary>
    /// Follows the start in time for a while. That finds the place and the scale of the mass, and a stable state of a
    /// mean field, but not the weights of separate wells.
    /// </summary>
    private Cells PilotRun(Resolution resolution)
    {
        var endless = new GridEquation(equation.Problem with { Time = Forever }, equation.Dynamics);
        var start = GridStart.Of(equation, resolution);
        var marcher = new Marcher(endless, resolution, start);
        for (int step = 0; step < MostPilotSteps; step++)
        {
            if (marcher.Time >= Forever || marcher.IsSlow)
            {
                break;
            }

            cancellation.ThrowIfCancellationRequested();
            marcher.Advance(Forever);
        }

        spent += marcher.Work;
        return marcher.Capture().Cells;
    }

    /// <summary>Whether the ends of a box move by a notable share of its length.</summary>
    private static bool BoxMoves(Axis from, Axis to) =>
        Math.Abs(to.Edges[0] - from.Edges[0]) + Math.Abs(to.Edges[^1] - from.Edges[^1]) > 0.15 * from.Length;

    /// <summary>The balanced law on axes that suit it; null if those take too much memory.</summary>
    private Cells? SolveAt(Cells cells, Resolution resolution)
    {
        var planner = new GridPlanner(equation, resolution) { ResolvesBarriers = !equation.UsesDensity };
        double before = spent;
        int boxMoves = 0;
        for (int round = 0; round < MostRounds; round++)
        {
            var axes = planner.Improve(cells, 0, GridPlanner.BarrierTail);
            bool areAxesFinal = axes is null || round - boxMoves > RoundsInFixedBox;
            if (round > 0 && areAxesFinal)
            {
                lastCost = spent - before;
                return cells;
            }

            if (axes is var (x, y))
            {
                boxMoves += BoxMoves(cells.X, x) || BoxMoves(cells.Y, y) ? 1 : 0;
                cells = cells.On(x, y);
            }

            if (!new FluxBalance(equation, cells).FitsInMemory)
            {
                return null;
            }

            cells = Converge(cells);
        }

        throw new NumericalException(
            "The equation has no steady state with a density: however the box is chosen, "
                + "the mass fills it, runs to its edge or shrinks to a point."
        );
    }

    /// <summary>
    /// Coefficients that depend on the solution are iterated until they agree with it. This is Picard's iteration with
    /// damping, m ← m + ω (S(m) − m), where S(m) is the balance for the coefficients that m gives.
    /// </summary>
    private Cells Converge(Cells cells)
    {
        double damping = equation.UsesDensity ? 0.3 : 1;
        double previous = double.PositiveInfinity;
        for (int iteration = 0; iteration < MostIterations; iteration++)
        {
            cancellation.ThrowIfCancellationRequested();
            var balance = new FluxBalance(equation, cells);
            var next = balance.Solve();
            spent += balance.Work;
            if (!equation.IsNonlinear)
            {
                return next;
            }

            double change = next.Distance(cells);
            if (iteration > 0 && DistanceToLimit(iteration, change, previous) < tolerance / 2)
            {
                return next;
            }

            if (change > previous)
            {
                damping = Math.Max(0.1, damping / 2);
            }

            previous = change;
            double[] blend = [.. cells.Masses.Zip(next.Masses, (old, found) => double.Lerp(old, found, damping))];
            cells = next with { Masses = blend };
        }

        throw new NumericalException(
            Invariant(
                $"The mean field does not settle: after {MostIterations} iterations it still moves by {previous:0.0e0}."
            )
        );
    }

    /// <summary>
    /// If each change is r times the last, the limit is change/(1 − r) away. An iteration that still goes on after many
    /// steps is creeping along a family of states, such as the phases of synchronised oscillators. Any of those will
    /// do, so the test is then more lenient.
    /// </summary>
    private static double DistanceToLimit(int iteration, double change, double previous) =>
        iteration < MostIterations / 3 ? change / Math.Max(0.02, 1 - change / previous) : change / 10;
}
