namespace Scvm;

/// <summary>
/// Proves from its structure that an expression is a polynomial. Trying points could miss a kink or a bump far away.
/// </summary>
internal static class Polynomial
{
    private static readonly Elementwise[] Linear =
    [
        Elementwise.Add,
        Elementwise.Subtract,
        Elementwise.Negate,
        Elementwise.Copy,
    ];

    /// <summary>
    /// A bound on the degree in <paramref name="x"/>, or infinity. The mean of an affine function counts as a
    /// coefficient.
    /// </summary>
    public static double Degree(Expr root, Expr x)
    {
        var degrees = new Dictionary<Expr, double>();
        foreach (var node in Graph.Order([root]))
        {
            double[] ofArguments = Array.ConvertAll(node.Args, arg => degrees[arg]);
            degrees[node] = node == x ? 1 : DegreeOfNode(node, ofArguments);
        }

        return degrees[root];
    }

    private static double DegreeOfNode(Expr node, double[] degrees)
    {
        if (degrees.All(degree => degree == 0))
        {
            return 0;
        }

        return node.Op switch
        {
            Expectation when degrees[0] == 1 => 0,
            View or Concatenation or Summation => degrees.Max(),
            Product => degrees.Sum(),
            Elementwise function => DegreeOfFunction(function, node.Args, degrees),
            _ => double.PositiveInfinity,
        };
    }

    private static double DegreeOfFunction(Elementwise function, Expr[] args, double[] degrees)
    {
        if (function == Elementwise.Multiply)
        {
            return degrees.Sum();
        }

        // A choice between polynomials is one too, if the condition does not depend on x.
        bool isChoice = function == Elementwise.Select || function == Elementwise.If;
        if (Linear.Contains(function) || (isChoice && degrees[0] == 0))
        {
            return degrees.Max();
        }

        if (function == Elementwise.Divide && degrees[1] == 0)
        {
            return degrees[0];
        }

        if (function == Elementwise.Power && args[1].Values is [var exponent])
        {
            bool isNatural = exponent >= 1 && double.IsInteger(exponent);
            return isNatural ? degrees[0] * exponent : double.PositiveInfinity;
        }

        return double.PositiveInfinity;
    }
}
