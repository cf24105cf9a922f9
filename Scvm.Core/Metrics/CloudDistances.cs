using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>The distances between clouds that need no transport plan.</summary>
internal static class CloudDistances
{
    /// <summary>
    /// The squared distance is that of the means plus the least ‖√A − √B·U‖² over orthogonal U, for the covariances A
    /// and B. The latter equals tr A + tr B − 2·tr √(√A·B·√A), but keeps its digits when A is near B.
    /// </summary>
    public static double Bures((Cloud First, Cloud Second) clouds)
    {
        var a = Root(clouds.First.Covariance());
        var b = Root(clouds.Second.Covariance());
        var polar = (b * a).Svd();
        double shape = (a - b * polar.U * polar.VT).FrobeniusNorm();
        return Math.Sqrt(clouds.First.SquaredShiftFrom(clouds.Second) + shape * shape);
    }

    /// <summary>The square root of 2E|X − Y| − E|X − X′| − E|Y − Y′|.</summary>
    public static double Energy((Cloud First, Cloud Second) clouds)
    {
        var (a, b) = clouds;
        return Math.Sqrt(Math.Max(0, 2 * MeanDistance(a, b) - MeanDistance(a, a) - MeanDistance(b, b)));
    }

    private static Matrix<double> Root(double[][] covariance)
    {
        var eigen = Matrix<double>.Build.DenseOfRowArrays(covariance).Evd(Symmetricity.Symmetric);
        var rootValues = eigen.D.Map(value => Math.Sqrt(Math.Max(0, value)));
        return (eigen.EigenVectors * rootValues).TransposeAndMultiply(eigen.EigenVectors);
    }

    private static double MeanDistance(Cloud from, Cloud to)
    {
        var shift = from.ShiftFrom(to);
        var weights = Pairwise.Packed(to.Weights, 0);
        double WeightedDistance(int i)
        {
            double[] point = [.. from[i]];
            Spans.AddScaled<double>(point, 1, shift);
            return from.Weights[i] * Pairwise.MeanDistance(point, to, weights);
        }

        return Pairwise.Map(from.Count, WeightedDistance).Sum();
    }
}
