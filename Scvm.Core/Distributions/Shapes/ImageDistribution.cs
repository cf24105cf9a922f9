using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Makes a distribution of what is drawn in a picture: equal mass on every pixel that is more than half inked.
/// </summary>
internal static class ImageDistribution
{
    public const int MaxComponents = 2500;
    private const double PaperBandwidth = 0.02;

    public static Distribution Of(GreyImage picture, double? bandwidth, string source)
    {
        var (isInk, kind) = FindInk(picture);
        int pixels = isInk.AsSpan().Count(true);
        if (pixels == 0)
        {
            throw new InputException(
                $"{source} has no mass: it is one colour all over. Draw the shape bright on dark, or dark on bright."
            );
        }

        // A thin drawing touches more blocks than its area suggests, so the blocks may have to grow.
        int block = (int)Math.Ceiling(Math.Sqrt((double)pixels / MaxComponents));
        var points = MergeIntoBlocks(picture, isInk, block);
        while (points.Count > MaxComponents)
        {
            block += 1 + block / 8;
            points = MergeIntoBlocks(picture, isInk, block);
        }

        // Gaussians narrower than half their spacing would show as separate dots.
        double deviation = bandwidth ?? Math.Max(PaperBandwidth, 0.5 * block / Math.Max(picture.Width, picture.Height));
        string merged = block > 1 ? $", merged into {points.Count} blocks of {block} by {block}" : "";
        string note =
            Invariant($"The image's {kind} pixels are the mass: ")
            + Invariant($"{pixels} of {isInk.Length}{merged}, with bandwidth {deviation:G3}.");
        return Smoothing.Apply(points, deviation, "image", note);
    }

    /// <summary>
    /// The rim shows the background: transparent, bright, dark or coloured. The ink is what differs from it.
    /// </summary>
    private static (bool[] IsInk, string Kind) FindInk(GreyImage picture)
    {
        int[] rim = picture.Rim();
        if (picture.Opacity is { } opacity && IsCutOut(opacity, picture.Brightness, rim))
        {
            return (AboveMidrange(opacity), "opaque");
        }

        if (picture.Tint is { } tint)
        {
            return (AboveMidrange(tint), "coloured");
        }

        float[] levels = OverWhite(picture);
        bool[] isBright = AboveMidrange(levels);
        if (2 * rim.Count(i => isBright[i]) <= rim.Length)
        {
            return (isBright, "bright");
        }

        float middle = Midrange(levels);
        return (Array.ConvertAll(levels, level => level < middle), "dark");
    }

    /// <summary>Whether the shape is in the opacity: most of the rim is transparent, or nothing else varies.</summary>
    private static bool IsCutOut(float[] opacity, float[] brightness, int[] rim)
    {
        bool hasClearRim = 2 * rim.Count(i => opacity[i] == 0) > rim.Length;
        bool onlyOpacityVaries = brightness.Min() == brightness.Max() && opacity.Min() < opacity.Max();
        return hasClearRim || onlyOpacityVaries;
    }

    /// <summary>The brightness of the picture when it is laid on a white background.</summary>
    private static float[] OverWhite(GreyImage picture)
    {
        if (picture.Opacity is null)
        {
            return picture.Brightness;
        }

        static float Blend(float opacity, float brightness) => 1 - opacity + opacity * brightness;
        return [.. picture.Opacity.Zip(picture.Brightness, Blend)];
    }

    private static float Midrange(float[] levels) => levels.Min() / 2 + levels.Max() / 2;

    private static bool[] AboveMidrange(float[] levels)
    {
        float middle = Midrange(levels);
        return Array.ConvertAll(levels, level => level > middle);
    }

    /// <summary>
    /// The centre and amount of the ink in each block. The picture is centred in the unit square, with y upwards.
    /// </summary>
    private static WeightedPoints MergeIntoBlocks(GreyImage picture, bool[] isInk, int block)
    {
        // Each block sums the coordinates of its inked pixels, which are counted in pixels from the picture's centre.
        var sums = new Dictionary<(int, int), (double X, double Y, double Count)>();
        double pitch = 1.0 / Math.Max(picture.Width, picture.Height);
        for (int i = Array.IndexOf(isInk, true); i >= 0; i = Array.IndexOf(isInk, true, i + 1))
        {
            var (row, column) = Math.DivRem(i, picture.Width);
            var cell = (row / block, column / block);
            var sum = sums.GetValueOrDefault(cell);
            sum.X = sum.X + column + 0.5 - picture.Width / 2.0;
            sum.Y = sum.Y + picture.Height / 2.0 - row - 0.5;
            sum.Count++;
            sums[cell] = sum;
        }

        var centres = new List<double>();
        foreach (var (x, y, count) in sums.Values)
        {
            centres.Add(0.5 + pitch * x / count);
            centres.Add(0.5 + pitch * y / count);
        }

        return new([.. centres], 2, [.. sums.Values.Select(sum => sum.Count)]);
    }
}
