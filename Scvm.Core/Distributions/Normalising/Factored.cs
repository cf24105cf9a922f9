namespace Scvm;

/// <summary>
/// A formula as exp(exponent) · rest. Keeping exponentials unevaluated lets the logarithm stay exact where they
/// underflow.
/// </summary>
internal sealed record Factored(Expr Exponent, Expr Rest)
{
    /// <summary>Minus infinity, with a finite gradient, where the formula is not positive.</summary>
    public Expr Log =>
        Expr.IfPositive(Rest, Exponent + Expr.Log(Expr.IfPositive(Rest, Rest, 1)), double.NegativeInfinity);

    private bool IsExponential => Rest.Op is Literal { Repeated: 1 };

    public static Factored Of(Expr formula)
    {
        var known = new Dictionary<Expr, Factored>();
        foreach (var node in Graph.Order([formula]))
        {
            Factored[] parts = [.. node.Args.Select(arg => known[arg])];
            known[node] = Combine(node, parts);
        }

        return known[formula];
    }

    /// <summary>The factors of one node, from those of its arguments.</summary>
    private static Factored Combine(Expr node, Factored[] parts)
    {
        if (parts.Length == 0 && node.Values?.All(value => value > 0) == true)
        {
            return new(Expr.Log(node), 1);
        }

        if (node.Op == Elementwise.Exp)
        {
            return new(node.Args[0], 1);
        }

        // Where every exponent is a constant, there is no exponential that could underflow.
        if (parts.All(part => part.Exponent.Values is not null))
        {
            return new(0, node);
        }

        return parts switch
        {
            [var a, var b] when node.Op == Elementwise.Multiply => new(a.Exponent + b.Exponent, a.Rest * b.Rest),
            [var a, var b] when node.Op == Elementwise.Divide => new(a.Exponent - b.Exponent, a.Rest / b.Rest),
            [var a, var b] when node.Op == Elementwise.Add => Sum(a, b),
            [{ IsExponential: true } a, _] when node.Op == Elementwise.Power => new(a.Exponent * node.Args[1], 1),
            [var a] when node.Op == Elementwise.Sqrt => new(0.5 * a.Exponent, Expr.Sqrt(a.Rest)),
            [{ IsExponential: true } a] when node.Op is Summation => SumOfEntries(a, node.Args[0]),
            _ => new(0, node),
        };
    }

    private static Factored SumOfEntries(Factored exponential, Expr summand) =>
        new(Expr.LogSumExp(exponential.Exponent.Broadcast(summand.Rows, summand.Columns)), 1);

    // The common exponent cancels from the product, so the kink in it does no harm to derivatives.
    private static Factored Sum(Factored a, Factored b)
    {
        var common = Expr.Max(a.Exponent, b.Exponent);
        var rest = Expr.Exp(a.Exponent - common) * a.Rest + Expr.Exp(b.Exponent - common) * b.Rest;
        return a.IsExponential && b.IsExponential ? new(common + Expr.Log(rest), 1) : new(common, rest);
    }
}
