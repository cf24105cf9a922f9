using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>The score and the velocity of a grid solution at one time.</summary>
internal sealed class GridField
{
    // Below this mass in a cell the scheme's own error may outweigh the density, so the score fades to 0.
    private const double FaintMass = 1e-12;

    // A density that falls by more than e⁴ in a cell is not resolved, so the slope of its logarithm is cut off there.
    private const double SteepestSlope = 4;

    private readonly GridEquation equation;
    private readonly Cells cells;
    private readonly double mass;
    private readonly double[] timeAndMeans;
    private readonly Convolution? nonlocal;

    public GridField(GridEquation equation, Snapshot snapshot)
    {
        this.equation = equation;
        cells = snapshot.Cells;
        mass = equation.Problem.Mass * snapshot.Survival;
        timeAndMeans = equation.TimeAndMeans(snapshot.Time, cells, mass);
        nonlocal = equation.Interaction is null ? null : new(equation, cells.X, cells.Y);
        nonlocal?.Update(snapshot.Time, cells, snapshot.Survival);
    }

    /// <summary>The score at points laid end to end.</summary>
    public double[] Score(double[] points) => Reconstruct(points).Scores;

    /// <summary>b − D · score at points laid end to end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[] Velocity(double[] points)
    {
        int d = equation.Dimension;
        var (sites, scores) = Reconstruct(points);
        var velocities = new double[points.Length];
        for (int variable = 0; variable < d; variable++)
        {
            equation.Evaluate(variable, timeAndMeans, nonlocal, sites);
            for (int k = 0; k < sites.Count; k++)
            {
                velocities[k * d + variable] =
                    sites.Drift[k]
                    - sites.Diffusion[k] * scores[k * d + variable]
                    - sites.Cross[k] * scores[k * d + d - 1 - variable];
            }
        }

        return velocities;
    }

    private (Sites Sites, double[] Scores) Reconstruct(double[] points)
    {
        var sites = new Sites(points.Length / equation.Dimension);
        var scores = new double[points.Length];
        Workers.ForRuns(sites.Count, 1, (first, end) => Reconstruct(points, sites, scores, first, end));
        return (sites, scores);
    }

    /// <summary>
    /// Writes the density and the score at a run of points. The quartic reconstruction gives q and its slopes. Since
    /// p = q ξ′(x) η′(y), the score along x is ξ′ q_ξ/q + (log ξ′)′.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Reconstruct(double[] points, Sites sites, double[] scores, int first, int end)
    {
        const int Size = Stencil.Window;
        int d = equation.Dimension;
        var (x, y, masses) = cells;
        int lines = Math.Min(Size, y.Count);
        Span<double> xWeights = stackalloc double[2 * Size];
        Span<double> yWeights = stackalloc double[2 * Size];
        for (int k = first; k < end; k++)
        {
            sites.X[k] = x.Wrap(points[k * d]);
            sites.Y[k] = d == 1 ? 0.5 : y.Wrap(points[k * d + 1]);
            var (row, xScale, xSlope) = Weigh(x, sites.X[k], xWeights);
            var (column, yScale, ySlope) = Weigh(y, sites.Y[k], yWeights);
            double value = 0;
            double xDerivative = 0;
            double yDerivative = 0;
            for (int i = 0; i < Size; i++)
            {
                double along = 0;
                double alongDerivative = 0;
                for (int j = 0, start = x.Cell(row + i) * y.Count; j < lines; j++)
                {
                    double entry = masses[start + y.Cell(column + j)];
                    along += entry * yWeights[j];
                    alongDerivative += entry * yWeights[Size + j];
                }

                value += along * xWeights[i];
                xDerivative += along * xWeights[Size + i];
                yDerivative += alongDerivative * xWeights[i];
            }

            // This is 1/q where q is well above the faint mass, and it falls to 0 with q.
            double inverse = Math.Max(value, 0) / (value * value + FaintMass * FaintMass);

            // In one dimension the second assignment overwrites the first.
            scores[k * d + d - 1] = Math.Clamp(yDerivative * inverse, -SteepestSlope, SteepestSlope) * yScale + ySlope;
            scores[k * d] = Math.Clamp(xDerivative * inverse, -SteepestSlope, SteepestSlope) * xScale + xSlope;
            sites.Density[k] = mass * Math.Max(value, 1e-30) * xScale * yScale;
        }
    }

    /// <summary>
    /// Fills in the weights of a window's masses in q at a point, and after them those in q's slope. It gives the
    /// window's first cell, dξ/dx, and the slope in x of the logarithm of that.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (int Window, double Scale, double Slope) Weigh(Axis axis, double x, Span<double> weights)
    {
        double index = axis.Count == 1 ? 0.5 : axis.Locate(x);
        int cell = axis.CellAt(index);
        int window = axis.Weigh(cell, index, weights[..Stencil.Window], weights[Stencil.Window..]);
        if (axis.Count == 1 || axis.IsSingular(cell))
        {
            var (value, slope) = axis.LogCompression(cell, index, x);
            return (window, Math.Exp(value), slope);
        }

        double scale = 1 / axis.StretchAt(cell, index - cell);
        return (window, scale, -scale * double.Lerp(axis.Growth[cell], axis.Growth[cell + 1], index - cell));
    }
}
