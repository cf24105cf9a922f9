namespace Scvm;

/// <summary>Vector functions of the phase, as Chebyshev series through their values.</summary>
internal static class Series
{
    /// <summary>The phases at which <see cref="Through"/> needs values: the Chebyshev extrema, from 0 to 1.</summary>
    public static double[] Nodes(int intervals) =>
        [.. Enumerable.Range(0, intervals + 1).Select(i => (1 - Math.Cos(Math.PI * i / intervals)) / 2)];

    /// <summary>
    /// The series through one row per node, without the last terms that are all below <paramref name="negligible"/>
    /// times an entry's unit.
    /// </summary>
    public static Expr Through(double[][] rows, double negligible, double[]? units = null)
    {
        double[][] terms = Coefficients(rows);
        bool Matters(double coefficient, int entry) => Math.Abs(coefficient) > negligible * (units?[entry] ?? 1);

        int count = terms.Length;
        while (count > 1 && !terms[count - 1].Where(Matters).Any())
        {
            count--;
        }

        int size = rows[0].Length;
        var coefficients = Expr.Literal([.. terms.Take(count).SelectMany(term => term)], count, size);
        return count == 1
            ? coefficients.Reshape(size, 1)
            : Expr.TransposedMatMul(coefficients, Chebyshev.Basis(Clock.Phase, count));
    }

    /// <summary>
    /// The discrete cosine transform cₖ = (2/n) Σᵢ rowᵢ cos(πk(n − i)/n), in which the first and last rows count half,
    /// and c₀ and cₙ are halved. The angle has n − i because the nodes ascend.
    /// </summary>
    private static double[][] Coefficients(double[][] rows)
    {
        int n = rows.Length - 1;
        double HalfAtEnds(int index) => index % n == 0 ? 0.5 : 1;

        var terms = new double[n + 1][];
        Workers.For(n + 1, k =>
        {
            terms[k] = new double[rows[0].Length];
            for (int i = 0; i <= n; i++)
            {
                double weight = 2.0 / n * HalfAtEnds(i) * HalfAtEnds(k);
                double angle = Math.PI * (k * (n - i) % (2 * n)) / n;
                Spans.AddScaled(terms[k].AsSpan(), weight * Math.Cos(angle), rows[i]);
            }
        });
        return terms;
    }
}
