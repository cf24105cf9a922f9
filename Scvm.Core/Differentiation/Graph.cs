namespace Scvm;

/// <summary>Walks over expressions. None recurses, so depth is limited by memory alone.</summary>
internal static class Graph
{
    /// <summary>
    /// Every node under the roots once, arguments first. Nodes that <paramref name="isLeaf"/> accepts are listed but
    /// not entered.
    /// </summary>
    public static List<Expr> Order(IEnumerable<Expr> roots, Func<Expr, bool>? isLeaf = null)
    {
        var order = new List<Expr>();
        var seen = new HashSet<Expr>();

        // Each node on the stack is paired with the number of its next argument to visit.
        var stack = new Stack<(Expr Node, int Next)>();
        void Visit(Expr node)
        {
            if (seen.Add(node))
            {
                bool skipsArguments = isLeaf is not null && isLeaf(node);
                stack.Push((node, skipsArguments ? node.Args.Length : 0));
            }
        }

        foreach (var root in roots)
        {
            Visit(root);
            while (stack.TryPop(out var top))
            {
                if (top.Next == top.Node.Args.Length)
                {
                    order.Add(top.Node);
                    continue;
                }

                stack.Push((top.Node, top.Next + 1));
                Visit(top.Node.Args[top.Next]);
            }
        }

        return order;
    }

    /// <summary>The roots with nodes replaced, all at once.</summary>
    public static Expr[] Substitute(IReadOnlyList<Expr> roots, Dictionary<Expr, Expr> replacements)
    {
        foreach (var (old, value) in replacements)
        {
            if (!old.HasShapeOf(value))
            {
                throw new InputException($"'{old}' is {old.ShapeText}, so {value.ShapeText} cannot take its place.");
            }
        }

        var image = new Dictionary<Expr, Expr>(replacements);
        foreach (var node in Order(roots, replacements.ContainsKey).Where(node => !replacements.ContainsKey(node)))
        {
            Expr[] args = [.. node.Args.Select(arg => image[arg])];
            image[node] = args.SequenceEqual(node.Args) ? node : Expr.Make(node.Op, args, node.Rows, node.Columns);
        }

        return [.. roots.Select(root => image[root])];
    }

    /// <summary>Refuses a user's expression if it has any variable but these.</summary>
    public static void RequireOnly(Expr expression, IReadOnlyList<Expr> variables, string owner)
    {
        var unknown = Order([expression]).Find(node => node.Op is Symbol && !variables.Contains(node));
        if (unknown is not null)
        {
            throw new InputException($"{owner} uses the variable '{unknown}', which is not among its inputs.");
        }
    }

    /// <summary>The sources, and the nodes of <paramref name="order"/> that are computed from them.</summary>
    public static HashSet<Expr> Downstream(List<Expr> order, IEnumerable<Expr> sources)
    {
        var reached = new HashSet<Expr>(sources);
        foreach (var node in order)
        {
            if (node.Args.Any(reached.Contains))
            {
                reached.Add(node);
            }
        }

        return reached;
    }
}
