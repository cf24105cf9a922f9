using System.Collections.Concurrent;
using System.Globalization;
using System.Reflection.Emit;

namespace Scvm;

/// <summary>
/// One pass over the entries of a tile that computes a chain of element-wise nodes and reductions, keeping intermediate
/// values in registers. Loops of the same form share their code.
/// </summary>
internal sealed unsafe class FusedLoop
{
    // An exponential is a long chain of steps that wait for each other. Several side by side keep the processor busy,
    // but take longer to compile.
    private const int Interleaving = 4;

    private static readonly ConcurrentDictionary<string, Code> Known = new();
    private readonly Code code;
    private readonly int[] byteOffsets;
    private readonly int length;

    /// <param name="unit">The vector type.</param>
    /// <param name="lanes">The points in a tile.</param>
    /// <param name="nodes">What to compute, in order.</param>
    /// <param name="sources">Where the other nodes that they read lie.</param>
    /// <param name="targets">Where to store a node, or null if nothing outside the loop reads it.</param>
    public FusedLoop(
        VectorUnit unit,
        int lanes,
        List<Expr> nodes,
        Func<Expr, Place> sources,
        Func<Expr, Place?> targets
    )
    {
        length = Schedule.LoopLength(nodes[0]);
        var lines = new List<Line>();
        var lineNumbers = new Dictionary<Expr, int>();
        var places = new List<Place>();
        void Add(Expr node, Line line, Place? place)
        {
            lineNumbers[node] = lines.Count;
            lines.Add(line with { Space = place?.Space, IsScalar = node.Size == 1 });
            if (place is not null)
            {
                places.Add(place.Value);
            }
        }

        foreach (var node in nodes)
        {
            foreach (var arg in node.Args.Where(arg => !lineNumbers.ContainsKey(arg)))
            {
                // A constant whose entries are all alike is built into the code. Any other operand is loaded.
                double? constant = (arg.Op as Literal)?.Repeated;
                Add(arg, new(null, [], constant), constant is null ? sources(arg) : null);
            }

            int[] operands = Array.ConvertAll(node.Args, arg => lineNumbers[arg]);
            Add(node, new(node.Op, operands, null), targets(node));
        }

        // The offsets and the length are arguments of the code, so they are no part of its form.
        byteOffsets = [.. places.Select(place => place.Offset * unit.ElementBytes)];
        string form = $"{unit.ElementBytes} {lanes} {string.Join(';', lines)}";
        code = Known.GetOrAdd(form, _ => Generate(unit, lanes, lines));
    }

    private delegate void Code(void* spaces, int* byteOffsets, nint length);

    public void Run(void* spaces)
    {
        fixed (int* offsets = byteOffsets)
        {
            code(spaces, offsets, length);
        }
    }

    /// <summary>Emits an outer loop over the entries, and an inner one over the vectors of a tile's points.</summary>
    private static Code Generate(VectorUnit unit, int lanes, List<Line> lines)
    {
        var routine = new Routine("FusedLoop", unit, typeof(void*), typeof(int*), typeof(nint));
        bool usesExp = lines.Exists(line => line.Op is Elementwise { UsesExp: true });
        int vectorsAtOnce = unit.IsSingle && usesExp ? Interleaving : 1;
        int vectorsPerEntry = lanes / unit.Width;
        var addresses = EmitAddresses(routine, lines);

        // A reduction accumulates in memory, from its neutral element.
        for (int i = 0; i < lines.Count; i++)
        {
            if (lines[i].Op is Summation or Peak)
            {
                var neutral = routine.Constant(lines[i].Op is Peak ? double.NegativeInfinity : 0);
                routine.Store(neutral, addresses[i]!, null, vectors: vectorsPerEntry);
            }
        }

        var position = routine.Counter(0);
        var entry = routine.Counter(0);
        routine.Repeat(routine.Argument(2), () =>
        {
            var lane = routine.Counter(0);
            routine.Repeat(routine.Counter(vectorsPerEntry / vectorsAtOnce), () =>
            {
                EmitBody(routine, lines, addresses, new Cursor(position, entry, lane), vectorsAtOnce);
                routine.Advance(lane, vectorsAtOnce * unit.Width);
                routine.Advance(position, vectorsAtOnce * unit.Width);
            });
            routine.Advance(entry, 1);
        });
        return routine.Finish<Code>();
    }

    /// <summary>Emits each line in turn, and stores the results that have a place in memory.</summary>
    private static void EmitBody(
        Routine routine,
        List<Line> lines,
        LocalBuilder?[] addresses,
        Cursor cursor,
        int vectors
    )
    {
        var values = new Lanes[lines.Count];
        for (int i = 0; i < lines.Count; i++)
        {
            var line = lines[i];
            var address = addresses[i];
            var offset = cursor.OffsetInto(line);
            Lanes Load() => routine.Load(line.Varies, address!, offset, vectors: vectors);

            Lanes[] operands = Array.ConvertAll(line.Args, arg => values[arg]);
            values[i] = line.Op switch
            {
                Elementwise function => function.Vector!(operands),
                Summation => Load() + operands[0],
                Peak => Load().Call("MaxNative", operands[0]),
                _ when line.Constant is { } constant => routine.Constant(constant),
                _ => Load(),
            };
            if (line.Op is not null && address is not null)
            {
                routine.Store(values[i], address, offset, vectors: vectors);
            }
        }
    }

    /// <summary>The address of each line that has a place, which is spaces[its space] + its byte offset.</summary>
    private static LocalBuilder?[] EmitAddresses(Routine routine, List<Line> lines)
    {
        void Read(OpCode argument, int offset, OpCode load)
        {
            routine.IL.Emit(argument);
            routine.IL.Emit(OpCodes.Ldc_I4, offset);
            routine.IL.Emit(OpCodes.Add);
            routine.IL.Emit(load);
        }

        var addresses = new LocalBuilder?[lines.Count];
        int placed = 0;
        for (int i = 0; i < lines.Count; i++)
        {
            if (lines[i].Space is { } space)
            {
                Read(OpCodes.Ldarg_1, (int)space * sizeof(nint), OpCodes.Ldind_I);
                Read(OpCodes.Ldarg_2, placed * sizeof(int), OpCodes.Ldind_I4);
                routine.IL.Emit(OpCodes.Add);
                addresses[i] = routine.Keep();
                placed++;
            }
        }

        return addresses;
    }

    /// <summary>How far the loop has come, as byte offsets.</summary>
    /// <param name="Position">The offset into a value of entries × lanes.</param>
    /// <param name="Entry">The offset into a value that is the same in all lanes.</param>
    /// <param name="Lane">The offset into the lanes of a scalar.</param>
    private sealed record Cursor(LocalBuilder Position, LocalBuilder Entry, LocalBuilder Lane)
    {
        public LocalBuilder? OffsetInto(Line line)
        {
            if (line.Varies)
            {
                return line.IsScalar ? Lane : Position;
            }

            return line.IsScalar ? null : Entry;
        }
    }

    /// <summary>An operation on earlier lines, a constant, or a load. Its text identifies its code.</summary>
    private sealed record Line(Primitive? Op, int[] Args, double? Constant)
    {
        /// <summary>Where it is loaded from or stored; null if it lives in registers alone.</summary>
        public Space? Space { get; init; }

        public bool IsScalar { get; init; }

        public bool Varies => Space == Scvm.Space.Tile;

        public override string ToString() =>
            string.Create(
                CultureInfo.InvariantCulture,
                $"{Op?.Name}({string.Join(',', Args)}){Constant:R},{(int?)Space},{IsScalar}"
            );
    }
}
