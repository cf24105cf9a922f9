namespace Scvm;

/// <summary>The outcome of measuring a solution's error at some times.</summary>
/// <param name="Errors">The errors, in order of time; none if nothing could measure them.</param>
/// <param name="Unchecked">Why nothing could, as the end of a sentence.</param>
/// <param name="IsBroken">Whether the cause is that the solution itself cannot be evaluated.</param>
internal sealed record ErrorReport(IReadOnlyList<MeasuredError> Errors, string? Unchecked = null, bool IsBroken = false)
{
    public MeasuredError? Worst => Errors.MaxBy(error => error.TotalVariation);

    /// <summary>
    /// The worst total variation. It is 1 for a broken solution, and null for one that is only unchecked.
    /// </summary>
    public double? Size => IsBroken ? 1 : Worst?.TotalVariation;

    public static ErrorReport None(string reason) => new([], reason);

    /// <summary>The report of a measurement. If that fails or is not finite, the solution counts as broken.</summary>
    public static ErrorReport Attempt(Func<MeasuredError[]> measure)
    {
        static ErrorReport Broken(string cause) =>
            new([], $"the solution cannot be evaluated ({cause})", IsBroken: true);

        try
        {
            MeasuredError[] errors = measure();
            bool areFinite = errors.All(error => double.IsFinite(error.TotalVariation));
            return areFinite ? new(errors) : Broken("Its density is not a number");
        }
        catch (NumericalException failure)
        {
            return Broken(failure.Message.TrimEnd('.'));
        }
    }

    /// <summary>The inverse of <see cref="WriteTo"/>; null if the archive holds no report.</summary>
    public static ErrorReport? Read(Archive archive)
    {
        if (!archive.Texts.TryGetValue("unchecked", out string[]? reasons))
        {
            return null;
        }

        var errors = archive.Numbers("errors").Chunk(4).Select(FromRow);
        return new([.. errors], reasons.FirstOrDefault(), IsBroken: reasons.Length > 1);
    }

    /// <summary>
    /// Stores a row of four numbers for each error. The texts are the reason for having none, if there is one, and a
    /// second entry if the solution is broken.
    /// </summary>
    public void WriteTo(Archive archive)
    {
        archive.Arrays["errors"] = [.. Errors.SelectMany(ToRow)];
        string?[] reasons = [Unchecked, IsBroken ? "broken" : null];
        archive.Texts["unchecked"] = [.. reasons.OfType<string>()];
    }

    private static double[] ToRow(MeasuredError error) =>
        [error.Time, error.TotalVariation, error.StandardError, (int)error.MeasuredBy];

    private static MeasuredError FromRow(double[] row) =>
        row is [var time, var totalVariation, var standardError, var instrument]
            ? new(time, totalVariation, standardError, (Instrument)instrument)
            : throw new InputException("The stored run is damaged: its measured errors are incomplete.");
}
