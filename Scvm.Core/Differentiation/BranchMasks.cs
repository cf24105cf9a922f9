namespace Scvm;

/// <summary>
/// Keeps the branch that an <c>if</c> does not take out of a reverse derivative. That branch gets a cotangent of 0, but
/// 0 times an undefined slope is still undefined. So each node carries a mask, which is not 0 where the node's value is
/// in use, and elsewhere its contribution is dropped. Testing the cotangent itself would spoil second derivatives
/// wherever it is 0 by chance.
/// </summary>
internal sealed class BranchMasks
{
    // A null mask says that the node is in use everywhere.
    private readonly Dictionary<Expr, Expr?> masks = [];

    /// <summary>
    /// What a node's cotangent adds to that of one argument. Every user of the node must have come before it.
    /// </summary>
    public Expr? Contribution(Expr node, Expr cotangent, int index)
    {
        var mask = masks.GetValueOrDefault(node);
        var term = mask is null ? node.Op.Reverse(node, cotangent, index) : Masked(node, cotangent, index, mask);
        if (term is { IsZero: false })
        {
            Record(node.Args[index], MaskOfArgument(node, index, mask));
        }

        return term;
    }

    private static Expr? Masked(Expr node, Expr cotangent, int index, Expr mask)
    {
        if (OnlyMovesEntries(node))
        {
            return node.Op.Reverse(node, cotangent, index);
        }

        // The mask must act before the contributions to a scalar argument are summed.
        if (node.Op is Elementwise function)
        {
            var entries = function.Chain(node, node.Args, index, cotangent);
            return entries is null ? null : InShapeOf(node.Args[index], Expr.If(mask, entries, 0));
        }

        var term = node.Op.Reverse(node, cotangent, index);
        if (term is null)
        {
            return null;
        }

        // A table works entry by entry. The other primitives mix entries, and are in use if any of their results is.
        var isInUse = node.Op is Piecewise ? mask : Expr.Sum(mask);
        return Expr.If(isInUse, term, 0);
    }

    /// <summary>Where an argument is in use through this node. Null means everywhere.</summary>
    private static Expr? MaskOfArgument(Expr node, int index, Expr? mask)
    {
        var argument = node.Args[index];
        if (node.Op == Elementwise.If)
        {
            return node.Op.Reverse(node, mask ?? Expr.Filled(1, node.Rows, node.Columns), index);
        }

        if (mask is null)
        {
            return null;
        }

        if (OnlyMovesEntries(node))
        {
            return node.Op.Reverse(node, mask, index);
        }

        if (node.Op is Elementwise or Piecewise)
        {
            return InShapeOf(argument, mask);
        }

        return Expr.Sum(mask).Broadcast(argument.Rows, argument.Columns);
    }

    private static bool OnlyMovesEntries(Expr node) => node.Op is View or Concatenation or Summation;

    private static Expr InShapeOf(Expr argument, Expr entries) => argument.Size == 1 ? Expr.Sum(entries) : entries;

    /// <summary>A node is in use wherever any of its users needs it, so its masks add up.</summary>
    private void Record(Expr node, Expr? mask)
    {
        if (masks.TryAdd(node, mask))
        {
            return;
        }

        var earlier = masks[node];
        masks[node] = earlier is null || mask is null ? null : earlier + mask;
    }
}
