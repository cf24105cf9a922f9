using System.Collections.Concurrent;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// One step of expectation maximisation for a mixture of Gaussians. A component's log density is linear in the
/// monomials 1, xᵢ and xᵢxⱼ, and its new moments are sums of those, so both halves of the step are matrix products.
/// </summary>
internal static class ExpectationMaximisation
{
    // The points have unit spread. This variance keeps a component from collapsing onto a plane.
    private const double LeastVariance = 1e-12;

    // Larger coefficients belong to components that are too thin for single precision.
    private const double LargestSingleCoefficient = 1e4;

    // Without this floor, tiny responsibilities would take the exponential's slow path and become subnormal numbers.
    private const double LeastLogOdds = -45;

    private static readonly ConcurrentDictionary<KernelShape, Kernel> Kernels = new();

    /// <summary>
    /// The next mixture, and the mean log likelihood of the present one, on the first points or on all cells.
    /// </summary>
    public static (Gaussians Next, double Likelihood) Step(Gaussians mixture, FitData data, int count)
    {
        var coefficients = new double[mixture.Values.Length];
        for (int k = 0; k < mixture.Count; k++)
        {
            WriteCoefficients(mixture, k, coefficients.AsSpan(k * mixture.Stride, mixture.Stride));
        }

        // A single component is fitted to points that may lie near a plane, which its coefficients do not show yet.
        bool isThin = Array.Exists(coefficients, value => Math.Abs(value) > LargestSingleCoefficient);
        var precision = isThin || mixture.Count == 1 ? Precision.Bits64 : Precision.Bits32;
        var shape = new KernelShape(mixture.Dimension, mixture.Count, data.IsBinned, precision);

        // The sums are each component's weighted monomials, and then the log likelihood.
        var sums = new double[coefficients.Length + 1];
        int rows = data.IsBinned ? data.Rows.Length / mixture.Stride : count;
        Kernels.GetOrAdd(shape, Compile).Run(coefficients, Groups.One(rows), [data.Rows], [], sums);

        double[] values = [.. mixture.Values];
        for (int first = 0; first < values.Length; first += mixture.Stride)
        {
            Maximise(sums.AsSpan(first, mixture.Stride), mixture.Dimension, values.AsSpan(first, mixture.Stride));
        }

        return (Normalised(mixture.Dimension, values), sums[^1] / count);
    }

    /// <summary>The mixture with these values, after its weights have been scaled to sum to 1.</summary>
    public static Gaussians Normalised(int dimension, double[] values)
    {
        int stride = Gaussians.StrideFor(dimension);
        double total = 0;
        for (int first = 0; first < values.Length; first += stride)
        {
            total += Math.Exp(values[first]);
        }

        double logTotal = Math.Log(total);
        for (int first = 0; first < values.Length; first += stride)
        {
            values[first] -= logTotal;
        }

        return new(dimension, values);
    }

    /// <summary>
    /// Replaces the lower triangle of a matrix by its Cholesky factor, and tells whether there is one.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool TryCholesky(Span<double> triangle, int dimension)
    {
        for (int i = 0; i < dimension; i++)
        {
            var row = triangle.Slice(Gaussians.Entry(i, 0), i + 1);
            for (int j = 0; j <= i; j++)
            {
                var earlier = triangle.Slice(Gaussians.Entry(j, 0), j + 1);
                double rest = row[j] - Spans.Dot(earlier[..j], row);
                row[j] = j < i ? rest / earlier[j] : Math.Sqrt(rest);
            }

            if (!(row[i] > 0))
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>
    /// The expectation step. The responsibilities are the softmax of the components' weighted log densities. A cell's
    /// row holds the sums of its points' monomials, and its responsibilities come from their means.
    /// </summary>
    private static Kernel Compile(KernelShape shape)
    {
        var row = Expr.Fresh(shape.IsBinned ? Gaussians.StrideFor(shape.Dimension) : shape.Dimension);
        var monomials = shape.IsBinned ? row : Monomials(row);
        var pointCount = shape.IsBinned ? row[0] : 1;
        var coefficients = Expr.Fresh(shape.Components, monomials.Size);
        var logits = Expr.MatMul(coefficients, monomials / pointCount);

        var peak = Expr.Make(new Peak(), [logits], 1, 1);
        var odds = Expr.Exp(Expr.Max(logits - peak, LeastLogOdds));
        var total = Expr.Sum(odds);
        var weightedMonomials = Expr.Outer(odds * (1 / total), monomials);
        var logLikelihood = pointCount * (peak + Expr.Log(total));
        var signature = new Signature
        {
            Shared = [coefficients],
            PerPoint = [row],
            Sums = [weightedMonomials, logLikelihood],
        };
        return new(signature, shape.Precision);
    }

    /// <summary>
    /// 1, each xᵢ, and the lower triangle of xᵢxⱼ row by row. That matches the layout of a component.
    /// </summary>
    private static Expr Monomials(Expr x) =>
        Expr.Stack([1, x, .. Enumerable.Range(0, x.Size).Select(i => x[i] * x.View(0, i + 1))]);

    /// <summary>Expands log w − ½|L⁻¹(x − μ)|² − log normaliser in the monomials.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void WriteCoefficients(Gaussians mixture, int component, Span<double> coefficients)
    {
        int d = mixture.Dimension;
        var root = mixture.Root(component);
        var inverse = new double[root.Length];
        coefficients[0] = mixture.LogPeak(component);
        for (int i = 0; i < d; i++)
        {
            // Forward substitution gives row i of L⁻¹ from the rows before it.
            var row = inverse.AsSpan(Gaussians.Entry(i, 0), i + 1);
            row[i] = 1;
            for (int j = 0; j < i; j++)
            {
                Spans.AddScaled(row[..(j + 1)], -root[Gaussians.Entry(i, j)], inverse.AsSpan(Gaussians.Entry(j, 0)));
            }

            Spans.Scale(row, 1 / root[Gaussians.Entry(i, i)]);

            // This row of L⁻¹ adds −½(row·x − row·μ)².
            double offset = Spans.Dot(row, mixture.Mean(component));
            coefficients[0] -= offset * offset / 2;
            Spans.AddScaled(coefficients.Slice(1, i + 1), offset, row);
            for (int j = 0; j <= i; j++)
            {
                var products = coefficients.Slice(1 + d + Gaussians.Entry(j, 0), j + 1);
                Spans.AddScaled(products[..j], -row[j], row);
                products[j] -= row[j] * row[j] / 2;
            }
        }
    }

    /// <summary>
    /// Sets a component to the moments of its share of the points. One with too few points keeps its shape.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Maximise(ReadOnlySpan<double> sums, int d, Span<double> component)
    {
        double points = sums[0];
        component[0] = Math.Log(Math.Max(points, 1e-6));
        double[] moments = [.. sums[1..]];
        Spans.Scale(moments, 1 / points);

        // The covariance is E[xᵢxⱼ] − μᵢμⱼ.
        var covariance = moments.AsSpan(d);
        for (int i = 0; i < d; i++)
        {
            Spans.AddScaled(covariance.Slice(Gaussians.Entry(i, 0), i + 1), -moments[i], moments);
            covariance[Gaussians.Entry(i, i)] += LeastVariance;
        }

        if (points > 2 * d + 4 && TryCholesky(covariance, d))
        {
            moments.CopyTo(component[1..]);
        }
    }

    private readonly record struct KernelShape(int Dimension, int Components, bool IsBinned, Precision Precision);
}
