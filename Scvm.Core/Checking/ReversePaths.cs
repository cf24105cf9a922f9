namespace Scvm;

/// <summary>
/// Corrects a learned density q at given points, by paths that run backwards in time from them.
/// The learned velocity v implies a score ŝ through v = b − Dŝ. A path follows dY = (b + ∇·D − 2v)dτ + σ dW, and has
/// the weight q(t − τ, Y)·exp(−∫ŝ∘dY − ∫(ŝ·v + ∇·v)dτ). By the Feynman-Kac formula and Girsanov's theorem, the mean
/// weight is the true evolution of q(t − τ) up to t, whatever the network's error. From τ = t it is the true density.
/// If q is exact, the integrals are just the change of log q along the path and all weights are equal.
/// </summary>
internal sealed class ReversePaths
{
    // A step is this fraction of the shortest time scale of the paths.
    private const double StepFraction = 0.05;
    private const int MostSteps = 4000;

    private readonly Problem problem;
    private readonly Clock clock;
    private readonly double[] weights;
    private readonly Kernel step;
    private readonly Kernel toLocal;
    private readonly Kernel toGlobal;
    private readonly int normalCount;
    private readonly int d;

    public ReversePaths(Problem problem, Dynamics dynamics, Model model, double[] weights, Precision precision)
    {
        this.problem = problem;
        this.weights = weights;
        clock = model.Frame.Clock;
        d = problem.Dimension;
        normalCount = dynamics.NoiseCount;
        step = ReverseStep.Compile(problem, dynamics, model, precision);
        toLocal = CompileMap(Variables.Position(d), model.Local);
        toGlobal = CompileMap(model.Frame.Local, model.Frame.Position);
    }

    /// <summary>Why reverse paths cannot serve an equation, or null if they can.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics)
    {
        if (dynamics.Diffusion is not { } diffusion)
        {
            return "it has no noise";
        }

        if (dynamics.IsMeanField || dynamics.Callbacks.Count > 0)
        {
            return "its drift depends on the solution, or is a function";
        }

        if (SquareRootWall.Find(problem, dynamics).Length > 0)
        {
            return "its noise vanishes at a wall";
        }

        if (CompactMatrix.IsDiagonal(diffusion))
        {
            return null;
        }

        bool hasWall = problem.Domain.Any(range => range.HasWall);
        bool isUsable = IsSymmetricAndInvertible(diffusion, problem) && !hasWall;
        return isUsable ? null : "its diffusion matrix is singular, is not symmetric, or is oblique to a wall";
    }

    /// <summary>The log weights of some paths from each point, as points × paths.</summary>
    /// <param name="solution">The learned solution.</param>
    /// <param name="time">The time of the points.</param>
    /// <param name="points">The points, end to end. All lie within the walls.</param>
    /// <param name="paths">The number of paths from each.</param>
    /// <param name="correlationTimes">
    /// How far back to go, in units of the time in which paths forget where they were; infinite for the whole way.
    /// </param>
    /// <param name="key">The source of the noise.</param>
    public double[] LogWeights(
        ISolution solution,
        double time,
        double[] points,
        int paths,
        double correlationTimes,
        RandomKey key
    )
    {
        double phase = clock.PhaseAt(time);
        double[] z = RepeatEach(Map(toLocal, phase, points), paths);
        int count = z.Length / d;
        var logWeights = new double[count];
        var normals = new double[count * normalCount];
        var changes = new double[count];
        var rates = new double[2 * count];
        double span = phase / MostSteps;
        double shortest = span;
        for (int k = 0; phase > 0 && correlationTimes > 0; k++)
        {
            span = Math.Min(span, phase);
            NormalTable.Fill(normals, key.Split(k));
            step.Run(weights, Groups.One(count, phase, span), [z, normals], [z, changes, rates]);
            Spans.AddScaled<double>(logWeights, 1, changes);
            phase -= span;

            double forgetting = TrimmedMean(rates, 0);
            double stiffness = TrimmedMean(rates, 1);
            correlationTimes -= span * forgetting;

            // The steps begin short, and grow at most about fourfold each time.
            double fastestRate = Math.Max(1, Math.Max(forgetting, stiffness));
            span = Math.Clamp(StepFraction / fastestRate, shortest, 4 * span + shortest);
        }

        var law = solution.At(Math.Min(time, clock.TimeAt(phase)));
        return WithDensityAtEnds(logWeights, Points.Rows(Map(toGlobal, phase, z), d), law);
    }

    /// <summary>
    /// Tests D at the start's mean and half the final time, scaled to a unit diagonal to remove units.
    /// </summary>
    private static bool IsSymmetricAndInvertible(Expr diffusion, Problem problem)
    {
        int d = problem.Dimension;
        var x = Variables.Position(d);
        double[] values = diffusion.Evaluate((x, problem.Initial.Mean), (Variables.Time, [problem.Time / 2]));
        double Scaled(int i, int j) => values[i * d + j] / Math.Sqrt(values[i * d + i] * values[j * d + j]);

        var scaled = new double[d * d];
        bool isSymmetric = true;
        for (int i = 0; i < d; i++)
        {
            for (int j = 0; j < d; j++)
            {
                scaled[i * d + j] = Scaled(i, j);
                isSymmetric &= Math.Abs(Scaled(i, j) - Scaled(j, i)) < 1e-9;
            }
        }

        return isSymmetric && GaussJordan.Invert(scaled, d).Inverse.All(entry => Math.Abs(entry) < 1e6);
    }

    /// <summary>
    /// The mean of the first or the second of each path's two rates, without the largest twentieth. About a thousand
    /// evenly spaced paths stand for all.
    /// </summary>
    private static double TrimmedMean(double[] rates, int which)
    {
        int stride = 2 * Math.Max(1, rates.Length / 1024);
        double[] sorted = [.. rates.Where((rate, k) => k % stride == which && double.IsFinite(rate)).Order()];
        return sorted.Take(sorted.Length - sorted.Length / 20).DefaultIfEmpty(0).Average();
    }

    /// <summary>Compiles a change of coordinates that depends on the phase.</summary>
    private static Kernel CompileMap(Expr input, Expr output)
    {
        var signature = new Signature
        {
            PerGroup = [Clock.Phase],
            PerPoint = [input],
            Outputs = [output],
        };
        return new(signature, Precision.Bits64);
    }

    private double[] Map(Kernel map, double phase, double[] points)
    {
        var result = new double[points.Length];
        map.Run([], Groups.One(points.Length / d, phase), [points], [result]);
        return result;
    }

    private double[] RepeatEach(double[] points, int copies)
    {
        var repeated = new double[points.Length * copies];
        for (int k = 0; k < repeated.Length / d; k++)
        {
            Array.Copy(points, k / copies * d, repeated, k * d, d);
        }

        return repeated;
    }

    /// <summary>
    /// Completes each log weight by log q at the path's end. A path that was thrown out of the finite numbers went
    /// where there is no mass, and has no weight.
    /// </summary>
    private double[] WithDensityAtEnds(double[] logWeights, double[][] ends, ILaw law)
    {
        bool IsFinite(int path) => Spans.AreFinite(ends[path]) && double.IsFinite(logWeights[path]);
        double[] FoldedEnd(int path) => [.. ends[path].Zip(problem.Domain, (value, range) => range.Fold(value))];
        int[] finite = [.. Enumerable.Range(0, ends.Length).Where(IsFinite)];
        double[] logDensities = law.LogDensity([.. finite.Select(FoldedEnd)]);

        var result = new double[ends.Length];
        Array.Fill(result, double.NegativeInfinity);
        foreach (var (path, logDensity) in finite.Zip(logDensities))
        {
            result[path] = logWeights[path] + logDensity;
        }

        return result;
    }
}
