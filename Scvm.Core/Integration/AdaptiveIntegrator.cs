using System.Buffers;
using System.Runtime.CompilerServices;
using static System.FormattableString;

namespace Scvm;

/// <summary>Writes the slope of <paramref name="state"/> at a time. Both arrays may be longer than the state.</summary>
internal delegate void Field(double time, double[] state, double[] slope);

/// <summary>The Dormand-Prince 5(4) pair with step control and fourth-order dense output.</summary>
/// <param name="Tolerance">
/// The relative and absolute error allowed per step, as a root mean square over a block.
/// </param>
internal sealed record AdaptiveIntegrator(double Tolerance)
{
    // The first step tries this fraction of the whole range.
    private const double FirstStep = 1.0 / 16;

    // A step below this fraction of the whole range is lost in rounding.
    private const double ShortestStep = 1e-13;

    // A step is stretched by up to this factor to reach the end, so that no sliver is left over.
    private const double LastStretch = 1.01;

    // The next step aims a little below the tolerance, and differs from the last one by a bounded factor.
    private const double Safety = 0.85;
    private const double SmallestFactor = 0.2;
    private const double LargestFactor = 4;

    // The first weights give the result minus the embedded fourth-order one. The second give the quartic term of the
    // interpolant. Both are from Hairer, Nørsett and Wanner.
    private static readonly double[] ErrorWeights =
    [
        71.0 / 57600,
        0,
        -71.0 / 16695,
        71.0 / 1920,
        -17253.0 / 339200,
        22.0 / 525,
        -1.0 / 40,
    ];
    private static readonly double[] DenseWeights =
    [
        -12715105075.0 / 11282082432,
        0,
        87487479700.0 / 32700410799,
        -10690763975.0 / 1880347072,
        701980252875.0 / 199316789632,
        -1453857185.0 / 822651844,
        69997945.0 / 29380423,
    ];

    /// <summary>
    /// The state is cut into blocks of this many entries, such as points, and the worst block sets the step. By default
    /// it is one block.
    /// </summary>
    public int Block { get; init; } = int.MaxValue;

    /// <summary>A bound on the step, for a field whose short features the error estimate could step over.</summary>
    public double LongestStep { get; init; } = double.PositiveInfinity;

    public int MostSteps { get; init; } = 100_000;

    public CancellationToken Cancellation { get; init; }

    /// <summary>
    /// The state at each of <paramref name="times"/>, which lead away from <paramref name="from"/> in order, in either
    /// direction.
    /// </summary>
    public double[][] Solve(Field field, double from, double[] start, IReadOnlyList<double> times)
    {
        Validate(from, times);
        int n = start.Length;
        var results = new List<double[]>();
        while (results.Count < times.Count && (times[results.Count] == from || n == 0))
        {
            results.Add([.. start]);
        }

        double[][] stages = Tableau.DormandPrince.Stages;
        double[] Rent() => ArrayPool<double>.Shared.Rent(n);
        double[] state = Rent();
        double[] next = Rent();
        double[] error = Rent();
        double[][] slopes = Array.ConvertAll(stages, _ => Rent());

        start.CopyTo(state, 0);
        double time = from;
        double end = times.Count > 0 ? times[^1] : from;
        double step = (end - from) * FirstStep;
        for (int attempt = 0; results.Count < times.Count; attempt++)
        {
            Cancellation.ThrowIfCancellationRequested();
            step = Math.Clamp(step, -LongestStep, LongestStep);
            bool isLast = Math.Abs(step) * LastStretch >= Math.Abs(end - time);
            step = isLast ? end - time : step;
            bool hasVanished = !isLast && Math.Abs(step) < ShortestStep * Math.Abs(end - from);
            if (attempt == MostSteps || hasVanished)
            {
                throw Stalled((time - from) / (end - from));
            }

            // After the first attempt the first slope is known. The last stage leaves the step's result in next.
            for (int stage = attempt == 0 ? 0 : 1; stage < stages.Length; stage++)
            {
                Array.Copy(state, next, n);
                AddSlopes(next.AsSpan(0, n), step, stages[stage], slopes);

                // Rounding must not carry a stage past the end, where the field may be undefined.
                double stageTime = time + stages[stage].Sum() * step;
                field(Math.Clamp(stageTime, Math.Min(from, end), Math.Max(from, end)), next, slopes[stage]);
            }

            Array.Clear(error, 0, n);
            AddSlopes(error.AsSpan(0, n), step, ErrorWeights, slopes);
            double errorRatio = WorstBlock(error.AsSpan(0, n), next) / Tolerance;
            if (errorRatio <= 1)
            {
                // The requested times that this step has passed are interpolated.
                while (results.Count < times.Count)
                {
                    double fraction = (times[results.Count] - time) / step;
                    bool isPassed = isLast || fraction <= 1;
                    if (!isPassed)
                    {
                        break;
                    }

                    double[] result = state[..n];
                    AddSlopes(result, step, Interpolant(fraction), slopes);
                    results.Add(result);
                }

                // The last slope of this step is the first of the next.
                time += step;
                (state, next) = (next, state);
                (slopes[0], slopes[^1]) = (slopes[^1], slopes[0]);
            }

            step *= StepFactor(errorRatio);
        }

        double[][] buffers = [state, next, error, .. slopes];
        Array.ForEach(buffers, buffer => ArrayPool<double>.Shared.Return(buffer));
        return [.. results];
    }

    /// <summary>target += h Σ wᵢ kᵢ, for the step h, the weights w and the slopes k.</summary>
    private static void AddSlopes(Span<double> target, double step, double[] weights, double[][] slopes)
    {
        for (int i = 0; i < weights.Length; i++)
        {
            Spans.AddScaled(target, step * weights[i], slopes[i]);
        }
    }

    /// <summary>
    /// The error estimate grows as h⁵, so the step that just meets the tolerance is h · ratio^(−1/5).
    /// </summary>
    private static double StepFactor(double errorRatio)
    {
        if (!double.IsFinite(errorRatio))
        {
            return SmallestFactor;
        }

        return Math.Clamp(Safety * Math.Pow(errorRatio, -0.2), SmallestFactor, LargestFactor);
    }

    private static NumericalException Stalled(double progress) =>
        new(
            Invariant($"The integrator stalled {progress:P1} of the way: ")
                + "the velocity is not finite there, or changes too abruptly."
        );

    /// <summary>
    /// The weights of the slopes that reach the fraction s of the step: Hermite's cubic plus a quartic that vanishes at
    /// both ends.
    /// </summary>
    private static double[] Interpolant(double s)
    {
        var endSlopes = new double[DenseWeights.Length];
        endSlopes[0] = 1 - s;
        endSlopes[^1] = -s;

        var weights = new double[DenseWeights.Length];
        for (int i = 0; i < weights.Length; i++)
        {
            double cubic = s * s * (3 - 2 * s) * Tableau.DormandPrince.Weights[i] + s * (1 - s) * endSlopes[i];
            weights[i] = cubic + s * s * (1 - s) * (1 - s) * DenseWeights[i];
        }

        return weights;
    }

    private void Validate(double from, IReadOnlyList<double> times)
    {
        if (!(Tolerance > 0))
        {
            throw new InputException(Invariant($"The integrator's tolerance must be positive, not {Tolerance}."));
        }

        for (int i = 0; i < times.Count; i++)
        {
            double previous = i == 0 ? from : times[i - 1];
            double advance = times[i] - previous;
            bool turnsBack = times[^1] >= from ? advance < 0 : advance > 0;
            if (!double.IsFinite(advance) || turnsBack)
            {
                throw new InputException(
                    Invariant($"Times to integrate to must be finite and lead away from {from} in order, ")
                        + Invariant($"but {times[i]} follows {previous}.")
                );
            }
        }
    }

    /// <summary>
    /// The largest root mean square of eᵢ / (1 + |yᵢ|) over a block; NaN if the state y is not finite.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double WorstBlock(ReadOnlySpan<double> error, double[] state)
    {
        double worst = 0;
        int first = 0;
        while (first < error.Length)
        {
            int size = Math.Min(Block, error.Length - first);
            double sum = 0;
            for (int i = first; i < first + size; i++)
            {
                double relative = error[i] / (1 + Math.Abs(state[i]));
                sum += double.IsFinite(state[i]) ? relative * relative : double.NaN;
            }

            worst = Math.Max(worst, sum / size);
            first += size;
        }

        return Math.Sqrt(worst);
    }
}
