using static System.FormattableString;

namespace Scvm;

/// <summary>Finds steps that suit an equation at each time, from the local errors of a small pilot cloud.</summary>
internal sealed class LocalStepControl(Problem problem, Dynamics dynamics, StepKernel kernel)
{
    private const int PilotPaths = 1024;

    // A step is accepted up to this multiple of the longest that the tolerances allow.
    private const double MostExcess = 1.5;
    private const int LeastAutonomousSteps = 12;

    // The drift may change a kick of the noise by this share in one step. A variance is then off by under 1%.
    private const double SplittingTolerance = 0.2;

    // The drift's own error in one step, as a share of the cloud's spread, and as a share of a kick.
    private const double DriftTolerance = 1e-5;
    private const double DriftToleranceInKicks = 1e-3;

    // A step knows only the nearest wall, so a kick must stay well short of the other one.
    private const double LongestKickBetweenWalls = 0.07;

    // No variable needs to be resolved more finely than this share of its spread.
    private const double FinestDetail = 0.03;

    private readonly int d = problem.Dimension;

    // The largest size that each variable has had on the first path.
    private readonly double[] largestSizes = new double[problem.Dimension];

    // Against infinite scales, the kernel takes no step to be unstable.
    private readonly double[] unguarded = [.. Enumerable.Repeat(double.PositiveInfinity, problem.Dimension)];

    /// <summary>The steps, with single precision if that resolves the cloud at every time.</summary>
    /// <exception cref="NumericalException">The solution explodes, or needs more steps than are allowed.</exception>
    public StepPlan Plan(double longestStep, int mostSteps, CancellationToken cancellation)
    {
        var key = new RandomKey(0).Split("pilot");
        double[] cloud = problem.Initial.Restrict(problem.Domain).SampleFlat(0, PilotPaths, key);
        double[] firstSizes = Distances(cloud, new double[cloud.Length]);
        double[] scales = Spreads(cloud);
        var normals = new double[PilotPaths * kernel.NormalCount];
        double longest = Math.Min(longestStep, problem.Time / LeastSteps(problem, dynamics));
        double step = longest;
        bool fitsSingle = problem.Time is > 1e-6 and < 1e6 && !kernel.HasSquareRootWall;
        double survival = 1;
        List<double> times = [0];
        for (int attempt = 0; times[^1] < problem.Time; attempt++)
        {
            cancellation.ThrowIfCancellationRequested();
            double time = times[^1];

            // A step is stretched by up to 1% rather than leave a sliver for the next.
            double end = time + 1.01 * step >= problem.Time ? problem.Time : time + step;
            NormalTable.Fill(normals, key.Split(times.Count));
            var (moved, excess) = Try(cloud, time, end - time, normals, times.Count);
            if (kernel.Absorption is { } absorption && !double.IsNaN(excess))
            {
                double[] shares = absorption.Remove(cloud, moved, time, end, key.Split(times.Count));
                excess = Math.Max(excess, Math.Sqrt(shares.Sum() / Absorption.MostShare(survival)));
                if (excess <= MostExcess)
                {
                    survival *= 1 - absorption.Removed(shares);
                }
            }

            if (excess <= MostExcess)
            {
                cloud = moved;
                times.Add(end);
                for (int i = 0; i < d; i++)
                {
                    largestSizes[i] = Math.Max(largestSizes[i], Math.Abs(cloud[i]));
                }

                double[] spreads = Spreads(cloud);
                scales = [.. scales.Zip(spreads, Math.Max)];

                // A start at a point is always too narrow at first, so the earliest times do not count.
                fitsSingle &= end < problem.Time / 100 || FitsSinglePrecision(cloud, spreads);
            }

            double factor = double.IsNaN(excess) ? 0.2 : Math.Clamp(0.95 / excess, 0.2, 2);
            step = Math.Min(longest, (end - time) * factor);
            if (step < 1e-13 * problem.Time || attempt > mostSteps)
            {
                throw Failure(cloud, firstSizes, time, double.IsNaN(excess), step);
            }
        }

        return new([.. times], scales, fitsSingle ? Precision.Bits32 : Precision.Bits64, StepError: 0);
    }

    /// <summary>The cloud after a step, and the step's length over the longest that the tolerances allow.</summary>
    private (double[] Moved, double Excess) Try(double[] cloud, double time, double span, double[] normals, int turn)
    {
        var field = kernel.MeanFieldOf(cloud, time, turn);
        var strang = kernel.Stages([time, time + span]);
        double[] Apply(double[] points, params SplitStage[] stages) =>
            kernel.Apply(points, stages, normals, field, unguarded);
        double[] moved = Apply(cloud, strang);
        if (!Spans.AreFinite(moved))
        {
            return (moved, double.NaN);
        }

        // Taking the noise first differs from Strang's order by half of what the drift does to a kick.
        var driftAlone = new SplitStage(time, DriftBefore: span, Noise: 0);
        double[] kicked = Apply(cloud, new SplitStage(time, DriftBefore: 0, Noise: span));
        double[] kicks = Distances(kicked, cloud);
        double[] splittingErrors = Distances(moved, Apply(kicked, driftAlone));

        // The drift's own error is the difference between one step and two half steps.
        double[] halves = Apply(cloud, new(time, span / 2, 0), new(time + span / 2, span / 2, 0));
        double[] driftErrors = Distances(halves, Apply(cloud, driftAlone));

        // That of a mean field is the difference between holding it at the step's start and at its end.
        var fieldErrors = new double[d];
        if (kernel.IsMeanField)
        {
            var laterField = kernel.MeanFieldOf(moved, time + span, turn);
            fieldErrors = Distances(moved, kernel.Apply(cloud, strang, normals, laterField, unguarded));
        }

        // Errors in many variables add up in the density.
        double tolerance = SplittingTolerance * Math.Min(1, Math.Pow(4.0 / d, 0.25));
        double[] spreads = Spreads(moved);
        double[] earlier = Spreads(cloud);

        // Each error is raised to the power that makes it grow about in proportion to the step.
        double excess = 0;
        for (int i = 0; i < d; i++)
        {
            double detail = double.Hypot(kicks[i], FinestDetail * spreads[i]);
            bool hasNoise = kicks[i] > 1e-9 * spreads[i];
            if (hasNoise)
            {
                excess = Math.Max(excess, 2 * splittingErrors[i] / detail / tolerance);
            }

            if (problem.Domain[i].HasWall)
            {
                double reach = TypicalMove(cloud, kicked, i);
                excess = Math.Max(excess, Math.Pow(reach / LongestKickBetweenWalls / problem.Domain[i].Length, 2));
            }

            double allowed = DriftTolerance * spreads[i] + DriftToleranceInKicks * kicks[i];
            excess = Math.Max(excess, fieldErrors[i] / detail / tolerance);
            excess = Math.Max(excess, Math.Pow(driftErrors[i] / allowed, 0.25));

            // An unstable step inflates the spread, against which its own errors would then look small.
            bool hasBurst = kicks[i] > 0 && spreads[i] > 1e3 * (earlier[i] + kicks[i]);
            excess = Math.Max(excess, hasBurst ? 5 : 0);
        }

        return (moved, excess);
    }

    /// <summary>
    /// Each variable's root mean square difference between two clouds. Beside a square-root wall a path jumps now and
    /// then when its start changes a little, which is no error, so there it is the mean absolute difference.
    /// </summary>
    private double[] Distances(double[] first, double[] second)
    {
        var sums = new double[d];
        var domain = problem.Domain;
        for (int i = 0; i < d; i++)
        {
            double period = domain[i].IsPeriodic ? domain[i].Length : 0;
            for (int k = i; k < first.Length; k += d)
            {
                double gap = period > 0 ? Math.IEEERemainder(first[k] - second[k], period) : first[k] - second[k];
                sums[i] += kernel.HasSquareRootWall ? Math.Abs(gap) : gap * gap;
            }
        }

        return [.. sums.Select(sum => kernel.HasSquareRootWall ? sum / PilotPaths : Math.Sqrt(sum / PilotPaths))];
    }

    /// <summary>The root mean square move of one variable, over the paths that move at all.</summary>
    private double TypicalMove(double[] before, double[] after, int variable)
    {
        var moves = Enumerable.Range(0, PilotPaths).Select(k => after[k * d + variable] - before[k * d + variable]);
        return Math.Sqrt(moves.Where(move => move != 0).DefaultIfEmpty(0).Average(move => move * move));
    }

    /// <summary>
    /// Each variable's spread, but never so little that rounding errors would count against it. Where all paths
    /// coincide, a small share of the variable's size stands in for it.
    /// </summary>
    private double[] Spreads(double[] cloud)
    {
        // The gap between two independent paths has √2 times the spread. Unlike a variance, it also serves on a circle.
        double[] neighbours = [.. cloud.AsSpan(d), .. cloud.AsSpan(0, d)];
        double[] gaps = Distances(cloud, neighbours);
        var spreads = new double[d];
        for (int i = 0; i < d; i++)
        {
            double size = Math.Max(largestSizes[i], Math.Abs(cloud[i])) + 1e-140;
            spreads[i] = gaps[i] > 0 ? Math.Max(gaps[i] / Math.Sqrt(2), 1e-7 * size) : 1e-3 * size;
        }

        return spreads;
    }

    /// <summary>Whether every variable has a spread of moderate size, and lies within 300 spreads of 0.</summary>
    private static bool FitsSinglePrecision(double[] cloud, double[] spreads)
    {
        bool Fits(int i) => spreads[i] is > 1e-5 and < 1e5 && Math.Abs(cloud[i]) < 300 * spreads[i];
        return Enumerable.Range(0, spreads.Length).All(Fits);
    }

    /// <summary>The number of equal steps that no pulse in the coefficients can hide between.</summary>
    public static int LeastSteps(Problem problem, Dynamics dynamics)
    {
        try
        {
            var start = problem.Initial.Restrict(problem.Domain);
            return Traits.IsDriven(dynamics)
                ? TimeResolution.Steps(dynamics, start, Clock.Uniform(0, problem.Time))
                : LeastAutonomousSteps;
        }
        catch (InputException)
        {
            // What is too fast for a learned flow only needs more steps here.
            return 1 << 14;
        }
    }

    private NumericalException Failure(double[] cloud, double[] firstSizes, double time, bool isUndefined, double step)
    {
        double[] sizes = Distances(cloud, new double[cloud.Length]);
        int worst = Enumerable.Range(0, d).MaxBy(i => sizes[i] / Math.Max(firstSizes[i], 1e-300));
        string when = Invariant($"t = {time:G3}");
        double firstSize = firstSizes[worst] == 0 ? 1 : firstSizes[worst];
        if (sizes[worst] > 1e4 * firstSize)
        {
            return new(
                $"The solution explodes: {problem.Names[worst]} runs off to infinity by {when}. "
                    + "Check the drift's sign and growth, or shorten the time."
            );
        }

        if (isUndefined)
        {
            string advice = problem.Domain.Contains(Boundary.Free)
                ? " If a variable must stay in a range, give it a domain."
                : "";
            return new($"The drift or the noise is not a number where the mass has moved by {when}.{advice}");
        }

        return new(
            Invariant($"The equation is too stiff or too singular to simulate: at {when} it needs steps of {step:G2}."),
            new StiffnessException()
        );
    }
}
