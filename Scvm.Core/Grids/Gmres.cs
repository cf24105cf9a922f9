namespace Scvm;

/// <summary>
/// The generalised minimal residual method, for a matrix that is known only by its products. Arnoldi's process builds
/// an orthonormal basis V of b, Ab, A²b, … with A Vₖ = Vₖ₊₁ H. Then x = Vₖ y, where y minimises ‖ ‖b‖e₁ − H y ‖.
/// </summary>
internal static class Gmres
{
    private const int MostSteps = 60;

    /// <summary>The x with A x = b, to a residual of this length or as near as 60 products come.</summary>
    public static double[] Solve(Func<double[], double[]> apply, double[] right, double tolerance)
    {
        // Givens rotations keep H triangular. The same rotations of ‖b‖e₁ leave the residual in its last entry.
        double length = Math.Sqrt(Spans.Dot(right, right));
        List<double> rotatedRight = [length];
        List<(double Cos, double Sin)> rotations = [];
        List<double[]> columns = [];
        List<double[]> basis = [right.ToArray()];
        while (columns.Count < MostSteps && Math.Abs(rotatedRight[^1]) > tolerance)
        {
            Spans.Scale(basis[^1], 1 / length);
            double[] next = apply(basis[^1]);
            double[] column = Orthogonalise(next, basis);
            Rotate(column, rotations);

            // A new rotation removes the entry below the diagonal, which is the length of the next vector.
            length = Math.Sqrt(Spans.Dot(next, next));
            double diagonal = double.Hypot(column[^1], length);
            double cos = column[^1] / diagonal;
            double sin = length / diagonal;
            rotations.Add((cos, sin));
            column[^1] = diagonal;
            rotatedRight.Add(-sin * rotatedRight[^1]);
            rotatedRight[^2] *= cos;
            columns.Add(column);
            basis.Add(next);
        }

        // Back substitution gives y, from its last entry to its first.
        var solution = new double[right.Length];
        for (int k = columns.Count - 1; k >= 0; k--)
        {
            double weight = rotatedRight[k] / columns[k][k];
            Spans.AddScaled<double>(solution, weight, basis[k]);
            for (int i = 0; i < k; i++)
            {
                rotatedRight[i] -= weight * columns[k][i];
            }
        }

        return solution;
    }

    /// <summary>Removes a vector's parts along the basis, by modified Gram-Schmidt, and returns their sizes.</summary>
    private static double[] Orthogonalise(double[] vector, List<double[]> basis)
    {
        var parts = new double[basis.Count];
        for (int k = 0; k < basis.Count; k++)
        {
            parts[k] = Spans.Dot(vector, basis[k]);
            Spans.AddScaled<double>(vector, -parts[k], basis[k]);
        }

        return parts;
    }

    private static void Rotate(double[] column, List<(double Cos, double Sin)> rotations)
    {
        for (int k = 0; k < rotations.Count; k++)
        {
            var (cos, sin) = rotations[k];
            double upper = column[k];
            double lower = column[k + 1];
            column[k] = cos * upper + sin * lower;
            column[k + 1] = cos * lower - sin * upper;
        }
    }
}
