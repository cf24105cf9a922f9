namespace Scvm.Baselines;

/// <summary>
/// An input-convex network (Amos and others) with the convex quadratic skips of Mokrov and others, and the map that is
/// its gradient. It works in z = (x − centre)/scale; one scale for all variables keeps the map a gradient in x too. At
/// first the map is near the identity.
/// </summary>
internal sealed class ConvexNetwork
{
    private const int PaperRank = 20;

    // The least curvature, which makes the map invertible whatever the weights.
    private const double Convexity = 1e-3;

    private readonly Parameters weights;
    private readonly List<Range> nonNegativeRanges = [];

    public ConvexNetwork(int dimension, SolverOptions options, RandomKey key)
    {
        var z = Expr.Fresh(dimension);
        var centre = Expr.Fresh(dimension);
        var scale = Expr.Fresh(1);
        weights = new(key);
        Units = [centre, scale];

        // The potential is a·h(z) + b·z + ½|(I + B)z|² + ½·Convexity·|z|², where a ≥ 0 and h is the last hidden layer.
        var hidden = HiddenLayers(z, options);
        var stretched = z + weights.Linear(z, dimension, gain: 0);
        var potential =
            NonNegativeLinear(hidden, 1, 0.01)
            + Expr.Dot(weights.Add(dimension, 1, 0), z)
            + (Expr.Dot(stretched, stretched) + Convexity * Expr.Dot(z, z)) / 2;

        var gradient = Derivative.Grad(potential, z);
        var standardised = (Variables.Position(dimension) - centre) / scale;
        Map = centre + scale * gradient.Substitute(z, standardised);

        var rows = Enumerable.Range(0, dimension).Select(i => Derivative.Jvp(gradient, z, Expr.Unit(i, dimension)));
        Jacobian = Expr.Stack([.. rows]).Reshape(dimension, dimension).Substitute(z, standardised);
    }

    public IReadOnlyList<Expr> Weights => weights.Variables;

    /// <summary>The centre and the scale.</summary>
    public Expr[] Units { get; }

    /// <summary>The image of x.</summary>
    public Expr Map { get; }

    /// <summary>The Jacobian of <see cref="Map"/>: the network's Hessian.</summary>
    public Expr Jacobian { get; }

    /// <summary>The activation that is x above 0, and eˣ − 1 below.</summary>
    public static Expr Celu(Expr x) => Expr.IfPositive(x, x, Expr.Exp(Expr.Min(x, 0)) - 1);

    public double[] FirstWeights() => Project(weights.Values);

    /// <summary>Restores convexity in place, by clipping the weights between layers at 0.</summary>
    public double[] Project(double[] values)
    {
        foreach (var range in nonNegativeRanges)
        {
            foreach (ref double value in values.AsSpan(range))
            {
                value = Math.Max(0, value);
            }
        }

        return values;
    }

    /// <summary>
    /// Each layer is φ(Az + b + quadratic(z) + W·h), where h is the layer before. It is convex in z because W ≥ 0 and φ
    /// is convex and increasing.
    /// </summary>
    private Expr HiddenLayers(Expr z, SolverOptions options)
    {
        bool isPaper = options.Recipe == Recipe.Paper;
        int depth = options.Depth!.Value;
        int fullWidth = options.Width!.Value;
        int rank = isPaper ? Math.Min(PaperRank, z.Size) : 1;
        Expr? hidden = null;
        for (int layer = 0; layer < depth; layer++)
        {
            // The paper's layers are 64, 128, 128 and 64 wide.
            bool isOuter = layer == 0 || layer == depth - 1;
            int width = isPaper && isOuter ? (fullWidth + 1) / 2 : fullWidth;
            var sum = weights.Linear(z, width, gain: 1.5) + weights.Add(width, 1, 1) + Quadratic(z, width, rank);
            sum += hidden is null ? 0 : NonNegativeLinear(hidden, width, 1 / Math.Sqrt(hidden.Size));

            // CELU's curvature jumps at 0, which the gradient of a log determinant cannot see. The default avoids that
            // bias.
            hidden = isPaper ? Celu(sum) : Expr.Softplus(sum);
        }

        return hidden!;
    }

    /// <summary>|Aᵢz|² for each unit i. A rank above the dimension would add nothing.</summary>
    private Expr Quadratic(Expr z, int width, int rank)
    {
        var squares = Expr.Pow(weights.Linear(z, rank * width, gain: 0.3 / Math.Sqrt(rank)), 2);
        var parts = Enumerable.Range(0, rank).Select(k => squares.View(k * width, width));
        return parts.Aggregate((sum, part) => sum + part);
    }

    /// <summary>A linear layer whose weights <see cref="Project"/> keeps from being negative.</summary>
    private Expr NonNegativeLinear(Expr input, int size, double typical)
    {
        int first = Kernel.SizeOf(Weights);
        nonNegativeRanges.Add(first..(first + size * input.Size));
        var matrix = weights.Add(size, input.Size, typical, mean: typical / 2);
        return Expr.MatMul(matrix, input) * (1 / Math.Sqrt(input.Size));
    }
}
