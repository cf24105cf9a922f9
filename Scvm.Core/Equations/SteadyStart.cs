namespace Scvm;

/// <summary>Where the search for a steady state begins if the user does not say.</summary>
internal static class SteadyStart
{
    // A symmetric start would stay on a symmetric steady state even where that is unstable.
    private const double Offset = 0.3;

    /// <summary>
    /// A Gaussian a little off the middle of each range, with unit width unless the range has its own.
    /// </summary>
    public static Distribution On(IReadOnlyList<Boundary> domain)
    {
        static double Width(Boundary range) => double.IsFinite(range.Length) ? range.Length / 6 : 1;
        static double Middle(Boundary range) =>
            (double.IsFinite(range.Min), double.IsFinite(range.Max)) switch
            {
                (true, true) => (range.Min + range.Max) / 2,
                (true, false) => range.Min + 1,
                (false, true) => range.Max - 1,
                _ => 0,
            };

        double[] mean = [.. domain.Select(range => Middle(range) + Offset * Width(range))];
        double[] variances = [.. domain.Select(range => Width(range) * Width(range))];
        return Distribution.Gaussian(mean, variances);
    }
}
