namespace Scvm;

/// <summary>The parts of the velocity that depend on the whole cloud, held fixed for one step.</summary>
/// <param name="Means">The values of the equation's expectations.</param>
/// <param name="Extra">Each point's velocity from interactions and delegates, if there are any.</param>
internal sealed record MeanField(double[] Means, double[]? Extra)
{
    public static MeanField None { get; } = new([], null);

    /// <summary>The mean of two fields.</summary>
    public static MeanField Halfway(MeanField a, MeanField b) =>
        new(Halfway(a.Means, b.Means), a.Extra is null ? null : Halfway(a.Extra, b.Extra!));

    private static double[] Halfway(double[] a, double[] b)
    {
        double[] middle = [.. a];
        Spans.AddScaled<double>(middle, 1, b);
        Spans.Scale(middle, 0.5);
        return middle;
    }
}
