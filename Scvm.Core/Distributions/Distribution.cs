using System.Buffers;

namespace Scvm;

/// <summary>
/// An immutable probability distribution given as data: a start, a target or a keyframe. Two that are built alike are
/// equal.
/// </summary>
/// <example>
/// <code>
/// var law = Distribution.Gaussian(mean: [1, 0], covariance: 0.25);
/// double[][] draws = law.Sample(100, key);
/// double[] logDensities = law.LogDensity(draws);
/// </code>
/// </example>
public abstract partial class Distribution : ILaw, IEquatable<Distribution>
{
    private const int MomentDraws = 1 << 16;
    private readonly Lazy<(double[] Mean, double[][] Covariance)> moments;
    private readonly Lazy<Func<double[], double[]>> logDensity;

    private protected Distribution(int dimension)
    {
        Dimension = dimension;
        moments = new(ComputeMoments);
        logDensity = new(() => Compile(LogDensityAt(Variables.Position(dimension)), dimension));
    }

    /// <inheritdoc/>
    public int Dimension { get; }

    /// <summary>False for a point, and for a cloud of bandwidth 0.</summary>
    internal virtual bool HasDensity => true;

    /// <summary>The location, if all the mass is at one point.</summary>
    internal virtual double[]? Atom => null;

    /// <summary>How many uniforms <see cref="Transform"/> takes for one point; at least 1.</summary>
    internal virtual int UniformCount => Dimension;

    /// <summary>
    /// Exact where there is a formula, and otherwise from many balanced draws. The caller must not change it.
    /// </summary>
    internal double[] Mean => moments.Value.Mean;

    /// <inheritdoc cref="Mean"/>
    internal double[][] Covariance => moments.Value.Covariance;

    /// <summary>
    /// What was decided on the user's behalf, as sentences for a summary. For a formula, asking normalises it.
    /// </summary>
    internal virtual IReadOnlyList<string> Notes => ToData().Notes;

    /// <inheritdoc/>
    public double[][] Sample(int count, RandomKey key)
    {
        int most = Array.MaxLength / Dimension;
        if (count < 0 || count > most)
        {
            throw new InputException(
                FormattableString.Invariant($"The number of draws must be from 0 to {most}, not {count}.")
            );
        }

        return Scvm.Points.Rows(SampleFlat(0, count, key), Dimension);
    }

    /// <inheritdoc/>
    public double[] LogDensity(double[][] points) => LogDensityFlat(Scvm.Points.Flatten(points, Dimension));

    /// <inheritdoc/>
    public bool Equals(Distribution? other) =>
        ReferenceEquals(this, other) || (other is not null && ToData().Equals(other.ToData()));

    /// <inheritdoc/>
    public sealed override bool Equals(object? obj) => Equals(obj as Distribution);

    /// <inheritdoc/>
    public sealed override int GetHashCode() => ToData().GetHashCode();

    /// <summary>The kind of distribution and its dimension.</summary>
    public sealed override string ToString() =>
        $"{ToData().Origin ?? ToData().Type} in {Dimension} dimension{(Dimension == 1 ? "" : "s")}";

    /// <summary>All that is needed to rebuild this distribution, without any file that it came from.</summary>
    internal abstract DistributionData ToData();

    /// <summary>The normalised log density: minus infinity outside the support, with a finite gradient there.</summary>
    internal abstract Expr LogDensityAt(Expr x);

    /// <summary>The log density at points laid end to end.</summary>
    internal double[] LogDensityFlat(double[] points) => logDensity.Value(points);

    /// <summary>The gradient of the log density. It needs no normalising constant.</summary>
    internal virtual Expr ScoreAt(Expr x) => Derivative.Grad(LogDensityAt, x);

    /// <summary>
    /// Maps rows of <see cref="UniformCount"/> uniforms in (0, 1) to rows of points, as smoothly as the law allows.
    /// </summary>
    internal void Transform(ReadOnlyMemory<double> uniforms, Memory<double> points) =>
        Workers.ForRuns(points.Length / Dimension, Dimension, (first, end) =>
        {
            int width = UniformCount;
            for (int i = first; i < end; i++)
            {
                Place(uniforms.Span.Slice(i * width, width), points.Span.Slice(i * Dimension, Dimension));
            }
        });

    /// <summary><see cref="Transform"/> for one point.</summary>
    internal abstract void Place(ReadOnlySpan<double> uniforms, Span<double> point);

    /// <summary>
    /// A balanced batch: every point has this law, but they are not independent. They are those of the key's sequence
    /// from the number <paramref name="first"/> on.
    /// </summary>
    internal void Draw(Memory<double> points, RandomKey key, int first = 0)
    {
        int size = points.Length / Dimension * UniformCount;
        double[] uniforms = ArrayPool<double>.Shared.Rent(size);
        Sobol.Fill(uniforms.AsSpan(0, size), UniformCount, key, first);
        Transform(uniforms, points);
        ArrayPool<double>.Shared.Return(uniforms);
    }

    /// <summary>
    /// Independent draws, end to end, numbered from <paramref name="first"/>. Each depends only on the key and its
    /// number.
    /// </summary>
    internal double[] SampleFlat(long first, int count, RandomKey key)
    {
        var points = new double[count * Dimension];
        SampleInto(points, first, key);
        return points;
    }

    /// <summary><see cref="SampleFlat"/> into memory of the caller's.</summary>
    internal virtual void SampleInto(Memory<double> points, long first, RandomKey key) =>
        Workers.ForRuns(points.Length / Dimension, Dimension, (from, end) =>
        {
            var uniforms = ArrayPool<double>.Shared.Rent(UniformCount);
            for (int i = from; i < end; i++)
            {
                var stream = key.Split(first + i).Open();
                var point = points.Span.Slice(i * Dimension, Dimension);
                PlaceRandomly(ref stream, uniforms.AsSpan(0, UniformCount), point);
            }

            ArrayPool<double>.Shared.Return(uniforms);
        });

    /// <summary>One independent draw. The scratch space holds its <see cref="UniformCount"/> uniforms.</summary>
    internal void PlaceRandomly(ref RandomStream stream, scoped Span<double> scratch, Span<double> point)
    {
        foreach (ref double uniform in scratch)
        {
            uniform = stream.NextUniform();
        }

        Place(scratch, point);
    }

    /// <summary>
    /// This law cut off at walls, renormalised, and wrapped round periodic variables. A later domain replaces an
    /// earlier one.
    /// </summary>
    internal Distribution Restrict(IReadOnlyList<Boundary> domain)
    {
        if (domain.Count != Dimension)
        {
            throw new InputException($"The domain has {domain.Count} variables, but the distribution has {Dimension}.");
        }

        return Boundary.AreFree(domain) ? this : Confine([.. domain]);
    }

    /// <summary>
    /// A uniform box after diffusing by these variances, which gives it a score. Every other law stays as it is.
    /// </summary>
    internal virtual Distribution Blur(double[] variances) => this;

    /// <summary>A scalar function of the position, evaluated on points laid end to end.</summary>
    internal static Func<double[], double[]> Compile(Expr function, int dimension)
    {
        var compiled = new CompiledFunction([Variables.Position(dimension)], function);
        return points => compiled.EvaluateFlat(points);
    }

    /// <summary><see cref="Restrict"/> for a domain that has a wall or a periodic variable.</summary>
    private protected virtual Distribution Confine(Boundary[] domain) => new ConfinedLaw(this, domain);

    private protected virtual (double[] Mean, double[][] Covariance) ComputeMoments()
    {
        var points = new double[MomentDraws * Dimension];
        Draw(points, new RandomKey(0));
        return new WeightedPoints(points, Dimension).Moments();
    }
}
