using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>Factors covariances, and explains a singular one to the user.</summary>
internal static class Covariances
{
    /// <summary>The Cholesky factor of a covariance.</summary>
    public static Matrix<double> Root(double[][] covariance)
    {
        try
        {
            return Matrix<double>.Build.DenseOfRowArrays(covariance).Cholesky().Factor;
        }
        catch (ArgumentException cause)
        {
            throw new NumericalException(
                "The mass lies on a set of lower dimension, so it has no density. Widen the start, or add diffusion.",
                cause
            );
        }
    }
}
