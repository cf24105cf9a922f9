namespace Scvm;

/// <summary>
/// The height log |f| of a formula f over a domain, compiled for many points at once. Points lie end to end.
/// </summary>
internal sealed class Landscape(Factored formula, Boundary[] domain)
{
    /// <summary>How far out mass is looked for.</summary>
    public const double Horizon = 1e30;

    private readonly Func<double[], double[]> logSize = Distribution.Compile(
        formula.Exponent + Expr.Log(Expr.Abs(formula.Rest)),
        domain.Length
    );
    private readonly Lazy<Func<double[], double[]>> rest = new(() => Distribution.Compile(formula.Rest, domain.Length));

    public int Dimension => domain.Length;

    /// <summary>The ranges of the variables. For integrating, a circle is just an interval.</summary>
    public Boundary[] Box { get; } = Array.ConvertAll(domain, WithinHorizon);

    /// <summary>The constants in the formula: hints at where a narrow bump may hide.</summary>
    public double[][] Constants { get; } =
    [.. Graph.Order([formula.Exponent, formula.Rest]).Select(node => node.Values).OfType<double[]>()];

    public static InputException NotIntegrable(string evidence) =>
        new(
            $"The density's formula has no finite integral: {evidence}. "
                + "Check its signs, or give the variables a domain.",
            new InfiniteIntegralException(evidence)
        );

    /// <summary>
    /// The height at each point. It is minus infinity outside the domain, and where the formula overflows or is
    /// undefined.
    /// </summary>
    public double[] Heights(double[] points)
    {
        double[] heights = logSize(points);
        for (int i = 0; i < heights.Length; i++)
        {
            bool isInside = Confinement.Admits(Box, points.AsSpan(i * Dimension, Dimension));
            if (!isInside || !double.IsFinite(heights[i]))
            {
                heights[i] = double.NegativeInfinity;
            }
        }

        return heights;
    }

    public void RefuseNegative(double[] points)
    {
        if (formula.Rest.Values is [> 0])
        {
            return;
        }

        int bad = Array.FindIndex(rest.Value(points), value => value < 0);
        if (bad >= 0)
        {
            throw new InputException(
                $"A density cannot be negative, but the formula is at {Describe(points, bad)}. "
                    + "Write max(..., 0), or give the variables a domain."
            );
        }
    }

    /// <summary>
    /// Looks a little beyond the given draws. Far from all mass, an overflow in the formula does not matter.
    /// </summary>
    public void RefuseUndefinedNear(double[] draws)
    {
        // Each draw is moved away from the next one, to twice their distance.
        double Extrapolated(double x, int i) => Box[i % Dimension].Fold(2 * x - draws[(i + Dimension) % draws.Length]);
        double[] wider = [.. draws.Select(Extrapolated)];
        int bad = Array.FindIndex(logSize(wider), double.IsNaN);
        if (bad >= 0)
        {
            throw new InputException(
                $"The density is not a number at {Describe(wider, bad)}. "
                    + "Guard roots and logarithms with max(..., 0), or give the variables a domain."
            );
        }
    }

    private static Boundary WithinHorizon(Boundary range) =>
        Boundary.Reflecting(Math.Max(range.Min, -Horizon), Math.Min(range.Max, Horizon));

    private string Describe(double[] points, int index) => Require.Show(points[(index * Dimension)..][..Dimension]);
}

/// <summary>Marks the refusal of a formula that has no finite integral. Its message is the evidence.</summary>
internal sealed class InfiniteIntegralException(string evidence) : Exception(evidence);
