using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Finds cells too wide for the coefficients in them, by trying the coefficients between the faces. A jump or a thin
/// barrier needs narrow cells before the solution shows any trace of it.
/// </summary>
internal static class CoefficientProbe
{
    // In two dimensions about this many of the lines are tried.
    private const int Lines = 24;

    // The points that are tried within each cell.
    private const int ProbesOnLine = 12;
    private const int ProbesOnPlane = 4;

    /// <summary>The widest that each cell may be along a variable, which comes first in the cells.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double[] Widths(
        GridEquation equation,
        int variable,
        double[] timeAndMeans,
        Cells cells,
        double roughness
    )
    {
        var (along, across, _) = cells;
        int probes = across.Count == 1 ? ProbesOnLine : ProbesOnPlane;

        // Neighbouring lines form a bundle, of which only the middle one is tried.
        int bundle = (across.Count + Lines - 1) / Lines;
        int lines = (across.Count + bundle - 1) / bundle;
        int length = along.Count * probes;
        var sites = new Sites(lines * length);
        double[] own = variable == 0 ? sites.X : sites.Y;
        double[] other = variable == 0 ? sites.Y : sites.X;
        for (int k = 0; k < length; k++)
        {
            own[k] = along.Position((k + 0.5) / probes);
        }

        for (int line = 0; line < lines; line++)
        {
            double position = across.Centres[across.Cell(line * bundle + bundle / 2)];
            Array.Copy(own, 0, own, line * length, length);
            Array.Fill(other, position, line * length, length);
        }

        Array.Fill(sites.Density, 1e-30);
        equation.Evaluate(variable, timeAndMeans, null, sites);
        var errors = new double[along.Count];
        for (int line = 0; line < lines; line++)
        {
            double[] nearby = NearbyMass(cells, line * bundle, Math.Min(across.Count, (line + 1) * bundle));
            for (int cell = along.First; cell < along.Last; cell++)
            {
                errors[cell] += nearby[cell] * Misfit(sites, along, cell, line * length, probes, equation.Problem.Time);
            }
        }

        // The error falls as h⁵ once a feature is resolved. A jump is narrowed again at each review.
        var widths = new double[along.Count];
        for (int cell = 0; cell < widths.Length; cell++)
        {
            widths[cell] = along.Width(cell) * Math.Pow(roughness / errors[cell], 0.2);
        }

        return widths;
    }

    /// <summary>
    /// The largest mass near each cell in a bundle of lines. A barrier is empty, yet decides what passes, so the mass
    /// counts for some cells' distance: it fades by a constant factor from each cell to the next.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] NearbyMass(Cells cells, int first, int end)
    {
        const double Fading = 0.7;
        var masses = new double[cells.X.Count];
        for (int i = 0; i < masses.Length; i++)
        {
            for (int j = first; j < end; j++)
            {
                masses[i] += cells.Masses[i * cells.Y.Count + j];
            }

            masses[i] = Math.Max(masses[i], i > 0 ? Fading * masses[i - 1] : 0);
        }

        for (int i = masses.Length - 2; i >= 0; i--)
        {
            masses[i] = Math.Max(masses[i], Fading * masses[i + 1]);
        }

        return masses;
    }

    /// <summary>
    /// The largest fourth difference of the drift and of D in a cell, as a share of the speed at which mass crosses the
    /// cell, which is |b| + D/h. For smooth coefficients it is scaled to steps of a whole cell.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double Misfit(Sites sites, Axis axis, int cell, int start, int probes, double horizon)
    {
        double width = axis.Width(cell);
        double misfit = 0;

        // A speed below one cell in the whole run does not matter.
        double speed = width / horizon;
        int low = axis.First * probes;
        int high = axis.Last * probes - 1;
        for (int probe = cell * probes; probe < (cell + 1) * probes; probe++)
        {
            int k = axis.IsPeriodic ? probe : Math.Clamp(probe, low + 2, high - 2);
            double drift = Math.Abs(FourthDifference(sites.Drift.AsSpan(start, high + 1), k));
            double diffusion = Math.Abs(FourthDifference(sites.Diffusion.AsSpan(start, high + 1), k));
            misfit = Math.Max(misfit, drift + diffusion / width);
            speed += (Math.Abs(sites.Drift[start + k]) + Math.Abs(sites.Diffusion[start + k]) / width) / probes;
        }

        return double.IsFinite(misfit + speed) ? Math.Min(10, probes * probes * misfit / speed) : 0;
    }

    /// <summary>The centred fourth difference at an entry. Near the ends it wraps round, as a circle needs.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double FourthDifference(Span<double> values, int k)
    {
        if (k >= 2 && k + 2 < values.Length)
        {
            return values[k - 2] - 4 * (values[k - 1] + values[k + 1]) + 6 * values[k] + values[k + 2];
        }

        int n = values.Length;
        return values[(k + n - 2) % n]
            - 4 * (values[(k + n - 1) % n] + values[(k + 1) % n])
            + 6 * values[k]
            + values[(k + 2) % n];
    }
}
