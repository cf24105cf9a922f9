namespace Scvm;

/// <summary>
/// The first Chebyshev polynomials on [0, 1] at a scalar, each differentiated <paramref name="Order"/> times.
/// </summary>
internal sealed record Chebyshev(int Order) : Primitive("chebyshev")
{
    public static Expr Basis(Expr x, int count) => Expr.Make(new Chebyshev(0), [x], count, 1);

    public override double[] Evaluate(Expr node, double[][] args)
    {
        // With y = 2x − 1, the polynomials obey T₀ = 1, T₁ = y and Tₖ = 2y Tₖ₋₁ − Tₖ₋₂. By Leibniz's rule, the m-th
        // derivative of y T by x is y T⁽ᵐ⁾ + 2m T⁽ᵐ⁻¹⁾, so each order follows from the one below it.
        double y = 2 * args[0][0] - 1;
        var values = new double[node.Size];
        for (int order = 0; order <= Order; order++)
        {
            var lower = values;
            values = new double[node.Size];
            values[0] = order == 0 ? 1 : 0;
            for (int k = 1; k < values.Length; k++)
            {
                double product = y * values[k - 1] + 2 * order * lower[k - 1];
                values[k] = k == 1 ? product : 2 * product - values[k - 2];
            }
        }

        return values;
    }

    public override Expr? Forward(Expr node, Expr?[] tangents) => Slope(node) * tangents[0]!;

    public override Expr? Reverse(Expr node, Expr cotangent, int index) => Expr.Dot(Slope(node), cotangent);

    private Expr Slope(Expr node) => Expr.Make(new Chebyshev(Order + 1), node.Args, node.Rows, 1);
}
