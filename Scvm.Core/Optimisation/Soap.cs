using System.Buffers;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The arithmetic of SOAP (Vyas and others, arXiv:2409.11321), which is Adam along the principal axes of each matrix of
/// weights. For a matrix with the gradient G, those are the eigenvectors of the running means of GGᵀ and of GᵀG.
/// Adam alone scales each weight by itself, and crawls where a layer's units are nearly alike, as smooth ones are.
/// </summary>
/// <remarks>
/// The memory begins with Adam's for all the weights, taken along the axes. The <see cref="PrincipalAxes"/> follow.
/// </remarks>
internal sealed class Soap
{
    // The work on a side grows as its cube, so a longer one keeps the weights' own axes.
    private const int LongestSide = 256;

    // The axes are improved at each of this many first steps, and from then on once in so many.
    private const int StepsBetweenImprovements = 10;

    // Along an axis where the gradient is only rounding error, Adam would still take full steps. So a gradient below
    // this fraction of its matrix's typical entry takes shorter ones.
    private const double Negligible = 1e-4;

    private readonly Adam adam;
    private readonly Block[] blocks;
    private readonly int weightCount;

    /// <summary>For weights that are matrices of these shapes, each row by row and all end to end.</summary>
    public Soap(Adam adam, IReadOnlyList<(int Rows, int Columns)> shapes)
    {
        this.adam = adam;
        weightCount = shapes.Sum(shape => shape.Rows * shape.Columns);
        int memoryEnd = 2 * weightCount;
        PrincipalAxes? AxesFor(int length)
        {
            var axes = length is 1 or > LongestSide ? null : new PrincipalAxes(memoryEnd, length);
            memoryEnd += axes?.Size ?? 0;
            return axes;
        }

        List<Block> all = [];
        int offset = 0;
        foreach (var (rows, columns) in shapes)
        {
            // A column of biases gives one sample of its covariance in a step, which is too few to find its axes.
            var left = columns > 1 ? AxesFor(rows) : null;
            all.Add(new(offset, rows, columns, left, AxesFor(columns)));
            offset += rows * columns;
        }

        StateSize = memoryEnd;

        // The threads finish together if the large blocks go first.
        blocks = [.. all.OrderByDescending(block => block.Room)];
    }

    public int StateSize { get; }

    /// <summary>The memory before the first step.</summary>
    public double[] Init()
    {
        var memory = new double[StateSize];
        foreach (var block in blocks)
        {
            block.Left?.Init(memory);
            block.Right?.Init(memory);
        }

        return memory;
    }

    /// <summary>Replaces the gradient by what is to be subtracted from the weights.</summary>
    public void Transform(Memory<double> gradient, Memory<double> memory, int step, double rate)
    {
        if (gradient.Length != weightCount)
        {
            throw new InputException($"The shapes hold {weightCount} weights, but there are {gradient.Length}.");
        }

        Workers.For(blocks.Length, index =>
        {
            var block = blocks[index];
            double[] rented = ArrayPool<double>.Shared.Rent(3 * block.Room);
            var scratch = new Scratchpad(rented, block.Room);
            var slopes = block.In(gradient.Span);
            Observe(block, slopes, memory.Span, scratch);
            if (step < StepsBetweenImprovements || step % StepsBetweenImprovements == 0)
            {
                ImproveAxes(block, memory.Span, scratch);
            }

            AdamAlongAxes(block, slopes, memory.Span, scratch, step, rate);
            ArrayPool<double>.Shared.Return(rented);
        });
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static MatrixView SquareEntries(MatrixView matrix)
    {
        foreach (ref double value in matrix.Values)
        {
            value *= value;
        }

        return matrix;
    }

    private void Observe(Block block, MatrixView slopes, Span<double> memory, Scratchpad scratch)
    {
        var transposed = slopes.Transposed(scratch.First);
        block.Left?.Observe(memory, slopes.Times(transposed, scratch.Second), adam.SquareDecay);
        block.Right?.Observe(memory, transposed.Times(slopes, scratch.Second), adam.SquareDecay);
    }

    /// <summary>
    /// Turns the axes, and Adam's memory with them. The means turn as a matrix does, and the mean squares as the
    /// variances of independent entries do.
    /// </summary>
    private void ImproveAxes(Block block, Span<double> memory, Scratchpad scratch)
    {
        var means = block.In(memory);
        var squares = block.In(memory[weightCount..]);
        if (block.Left is { } left)
        {
            var turn = left.Improve(memory, scratch.First, scratch.Second);
            turn.Times(means, scratch.Third).Values.CopyTo(means.Values);
            SquareEntries(turn).Times(squares, scratch.Third).Values.CopyTo(squares.Values);
        }

        if (block.Right is { } right)
        {
            var turn = right.Improve(memory, scratch.First, scratch.Second).Transposed(scratch.Second);
            means.Times(turn, scratch.Third).Values.CopyTo(means.Values);
            squares.Times(SquareEntries(turn), scratch.Third).Values.CopyTo(squares.Values);
        }
    }

    /// <summary>With the axes as the rows of P and Q, replaces G by Pᵀ·Adam(P·G·Qᵀ)·Q.</summary>
    private void AdamAlongAxes(
        Block block,
        MatrixView slopes,
        Span<double> memory,
        Scratchpad scratch,
        int step,
        double rate
    )
    {
        var change = slopes;
        if (block.Left is not null)
        {
            change = block.Left.In(memory).Times(change, scratch.First);
        }

        if (block.Right is not null)
        {
            change = change.Times(block.Right.In(memory).Transposed(scratch.Third), scratch.Second);
        }

        var means = block.In(memory).Values;
        var squares = block.In(memory[weightCount..]).Values;
        double typical = Math.Sqrt(Spans.Dot(change.Values, change.Values) / change.Values.Length);
        adam.Transform(change.Values, means, squares, step, rate, block.Right is null ? 0 : Negligible * typical);

        if (block.Right is not null)
        {
            change = change.Times(block.Right.In(memory), scratch.First);
        }

        if (block.Left is not null)
        {
            change = block.Left.In(memory).Transposed(scratch.Third).Times(change, scratch.Second);
        }

        change.Values.CopyTo(slopes.Values);
    }

    /// <summary>Room for three matrices that a step works in.</summary>
    private readonly record struct Scratchpad(double[] Memory, int Room)
    {
        public Span<double> First => Memory.AsSpan(0, Room);

        public Span<double> Second => Memory.AsSpan(Room, Room);

        public Span<double> Third => Memory.AsSpan(2 * Room, Room);
    }

    /// <summary>One matrix of weights, with the axes of those of its sides that have any.</summary>
    private sealed record Block(int Offset, int Rows, int Columns, PrincipalAxes? Left, PrincipalAxes? Right)
    {
        /// <summary>The size of the largest matrix that a step forms for it.</summary>
        public int Room => Math.Max(Rows * Columns, Math.Max(Left?.Size ?? 0, Right?.Size ?? 0) / 2);

        /// <summary>Its part of an array that has one entry for each weight.</summary>
        public MatrixView In(Span<double> all) => new(all[Offset..], Rows, Columns);
    }
}
