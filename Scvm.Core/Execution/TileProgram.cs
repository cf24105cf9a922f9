using System.Numerics;

namespace Scvm;

/// <summary>
/// The instructions that take one tile of points through a stage. A value's buffer is freed after its last read.
/// </summary>
internal sealed class TileProgram<T>
    where T : unmanaged, INumber<T>
{
    private readonly VectorUnit unit = VectorUnit.For(typeof(T) == typeof(float) ? Precision.Bits32 : Precision.Bits64);
    private readonly TilePlan plan;
    private readonly Instructions<T> build;
    private readonly Place panel;
    private readonly HashSet<Expr> leaves;

    // This counts the instructions and outputs that have yet to read each value.
    private readonly Dictionary<Expr, int> readsLeft;

    public TileProgram(TilePlan plan)
    {
        this.plan = plan;
        build = new(unit, plan.Lanes);
        Memory = new(plan);
        panel = Memory.Allocate(build.PanelSize / plan.Lanes);
        Inputs = [.. plan.PerPoint.Select(Memory.Allocate)];

        PendingSum[] sums = Array.ConvertAll(plan.Sums, sum => new PendingSum(sum, OperandsOf(sum.Value)));
        Expr[] roots = [.. plan.Outputs, .. sums.SelectMany(sum => sum.Operands)];
        var order = Graph.Order(roots, IsAvailable);
        leaves = [.. order.Where(IsAvailable)];
        var steps = Schedule.Steps(order, leaves, roots);
        var reads = steps.SelectMany(ArgumentsOf).Concat(roots);
        readsLeft = reads.CountBy(Schedule.Storage).ToDictionary();

        // Each sum is taken as soon as it can be, while its operands are in cache.
        var sumsByOperand = ByOperand(sums);
        AddReadySums(sums);
        foreach (var step in steps)
        {
            AddStep(step);
            AddReadySums(step.SelectMany(node => sumsByOperand[node]));
        }

        Outputs = [.. plan.Outputs.Select(PlaceOfOutput)];
    }

    public List<Instruction<T>> Steps { get; } = [];

    public TileMemory Memory { get; }

    public Place[] Inputs { get; }

    public Place[] Outputs { get; }

    private static IEnumerable<Expr> ArgumentsOf(List<Expr> step) => step.SelectMany(node => node.Args);

    private static ILookup<Expr, PendingSum> ByOperand(PendingSum[] sums)
    {
        var pairs = sums.SelectMany(sum => sum.Operands, (sum, operand) => (Sum: sum, Operand: operand));
        return pairs.ToLookup(pair => Schedule.Storage(pair.Operand), pair => pair.Sum);
    }

    /// <summary>Whether a node is a constant or an input, or has been stored by an earlier instruction.</summary>
    private bool IsAvailable(Expr node) => node.Op is Literal or Symbol || Memory.Holds(node);

    /// <summary>
    /// What a sum reads. That of an outer product reads the two factors, since Σᵢ aᵢbᵢᵀ is one matrix product over the
    /// points, and the outer products need never be formed.
    /// </summary>
    private Expr[] OperandsOf(Expr summand)
    {
        bool Varies(Expr node)
        {
            var whole = Schedule.Storage(node);
            return !IsAvailable(whole) || plan.PerPoint.Contains(whole);
        }

        bool isOuterProduct = summand.Op is Product product && product.Strides(summand).Inner == 1;
        return isOuterProduct && summand.Args.All(Varies) ? summand.Args : [summand];
    }

    private void AddStep(List<Expr> step)
    {
        // A result that nothing reads outside its own step needs no buffer.
        Expr[] args = [.. ArgumentsOf(step)];
        foreach (var node in step)
        {
            if (readsLeft[node] > args.Count(arg => arg == node))
            {
                Memory.Allocate(node);
            }
        }

        if (Schedule.LoopLength(step[0]) > 0)
        {
            AddFusedLoop(step);
        }
        else if (step[0].Op is Concatenation)
        {
            AddConcatenation(step[0]);
        }
        else
        {
            Steps.Add(InstructionFor(step[0]));
        }

        CountAsRead(args);
    }

    private unsafe void AddFusedLoop(List<Expr> nodes)
    {
        Place? Target(Expr node) => Memory.Holds(node) ? Memory.PlaceOf(node) : null;
        var loop = new FusedLoop(unit, plan.Lanes, nodes, Memory.PlaceOf, Target);
        Steps.Add(tile => loop.Run(tile));
    }

    private void AddConcatenation(Expr node)
    {
        foreach (var part in Summand.EndToEnd(node.Args))
        {
            var target = Memory.Entry(Memory.PlaceOf(node), part.Offset);
            Steps.Add(build.Copy(Memory.PlaceOf(part.Value), target, part.Value.Size));
        }
    }

    private Instruction<T> InstructionFor(Expr node)
    {
        Place[] sources = Array.ConvertAll(node.Args, Memory.PlaceOf);
        var result = Memory.PlaceOf(node);
        return node.Op switch
        {
            Product => build.Multiply(node, sources[0], sources[1], result),
            Piecewise table => build.LookUp(table, node.Size, sources[0], result),
            _ => build.ByLane(node, sources, result),
        };
    }

    private void AddReadySums(IEnumerable<PendingSum> candidates)
    {
        foreach (var sum in candidates)
        {
            if (!sum.IsAdded && sum.Operands.Select(Schedule.Storage).All(IsAvailable))
            {
                sum.IsAdded = true;
                AddSum(sum.Summand, sum.Operands);
                CountAsRead(sum.Operands);
            }
        }
    }

    private void AddSum(Summand sum, Expr[] operands)
    {
        bool isOuterProduct = operands.Length == 2;
        int rows = isOuterProduct ? sum.Value.Rows : 1;
        int columns = sum.Value.Size / rows;
        int stride = (columns + unit.Width - 1) / unit.Width * unit.Width;
        var target = Memory.PlaceOfSums(new(sum.Offset, sum.ByGroup, rows, columns, stride));
        if (isOuterProduct)
        {
            var left = Memory.PlaceOf(operands[0]);
            var right = Memory.PlaceOf(operands[1]);
            Steps.Add(build.SumOuter(left, rows, right, columns, target, stride, panel));
            return;
        }

        var place = Memory.PlaceOf(sum.Value);
        var inTile = place.Varies ? place : AddCopy(sum.Value);
        Steps.Add(build.SumEntries(inTile, columns, target));
    }

    /// <summary>Notes one read of each value, and frees the buffers that nothing will read again.</summary>
    private void CountAsRead(Expr[] values)
    {
        foreach (var value in values.Select(Schedule.Storage))
        {
            readsLeft[value]--;
            bool ownsBuffer = !leaves.Contains(value) && Memory.Holds(value);
            if (readsLeft[value] == 0 && ownsBuffer)
            {
                Memory.Free(value);
            }
        }
    }

    // An output never shares the buffer of an input, so that a scan can copy outputs over inputs in any order.
    private Place PlaceOfOutput(Expr output) =>
        leaves.Contains(Schedule.Storage(output)) ? AddCopy(output) : Memory.PlaceOf(output);

    /// <summary>Copies a node into a new buffer of the tile, and gives that buffer.</summary>
    private Place AddCopy(Expr node)
    {
        var place = Memory.Allocate(node.Size);
        Steps.Add(build.Copy(Memory.PlaceOf(node), place, node.Size));
        return place;
    }

    /// <summary>A sum over points, which waits for its operands to be computed.</summary>
    private sealed class PendingSum(Summand summand, Expr[] operands)
    {
        public Summand Summand => summand;

        public Expr[] Operands => operands;

        public bool IsAdded { get; set; }
    }
}
