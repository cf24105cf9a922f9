using System.Collections.Concurrent;
using System.Reflection.Emit;

namespace Scvm;

/// <summary>
/// The matrix-product kernel C[i] = Σₖ A[i, k]·B[k], where each C[i] is a row of a few vectors. A block of rows stays
/// in registers. A factor that does not vary across lanes has single numbers for entries. Strides count numbers.
/// </summary>
internal sealed unsafe record ProductPanel(VectorUnit Unit, int Rows, int Vectors)
{
    private static readonly ConcurrentDictionary<ProductPanel, Code> Known = new();

    public delegate void Code(void* a, void* b, void* c, nint inner);

    /// <summary>The widest row for which six rows, one row of B and one entry of A fit the registers.</summary>
    public static int MostVectors => VectorUnit.Registers / 8;

    /// <summary>Whether A varies across lanes, and its strides along i and k.</summary>
    public required (bool Varies, int Row, int Inner) A { get; init; }

    /// <summary>Whether B varies across lanes, and its stride along k.</summary>
    public required (bool Varies, int Inner) B { get; init; }

    /// <summary>Whether the product is added to C or replaces it, and the stride along i.</summary>
    public required (bool Adds, int Row) C { get; init; }

    public Code Compile() => Known.GetOrAdd(this, panel => panel.Generate());

    private Code Generate()
    {
        var routine = new Routine("ProductPanel", Unit, typeof(void*), typeof(void*), typeof(void*), typeof(nint));
        var a = routine.Argument(0);
        var c = routine.Argument(2);

        // Narrower rows leave registers free for a taller block.
        int height = Vectors < MostVectors ? 8 : 6;
        if (Rows >= height)
        {
            routine.Repeat(routine.Counter(Rows / height), () =>
            {
                EmitBlock(routine, height, a, c);
                routine.Advance(a, height * A.Row);
                routine.Advance(c, height * C.Row);
            });
        }

        if (Rows % height > 0)
        {
            EmitBlock(routine, Rows % height, a, c);
        }

        return routine.Finish<Code>();
    }

    /// <summary>Emits the loop over k for <paramref name="height"/> rows of C, which stay in registers.</summary>
    private void EmitBlock(Routine routine, int height, LocalBuilder firstOfA, LocalBuilder c)
    {
        var a = routine.Copy(firstOfA);
        var b = routine.Argument(1);
        var sums = new Lanes[height][];
        for (int i = 0; i < height; i++)
        {
            sums[i] = C.Adds ? LoadRow(routine, varies: true, c, i * C.Row) : ZeroRow(routine);
        }

        routine.Repeat(routine.Argument(3), () =>
        {
            var right = LoadRow(routine, B.Varies, b, 0);
            for (int i = 0; i < height; i++)
            {
                var left = LoadRow(routine, A.Varies, a, i * A.Row);
                for (int v = 0; v < Vectors; v++)
                {
                    sums[i][v].Accumulate(left[v], right[v]);
                }
            }

            routine.Advance(a, A.Inner);
            routine.Advance(b, B.Inner);
        });
        for (int i = 0; i < height; i++)
        {
            for (int v = 0; v < Vectors; v++)
            {
                routine.Store(sums[i][v], c, null, i * C.Row + v * Unit.Width);
            }
        }
    }

    /// <summary>The vectors of a row. An entry that does not vary is loaded once, and serves for them all.</summary>
    private Lanes[] LoadRow(Routine routine, bool varies, LocalBuilder address, int offset)
    {
        var row = new Lanes[Vectors];
        for (int v = 0; v < Vectors; v++)
        {
            row[v] = varies || v == 0 ? routine.Load(varies, address, null, offset + v * Unit.Width) : row[0];
        }

        return row;
    }

    private Lanes[] ZeroRow(Routine routine) => [.. Enumerable.Range(0, Vectors).Select(_ => routine.Constant(0))];
}
