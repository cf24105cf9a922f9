using System.Runtime.CompilerServices;
using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Scvm;

/// <summary>A positive definite covariance LLᵀ. A diagonal one never touches a matrix.</summary>
internal sealed class GaussianShape
{
    private readonly double[][]? factor;
    private readonly double[][]? inverseFactor;

    /// <summary>Takes the diagonal, or all entries row by row.</summary>
    public GaussianShape(double[] entries, int dimension)
    {
        Entries = entries;
        if (entries.Length == dimension)
        {
            int bad = Array.FindIndex(entries, variance => !(variance > 0 && double.IsFinite(variance)));
            if (bad >= 0)
            {
                throw new InputException(
                    Invariant($"A covariance must be positive definite, but variance {bad + 1} is {entries[bad]}. ")
                        + "For a start with no spread, use a point."
                );
            }

            Deviations = Array.ConvertAll(entries, Math.Sqrt);
            return;
        }

        try
        {
            var lower = Matrix<double>.Build.DenseOfRowMajor(dimension, dimension, entries).Cholesky().Factor;
            factor = lower.ToRowArrays();
            inverseFactor = lower.Inverse().ToRowArrays();
            Deviations = lower.Diagonal().ToArray();
        }
        catch (ArgumentException error)
        {
            throw NotPositive(error);
        }

        // Rounding lets the factorisation of a singular matrix succeed with a tiny pivot.
        if (Deviations.Where((pivot, i) => !(pivot * pivot > 1e-14 * this[i, i])).Any())
        {
            throw NotPositive(null);
        }

        static InputException NotPositive(Exception? cause) =>
            new(
                "A covariance must be positive definite, but this one has an eigenvalue of zero or less. "
                    + "Make its off-diagonal entries smaller.",
                cause
            );
    }

    /// <summary>The diagonal of the covariance, or all its entries row by row.</summary>
    public double[] Entries { get; }

    /// <summary>The diagonal of L: the standard deviations, if the covariance is diagonal.</summary>
    public double[] Deviations { get; }

    public bool IsDiagonal => factor is null;

    /// <summary>The log density at the mean.</summary>
    public double LogPeak => -Deviations.Sum(Math.Log) - 0.5 * Deviations.Length * Math.Log(2 * Math.PI);

    public double this[int i, int j] =>
        (IsDiagonal, i == j) switch
        {
            (false, _) => Entries[i * Deviations.Length + j],
            (true, true) => Entries[i],
            (true, false) => 0,
        };

    public static GaussianShape Of(double variance, int dimension) =>
        new([.. Enumerable.Repeat(variance, dimension)], dimension);

    public static GaussianShape Of(double[] variances, int dimension) =>
        new(Require.Finite(variances, "covariance's diagonal", dimension), dimension);

    public static GaussianShape Of(double[][] rows, int dimension)
    {
        if (rows.Length != dimension || rows.Any(row => row.Length != dimension))
        {
            int width = rows.Select(row => row.Length).FirstOrDefault(length => length != dimension, dimension);
            throw new InputException(
                $"The covariance must be {dimension} by {dimension}, like the mean, "
                    + $"but it has {rows.Length} rows and a row of {width}."
            );
        }

        double[] entries = Require.Finite([.. rows.SelectMany(row => row)], "covariance");
        bool isDiagonal = true;
        for (int i = 0; i < dimension; i++)
        {
            for (int j = 0; j < i; j++)
            {
                double below = rows[i][j];
                double above = rows[j][i];
                if (Math.Abs(below - above) > 1e-6 * Math.Sqrt(Math.Abs(rows[i][i] * rows[j][j])))
                {
                    throw new InputException(
                        Invariant($"A covariance must be symmetric, but row {i + 1}, column {j + 1} is {below} ")
                            + Invariant($"and row {j + 1}, column {i + 1} is {above}.")
                    );
                }

                double average = (below + above) / 2;
                entries[i * dimension + j] = average;
                entries[j * dimension + i] = average;
                isDiagonal &= below == 0;
            }
        }

        return new(isDiagonal ? [.. rows.Select((row, i) => row[i])] : entries, dimension);
    }

    /// <summary>L⁻¹ times an offset from the mean.</summary>
    public Expr Whiten(Expr offset) =>
        inverseFactor is null
            ? offset * (1 / Expr.Vector(Deviations))
            : Expr.MatMul(Expr.Matrix(inverseFactor), offset);

    /// <inheritdoc cref="Whiten(Expr)"/>
    public double[] Whiten(double[] offset) =>
        inverseFactor is null
            ? [.. offset.Select((value, i) => value * (1 / Deviations[i]))]
            : [.. inverseFactor.Select(row => row.Select((entry, j) => entry * offset[j]).Sum())];

    /// <summary>
    /// Replaces z by mean + Lz. The last row goes first, since a row needs only the entries before it.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Colour(Span<double> z, ReadOnlySpan<double> mean)
    {
        for (int i = z.Length - 1; i >= 0; i--)
        {
            double sum = Deviations[i] * z[i];
            ReadOnlySpan<double> row = factor is null ? [] : factor[i].AsSpan(0, i);
            for (int j = 0; j < row.Length; j++)
            {
                sum += row[j] * z[j];
            }

            z[i] = mean[i] + sum;
        }
    }
}
