using System.Buffers;

namespace Scvm;

/// <summary>
/// Moves a cloud of paths through given times, on all threads. The result does not depend on their number.
/// </summary>
/// <param name="kernel">The step.</param>
/// <param name="scales">Each variable's largest spread, against which a step counts as unstable.</param>
internal sealed class Stepper(StepKernel kernel, double[] scales)
{
    // A block of paths takes this many steps at once, so that its normal numbers stay in the cache.
    private const int StepsAtOnce = 32;

    // A path that strays into a stiff place repeats its steps, each cut into this many, and so on at most three times.
    private const int Subdivision = 16;
    private const int MostSubdivisions = 3;

    // A mean field repeats one step of the whole cloud, which costs more, so it is cut into fewer.
    private const int MeanFieldSubdivision = 4;

    private readonly int d = kernel.Dimension;

    private int BlockSize => kernel.NormalCount <= 8 ? 256 : 64;

    /// <summary>Moves the cloud in place from the first time to the last.</summary>
    /// <param name="cloud">The points, end to end.</param>
    /// <param name="times">The ends of the steps.</param>
    /// <param name="key">The source of the noise.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <param name="isCoarse">
    /// Whether each step takes the noise that two half steps would take with this key, so that the two can be compared.
    /// </param>
    /// <exception cref="NumericalException">A path leaves the finite numbers, however short its steps are.</exception>
    public void Advance(
        double[] cloud,
        double[] times,
        RandomKey key,
        CancellationToken cancellation,
        bool isCoarse = false
    )
    {
        if (kernel.IsMeanField)
        {
            AdvanceTogether(cloud, times, key, isCoarse, cancellation);
            return;
        }

        int count = cloud.Length / d;
        Workers.For((count + BlockSize - 1) / BlockSize, block =>
        {
            cancellation.ThrowIfCancellationRequested();
            var paths = cloud.AsSpan(block * BlockSize * d, Math.Min(BlockSize, count - block * BlockSize) * d);
            AdvanceBlock(paths, times, key.Split(block), isCoarse, depth: 0);
        });
    }

    /// <summary>The ends of the steps, after each has been cut into equal parts.</summary>
    public static double[] Subdivided(ReadOnlySpan<double> times, int parts)
    {
        var finer = new double[(times.Length - 1) * parts + 1];
        for (int k = 0; k + 1 < finer.Length; k++)
        {
            var (step, part) = Math.DivRem(k, parts);
            finer[k] = times[step] + (times[step + 1] - times[step]) * part / parts;
        }

        finer[^1] = times[^1];
        return finer;
    }

    private static NumericalException Failure(double time) =>
        new(
            FormattableString.Invariant($"A simulated path leaves the finite numbers by t = {time:G3}. ")
                + "Either the solution explodes, or the drift or the noise is not a number where the path went."
        );

    /// <summary>The normal numbers of a step. A coarse step takes (z₁ + z₂)/√2 from those of its two halves.</summary>
    private static void Draw(Span<double> normals, RandomKey key, int step, bool isCoarse)
    {
        NormalTable.Fill(normals, key.Split(isCoarse ? 2 * step : step));
        if (isCoarse)
        {
            double[] second = ArrayPool<double>.Shared.Rent(normals.Length);
            NormalTable.Fill(second.AsSpan(0, normals.Length), key.Split(2 * step + 1));
            Spans.AddScaled(normals, 1, second);
            Spans.Scale(normals, Math.Sqrt(0.5));
            ArrayPool<double>.Shared.Return(second);
        }
    }

    /// <summary>
    /// Moves independent paths in place. The depth counts how often their steps have been subdivided.
    /// </summary>
    private void AdvanceBlock(Span<double> paths, double[] times, RandomKey key, bool isCoarse, int depth)
    {
        int count = paths.Length / d;
        int size = count * kernel.NormalCount;
        double[] starts = ArrayPool<double>.Shared.Rent(paths.Length);
        double[] ends = ArrayPool<double>.Shared.Rent(paths.Length);
        double[] normals = ArrayPool<double>.Shared.Rent((StepsAtOnce + 1) * size);
        for (int first = 0; first + 1 < times.Length; first += StepsAtOnce)
        {
            var stretch = times.AsSpan(first, Math.Min(StepsAtOnce + 1, times.Length - first));
            for (int k = 0; k + 1 < stretch.Length; k++)
            {
                Draw(normals.AsSpan(k * size, size), key, first + k, isCoarse);
            }

            // The stage that closes the stretch takes no noise.
            normals.AsSpan((stretch.Length - 1) * size, size).Clear();
            paths.CopyTo(starts);
            kernel.Scan(starts, ends, count, kernel.Stages(stretch), normals, scales);
            ends.AsSpan(0, paths.Length).CopyTo(paths);
            if (!Spans.AreFinite(paths))
            {
                Repeat(paths, starts, stretch, key.Split("repeat").Split(first), depth);
            }
        }

        ArrayPool<double>.Shared.Return(normals);
        ArrayPool<double>.Shared.Return(ends);
        ArrayPool<double>.Shared.Return(starts);
    }

    /// <summary>Takes the failed paths through a stretch again, in shorter steps.</summary>
    private void Repeat(Span<double> paths, double[] starts, ReadOnlySpan<double> stretch, RandomKey key, int depth)
    {
        if (depth == MostSubdivisions)
        {
            throw Failure(stretch[^1]);
        }

        List<int> failed = [];
        for (int offset = 0; offset < paths.Length; offset += d)
        {
            if (!Spans.AreFinite(paths.Slice(offset, d)))
            {
                failed.Add(offset);
            }
        }

        double[] again = [.. failed.SelectMany(offset => starts[offset..(offset + d)])];
        AdvanceBlock(again, Subdivided(stretch, Subdivision), key, isCoarse: false, depth + 1);
        foreach (var (k, offset) in failed.Index())
        {
            again.AsSpan(k * d, d).CopyTo(paths[offset..]);
        }
    }

    /// <summary>
    /// Paths that feel each other move together. Each step is taken twice, the second time with the mean of the fields
    /// before and after the first, which is Heun's method for that part of the velocity.
    /// </summary>
    private void AdvanceTogether(
        double[] cloud,
        double[] times,
        RandomKey key,
        bool isCoarse,
        CancellationToken cancellation,
        int depth = 0
    )
    {
        var normals = new double[cloud.Length / d * kernel.NormalCount];
        for (int step = 0; step + 1 < times.Length; step++)
        {
            cancellation.ThrowIfCancellationRequested();
            Draw(normals, key, step, isCoarse);
            var stages = kernel.Stages(times.AsSpan(step, 2));
            int turn = key.Split("partners").Split(step).Open().NextIndex(1 << 20);
            var before = kernel.MeanFieldOf(cloud, times[step], turn);
            double[] moved = kernel.Apply(cloud, stages, normals, before, scales);
            if (Spans.AreFinite(moved))
            {
                var after = kernel.MeanFieldOf(moved, times[step + 1], turn + 1);
                moved = kernel.Apply(cloud, stages, normals, MeanField.Halfway(before, after), scales);
            }

            if (Spans.AreFinite(moved))
            {
                moved.CopyTo(cloud, 0);
            }
            else if (depth < MostSubdivisions)
            {
                double[] finer = Subdivided(times.AsSpan(step, 2), MeanFieldSubdivision);
                AdvanceTogether(
                    cloud,
                    finer,
                    key.Split("repeat").Split(step),
                    isCoarse: false,
                    cancellation,
                    depth + 1
                );
            }
            else
            {
                throw Failure(times[step + 1]);
            }
        }
    }
}
