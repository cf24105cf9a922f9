namespace Scvm;

/// <summary>A block of partial sums, and its place in the results.</summary>
/// <param name="Target">Its offset in the results.</param>
/// <param name="ByGroup">Whether each group has its own sum.</param>
/// <param name="Rows">Its number of rows.</param>
/// <param name="Columns">Its number of columns.</param>
/// <param name="Stride">The length of a row when it is padded to whole vectors.</param>
internal sealed record Accumulator(int Target, bool ByGroup, int Rows, int Columns, int Stride)
{
    /// <summary>Its offset in the space of sums.</summary>
    public int Offset { get; init; }
}

/// <summary>
/// The layout of a tile program's memory: where each value lies, and how many numbers each <see cref="Space"/> holds.
/// A buffer that has been freed is reused for the next value of its size.
/// </summary>
internal sealed class TileMemory
{
    // Buffers whose distances are powers of two would compete for the same cache sets, so this gap follows each.
    private const int Padding = 80;

    private readonly Dictionary<Expr, Place> places = [];
    private readonly Dictionary<int, Stack<Place>> freeBySize = [];
    private readonly Dictionary<Accumulator, Accumulator> accumulators = [];
    private readonly Dictionary<Expr, int> sharedSources;
    private readonly int lanes;

    public TileMemory(TilePlan plan)
    {
        lanes = plan.Lanes;
        sharedSources = Summand.EndToEnd(plan.Shared).ToDictionary(part => part.Value, part => part.Offset);
        foreach (var part in Summand.EndToEnd(plan.PerGroup))
        {
            places[part.Value] = new(Space.Group, part.Offset);
        }
    }

    /// <summary>
    /// What fills the shared space. Each part goes to its offset, from a constant or, where that is null, from the
    /// shared inputs.
    /// </summary>
    public List<(double[]? Constant, int Source, int Size, int Offset)> SharedParts { get; } = [];

    public IEnumerable<Accumulator> Accumulators => accumulators.Values;

    public int TileSize { get; private set; }

    public int SharedSize { get; private set; }

    public int SumsSize { get; private set; }

    /// <summary>Whether the node has been given a place.</summary>
    public bool Holds(Expr node) => places.ContainsKey(node);

    /// <summary>Where a node lies. A constant or a shared input gets its place when it is first asked for.</summary>
    public Place PlaceOf(Expr node)
    {
        if (places.TryGetValue(node, out var place))
        {
            return place;
        }

        if (node.Op is View view)
        {
            return Entry(PlaceOf(node.Args[0]), view.Offset);
        }

        int source = node.Values is null ? sharedSources[node] : 0;
        SharedParts.Add((node.Values, source, node.Size, SharedSize));
        places[node] = new(Space.Shared, SharedSize);
        SharedSize += node.Size;
        return places[node];
    }

    /// <summary>The place of one entry of a value.</summary>
    public Place Entry(Place whole, int index)
    {
        int stride = whole.Varies ? lanes : 1;
        return new(whole.Space, whole.Offset + index * stride);
    }

    /// <summary>Gives a node a buffer in the tile.</summary>
    public Place Allocate(Expr node)
    {
        places[node] = Allocate(node.Size);
        return places[node];
    }

    /// <summary>A buffer of <paramref name="size"/> entries × lanes that belongs to no node.</summary>
    public Place Allocate(int size)
    {
        freeBySize.TryAdd(size, []);
        if (!freeBySize[size].TryPop(out var place))
        {
            place = new(Space.Tile, TileSize);
            TileSize = checked(TileSize + size * lanes + Padding);
        }

        return place;
    }

    /// <summary>Lets later values overwrite a node's buffer.</summary>
    public void Free(Expr node) => freeBySize[node.Size].Push(places[node]);

    /// <summary>The place of a block of partial sums. Terms with the same target and shape share one.</summary>
    public Place PlaceOfSums(Accumulator block)
    {
        if (accumulators.TryAdd(block, block with { Offset = SumsSize }))
        {
            SumsSize += block.Rows * block.Stride;
        }

        return new(Space.Sums, accumulators[block].Offset);
    }
}
