using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// A stage of a kernel, whatever its precision. See <see cref="Kernel"/> for the arguments; sums and totals are added
/// to.
/// </summary>
internal interface ITileRunner
{
    void Run(
        double[] shared,
        Groups groups,
        double[][] inputs,
        double[]?[] outputs,
        double[]? sums,
        (double[] Rows, int Size) totals
    );

    void Scan(double[] shared, Groups steps, double[][] inputs, double[]?[] outputs, int[] kept);
}

/// <summary>Cuts the points into tiles and shares them among the threads.</summary>
internal sealed unsafe class TileRunner<T> : ITileRunner
    where T : unmanaged, INumber<T>
{
    private const int FewestChunks = 8;
    private const int MostChunks = 32;
    private const int TilesPerChunk = 4;

    private readonly TileProgram<T> program;
    private readonly TileMemory memory;
    private readonly Instruction<T>[] instructions;
    private readonly Accumulator[] accumulators;
    private readonly int[] inputSizes;
    private readonly int[] outputSizes;
    private readonly int lanes;
    private readonly int groupSize;

    public TileRunner(TilePlan plan)
    {
        program = new(plan);
        memory = program.Memory;
        instructions = [.. program.Steps];
        accumulators = [.. memory.Accumulators];
        inputSizes = [.. plan.PerPoint.Select(input => input.Size)];
        outputSizes = [.. plan.Outputs.Select(output => output.Size)];
        lanes = plan.Lanes;
        groupSize = Kernel.SizeOf(plan.PerGroup);
    }

    public void Run(
        double[] shared,
        Groups groups,
        double[][] inputs,
        double[]?[] outputs,
        double[]? sums,
        (double[] Rows, int Size) totals
    )
    {
        if (groups.Count == 0 || groups.Points == 0)
        {
            return;
        }

        // Each chunk of a group has its own partial sums. The chunks depend on the sizes alone, so the thread count
        // changes no bit.
        int tiles = TilesFor(groups.Points);
        int size = memory.SumsSize;
        int chunks = size == 0 ? tiles : ChunksPerGroup(groups.Count, tiles);
        var start = Prepare(shared, groups);
        start.Sums = Scratch.Take<T>(Space.Sums, (long)groups.Count * chunks * size);
        Workers.For(groups.Count * chunks, item =>
        {
            var (group, chunk) = Math.DivRem(item, chunks);
            var tile = start with
            {
                Values = Scratch.Take<T>(Space.Tile, memory.TileSize),
                Group = start.Group + (long)group * groupSize,
                Sums = start.Sums + (long)item * size,
            };
            new Span<T>(tile.Sums, size).Clear();

            int firstTile = (int)((long)tiles * chunk / chunks);
            int endTile = (int)((long)tiles * (chunk + 1) / chunks);
            for (int index = firstTile; index < endTile; index++)
            {
                int first = group * groups.Points + index * lanes;
                tile.Count = Math.Min(lanes, groups.Points - index * lanes);
                Load(&tile, inputs, 0, inputs.Length, first);
                Execute(&tile);
                Store(&tile, outputs, first);
            }
        });

        foreach (var accumulator in accumulators)
        {
            if (!accumulator.ByGroup)
            {
                Collect(accumulator, start.Sums, groups.Count * chunks, sums);
                continue;
            }

            for (int group = 0; group < groups.Count; group++)
            {
                T* firstChunk = start.Sums + (long)group * chunks * size;
                Collect(accumulator, firstChunk, chunks, totals.Rows.AsSpan(group * totals.Size));
            }
        }
    }

    public void Scan(double[] shared, Groups steps, double[][] inputs, double[]?[] outputs, int[] kept)
    {
        var start = Prepare(shared, steps);
        Workers.For(TilesFor(steps.Points), index =>
        {
            int first = index * lanes;
            int stored = 0;
            var tile = start with
            {
                Values = Scratch.Take<T>(Space.Tile, memory.TileSize),
                Count = Math.Min(lanes, steps.Points - first),
            };

            // The first inputs, one for each output, are carried from step to step. The others are loaded at each.
            int carried = outputSizes.Length;
            Load(&tile, inputs, 0, carried, first);
            for (int step = 0; step < steps.Count; step++)
            {
                Load(&tile, inputs, carried, inputs.Length, step * steps.Points + first);
                Execute(&tile);
                while (stored < kept.Length && kept[stored] == step)
                {
                    Store(&tile, outputs, stored * steps.Points + first);
                    stored++;
                }

                for (int k = 0; k < carried; k++)
                {
                    int length = outputSizes[k] * lanes;
                    var output = new Span<T>(tile.At(program.Outputs[k]), length);
                    output.CopyTo(new(tile.At(program.Inputs[k]), length));
                }

                tile.Group += groupSize;
            }
        });
    }

    /// <summary>
    /// There are at least 8 chunks in all, so that the threads have work, and up to 32 if each still gets four tiles.
    /// </summary>
    private static int ChunksPerGroup(int groups, int tiles)
    {
        int fewest = (FewestChunks + groups - 1) / groups;
        int most = (MostChunks + groups - 1) / groups;
        return Math.Min(tiles, Math.Clamp(tiles / TilesPerChunk, fewest, most));
    }

    private int TilesFor(int points) => (points + lanes - 1) / lanes;

    /// <summary>Fills the spaces that all threads read: the shared one, and the rows of all groups.</summary>
    private Tile<T> Prepare(double[] shared, Groups groups)
    {
        var tile = new Tile<T>
        {
            Shared = Scratch.Take<T>(Space.Shared, memory.SharedSize),
            Group = Scratch.Take<T>(Space.Group, groups.Count * groupSize),
        };
        foreach (var (constant, source, size, offset) in memory.SharedParts)
        {
            Layout<T>.Convert((constant ?? shared).AsSpan(source, size), tile.Shared + offset);
        }

        Layout<T>.Convert(groups.Rows.AsSpan(0, groups.Count * groupSize), tile.Group);
        return tile;
    }

    private void Load(Tile<T>* tile, double[][] inputs, int from, int to, int firstPoint)
    {
        for (int k = from; k < to; k++)
        {
            int size = inputSizes[k];
            var rows = inputs[k].AsSpan(firstPoint * size, tile->Count * size);
            Layout<T>.Load(rows, size, tile->At(program.Inputs[k]), lanes);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Execute(Tile<T>* tile)
    {
        foreach (var instruction in instructions)
        {
            instruction(tile);
        }
    }

    private void Store(Tile<T>* tile, double[]?[] outputs, int firstPoint)
    {
        for (int k = 0; k < outputs.Length; k++)
        {
            if (outputs[k] is { } output)
            {
                int size = outputSizes[k];
                var rows = output.AsSpan(firstPoint * size, tile->Count * size);
                Layout<T>.Store(tile->At(program.Outputs[k]), lanes, rows, size);
            }
        }
    }

    /// <summary>Adds the partial sums of consecutive chunks, in order, to the results.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Collect(Accumulator accumulator, T* firstChunk, int chunks, Span<double> results)
    {
        T* sum = firstChunk + accumulator.Offset;
        int size = accumulator.Rows * accumulator.Stride;
        for (long chunk = 1; chunk < chunks; chunk++)
        {
            Spans.AddScaled(new Span<T>(sum, size), T.One, new ReadOnlySpan<T>(sum + chunk * memory.SumsSize, size));
        }

        for (int row = 0; row < accumulator.Rows; row++)
        {
            var target = results.Slice(accumulator.Target + row * accumulator.Columns, accumulator.Columns);
            Layout<T>.AddTo(sum + row * accumulator.Stride, target);
        }
    }
}
