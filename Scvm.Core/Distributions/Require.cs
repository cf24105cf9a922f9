using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Checks on the numbers that define a distribution. Arrays come back as copies, so the caller's can change freely.
/// </summary>
internal static class Require
{
    public static double[] Finite(double[] values, string what, int? length = null)
    {
        if (length is not null && values.Length != length)
        {
            throw new InputException($"The {what} must have {length} entries, not {values.Length}.");
        }

        int bad = Array.FindIndex(values, value => !double.IsFinite(value));
        if (bad >= 0)
        {
            throw new InputException(
                Invariant($"Entry {bad + 1} of the {what} must be a finite number, not {values[bad]}.")
            );
        }

        return [.. values];
    }

    public static double Above(double bound, double value, string what) =>
        value > bound && double.IsFinite(value)
            ? value
            : throw new InputException(Invariant($"The {what} must be a finite number above {bound}, not {value}."));

    /// <summary>The first few entries of a vector, for a message.</summary>
    public static string Show(double[] values)
    {
        const int Shown = 6;
        string entries = string.Join(", ", values.Take(Shown).Select(x => Invariant($"{x:G4}")));
        return values.Length > Shown ? $"({entries}, ...)" : $"({entries})";
    }

    /// <summary>The rows end to end, and their common length.</summary>
    public static (double[] Flat, int Dimension) Rows(double[][] rows, string what) =>
        rows.Length > 0
            ? (Points.Flatten(rows, Limits.CheckDimension(rows[0].Length)), rows[0].Length)
            : throw new InputException($"The {what} must have at least one row.");
}
