namespace Scvm;

/// <summary>The times at which a solution can be asked about.</summary>
internal static class TimeRange
{
    /// <summary>The time, if it lies from 0 to <paramref name="end"/>.</summary>
    public static double Checked(double time, double end)
    {
        bool isInside = time >= 0 && time <= end;
        if (!isInside)
        {
            throw new InputException(
                FormattableString.Invariant($"The time {time} is outside the solved range [0, {end}].")
            );
        }

        return time;
    }
}
