using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The velocity that moves a grid's masses exactly as its fluxes do: v = (dx/dξ) F/q, from the flux F and the density q
/// in ξ. In a stiff well b and D · score nearly cancel, and paths that followed their difference would drift off the
/// law.
/// </summary>
internal sealed class GridCurrent
{
    // Below this mass in a cell the scheme's ripples outweigh the flux, and the equation's own velocity takes over.
    private const double FaintMass = 1e-9;
    private const int Size = Stencil.Window;

    private readonly Cells cells;
    private readonly Lazy<GridField> field;

    // For each variable, the flux through the faces along it, as faces × lines.
    private readonly (double[] Values, int Stride)[] fluxes;

    /// <summary>The operator must have the snapshot's axes. The current is valid until it is next used.</summary>
    public GridCurrent(GridEquation equation, GridOperator system, Snapshot snapshot)
    {
        cells = snapshot.Cells;
        field = new(() => new(equation, snapshot));

        // Taking the rate leaves the fluxes in the operator.
        system.Rate(snapshot.Time, system.Pack(cells), new double[system.Length]);
        fluxes = [.. system.Lines.Select(lines => (lines.Values, lines.Stride))];
    }

    /// <summary>The velocity at points laid end to end.</summary>
    public double[] Velocity(double[] points)
    {
        int d = cells.Dimension;
        var velocities = new double[points.Length];
        var isFaint = new bool[points.Length / d];
        Workers.ForRuns(isFaint.Length, 1, (first, end) => DivideFluxes(points, velocities, isFaint, first, end));
        int[] faint = [.. Enumerable.Range(0, isFaint.Length).Where(k => isFaint[k])];
        if (faint.Length == 0)
        {
            return velocities;
        }

        double[] faintPoints = [.. faint.SelectMany(k => points[(k * d)..((k + 1) * d)])];
        double[] own = field.Value.Velocity(faintPoints);
        for (int k = 0; k < own.Length; k++)
        {
            velocities[faint[k / d] * d + k % d] = double.IsFinite(own[k]) ? own[k] : 0;
        }

        return velocities;
    }

    /// <summary>
    /// Fills in the weights of a window's masses in q at a point, and then those of its faces in the flux there. It
    /// gives the window's first cell and dx/dξ, which is NaN beyond the box.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (int Window, double Stretch) Weigh(Axis axis, double x, Span<double> masses, Span<double> faces)
    {
        double index = axis.Count == 1 ? 0.5 : axis.Locate(x);
        int cell = axis.CellAt(index);
        double u = index - cell;

        // The weights of the slopes are not needed, so the faces serve as scratch space for them.
        int window = axis.Weigh(cell, index, masses, faces);
        faces.Clear();
        if (axis.Count == 1 || axis.IsSingular(cell))
        {
            faces[0] = 1 - u;
            faces[1] = u;

            // Under a power law, dx/dξ = distance/(power · ξ). Mass that stays at the wall would have to cross its cell
            // infinitely fast, so the power is bounded below.
            double power = Math.Max(0.1, cell == 0 ? axis.LowPower : axis.HighPower);
            double distance = cell == 0 ? x - axis.Edges[0] : axis.Edges[^1] - x;
            return (window, distance / (power * Math.Max(1e-12, cell == 0 ? u : 1 - u)));
        }

        // The flux is the polynomial through the window's faces, whose slope is that of the reconstruction.
        Stencil.AtFaces(index - window, faces);
        bool isOutside = x < axis.Edges[0] || x > axis.Edges[^1];
        return (window, isOutside ? double.NaN : axis.StretchAt(cell, u));
    }

    /// <summary>Σᵢⱼ rowsᵢ columnsⱼ table[row + i, column + j].</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Interpolate(
        double[] table,
        int stride,
        Axis along,
        int row,
        ReadOnlySpan<double> rows,
        Axis across,
        int column,
        ReadOnlySpan<double> columns
    )
    {
        double sum = 0;
        for (int i = 0; i < rows.Length; i++)
        {
            // A table of faces has one more row than there are cells.
            bool isLastFace = row + i == along.Count && rows.Length > Size;
            int start = stride * (isLastFace ? along.Count : along.Cell(row + i));
            double line = 0;
            for (int j = 0; j < columns.Length; j++)
            {
                line += columns[j] * table[start + across.Cell(column + j)];
            }

            sum += rows[i] * line;
        }

        return sum;
    }

    /// <summary>Writes the velocities of a run of points, and marks those at which they cannot be trusted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void DivideFluxes(double[] points, double[] velocities, bool[] isFaint, int first, int end)
    {
        var (x, y, masses) = cells;
        int d = cells.Dimension;
        Span<double> xMasses = stackalloc double[Size];
        Span<double> yMasses = stackalloc double[Size];
        Span<double> xFaces = stackalloc double[Size + 1];
        Span<double> yFaces = stackalloc double[Size + 1];
        var lines = yMasses[..Math.Min(Size, y.Count)];
        for (int k = first; k < end; k++)
        {
            var (row, xStretch) = Weigh(x, points[k * d], xMasses, xFaces);
            var (column, yStretch) = Weigh(y, d == 1 ? 0.5 : points[k * d + 1], yMasses, yFaces);
            double density = Interpolate(masses, y.Count, x, row, xMasses, y, column, lines);
            isFaint[k] = !(density > FaintMass) || double.IsNaN(xStretch + yStretch);
            double xFlux = Interpolate(fluxes[0].Values, fluxes[0].Stride, x, row, xFaces, y, column, lines);
            velocities[k * d] = xStretch * xFlux / density;
            if (d > 1)
            {
                double yFlux = Interpolate(fluxes[1].Values, fluxes[1].Stride, y, column, yFaces, x, row, xMasses);
                velocities[k * d + 1] = yStretch * yFlux / density;
            }
        }
    }
}
