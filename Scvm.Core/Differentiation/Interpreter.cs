namespace Scvm;

/// <summary>Evaluates an expression at one point, node by node. Compiled kernels are tested against it.</summary>
internal static class Interpreter
{
    public static double[] Evaluate(Expr root, IEnumerable<(Expr Variable, double[] Value)> bindings)
    {
        var values = new Dictionary<Expr, double[]>();
        foreach (var (variable, value) in bindings)
        {
            if (value.Length != variable.Size)
            {
                throw new InputException(
                    $"'{variable}' is {variable.ShapeText}, but its value has {value.Length} entries."
                );
            }

            values[variable] = value;
        }

        foreach (var node in Graph.Order([root], values.ContainsKey))
        {
            if (!values.ContainsKey(node))
            {
                double[][] args = Array.ConvertAll(node.Args, arg => values[arg]);
                values[node] = node.Op.Evaluate(node, args);
            }
        }

        return [.. values[root]];
    }
}
