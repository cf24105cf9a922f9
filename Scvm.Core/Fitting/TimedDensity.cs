namespace Scvm;

/// <summary>
/// The density of the method mixture at one time. It was fitted to the points after <see cref="DriftFlow"/> had carried
/// them back to <paramref name="FitTime"/>, which is often their own time.
/// </summary>
/// <param name="Fit">The density of the points that were carried back.</param>
/// <param name="Flow">What carried them.</param>
/// <param name="FitTime">The time that they were carried to.</param>
/// <param name="Time">The time whose density this is.</param>
internal sealed record TimedDensity(FittedDensity Fit, DriftFlow Flow, double FitTime, double Time) : ILaw
{
    public int Dimension => Fit.Dimension;

    /// <summary>Whether the points were carried back at all.</summary>
    public bool IsUnfolded => FitTime < Time;

    public double[][] Sample(int count, RandomKey key) =>
        IsUnfolded
            ? Points.Rows(Carried(Points.Flatten(Fit.Sample(count, key), Dimension)), Dimension)
            : Fit.Sample(count, key);

    /// <summary>Independent draws, end to end.</summary>
    public double[] SampleFlat(int count, RandomKey key) =>
        IsUnfolded ? Carried(Fit.SampleFlat(count, key)) : Fit.SampleFlat(count, key);

    public double[] LogDensity(double[][] points) => LogDensityFlat(Points.Flatten(points, Dimension));

    /// <summary>
    /// The log density at points that lie end to end. There is no mass where a path comes from infinity.
    /// </summary>
    public double[] LogDensityFlat(double[] points)
    {
        if (!IsUnfolded)
        {
            return Fit.LogDensityFlat(points);
        }

        var (origins, logVolumes) = Flow.MoveWithVolume(points, Time, FitTime);
        double[] values = Fit.LogDensityFlat(origins);
        return
        [
            .. values.Zip(logVolumes, (value, change) =>
                double.IsNaN(change) ? double.NegativeInfinity : value + change
            ),
        ];
    }

    /// <summary>The gradient of the log density at points that lie end to end; NaN where there is no mass.</summary>
    public double[] ScoreFlat(double[] points)
    {
        if (!IsUnfolded)
        {
            return Fit.ScoreFlat(points);
        }

        double[] origins = Flow.Move(points, Time, FitTime);
        return Flow.MoveScores(origins, Fit.ScoreFlat(origins), FitTime, Time);
    }

    private double[] Carried(double[] draws)
    {
        double[] points = Flow.Move(draws, FitTime, Time);
        return Spans.AreFinite(points)
            ? points
            : throw new NumericalException("A draw from the far tail runs off to infinity along the drift.");
    }
}
