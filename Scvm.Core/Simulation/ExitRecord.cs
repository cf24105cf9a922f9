namespace Scvm;

/// <summary>
/// The passage of a simulation at any time. Within a step, each wall's mass follows a monotone cubic, so the survival
/// never rises and the rates are continuous.
/// </summary>
internal sealed class ExitRecord
{
    private readonly (int Variable, int Side)[] walls;

    // For each wall, whether what it takes is gone for good, as it is without a reset.
    private readonly bool[] removes;

    // The ends of the steps, from 0 on, and the survival at each.
    private readonly double[] times;
    private readonly double[] survivals;

    // For each step, the share of the starting mass that each wall took.
    private readonly double[][] masses;
    private readonly int paths;

    /// <summary>From the rows that <see cref="Absorption.Advance"/> gave for a cloud of so many paths.</summary>
    public ExitRecord(IReadOnlyList<Boundary> domain, double[][] steps, int paths)
    {
        this.paths = paths;
        walls = ExitFigures.WallsOf(domain);
        removes = [.. walls.Select(wall => domain[wall.Variable].Reset is null)];
        times = [0, .. steps.Select(row => row[0])];
        survivals = new double[times.Length];
        survivals[0] = 1;
        masses = new double[steps.Length][];
        for (int step = 0; step < steps.Length; step++)
        {
            masses[step] = [.. steps[step][1..].Select(share => share * survivals[step])];
            survivals[step + 1] = Math.Max(0, survivals[step] - Removed(wall => masses[step][wall]));
        }
    }

    public ExitFigures At(double time)
    {
        if (!(time <= times[^1]) || masses.Length == 0)
        {
            throw new InputException(
                FormattableString.Invariant($"This run has only reached t = {times[^1]:G4}. Finish it first.")
            );
        }

        int step = Math.Max(1, Array.FindIndex(times, end => end >= time)) - 1;
        double u = (time - times[step]) / Span(step);
        double meanTime = Enumerable.Range(0, step).Sum(earlier => SurvivalIntegral(earlier, 1));
        meanTime += SurvivalIntegral(step, u);
        double survival = Math.Max(survivals[step + 1], survivals[step] - Removed(wall => CubicOf(step, wall).At(u)));
        WallExit Exit((int Variable, int Side) wall, int k)
        {
            var cubic = CubicOf(step, k);
            double mass = masses[..step].Sum(row => row[k]) + cubic.At(u);
            return new(wall.Variable, wall.Side == 1, mass, Math.Max(0, cubic.Slope(u)) / Span(step));
        }

        WallExit[] exits = [.. walls.Select(Exit)];
        return new(time, survival, meanTime, exits, StandardError(survival, exits));
    }

    /// <summary>The largest standard error of the survival and of the walls' masses.</summary>
    private double StandardError(double survival, WallExit[] exits)
    {
        // The logarithm of the survival gains the variance 1/N for each factor e that it falls by.
        double ofSurvival = survival > 0 ? -survival * survival * Math.Log(survival) : 0;

        // A wall's count is binomial, or with a reset about a Poisson number.
        var ofWalls = exits.Select((exit, k) => removes[k] ? exit.Mass * (1 - exit.Mass) : exit.Mass);
        return Math.Sqrt(ofWalls.Append(ofSurvival).Max() / paths);
    }

    private double Span(int step) => times[step + 1] - times[step];

    /// <summary>The sum of a figure over the walls that have no reset.</summary>
    private double Removed(Func<int, double> mass) =>
        Enumerable.Range(0, walls.Length).Sum(wall => removes[wall] ? mass(wall) : 0);

    /// <summary>The integral of the survival over a share u of a step.</summary>
    private double SurvivalIntegral(int step, double u) =>
        Span(step) * (survivals[step] * u - Removed(wall => CubicOf(step, wall).Integral(u)));

    /// <summary>
    /// Hermite's cubic for a wall's mass within a step, from that mass and the rates at the step's ends.
    /// </summary>
    private Cubic CubicOf(int step, int wall)
    {
        double first = Span(step) * RateAt(step, wall);
        double last = Span(step) * RateAt(step + 1, wall);
        double mass = masses[step][wall];
        return new(first, 3 * mass - 2 * first - last, first + last - 2 * mass);
    }

    /// <summary>
    /// The rate where two steps meet. It is at most twice either mean rate, which keeps the cubic monotone.
    /// </summary>
    private double RateAt(int node, int wall)
    {
        double Mean(int step) => masses[step][wall] / Span(step);
        if (node == 0 || node == masses.Length)
        {
            // At an end the rate is extrapolated, as if it were linear within the step.
            int step = Math.Min(node, masses.Length - 1);
            int innerNode = node == 0 ? 1 : node - 1;
            double inner = masses.Length > 1 ? RateAt(innerNode, wall) : Mean(step);
            return Math.Max(0, 2 * Mean(step) - inner);
        }

        double blend = double.Lerp(Mean(node - 1), Mean(node), Span(node - 1) / (Span(node - 1) + Span(node)));
        return Math.Min(blend, 2 * Math.Min(Mean(node - 1), Mean(node)));
    }

    /// <summary>The mass A u + B u² + C u³ that a wall has taken after a share u of a step.</summary>
    private readonly record struct Cubic(double A, double B, double C)
    {
        public double At(double u) => u * (A + u * (B + u * C));

        public double Slope(double u) => A + u * (2 * B + 3 * u * C);

        public double Integral(double u) => u * u * (A / 2 + u * (B / 3 + u * C / 4));
    }
}
