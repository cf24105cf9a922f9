namespace Scvm;

/// <summary>
/// What a kernel takes and gives. Points come in groups of equal size, usually one group per time.
/// Every variable in the results must be listed among the inputs.
/// </summary>
internal sealed record Signature
{
    /// <summary>Inputs with one value for all points, such as weights. Their values are passed end to end.</summary>
    public IReadOnlyList<Expr> Shared { get; init; } = [];

    /// <summary>Inputs with one value per group, passed end to end in one row per group.</summary>
    public IReadOnlyList<Expr> PerGroup { get; init; } = [];

    /// <summary>Inputs with one value per point, each passed as its own array of groups × points × size.</summary>
    public IReadOnlyList<Expr> PerPoint { get; init; } = [];

    /// <summary>Results for each point, laid out like <see cref="PerPoint"/>.</summary>
    public IReadOnlyList<Expr> Outputs { get; init; } = [];

    /// <summary>Results that are summed over all points, returned end to end.</summary>
    public IReadOnlyList<Expr> Sums { get; init; } = [];
}

/// <summary>An expression whose sum over points is added to a result array from <paramref name="Offset"/> on.</summary>
/// <param name="Value">The expression.</param>
/// <param name="Offset">Its place in the results.</param>
/// <param name="ByGroup">Whether each group has its own sum.</param>
internal sealed record Summand(Expr Value, int Offset, bool ByGroup = false)
{
    /// <summary>Gives each value the offset at which the one before it ends.</summary>
    public static Summand[] EndToEnd(IEnumerable<Expr> values, bool byGroup = false)
    {
        var summands = new List<Summand>();
        int offset = 0;
        foreach (var value in values)
        {
            summands.Add(new(value, offset, byGroup));
            offset += value.Size;
        }

        return [.. summands];
    }
}
