namespace Scvm;

/// <summary>
/// Moves sums over points inwards through linear operations whose coefficients are the same for a whole group, by
/// Σᵢ (A yᵢ + b) = A Σᵢ yᵢ + n b. The gradient of a time network is then formed once per time, from a few per-group
/// totals, instead of once per point.
/// </summary>
/// <param name="PerPoint">What to sum over points: straight into the results, or into a group's totals.</param>
/// <param name="Totals">Variables for a group's totals, in order, followed by one for its number of points.</param>
/// <param name="PerGroup">What to sum over groups, in terms of the totals.</param>
internal sealed record SumSplit(Summand[] PerPoint, Expr[] Totals, Summand[] PerGroup)
{
    /// <param name="signature">What the kernel computes.</param>
    /// <param name="varying">The nodes that differ from point to point.</param>
    public static SumSplit Of(Signature signature, HashSet<Expr> varying)
    {
        // A value that each point computes anyway is cheaper to sum than its parts.
        var innermost = Frontier(signature.Sums, node => IsLinear(node, varying)).Where(varying.Contains);
        var computedAnyway = Graph.Order([.. signature.Outputs, .. innermost]).ToHashSet();
        bool SumMovesThrough(Expr node) => IsLinear(node, varying) && !computedAnyway.Contains(node);

        // A direct term is summed over the points as it stands. An indirect one is formed from a group's totals.
        var direct = new List<Summand>();
        var indirect = new List<Summand>();
        foreach (var term in Summand.EndToEnd(signature.Sums).SelectMany(sum => Terms(sum, SumMovesThrough)))
        {
            if (varying.Contains(term.Value) && !SumMovesThrough(term.Value))
            {
                direct.Add(term);
            }
            else
            {
                indirect.Add(term);
            }
        }

        // Where the sum can move no further, a new variable stands for the group's total.
        var roots = indirect.ConvertAll(term => term.Value);
        var totalled = Frontier(roots, SumMovesThrough).Where(varying.Contains).ToList();
        var totals = totalled.ToDictionary(node => node, node => Expr.Fresh(node.Rows, node.Columns));
        var pointCount = Expr.Fresh(1);
        Expr[] variables = [.. totalled.Select(node => totals[node]), pointCount];

        // Each linear operation is then applied to the totals of its arguments. Its coefficients stay as they are.
        Expr Total(Expr node) => varying.Contains(node) ? totals[node] : node * pointCount;
        foreach (var node in Graph.Order(roots, node => !SumMovesThrough(node)).Where(SumMovesThrough))
        {
            bool IsCoefficient(Expr arg) => IsScaling(node) && !varying.Contains(arg);
            Expr[] args = Array.ConvertAll(node.Args, arg => IsCoefficient(arg) ? arg : Total(arg));
            totals[node] = Expr.Make(node.Op, args, node.Rows, node.Columns);
        }

        Summand[] perPoint = [.. direct, .. Summand.EndToEnd(totalled, byGroup: true)];
        Summand[] perGroup = [.. indirect.Select(term => term with { Value = Total(term.Value) })];
        return new(perPoint, variables, perGroup);
    }

    /// <summary>
    /// The terms that add up to a summand, looking through the additions that <paramref name="maySplit"/> accepts.
    /// </summary>
    public static IEnumerable<Summand> Terms(Summand sum, Func<Expr, bool> maySplit)
    {
        // Each addition is split at most once, since shared ones could otherwise give exponentially many terms.
        var pending = new Stack<Expr>([sum.Value]);
        var split = new HashSet<Expr>();
        while (pending.TryPop(out var node))
        {
            bool addsEqualSizes = node.Op == Elementwise.Add && node.Args[0].Size == node.Args[1].Size;
            if (addsEqualSizes && maySplit(node) && split.Add(node))
            {
                pending.Push(node.Args[1]);
                pending.Push(node.Args[0]);
            }
            else
            {
                yield return new Summand(node, sum.Offset, sum.ByGroup);
            }
        }
    }

    /// <summary>The nodes at which a walk down from the roots stops, since it may not pass through them.</summary>
    private static IEnumerable<Expr> Frontier(IEnumerable<Expr> roots, Func<Expr, bool> passes) =>
        Graph.Order(roots, node => !passes(node)).Where(node => !passes(node));

    private static bool IsScaling(Expr node) =>
        node.Op is Product || node.Op == Elementwise.Multiply || node.Op == Elementwise.Divide;

    /// <summary>Whether a node varies, and is affine in those of its arguments that vary.</summary>
    private static bool IsLinear(Expr node, HashSet<Expr> varying)
    {
        if (!varying.Contains(node))
        {
            return false;
        }

        if (node.Op == Elementwise.Divide)
        {
            return !varying.Contains(node.Args[1]);
        }

        if (IsScaling(node))
        {
            return !varying.Contains(node.Args[0]) || !varying.Contains(node.Args[1]);
        }

        bool movesEntries = node.Op is View or Concatenation or Summation;
        return movesEntries || node.Op is Elementwise { Name: "add" or "subtract" or "negate" or "copy" };
    }
}
