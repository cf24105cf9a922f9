using System.Collections.Concurrent;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Answers queries about a model with given weights. Each query compiles what it needs when it is first made.
/// Queries come in the problem's x and time, while the flow moves in the frame's coordinates z and the clock's phase.
/// </summary>
internal sealed class LearnedFlow(Problem problem, Model model, double[] weights, Precision precision) : IFlow
{
    // Points go through the integrator this many at a time. That bounds the memory, and keeps one hard point from
    // slowing all the others.
    private const int ChunkSize = 1024;

    private readonly ConcurrentDictionary<object, object> compiled = new();
    private readonly Boundary[] domain = [.. problem.Domain];
    private readonly Tracing tracing = new(precision, Divergence.Exact, precision == Precision.Bits32 ? 1e-5 : 1e-8);
    private readonly Frame frame = model.Frame;
    private readonly int d = problem.Dimension;

    private Distribution Start => model.Start;

    private Expr X => Variables.Position(d);

    /// <summary>
    /// Whether the flow begins after a first step in closed form, which spreads a point or a sharp edge.
    /// </summary>
    private bool HasFirstStep => frame.Clock.Start > 0;

    public ILaw At(double time) =>
        time == 0 && HasFirstStep ? problem.Initial.Restrict(domain) : new Law(this, PhaseAt(time));

    public double[][] Velocity(double time, double[][] points) => Query("velocity", time, points, VelocityAt);

    public double[][] Score(double time, double[][] points) => Query("score", time, points, ScoreAt);

    public double[][] Push(double time, double[][] starts)
    {
        RequireFlowMap();
        return Query("flow map", time, starts, (phase, x) => Positions(x, [phase])[0]);
    }

    public double[][] Pull(double time, double[][] points)
    {
        RequireFlowMap();
        return Query("inverse flow map", time, points, (phase, x) => Folded(Origins(phase, x)));
    }

    public double[][][] Paths(double[] times, int count, RandomKey key)
    {
        double[] phases = [.. times.Select(time => time == 0 ? 0 : PhaseAt(time))];
        PathRequest.Check(times, count, problem);

        // Each chunk holds its positions at every time.
        List<double[][]> chunks = [];
        for (long first = 0; first < count; first += ChunkSize)
        {
            int length = (int)Math.Min(ChunkSize, count - first);
            chunks.Add(Positions(Start.SampleFlat(first, length, key), phases));
        }

        double[][] PointsAt(double time, int k) =>
            time == 0 && HasFirstStep
                ? At(0).Sample(count, key)
                : [.. chunks.SelectMany(chunk => Points.Rows(chunk[k], d))];
        return [.. times.Select(PointsAt)];
    }

    private static double[] Finite(string what, double[] values) =>
        Spans.AreFinite(values)
            ? values
            : throw new NumericalException(
                $"The {what} is not finite at one of the points: it lies too far from the solution's mass."
            );

    private double PhaseAt(double time)
    {
        if (TimeRange.Checked(time, problem.Time) < frame.Clock.Start)
        {
            throw new InputException(
                Invariant($"The time {time} lies within the closed-form first step, ")
                    + Invariant($"which ends at {frame.Clock.Start:R}. Ask for a later time, or solve a shorter span.")
            );
        }

        return frame.Clock.PhaseAt(time);
    }

    private void RequireFlowMap()
    {
        if (HasFirstStep)
        {
            throw new InputException(
                "No map spreads a point or a sharp edge, so this solution has no flow map from time 0. "
                    + "Use its paths instead."
            );
        }
    }

    /// <summary>
    /// Checks a query, and answers it chunk by chunk. The answer takes the phase and points that lie end to end.
    /// </summary>
    private double[][] Query(string what, double time, double[][] points, Func<double, double[], double[]> answer)
    {
        double phase = PhaseAt(time);
        var flat = Points.Flatten(points, d);
        int outside = Array.FindIndex(points, IsOutside);
        if (outside >= 0)
        {
            throw new InputException($"Point {outside + 1} lies outside the walls, where the {what} is not defined.");
        }

        return [.. flat.Chunk(ChunkSize * d).SelectMany(chunk => Points.Rows(Finite(what, answer(phase, chunk)), d))];
    }

    private bool IsOutside(double[] point) => !Confinement.Admits(domain, point);

    private double[] VelocityAt(double phase, double[] points) =>
        Evaluate("velocity", X, () => model.Velocity.Substitute(frame.Local, model.Local), phase, points);

    /// <summary>Finds where the points came from, and carries the start's score forwards from there.</summary>
    private double[] ScoreAt(double phase, double[] points)
    {
        double[] origins = Origins(phase, points);
        if (Array.Exists(StartingLogDensity(origins), double.IsNegativeInfinity))
        {
            throw new InputException("A point lies where the solution has no mass, so it has no score.");
        }

        var particle = new Particle(d, HasScore: true);
        double[] carried = Follow(particle, origins, [phase]);
        return Evaluate("score", particle.Variable, () => frame.GlobalGradient(particle.Score), phase, carried);
    }

    private double[][] Sample(double phase, int count, RandomKey key)
    {
        double[][] Push(double[][] starts) => Points.Rows(Positions(Points.Flatten(starts, d), [phase])[0], d);
        return [.. Start.Sample(count, key).Chunk(ChunkSize).SelectMany(Push)];
    }

    private double[] LogDensity(double phase, double[][] points)
    {
        // Flattening refuses malformed points. A point outside the walls keeps the density 0.
        var result = new double[points.Length];
        Points.Flatten(points, d);
        Array.Fill(result, double.NegativeInfinity);
        var inside = Enumerable.Range(0, points.Length).Where(i => !IsOutside(points[i]));
        foreach (int[] chunk in inside.Chunk(ChunkSize))
        {
            double[] values = LogDensityInside(phase, [.. chunk.SelectMany(i => points[i])]);
            for (int k = 0; k < chunk.Length; k++)
            {
                result[chunk[k]] = values[k];
            }
        }

        return result;
    }

    /// <summary>
    /// Follows points back to the start. With L the frame's matrix, the density in z is p det L. So a particle that
    /// sets out with the entry log det L arrives with log p₀ − log p + log det L₀, which gives log p.
    /// </summary>
    private double[] LogDensityInside(double phase, double[] points)
    {
        var particle = new Particle(d, HasDensity: true);
        double[] ends = Evaluate("end", X, () => Expr.Stack(model.Local, frame.LogVolume), phase, points);
        double[] starts = Backward(particle).Retrace(weights, ends, phase);

        Expr Origin() => frame.Position.Substitute(frame.Local, particle.Position);
        double[] atStart = StartingLogDensity(Folded(Evaluate("origin", particle.Variable, Origin, 0, starts)));

        Expr Change() => frame.LogVolume - particle.LogDensity;
        double[] changes = Finite("density", Evaluate("change", particle.Variable, Change, 0, starts));
        return [.. atStart.Zip(changes, (logDensity, change) => logDensity + change)];
    }

    private double[] StartingLogDensity(double[] points) => Start.LogDensity(Points.Rows(points, d));

    /// <summary>Where the paths through these points began.</summary>
    private double[] Origins(double phase, double[] points)
    {
        double[] z = Evaluate("local", X, () => model.Local, phase, points);
        return ToGlobal(0, Backward(new(d)).Retrace(weights, z, phase));
    }

    /// <summary>For each phase, the positions of the paths from these starts, end to end.</summary>
    private double[][] Positions(double[] starts, double[] phases)
    {
        double[] paths = Follow(new(d), starts, phases);
        return [.. phases.Zip(paths.Chunk(starts.Length), ToGlobal)];
    }

    private double[] ToGlobal(double phase, double[] z) =>
        Finite("position", Folded(Evaluate("position", frame.Local, () => frame.Position, phase, z)));

    /// <summary>Carries particles from these starts, and gives them in z as phases × points × entries.</summary>
    private double[] Follow(Particle particle, double[] starts, double[] phases)
    {
        double[] particles = Evaluate(("start", particle), X, () => model.StartingParticle(particle), 0, starts);
        var paths = new double[phases.Length * particles.Length];
        var tracer = Compiled(("forward", particle), () => model.Flow.Forward(particle, tracing));
        tracer.Trace(weights, particles, phases, paths, 1, default);
        return paths;
    }

    private IRetracer Backward(Particle particle) =>
        Compiled(("backward", particle), () => model.Flow.Backward(particle, tracing));

    /// <summary>Wraps periodic variables, and takes back the integrator's own error at a wall.</summary>
    private double[] Folded(double[] points)
    {
        for (int k = 0; k < points.Length; k++)
        {
            points[k] = domain[k % d].Fold(points[k]);
        }

        return points;
    }

    /// <summary>
    /// Evaluates a function of the phase and one input at many values, in double precision. It is built and compiled
    /// only the first time that its name is used.
    /// </summary>
    private double[] Evaluate(object name, Expr input, Func<Expr> output, double phase, double[] values)
    {
        var function = Compiled(name, () => Compile(input, output()));
        int count = values.Length / input.Size;
        var results = new double[count * function.OutputSize];
        function.Kernel.Run(weights, Groups.One(count, phase), [values], [results]);
        return results;
    }

    private PointFunction Compile(Expr input, Expr output)
    {
        var signature = new Signature
        {
            Shared = model.Flow.Weights,
            PerGroup = [Clock.Phase],
            PerPoint = [input],
            Outputs = [output],
        };
        return new(new Kernel(signature, Precision.Bits64), output.Size);
    }

    private T Compiled<T>(object name, Func<T> compile)
        where T : class => (T)compiled.GetOrAdd(name, _ => compile());

    private sealed record PointFunction(Kernel Kernel, int OutputSize);

    private sealed class Law(LearnedFlow flow, double phase) : ILaw
    {
        public int Dimension => flow.d;

        public double[][] Sample(int count, RandomKey key) => flow.Sample(phase, count, key);

        public double[] LogDensity(double[][] points) => flow.LogDensity(phase, points);
    }
}
