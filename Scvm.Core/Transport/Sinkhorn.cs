using System.Buffers;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Sinkhorn for the inner loop of training: small clouds of equal weights, single precision, one thread and a fixed
/// schedule.
/// </summary>
internal static unsafe class Sinkhorn
{
    // Each halving of ε doubles the relative error of an entry, so single precision has no digits left beyond this.
    private const int MostHalvings = 20;

    // The first stages have a large ε and converge at once, so they take fewer sweeps and no over-relaxation.
    private const int SmoothStages = 2;
    private const int SmoothSweeps = 2;
    private const int Sweeps = 6;
    private const int SymmetricSweeps = 4;

    /// <summary>
    /// For each source point T_xy(x) − T_xx(x), where T is the barycentre of its row of the plan to the target, or to
    /// the source itself. This is −½ of the Wasserstein gradient of the Sinkhorn divergence. Points lie end to end; any
    /// that is not finite makes every result NaN. Memory is four bytes for each pair of points. An ε under a millionth
    /// of the product of the clouds' radii is raised to that.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal static void Displacement(
        ReadOnlySpan<double> from,
        ReadOnlySpan<double> to,
        int dimension,
        double epsilon,
        Span<double> displacement
    )
    {
        int n = from.Length / dimension;
        int m = to.Length / dimension;
        int rows = ScaledKernel.Padded(n);
        int columns = ScaledKernel.Padded(m);
        ArgumentOutOfRangeException.ThrowIfZero(Math.Min(n, m));
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(epsilon);
        ArgumentOutOfRangeException.ThrowIfNotEqual(displacement.Length, from.Length);

        // The memory holds both clouds and one kernel, after up to 16 floats that align them to 64 bytes.
        int size = checked(16 + dimension * (rows + columns) + ScaledKernel.Size(rows, Math.Max(rows, columns)));
        var memory = ArrayPool<float>.Shared.Rent(size);
        fixed (float* start = memory)
        {
            float* x = (float*)(((nuint)start + 63) & ~(nuint)63);
            float* y = x + dimension * rows;
            float* scratch = y + dimension * columns;
            double[] fromMean = new double[dimension];
            double[] toMean = new double[dimension];
            double fromRadius = Standardise(from, fromMean, x, rows);
            double toRadius = Standardise(to, toMean, y, columns);
            bool areFinite = double.IsFinite(fromRadius + toRadius);
            for (int i = 0; i < displacement.Length; i++)
            {
                displacement[i] = areFinite ? toMean[i % dimension] - fromMean[i % dimension] : double.NaN;
            }

            // A plan depends on the points only through x·y/ε, so each cloud can be moved and scaled on its own.
            double leastEpsilon = fromRadius * Math.Max(Math.ScaleB(toRadius, -MostHalvings), fromRadius * 1e-14);
            epsilon = Math.Max(epsilon, leastEpsilon);
            var across = new ScaledKernel(scratch, n, m);
            Anneal(across, x, y, dimension, fromRadius * toRadius / epsilon);
            across.AddBarycentres(y, dimension, toRadius, displacement);

            var within = new ScaledKernel(scratch, n, n);
            within.Fill(x, x, dimension, fromRadius * fromRadius / epsilon);
            within.BalanceSymmetric(SymmetricSweeps);
            within.AddBarycentres(x, dimension, -fromRadius, displacement);
        }

        ArrayPool<float>.Shared.Return(memory);
    }

    /// <summary>ε-scaling: the sharpness 1/ε starts at no more than 1, and doubles at each stage.</summary>
    private static void Anneal(ScaledKernel kernel, float* x, float* y, int dimension, double sharpness)
    {
        int halvings = sharpness > 1 ? (int)Math.Ceiling(Math.Log2(sharpness)) : 0;
        kernel.Fill(x, y, dimension, Math.ScaleB(sharpness, -halvings));
        for (int stage = 0; stage <= halvings; stage++)
        {
            bool isSmooth = stage < SmoothStages;
            int sweeps = isSmooth && stage < halvings ? SmoothSweeps : Sweeps;
            for (int sweep = 0; sweep < sweeps; sweep++)
            {
                bool startsStage = sweep == 0;
                kernel.Sweep(
                    halveEpsilon: startsStage && stage > 0,
                    overshoot: !startsStage && !isSmooth,
                    downwards: sweep % 2 == 1
                );
            }
        }
    }

    /// <summary>
    /// Writes the points, centred and scaled into the unit ball, one row for each coordinate. Returns the radius that
    /// they had.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double Standardise(ReadOnlySpan<double> points, Span<double> mean, float* target, int stride)
    {
        int dimension = mean.Length;
        int count = points.Length / dimension;
        for (int k = 0; k < dimension; k++)
        {
            double sum = 0;
            for (int i = 0; i < count; i++)
            {
                sum += points[i * dimension + k] - points[k];
            }

            mean[k] = points[k] + sum / count;
        }

        double largest = 0;
        for (int i = 0; i < count; i++)
        {
            double square = 0;
            for (int k = 0; k < dimension; k++)
            {
                square += (points[i * dimension + k] - mean[k]) * (points[i * dimension + k] - mean[k]);
            }

            largest = Math.Max(largest, square);
        }

        double scale = largest > 0 ? 1 / Math.Sqrt(largest) : 0;
        for (int k = 0; k < dimension; k++)
        {
            for (int i = 0; i < stride; i++)
            {
                target[k * stride + i] = i < count ? (float)((points[i * dimension + k] - mean[k]) * scale) : 0;
            }
        }

        return Math.Sqrt(largest);
    }
}
