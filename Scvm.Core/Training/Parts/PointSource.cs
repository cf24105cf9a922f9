using System.Buffers;

namespace Scvm;

/// <summary>Where a batch's starting points come from, and how its times are spread.</summary>
/// <example><code>var training = Training.Default with { Points = PointSource.Independent };</code></example>
public sealed class PointSource
{
    // The importance of a point in the furthest tail is 1 − TailBias, a thousandth.
    private const double TailBias = 0.999;

    private readonly Action<Distribution, Memory<double>, BatchKey> draw;

    private PointSource(Action<Distribution, Memory<double>, BatchKey> draw) => this.draw = draw;

    /// <summary>The paper's: independent points, and times that are spread evenly.</summary>
    public static PointSource Independent { get; } = new(DrawIndependently);

    /// <summary>
    /// The default: one scrambled Sobol sequence for the whole run, with more points in the tails in one dimension. The
    /// times are graded towards the start, where the solution changes fastest.
    /// </summary>
    public static PointSource Balanced { get; } = new(DrawFromSequence) { HasGradedTimes = true, FavoursTails = true };

    /// <summary>Whether the clock is <see cref="FrameChoice.GradedClock"/>, and not uniform.</summary>
    internal bool HasGradedTimes { get; private init; }

    /// <summary>Whether to use <see cref="DrawTailHeavy"/> where that is possible.</summary>
    internal bool FavoursTails { get; private init; }

    /// <summary>Starting points of your own, at graded times.</summary>
    /// <param name="draw">
    /// A pure function of the starting law, a count and a key. Each point that it gives must follow that law, but they
    /// need not be independent.
    /// </param>
    /// <example><code>var points = PointSource.Create((law, count, own) => law.Sample(count, own));</code></example>
    public static PointSource Create(Func<Distribution, int, RandomKey, double[][]> draw)
    {
        void Fill(Distribution law, Memory<double> points, BatchKey key)
        {
            int count = points.Length / law.Dimension;
            var drawn = draw(law, count, key.Own.Split("points"));
            if (drawn.Length != count)
            {
                throw new InputException($"Your source of points gave {drawn.Length} points, but {count} are needed.");
            }

            Points.Flatten(drawn, law.Dimension).CopyTo(points);
        }

        return new(Fill) { HasGradedTimes = true };
    }

    /// <summary>
    /// Draws from a one-dimensional law with more points in both tails, each of which counts for less. The few
    /// particles that a flow presses against a wall or drags far out have the largest gradients, and would otherwise be
    /// seen too seldom. The importances have mean 1.
    /// </summary>
    internal static void DrawTailHeavy(Distribution law, Memory<double> points, Span<double> importances, BatchKey key)
    {
        var uniforms = ArrayPool<double>.Shared.Rent(importances.Length);
        var (sequence, first) = key.Stretch(importances.Length);
        Sobol.Fill(uniforms.AsSpan(0, importances.Length), 1, sequence, first);
        for (int i = 0; i < importances.Length; i++)
        {
            // The quantile is u − bias·sin(2πu)/2π, and the importance is its slope.
            var (sine, cosine) = Math.SinCos(2 * Math.PI * uniforms[i]);
            uniforms[i] = Math.Clamp(uniforms[i] - TailBias * sine / (2 * Math.PI), 1e-15, 1 - 1e-15);
            importances[i] = 1 - TailBias * cosine;
        }

        law.Transform(uniforms, points);
        ArrayPool<double>.Shared.Return(uniforms);
    }

    /// <summary>Fills rows of points that all count alike.</summary>
    internal void Draw(Distribution law, Memory<double> points, BatchKey key) => draw(law, points, key);

    /// <summary>
    /// Draws one phase from each of equal strata. The paper's are independent. Graded ones share their place within the
    /// stratum, since evenly spaced phases integrate a smooth loss more exactly, and make no Runge-Kutta step too long.
    /// </summary>
    internal void DrawPhases(double[] phases, RandomKey key)
    {
        var stream = key.Open();
        double place = stream.NextUniform();
        for (int i = 0; i < phases.Length; i++)
        {
            phases[i] = (i + place) / phases.Length;
            if (!HasGradedTimes)
            {
                place = stream.NextUniform();
            }
        }
    }

    private static void DrawIndependently(Distribution law, Memory<double> points, BatchKey key) =>
        law.SampleInto(points, 0, key.Own.Split("points"));

    private static void DrawFromSequence(Distribution law, Memory<double> points, BatchKey key)
    {
        var (sequence, first) = key.Stretch(points.Length / law.Dimension);
        law.Draw(points, sequence, first);
    }
}
