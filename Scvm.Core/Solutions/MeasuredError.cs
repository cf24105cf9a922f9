namespace Scvm;

/// <summary>How an error was measured. None of these ways uses a known solution.</summary>
/// <example><code>bool isByGrid = solution.Verdict.Worst?.MeasuredBy == Instrument.Grid;</code></example>
public enum Instrument
{
    /// <summary>The time is 0, where the solution is the given start.</summary>
    Start,

    /// <summary>The solution satisfies the equation on every sampled path, so its residual bounds the error.</summary>
    Residual,

    /// <summary>Against a solution on a grid, in one or two dimensions.</summary>
    Grid,

    /// <summary>A grid against a coarser one.</summary>
    TwoResolutions,

    /// <summary>Against independently simulated paths.</summary>
    Simulation,

    /// <summary>By paths that run backwards from a point, whose weights correct the density there.</summary>
    ReversePaths,

    /// <summary>By following characteristics forwards and back again.</summary>
    RoundTrip,

    /// <summary>A steady density in closed form, whose constant is found at two resolutions.</summary>
    Quadrature,

    /// <summary>By the scatter of independent runs.</summary>
    Repeats,
}

/// <summary>A solution's estimated distance from the true solution at one time.</summary>
/// <param name="Time">The time.</param>
/// <param name="TotalVariation">The share of the probability that is misplaced, from 0 to 1.</param>
/// <param name="StandardError">The uncertainty of that share.</param>
/// <param name="MeasuredBy">How it was measured.</param>
/// <example>
/// <code>
/// foreach (MeasuredError error in solution.Verdict.Errors)
/// {
///     Console.WriteLine($"t = {error.Time}: {error.TotalVariation:G2} ± {error.StandardError:G2}");
/// }
/// </code>
/// </example>
public sealed record MeasuredError(double Time, double TotalVariation, double StandardError, Instrument MeasuredBy)
{
    internal static MeasuredError Of(double time, Measurement totalVariation, Instrument measuredBy) =>
        new(time, totalVariation.Value, totalVariation.StandardError, measuredBy);
}
