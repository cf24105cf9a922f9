using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// A local maximum of a formula, with the distance along each axis over which its logarithm falls by a half.
/// </summary>
internal sealed record LocalMaximum(double[] At, double Height, double[] Widths)
{
    private const int TrialCount = 1 << 15;
    private const int Sweeps = 240;
    private const int MostMaxima = 48;

    // Widths are looked for among the powers of two from 2⁻¹⁰² to 2¹⁰², which reach just beyond the horizon.
    private const int Octaves = 102;

    /// <summary>The logarithm of the mass around this maximum, roughly and up to a constant.</summary>
    private double LogMass => Height + Widths.Sum(Math.Log);

    private bool IsNearHorizon => At.Concat(Widths).Max(Math.Abs) > 1e-5 * Landscape.Horizon;

    /// <summary>The maxima that may hold mass, the highest first, by climbing from starts at every scale.</summary>
    public static List<LocalMaximum> FindAll(Landscape landscape)
    {
        var (points, steps) = Starts(landscape);
        double[] heights = Climb(landscape, points, steps);
        var maxima = new List<LocalMaximum>();
        var highestFirst = points.Chunk(landscape.Dimension).Zip(heights).OrderByDescending(end => end.Second);
        foreach (var (at, height) in highestFirst)
        {
            if (maxima.Count < MostMaxima && !maxima.Any(maximum => maximum.Covers(at)))
            {
                maxima.Add(new(at, height, WidthsAt(landscape, at, height)));
            }
        }

        landscape.RefuseNegative(maxima[0].At);
        double most = maxima.Max(maximum => maximum.LogMass);
        maxima.RemoveAll(maximum => maximum.LogMass < most - 30);
        if (maxima.Any(maximum => maximum.IsNearHorizon))
        {
            throw Landscape.NotIntegrable("it does not fall off in every direction");
        }

        return maxima;
    }

    /// <summary>Whether a point lies within one width of this maximum along every axis.</summary>
    private bool Covers(double[] point) => point.Select((x, j) => Math.Abs(x - At[j]) / Widths[j]).Max() <= 1;

    /// <summary>
    /// Random points where the formula is not zero, around the origin and around its constants, with their scales as
    /// first steps.
    /// </summary>
    private static (double[] Points, double[] Steps) Starts(Landscape landscape)
    {
        int d = landscape.Dimension;
        var (trials, scales) = Trials(landscape);
        double[] heights = landscape.Heights(trials);
        int mostStarts = d <= 10 ? 512 : 128;
        int[] chosen = [.. Enumerable.Range(0, TrialCount).Where(i => double.IsFinite(heights[i])).Take(mostStarts)];
        if (chosen.Length == 0)
        {
            throw new InputException(
                "The density's formula is zero or undefined wherever it was tried. "
                    + "Check it, or give the variables a domain around its mass."
            );
        }

        double[] points = [.. chosen.SelectMany(i => trials.Skip(i * d).Take(d))];
        double[] steps = [.. chosen.SelectMany(i => Enumerable.Repeat(scales[i], d))];
        return (points, steps);
    }

    /// <summary>
    /// Normal draws around a hint. A third lie around the origin, a third around one of the formula's constants, and a
    /// third take a new constant for each coordinate. Half have scales from 0.1 to 10, and half from 10⁻¹⁰ to 10¹⁰.
    /// </summary>
    private static (double[] Points, double[] Scales) Trials(Landscape landscape)
    {
        int d = landscape.Dimension;
        double[] origin = [0];
        double[][] hints = [origin, .. landscape.Constants];
        var trials = new double[TrialCount * d];
        var scales = new double[TrialCount];
        var stream = new RandomKey(0).Open();
        for (int i = 0; i < TrialCount; i++)
        {
            int decades = i % 2 == 0 ? 1 : 10;
            scales[i] = Math.Pow(10, (2 * stream.NextUniform() - 1) * decades);
            double[] hint = i % 3 == 0 ? origin : hints[stream.NextIndex(hints.Length)];
            int sign = 2 * stream.NextIndex(2) - 1;
            for (int j = 0; j < d; j++)
            {
                if (i % 3 == 2)
                {
                    hint = hints[stream.NextIndex(hints.Length)];
                    sign = 2 * stream.NextIndex(2) - 1;
                }

                double constant = hint[j % hint.Length];
                double centre = Math.Abs(constant) < Landscape.Horizon ? sign * constant : 0;
                trials[i * d + j] = landscape.Box[j].Fold(centre + scales[i] * stream.NextNormal());
            }
        }

        return (trials, scales);
    }

    /// <summary>
    /// Pattern search: a step along each axis that grows on success, then a repeat of the recent progress, which
    /// follows ridges.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] Climb(Landscape landscape, double[] points, double[] steps)
    {
        int d = landscape.Dimension;
        double[] heights = landscape.Heights(points);
        double[] origins = [.. points];
        double[] trials = new double[points.Length];
        for (int move = 0; move < Sweeps * (d + 1); move++)
        {
            // A sweep is one move along each axis, and then the pattern move.
            var (sweep, axis) = Math.DivRem(move, d + 1);
            bool isPatternMove = axis == d;
            points.CopyTo(trials, 0);
            if (isPatternMove)
            {
                for (int at = 0; at < points.Length; at++)
                {
                    trials[at] += points[at] - origins[at];
                }
            }
            else
            {
                for (int at = axis; at < points.Length; at += d)
                {
                    trials[at] += steps[at];
                }
            }

            double[] reached = landscape.Heights(trials);
            for (int i = 0; i < heights.Length; i++)
            {
                bool isHigher = reached[i] > heights[i];
                if (isHigher)
                {
                    heights[i] = reached[i];
                    Array.Copy(trials, i * d, points, i * d, d);
                }

                if (!isPatternMove)
                {
                    steps[i * d + axis] *= isHigher ? 2.5 : -0.5;
                }
                else if (!isHigher && sweep % 6 == 0)
                {
                    // The progress since the origin no longer points uphill, so it is measured afresh.
                    Array.Copy(points, i * d, origins, i * d, d);
                }
            }
        }

        return heights;
    }

    private static double[] WidthsAt(Landscape landscape, double[] at, double height) =>
        [.. at.Select((_, axis) => WidthAlong(axis, landscape, at, height))];

    /// <summary>The power of two at which the height has fallen by a half on the slower side.</summary>
    private static double WidthAlong(int axis, Landscape landscape, double[] at, double height)
    {
        // The trials go outwards by octaves, and alternate between the two sides.
        var trials = new double[4 * Octaves * at.Length];
        for (int i = 0; i < 4 * Octaves; i++)
        {
            at.CopyTo(trials, i * at.Length);
            trials[i * at.Length + axis] += Math.ScaleB(i % 2 == 0 ? 1 : -1, i / 2 - Octaves);
        }

        double[] heights = landscape.Heights(trials);
        int FirstFall(int side) =>
            Enumerable
                .Range(0, 2 * Octaves)
                .FirstOrDefault(octave => height - heights[2 * octave + side] > 0.5, 2 * Octaves);
        return Math.ScaleB(1, Math.Max(FirstFall(0), FirstFall(1)) - Octaves);
    }
}
