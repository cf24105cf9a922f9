namespace Scvm;

/// <summary>
/// Differential operators. Each maps expressions to expressions, so they nest to any depth.
/// Each takes an expression and one of its variables, or a function and the point at which to differentiate it.
/// </summary>
/// <example>
/// <code>
/// var gradient = Derivative.Grad(Expr.Dot(x, x), x);
/// double[] value = gradient.Evaluate((x, [1, 3])); // [2, 6]
/// </code>
/// </example>
public static class Derivative
{
    /// <summary>The derivative by a scalar variable.</summary>
    /// <example>
    /// <code>
    /// var t = Variables.Time;
    /// double[] speed = Derivative.Diff(t * t, t).Evaluate((t, [3])); // [6]
    /// </code>
    /// </example>
    public static Expr Diff(Expr y, Expr x)
    {
        if (x.Size != 1)
        {
            throw new InputException($"Diff needs a scalar variable, not {x.ShapeText}; use Grad, Jacobian or Jvp.");
        }

        return Jvp(y, x, 1);
    }

    /// <summary>The gradient of a scalar, in the shape of the variable.</summary>
    public static Expr Grad(Expr y, Expr x)
    {
        if (y.Size != 1)
        {
            throw new InputException($"Grad needs a scalar function, not {y.ShapeText}; use Jacobian or Vjp.");
        }

        return Vjp(y, x, 1);
    }

    /// <summary>The Jacobian times <paramref name="tangent"/>, by forward mode.</summary>
    /// <example>
    /// <code>
    /// var directional = Derivative.Jvp(x[0] * x[1], x, Expr.Vector(1, 0));
    /// double[] value = directional.Evaluate((x, [2, 5])); // [5]
    /// </code>
    /// </example>
    public static Expr Jvp(Expr y, Expr x, Expr tangent)
    {
        RequireVariable(x);
        RequireShape(tangent, x, "tangent");
        return Forward([y], x, tangent)[0];
    }

    /// <summary>The transposed Jacobian times <paramref name="cotangent"/>, by reverse mode.</summary>
    /// <example>
    /// <code>
    /// var field = Expr.Stack(x[0] * x[1], x[1]);
    /// double[] firstRow = Derivative.Vjp(field, x, Expr.Vector(1, 0)).Evaluate((x, [2, 5])); // [5, 2]
    /// </code>
    /// </example>
    public static Expr Vjp(Expr y, Expr x, Expr cotangent)
    {
        RequireVariable(x);
        RequireShape(cotangent, y, "cotangent");
        return Reverse(y, [x], cotangent)[0];
    }

    /// <summary>The matrix ∂yᵢ/∂xⱼ, with one row per entry of y.</summary>
    /// <example>
    /// <code>
    /// var field = Expr.Stack(x[0] * x[1], x[1]);
    /// double[] rowByRow = Derivative.Jacobian(field, x).Evaluate((x, [2, 5])); // [5, 2, 0, 1]
    /// </code>
    /// </example>
    public static Expr Jacobian(Expr y, Expr x)
    {
        var rows = new Expr[y.Size];
        for (int i = 0; i < rows.Length; i++)
        {
            rows[i] = Grad(y.View(i, 1), x);
        }

        return Expr.Stack(rows).Reshape(y.Size, x.Size);
    }

    /// <summary>The matrix of second derivatives of a scalar.</summary>
    public static Expr Hessian(Expr y, Expr x) => Jacobian(Grad(y, x), x);

    /// <summary>The divergence Σ ∂yᵢ/∂xᵢ of a field, exactly.</summary>
    /// <example><code>double[] value = Derivative.Div(x * x, x).Evaluate((x, [2, 5])); // [14]</code></example>
    public static Expr Div(Expr y, Expr x)
    {
        Expr DiagonalEntry(int i)
        {
            var direction = Expr.Unit(i, x.Size).Reshape(x.Rows, x.Columns);
            return Jvp(y, x, direction).View(i, 1);
        }

        RequireShape(y, x, "field");
        var sum = DiagonalEntry(0);
        for (int i = 1; i < y.Size; i++)
        {
            sum += DiagonalEntry(i);
        }

        return sum;
    }

    /// <summary>The sum of the unmixed second derivatives of a scalar.</summary>
    public static Expr Laplacian(Expr y, Expr x) => Div(Grad(y, x), x);

    /// <summary>The derivative of a function of a scalar.</summary>
    /// <example><code>double[] slope = Derivative.Diff(Expr.Sin, 0).Evaluate(); // [1]</code></example>
    public static Expr Diff(Func<Expr, Expr> f, Expr at) => At(f, at, Diff);

    /// <summary>The gradient of a scalar function.</summary>
    public static Expr Grad(Func<Expr, Expr> f, Expr at) => At(f, at, Grad);

    /// <summary>A function's Jacobian times <paramref name="tangent"/>.</summary>
    public static Expr Jvp(Func<Expr, Expr> f, Expr at, Expr tangent) => At(f, at, (y, x) => Jvp(y, x, tangent));

    /// <summary>A function's transposed Jacobian times <paramref name="cotangent"/>.</summary>
    public static Expr Vjp(Func<Expr, Expr> f, Expr at, Expr cotangent) => At(f, at, (y, x) => Vjp(y, x, cotangent));

    /// <summary>The Jacobian of a function.</summary>
    public static Expr Jacobian(Func<Expr, Expr> f, Expr at) => At(f, at, Jacobian);

    /// <summary>The Hessian of a scalar function.</summary>
    public static Expr Hessian(Func<Expr, Expr> f, Expr at) => At(f, at, Hessian);

    /// <summary>The divergence of a field.</summary>
    public static Expr Div(Func<Expr, Expr> f, Expr at) => At(f, at, Div);

    /// <summary>The Laplacian of a scalar function.</summary>
    /// <example>
    /// <code>
    /// double[] value = Derivative.Laplacian(y => Expr.Dot(y, y), Expr.Vector(1, 3)).Evaluate(); // [4]
    /// </code>
    /// </example>
    public static Expr Laplacian(Func<Expr, Expr> f, Expr at) => At(f, at, Laplacian);

    /// <summary>
    /// Hutchinson's estimate zᵀ(∂y/∂x)z of the divergence. It is unbiased for a probe z with mean 0 and identity
    /// covariance.
    /// </summary>
    internal static Expr ProbedDiv(Expr y, Expr x, Expr probe) => Expr.Dot(probe, Jvp(y, x, probe));

    /// <summary>The tangents of several outputs in one forward sweep.</summary>
    internal static Expr[] Forward(IReadOnlyList<Expr> outputs, Expr variable, Expr tangent)
    {
        var tangents = new Dictionary<Expr, Expr> { [variable] = tangent };
        foreach (var node in Graph.Order(outputs))
        {
            if (!node.Args.Any(tangents.ContainsKey))
            {
                continue;
            }

            Expr?[] incoming = [.. node.Args.Select(arg => tangents.GetValueOrDefault(arg))];
            if (node.Op.Forward(node, incoming) is { IsZero: false } result)
            {
                tangents[node] = result;
            }
        }

        return [.. outputs.Select(y => tangents.GetValueOrDefault(y) ?? Expr.Filled(0, y.Rows, y.Columns))];
    }

    /// <summary>The cotangents of several variables in one reverse sweep.</summary>
    internal static Expr[] Reverse(Expr output, IReadOnlyList<Expr> variables, Expr cotangent)
    {
        var order = Graph.Order([output]);
        var active = Graph.Downstream(order, variables);
        var cotangents = new Dictionary<Expr, Expr> { [output] = cotangent };
        var masks = new BranchMasks();
        foreach (var node in Enumerable.Reverse(order))
        {
            if (!cotangents.TryGetValue(node, out var ofNode))
            {
                continue;
            }

            for (int i = 0; i < node.Args.Length; i++)
            {
                var arg = node.Args[i];
                var term = active.Contains(arg) ? masks.Contribution(node, ofNode, i) : null;
                if (term is { IsZero: false })
                {
                    cotangents[arg] = cotangents.TryGetValue(arg, out var sum) ? sum + term : term;
                }
            }
        }

        return [.. variables.Select(x => cotangents.GetValueOrDefault(x) ?? Expr.Filled(0, x.Rows, x.Columns))];
    }

    // The fresh variable keeps this derivative apart from any that encloses it, so perturbations are never confused.
    private static Expr At(Func<Expr, Expr> f, Expr point, Func<Expr, Expr, Expr> differentiate)
    {
        var x = Expr.Fresh(point.Rows, point.Columns);
        return differentiate(f(x), x).Substitute(x, point);
    }

    private static void RequireVariable(Expr x)
    {
        if (x.Op is not Symbol)
        {
            throw new InputException(
                $"A derivative is taken by a variable, not by '{x}'. Pass a function and a point instead."
            );
        }
    }

    private static void RequireShape(Expr value, Expr like, string role)
    {
        if (!value.HasShapeOf(like))
        {
            throw new InputException($"The {role} must be {like.ShapeText}, not {value.ShapeText}.");
        }
    }
}
