using System.Buffers;
using System.Runtime.CompilerServices;

namespace Scvm.Baselines;

/// <summary>
/// The method sde: X ← X + b h + σ √h ξ for the Itô form of the equation, with mean-field terms estimated from the
/// cloud itself.
/// </summary>
internal sealed class EulerMaruyama : ParticleMethod
{
    // Uniform numbers come in blocks with a key each, so that threads can share the work.
    private const int Block = 8192;

    private readonly Boundary[] domain;
    private readonly Lazy<Kernel> kernel;

    // The pairs of uniform numbers that one particle takes in a step. Each gives two normal numbers.
    private readonly int pairs;

    public EulerMaruyama(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
        : base(problem, dynamics, options, seed)
    {
        domain = [.. problem.Domain];
        pairs = Math.Max(1, (dynamics.NoiseCount + 1) / 2);
        kernel = new(Compile);
    }

    public override double[][] First() => [Problem.Initial.Restrict(domain).SampleFlat(0, Count, KeyFor("start"))];

    protected override double? Move(double[][] live, int step, double time, double span, RandomKey key)
    {
        double[] cloud = live[0];
        int size = 2 * pairs * Count;
        var noise = key.Split("noise");
        var uniforms = ArrayPool<double>.Shared.Rent(size);
        Workers.For((size + Block - 1) / Block, block =>
        {
            int first = block * Block;
            Fill(uniforms.AsSpan(first, Math.Min(Block, size - first)), noise.Split(block));
        });
        var (groups, inputs) = NonlocalTerms.Estimate(Groups.One(Count, time), cloud, key.Split("forces"));
        kernel.Value.Run([span], groups, [.. inputs, uniforms], [cloud]);
        ArrayPool<double>.Shared.Return(uniforms);
        Fold(cloud);
        return null;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Fill(Span<double> uniforms, RandomKey key)
    {
        var stream = key.Open();
        foreach (ref double uniform in uniforms)
        {
            uniform = stream.NextUniform();
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Fold(double[] cloud)
    {
        for (int i = 0; i < domain.Length; i++)
        {
            if (domain[i] == Boundary.Free)
            {
                continue;
            }

            for (int k = i; k < cloud.Length; k += domain.Length)
            {
                cloud[k] = domain[i].Fold(cloud[k]);
            }
        }
    }

    private Kernel Compile()
    {
        // Box and Muller's transform runs in the vector lanes with the rest of the step.
        var span = Expr.Fresh(1);
        var uniforms = Expr.Fresh(2 * pairs);
        var radius = Expr.Sqrt(-2 * Expr.Log(uniforms.View(0, pairs)));
        var angle = 2 * Math.PI * uniforms.View(pairs, pairs);
        var normals = Expr.Stack(radius * Expr.Cos(angle), radius * Expr.Sin(angle));

        var drift = NonlocalTerms.Localise(Dynamics.ItoDrift) + NonlocalTerms.Extra;
        var noise = NonlocalTerms.Localise(Dynamics.Kick(normals));
        var next = Variables.Position(domain.Length) + span * drift + Expr.Sqrt(span) * noise;
        var signature = new Signature
        {
            Shared = [span],
            PerGroup = NonlocalTerms.PerGroup,
            PerPoint = [.. NonlocalTerms.PerPoint, uniforms],
            Outputs = [Reflected(next)],
        };
        return new(signature, Precision.Bits64);
    }

    /// <summary>
    /// No flux through a wall with normal n means bouncing along D n, which is the normal itself only if D is diagonal.
    /// </summary>
    private Expr Reflected(Expr next)
    {
        if (Dynamics.Diffusion is not { Columns: > 1 } full || !domain.Any(range => range.HasWall))
        {
            return next;
        }

        Expr Bounce(Boundary range, int i) =>
            range.HasWall ? 2 * (Expr.Clamp(next[i], range.Min, range.Max) - next[i]) : 0;
        var diffusion = NonlocalTerms.Localise(full);
        var diagonal = CompactMatrix.Diagonal(diffusion);
        var bounces = Expr.Stack([.. domain.Select(Bounce)]);
        return next + Expr.MatMul(diffusion, Expr.IfPositive(diagonal, bounces / diagonal, 0));
    }
}
