namespace Scvm;

/// <summary>Chooses the axes for an equation at one resolution.</summary>
internal sealed class GridPlanner
{
    /// <summary>A box that reaches down to this mass finds wells behind barriers of up to about 23 kT.</summary>
    public const double BarrierTail = 1e-10;

    private readonly GridEquation equation;
    private readonly Resolution resolution;
    private readonly AxisPlanner[] planners;

    public GridPlanner(GridEquation equation, Resolution resolution)
    {
        this.equation = equation;
        this.resolution = resolution;
        planners = new AxisPlanner[equation.Dimension];
        for (int variable = 0; variable < planners.Length; variable++)
        {
            planners[variable] = new(equation.Domain[variable], equation.NoiseAtWalls[variable], resolution);
        }
    }

    /// <summary>Whether barriers and tails are resolved too, however little mass they hold.</summary>
    public bool ResolvesBarriers { get; init; }

    /// <summary>First axes for a law, from ascending draws of each variable.</summary>
    public (Axis X, Axis Y) FromDraws(double[][] draws) =>
        (planners[0].FromDraws(draws[0]), planners.Length > 1 ? planners[1].FromDraws(draws[1]) : Axis.Unit);

    /// <summary>Better axes for these cells at a time, or null if theirs will do.</summary>
    public (Axis X, Axis Y)? Improve(Cells cells, double time, double tail)
    {
        Axis[] axes = [cells.X, cells.Y];
        double[] timeAndMeans = equation.TimeAndMeans(time, cells, equation.Problem.Mass);
        double roughness = resolution.Roughness;
        bool isChanged = false;
        for (int variable = 0; variable < planners.Length; variable++)
        {
            // A cell gets the narrowest of the widths that the density, the coefficients and the barriers ask for.
            var leading = cells.Leading(variable);
            double[] widths = CellWidths.Resolving(leading, roughness);
            if (equation.NeedsProbing[variable])
            {
                double[] limits = CoefficientProbe.Widths(equation, variable, timeAndMeans, leading, roughness);
                widths = [.. widths.Zip(limits, Math.Min)];
            }

            if (ResolvesBarriers)
            {
                double[] limits = CellWidths.AcrossBarriers(leading, resolution.Refinement, tail);
                widths = [.. widths.Zip(limits, Math.Min)];
            }

            var plan = planners[variable].Plan(leading, widths, tail);
            if (!planners[variable].IsCloseEnough(axes[variable], plan))
            {
                axes[variable] = plan.WithPowersOf(axes[variable]);
                isChanged = true;
            }
        }

        return isChanged ? (axes[0], axes[1]) : null;
    }
}
