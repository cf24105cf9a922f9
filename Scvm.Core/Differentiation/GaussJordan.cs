namespace Scvm;

/// <summary>
/// Elimination with row pivoting on flat arrays. It runs inside kernels, where a matrix library's overhead would
/// dominate.
/// </summary>
internal static class GaussJordan
{
    /// <summary>
    /// Reduces the rows of [A | I] to [I | A⁻¹]. The product of the pivots is det A, up to its sign.
    /// </summary>
    public static (double[] Inverse, double LogDeterminant) Invert(double[] matrix, int n)
    {
        var rows = new double[n][];
        for (int i = 0; i < n; i++)
        {
            rows[i] = new double[2 * n];
            Array.Copy(matrix, i * n, rows[i], 0, n);
            rows[i][n + i] = 1;
        }

        double logDeterminant = 0;
        for (int k = 0; k < n; k++)
        {
            int best = k;
            for (int i = k + 1; i < n; i++)
            {
                best = Math.Abs(rows[i][k]) > Math.Abs(rows[best][k]) ? i : best;
            }

            (rows[k], rows[best]) = (rows[best], rows[k]);
            logDeterminant += Math.Log(Math.Abs(rows[k][k]));
            Spans.Scale(rows[k], 1 / rows[k][k]);
            for (int i = 0; i < n; i++)
            {
                if (i != k && rows[i][k] != 0)
                {
                    Spans.AddScaled(rows[i].AsSpan(k), -rows[i][k], rows[k].AsSpan(k));
                }
            }
        }

        var inverse = new double[n * n];
        for (int i = 0; i < n; i++)
        {
            Array.Copy(rows[i], n, inverse, i * n, n);
        }

        return (inverse, logDeterminant);
    }
}
