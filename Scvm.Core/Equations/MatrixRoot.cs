using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>Square roots of the sum D + Dᵀ, which is positive semi-definite and may be singular.</summary>
internal static class MatrixRoot
{
    // This fraction of the trace is added to the diagonal. It keeps the eigenvalues of a singular matrix positive under
    // rounding in single precision.
    private const double Shift = 1e-6;

    // An eigenvalue of a matrix with unit diagonal may lie this far below zero and still count as rounding.
    private const double Rounding = 1e-9;

    /// <summary>
    /// Some σ with σσᵀ = D + Dᵀ. Scaling to a unit diagonal makes its accuracy independent of the variables' units.
    /// </summary>
    public static Expr Factor(Expr diffusion)
    {
        int size = diffusion.Rows;
        var scale = Expr.Sqrt(2 * Expr.Max(CompactMatrix.Diagonal(diffusion), 0));
        var rowScale = Expr.Outer(scale, Expr.Filled(1, size));
        if (diffusion.Values is { } values)
        {
            var eigen = UnitDiagonal(values, size).Evd(Symmetricity.Symmetric);
            var rootValues = eigen.D.Map(value => Math.Sqrt(Math.Max(value, 0)));
            var root = eigen.EigenVectors * rootValues * eigen.EigenVectors.Transpose();
            return rowScale * Expr.Literal(root.ToRowMajorArray(), size, size);
        }

        var inverse = 1 / Expr.IfPositive(scale, scale, 1);
        return rowScale * Symmetric(diffusion * Expr.Outer(inverse, inverse));
    }

    /// <summary>
    /// The symmetric root of D + Dᵀ as an expression that can be differentiated, by the coupled Newton-Schulz
    /// iteration. It needs no inverse, so it suits singular matrices. An eigenvalue λ has the relative error Shift ·
    /// trace / 2λ, and zero stays zero.
    /// </summary>
    public static Expr Symmetric(Expr diffusion)
    {
        var sum = diffusion + Expr.Transpose(diffusion);
        var identity = Expr.Identity(diffusion.Rows);
        var trace = Expr.Sum(sum * identity);
        var scale = Expr.IfPositive(trace, trace, 1);
        var root = sum / scale + Shift * identity;
        var inverseRoot = identity;

        // The roots of the eigenvalues of inverseRoot · root lie in [low, 1]. Each step stretches that range as far as
        // is safe.
        double low = Math.Sqrt(Shift);
        while (low < 1 - 1e-9)
        {
            double stretch = Math.Min(1.5, Math.Sqrt(3 / (1 + low + low * low)));
            var step = 1.5 * stretch * identity - 0.5 * Math.Pow(stretch, 3) * Expr.MatMul(inverseRoot, root);
            root = Expr.MatMul(root, step);
            inverseRoot = Expr.MatMul(step, inverseRoot);
            low = 1.5 * stretch * low - 0.5 * Math.Pow(stretch * low, 3);
        }

        return Expr.Sqrt(scale) * (root - Shift * inverseRoot);
    }

    /// <summary>Whether D + Dᵀ is positive semi-definite, up to rounding.</summary>
    public static bool Exists(double[] diffusion, int size)
    {
        try
        {
            _ = (UnitDiagonal(diffusion, size) + Rounding * Matrix<double>.Build.DenseIdentity(size)).Cholesky();
            return true;
        }
        catch (ArgumentException)
        {
            return false;
        }
    }

    /// <summary>The symmetric part, scaled so that each diagonal entry that is not 0 has size 1.</summary>
    private static Matrix<double> UnitDiagonal(double[] entries, int size)
    {
        double Scale(int i)
        {
            double diagonal = entries[i * (size + 1)];
            return diagonal == 0 ? 1 : Math.Sqrt(Math.Abs(diagonal));
        }

        return Matrix<double>.Build.Dense(size, size, (i, j) =>
            (entries[i * size + j] + entries[j * size + i]) / (2 * Scale(i) * Scale(j))
        );
    }
}
