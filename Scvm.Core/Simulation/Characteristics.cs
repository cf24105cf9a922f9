namespace Scvm;

/// <summary>
/// Follows points along the drift of an equation without noise, by Dormand and Prince's pair. Each point has its own
/// time and step, so one that passes close to a singularity does not slow the others.
/// </summary>
/// <remarks>
/// Along dx/dt = b, the log density changes as d log p/dt = −∇·b. The score s changes as ds/dt = −∇(b·s + ∇·b), where
/// the gradient holds s fixed.
/// </remarks>
internal sealed class Characteristics
{
    private const int StepsAtOnce = 24;
    private const int MostSteps = 2_000_000;

    // The weights of the embedded result of order four.
    private static readonly Tableau Embedded = Tableau.DormandPrince with
    {
        Weights = [5179.0 / 57600, 0, 7571.0 / 16695, 393.0 / 640, -92097.0 / 339200, 187.0 / 2100, 1.0 / 40],
    };

    private readonly Kernel kernel;
    private readonly int size;
    private readonly double longestStep;

    /// <summary>Compiles the steps.</summary>
    /// <param name="drift">The velocity, in t and x.</param>
    /// <param name="particle">
    /// What is carried besides the position: the score, and the change of the log density.
    /// </param>
    /// <param name="scales">For each variable, the size below which its error counts as absolute.</param>
    /// <param name="longestStep">A bound on the step, so that no pulse is stepped over.</param>
    public Characteristics(Expr drift, Particle particle, double[] scales, double longestStep)
    {
        size = particle.Size;
        this.longestStep = longestStep;
        var x = Variables.Position(particle.Dimension);
        Expr ScoreRate() => -Derivative.Grad(Expr.Dot(drift, particle.Score) + Derivative.Div(drift, x), x);
        Expr LogDensityRate() => -Derivative.Div(drift, x);
        var rate = particle.Of(drift, ScoreRate, LogDensityRate).Substitute(x, particle.Position);

        // A point's clock holds its time and the length of its next step. Steps go towards the end, and stop there.
        var clock = Expr.Fresh(2);
        var end = Expr.Fresh(1);
        var tolerance = Expr.Fresh(1);
        var length = Expr.Min(clock[1], Expr.Abs(end - Variables.Time));
        var step = Expr.IfPositive(end - Variables.Time, length, -length);
        var next = Tableau.DormandPrince.Step([rate], Variables.Time, [particle.Variable], step)[0];
        var rough = Embedded.Step([rate], Variables.Time, [particle.Variable], step)[0];

        var units = particle.Of(Expr.Vector(scales), () => 1 / Expr.Vector(scales), () => 1);
        var excess = Expr.Norm((next - rough) / (units + Expr.Abs(next))) / tolerance;

        // Comparisons with NaN are false, so a step that leaves the finite numbers is refused and cut to a fifth.
        Expr IfAccepted(Expr then, Expr otherwise) => Expr.IfPositive(1 - excess, then, otherwise);

        // The error estimate grows as h⁵, so the next step is 0.85 excess^(−1/5) times as long, and at most 4 times.
        var growth = Expr.IfPositive(1e4 - excess, Expr.Min(0.85 * Expr.Exp(-0.2 * Expr.Log(excess + 1e-30)), 4), 0.2);

        // The last step arrives at the end exactly, whatever the rounding of the sum.
        var arrival = Expr.IfPositive(Expr.Abs(end - Variables.Time) - length, Variables.Time + step, end);
        var nextClock = Expr.Stack(IfAccepted(arrival, Variables.Time), Expr.Min(length * growth, longestStep));
        Expr[] outputs = [IfAccepted(next, particle.Variable), nextClock];
        var signature = new Signature
        {
            Shared = [end, tolerance],
            PerPoint = [particle.Variable, clock],
            Outputs = Graph.Substitute(outputs, new() { [Variables.Time] = clock[0] }),
        };
        kernel = new(signature, Precision.Bits64);
    }

    /// <summary>
    /// The particles at another time, earlier or later. One that runs off to infinity or into a singularity is NaN.
    /// </summary>
    /// <returns>The particles, and the time at which the first of them was lost, if any was.</returns>
    public (double[] Particles, double? LostAt) Follow(
        double[] starts,
        double from,
        double to,
        double tolerance,
        CancellationToken cancellation = default
    )
    {
        double[] result = [.. starts];
        double[] particles = [.. starts];
        double span = Math.Abs(to - from);
        int[] active = [.. Enumerable.Range(0, span > 0 ? starts.Length / size : 0)];
        double[] clocks = [.. active.SelectMany(_ => new[] { from, Math.Min(longestStep, span / 64) })];
        double? lostAt = null;
        for (int steps = 0; active.Length > 0; steps += StepsAtOnce)
        {
            cancellation.ThrowIfCancellationRequested();
            var groups = new Groups(StepsAtOnce, active.Length, []);
            kernel.Scan([to, tolerance], groups, [particles, clocks], [particles, clocks], [StepsAtOnce - 1]);

            // Those that are still on their way move to the front.
            int kept = 0;
            for (int k = 0; k < active.Length; k++)
            {
                double time = clocks[2 * k];
                bool hasStalled = !(clocks[2 * k + 1] > 1e-14 * span);
                if (time == to)
                {
                    Array.Copy(particles, k * size, result, active[k] * size, size);
                }
                else if (hasStalled || steps > MostSteps)
                {
                    Array.Fill(result, double.NaN, active[k] * size, size);
                    bool knowsEarlierLoss = lostAt is { } first && Math.Abs(first - from) < Math.Abs(time - from);
                    lostAt = knowsEarlierLoss ? lostAt : time;
                }
                else
                {
                    Array.Copy(particles, k * size, particles, kept * size, size);
                    Array.Copy(clocks, 2 * k, clocks, 2 * kept, 2);
                    active[kept] = active[k];
                    kept++;
                }
            }

            active = active[..kept];
        }

        return (result, lostAt);
    }
}
