using System.Globalization;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// What a solution can tell about its own accuracy. The main figure is a measured total variation. A learned flow also
/// has the residual δ between its velocity and the equation's.
/// </summary>
/// <example>
/// <code>
/// Verdict verdict = solution.Verdict;
/// Console.WriteLine(verdict);
/// if (!verdict.IsConverged)
/// {
///     Console.WriteLine(verdict.Warning ?? verdict.Unchecked);
/// }
/// </code>
/// </example>
public sealed record Verdict
{
    /// <summary>
    /// The largest total variation that passes without a warning, unless the run asks for an accuracy.
    /// </summary>
    internal const double UsualLimit = 0.04;

    // By Pinsker's inequality, a KL divergence of this size allows a total variation of 0.1.
    private const double LargestGoodResidual = 0.02;

    internal Verdict(double error, double standardError, bool isBound, double selfConsistency, double typical)
    {
        Error = error;
        StandardError = standardError;
        IsBound = isBound;
        SelfConsistency = selfConsistency;
        Typical = typical;
    }

    /// <summary>
    /// The measured error at several times; empty if the run is <see cref="Unchecked"/>. The first use measures it.
    /// </summary>
    public IReadOnlyList<MeasuredError> Errors => Report.Value.Errors;

    /// <summary>The largest of <see cref="Errors"/>, or null if there are none.</summary>
    public MeasuredError? Worst => Report.Value.Worst;

    /// <summary>Why nothing could measure the error; null if it was measured.</summary>
    public string? Unchecked => Report.Value.Unchecked;

    /// <summary>Whether the error was measured, and is at most the accuracy that was asked for, or else 0.04.</summary>
    public bool IsConverged => Worst?.TotalVariation <= Limit;

    /// <summary>
    /// If <see cref="IsBound"/>, the Monte Carlo estimate of ¼∫E[δᵀD⁻¹δ]dt, which bounds KL(learned ‖ true) at every
    /// time. Otherwise an indicator on a similar scale: the residual in units of the solution's spread, or for a method
    /// without a residual twice the square of the measured total variation.
    /// </summary>
    public double Error { get; }

    /// <summary>The standard error of <see cref="Error"/>.</summary>
    public double StandardError { get; }

    /// <summary>
    /// <see cref="Error"/> without the worst 5% of the paths: always an indicator. Where a flow squeezes a far tail
    /// into a thin layer, a few paths of little mass can make the error huge while this stays small.
    /// </summary>
    public double Typical { get; }

    /// <summary>
    /// Whether the bound applies: the diffusion is positive definite and the drift does not depend on the solution.
    /// </summary>
    public bool IsBound { get; }

    /// <summary>The paper's self-consistency loss ∫E|δ|²dt; NaN for a method without a residual.</summary>
    public double SelfConsistency { get; }

    /// <summary>What is wrong and what to do, if the error is too large; otherwise null.</summary>
    public string? Warning =>
        Report.Value switch
        {
            { IsBroken: true } => $"This solution cannot be trusted. {Advice.Value}",
            { Worst: { } worst } when !IsConverged =>
                $"The error, {Percent(worst.TotalVariation)}, is above {Percent(Limit)}. {Advice.Value}",
            { Worst: null } when Typical > LargestGoodResidual =>
                $"The residual is large, so this solution may be inaccurate. {Advice.Value}",
            _ => null,
        };

    /// <summary>The residual up to each of a list of times.</summary>
    internal IReadOnlyList<(double Time, double Error)> Growth { get; init; } = [];

    internal Lazy<ErrorReport> Report { get; init; } = new(ErrorReport.None("it has not been measured"));

    internal double Limit { get; init; } = UsualLimit;

    internal Lazy<string> Advice { get; init; } = new("");

    /// <summary>Whether the solution is a steady state, whose error has no time.</summary>
    internal bool IsSteady { get; init; }

    internal bool HasResidual => !double.IsNaN(SelfConsistency);

    /// <summary>How the error was measured, and the bound if it says anything, as sentences.</summary>
    internal IEnumerable<string> Details
    {
        get
        {
            if (Worst is { } worst)
            {
                yield return $"That is the total variation, measured {Phrase(worst.MeasuredBy)}"
                    + Invariant($", with a standard error of {worst.StandardError:0.0e0}.");
            }

            if (IsBound && Error < 1)
            {
                yield return Invariant($"The KL divergence from the true solution is at most about {Error:0.0e0}.");
            }
            else if (Worst is null && HasResidual)
            {
                yield return Invariant($"The typical residual is {Typical:0.0e0}: an indicator, and no bound.");
            }
        }
    }

    /// <summary>Whether the figures are equal.</summary>
    public bool Equals(Verdict? other) => other is not null && Figures.Equals(other.Figures);

    /// <inheritdoc/>
    public override int GetHashCode() => Figures.GetHashCode();

    /// <summary>The verdict as one sentence.</summary>
    public override string ToString()
    {
        if (Worst is not { } worst)
        {
            return $"The error is unchecked: {Unchecked}.";
        }

        bool isStatistical = worst.MeasuredBy is Instrument.Simulation or Instrument.ReversePaths;
        if (isStatistical && worst.TotalVariation < worst.StandardError)
        {
            string resolution = Percent(worst.StandardError);
            return $"No error shows, but the measurement cannot resolve less than about {resolution}.";
        }

        if (worst.TotalVariation < 1e-5)
        {
            return "Less than 0.001% of the probability is misplaced.";
        }

        string claim = $"About {Percent(worst.TotalVariation)} of the probability is misplaced";
        return IsSteady ? $"{claim}." : Invariant($"{claim}, at worst at t = {worst.Time:G3}.");
    }

    /// <summary>A share as a percentage with two significant digits.</summary>
    internal static string Percent(double share)
    {
        // The format G2 rounds, but may write an exponent. So the rounded number is read back and written plainly.
        var culture = CultureInfo.InvariantCulture;
        double rounded = double.Parse((100 * share).ToString("G2", culture), culture);
        return rounded.ToString("0.##########", culture) + "%";
    }

    /// <summary>
    /// The verdict of a method that has no residual. Its error is 2·TV², the least KL divergence that Pinsker's
    /// inequality allows at that total variation.
    /// </summary>
    internal static Verdict WithoutResidual(ErrorReport report)
    {
        double size = report.Size ?? double.NaN;
        double standardError = 4 * size * (report.Worst?.StandardError ?? 0);
        double error = 2 * size * size;
        return new(error, standardError, isBound: false, selfConsistency: double.NaN, typical: error);
    }

    private (double, double, bool, double, double) Figures => (Error, StandardError, IsBound, SelfConsistency, Typical);

    private static string Phrase(Instrument instrument) =>
        instrument switch
        {
            Instrument.Residual => "by the residual",
            Instrument.Grid => "against a grid",
            Instrument.TwoResolutions => "against a coarser grid",
            Instrument.Simulation => "against an independent simulation",
            Instrument.ReversePaths => "by reverse paths",
            Instrument.RoundTrip => "by following paths there and back",
            Instrument.Quadrature => "by two quadratures of the closed form",
            Instrument.Repeats => "by independent runs",
            _ => "at the start",
        };
}
