namespace Scvm;

/// <summary>A distribution as plain data, for storing and comparing. Nobody may change the arrays.</summary>
/// <param name="Type">The kind of distribution.</param>
/// <param name="Dimension">The number of coordinates.</param>
/// <param name="Arrays">Named numbers, all finite; matrices row by row.</param>
/// <param name="Formula">A function of <see cref="Variables.Position"/>, for the kinds that have one.</param>
/// <param name="Notes">What was decided when the source was read.</param>
internal sealed record DistributionData(
    string Type,
    int Dimension,
    IReadOnlyDictionary<string, double[]> Arrays,
    Expr? Formula,
    IReadOnlyList<string> Notes
)
{
    public DistributionData(string type, int dimension, params (string Name, double[] Values)[] arrays)
        : this(type, dimension, arrays.ToDictionary(), null, []) { }

    /// <summary>"image", "mesh" or "points", for a distribution that was made of one.</summary>
    public string? Origin { get; init; }

    /// <summary>
    /// Results that took long to work out from the rest, and that a loaded distribution need not work out again.
    /// </summary>
    public IReadOnlyDictionary<string, double[]> Cache { get; init; } = new Dictionary<string, double[]>();

    /// <summary>The domain that the distribution was restricted to; all free if there is none.</summary>
    public Boundary[] Domain =>
        Arrays.ContainsKey("domain")
            ? [.. Take("domain", 3 * Dimension).Chunk(3).Select(Decode)]
            : [.. Enumerable.Repeat(Boundary.Free, Dimension)];

    /// <summary>The array of this name, checked against the length that it must have.</summary>
    public double[] Take(string name, int? length = null) => Checked(Arrays, name, length);

    /// <summary><see cref="Take"/> from the cache.</summary>
    public double[] Cached(string name, int? length = null) => Checked(Cache, name, length);

    /// <summary>The data of the same distribution, restricted to a domain.</summary>
    public DistributionData Within(Boundary[] domain)
    {
        if (Boundary.AreFree(domain))
        {
            return this;
        }

        var arrays = new Dictionary<string, double[]>(Arrays) { ["domain"] = [.. domain.SelectMany(Encode)] };
        return this with { Arrays = arrays };
    }

    /// <summary>The notes, the origin and the cache add nothing to the law, so they do not count.</summary>
    public bool Equals(DistributionData? other)
    {
        if (other is null || (Type, Dimension, Formula) != (other.Type, other.Dimension, other.Formula))
        {
            return false;
        }

        bool IsShared(string name) =>
            other.Arrays.TryGetValue(name, out double[]? values) && Arrays[name].AsSpan().SequenceEqual(values);
        return Arrays.Count == other.Arrays.Count && Arrays.Keys.All(IsShared);
    }

    public override int GetHashCode()
    {
        // An exclusive or does not depend on the order of the arrays.
        int ofArrays = Arrays.Values.Aggregate(0, (hash, values) => hash ^ values.Sum().GetHashCode());
        return HashCode.Combine(Type, Dimension, Formula, ofArrays);
    }

    // A variable takes three numbers: 1 if it is periodic, its min and its max. The largest finite numbers stand for an
    // open end, since JSON has no infinity.
    private static double[] Encode(Boundary boundary) =>
        [boundary.IsPeriodic ? 1 : 0, Math.Max(boundary.Min, double.MinValue), Math.Min(boundary.Max, double.MaxValue)];

    private static Boundary Decode(double[] code)
    {
        if (code[0] == 1)
        {
            return Boundary.Periodic(code[1], code[2]);
        }

        double min = code[1] == double.MinValue ? double.NegativeInfinity : code[1];
        double max = code[2] == double.MaxValue ? double.PositiveInfinity : code[2];
        return Boundary.Reflecting(min, max);
    }

    private double[] Checked(IReadOnlyDictionary<string, double[]> arrays, string name, int? length)
    {
        if (arrays.TryGetValue(name, out double[]? values) && (length is null || values.Length == length))
        {
            return values;
        }

        throw new InputException(
            $"The stored '{Type}' distribution is damaged: its '{name}' is missing or has the wrong length."
        );
    }
}
