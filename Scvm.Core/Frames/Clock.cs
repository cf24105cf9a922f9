using MathNet.Numerics;

namespace Scvm;

/// <summary>
/// Maps the phase τ in [0, 1], in which flows are learned, to the time t. Equal steps of phase cover times that grow
/// geometrically from <paramref name="Quick"/> until they reach <paramref name="Slow"/>, and equal times from then on:
/// t = Start + Slow·log(1 + (Quick/Slow)(exp(aτ) − 1)). The exponent a makes t = End at τ = 1. With
/// Quick = Slow the clock is uniform.
/// </summary>
internal sealed record Clock(double Start, double End, double Quick, double Slow)
{
    /// <summary>The variable τ.</summary>
    public static Expr Phase { get; } = Expr.Variable("phase");

    /// <summary>t in terms of the phase.</summary>
    public Expr Time
    {
        get
        {
            if (Quick == Slow)
            {
                return Start + (End - Start) * Phase;
            }

            // With r = Quick/Slow, the logarithm is softplus(log(r/(1 − r)) + aτ) + log(1 − r), which cannot overflow.
            var growth = Expr.Softplus(Math.Log(Quick / (Slow - Quick)) + Exponent * Phase);
            return Start + Slow * growth + Slow * SpecialFunctions.Log1p(-Quick / Slow);
        }
    }

    /// <summary>dt/dτ.</summary>
    public Expr Pace => Derivative.Diff(Time, Phase);

    private double Exponent => ExponentAt(End);

    public static Clock Uniform(double start, double end) => new(start, end, end - start, end - start);

    public double PhaseAt(double time) => Math.Clamp(ExponentAt(time) / Exponent, 0, 1);

    public double TimeAt(double phase) =>
        Start + Slow * SpecialFunctions.Log1p(Quick / Slow * ExpMinusOne(Exponent * phase));

    // Math.NET's Expm1 keeps only eight digits for some small arguments.
    private static double ExpMinusOne(double x) => 2 * Math.Exp(x / 2) * Math.Sinh(x / 2);

    /// <summary>aτ at a time, from the inverse of the formula for t.</summary>
    private double ExponentAt(double time) => SpecialFunctions.Log1p(ExpMinusOne((time - Start) / Slow) * Slow / Quick);
}
