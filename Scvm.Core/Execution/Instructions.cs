using System.Numerics;
using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>One step of a tile program.</summary>
internal unsafe delegate void Instruction<T>(Tile<T>* tile)
    where T : unmanaged;

/// <summary>Builds the instructions that are not fused loops.</summary>
internal sealed unsafe class Instructions<T>(VectorUnit unit, int lanes)
    where T : unmanaged, INumber<T>
{
    /// <summary>The size of the work space that <see cref="SumOuter"/> needs.</summary>
    public int PanelSize => lanes * ProductPanel.MostVectors * unit.Width;

    /// <summary>Copies a value into the tile. One that is the same for all points is repeated in every lane.</summary>
    public Instruction<T> Copy(Place from, Place to, int size)
    {
        if (from.Varies)
        {
            return tile => new Span<T>(tile->At(from), size * lanes).CopyTo(new(tile->At(to), size * lanes));
        }

        var entries = Expr.Variable("entries", size);
        var loop = new FusedLoop(unit, lanes, [new Expr(Elementwise.Copy, [entries], size, 1)], _ => from, _ => to);
        return tile => loop.Run(tile);
    }

    /// <summary>A matrix product for each point, formed one column of the result at a time.</summary>
    public Instruction<T> Multiply(Expr node, Place left, Place right, Place result)
    {
        var (inner, leftRow, leftInner, rightInner, rightColumn) = ((Product)node.Op).Strides(node);

        // An entry of a factor takes a whole row of lanes if it varies, and one number if it does not.
        int leftUnit = left.Varies ? lanes : 1;
        int rightUnit = right.Varies ? lanes : 1;
        int vectors = Math.Min(ProductPanel.MostVectors, lanes / unit.Width);
        int step = vectors * unit.Width;
        int columns = node.Columns;
        var panel = new ProductPanel(unit, node.Rows, vectors)
        {
            A = (left.Varies, Row: leftRow * leftUnit, Inner: leftInner * leftUnit),
            B = (right.Varies, Inner: rightInner * rightUnit),
            C = (Adds: false, Row: columns * lanes),
        }.Compile();
        return tile =>
        {
            for (int column = 0; column < columns; column++)
            {
                T* b = tile->At(right) + column * rightColumn * rightUnit;
                T* c = tile->At(result) + column * lanes;
                for (int lane = 0; lane < lanes; lane += step)
                {
                    int leftLane = left.Varies ? lane : 0;
                    int rightLane = right.Varies ? lane : 0;
                    panel(tile->At(left) + leftLane, b + rightLane, c + lane, inner);
                }
            }
        };
    }

    /// <summary>A tabulated function. An argument that does not vary is first repeated in every lane.</summary>
    public Instruction<T> LookUp(Piecewise table, int size, Place source, Place result)
    {
        var broadcast = source.Varies ? null : Copy(source, result, size);
        return tile =>
        {
            broadcast?.Invoke(tile);
            var arguments = new Span<T>(tile->At(source.Varies ? source : result), size * lanes);
            table.Apply<T>(arguments, new(tile->At(result), size * lanes));
        };
    }

    /// <summary>Any other primitive, through its plain evaluation, one lane at a time.</summary>
    public Instruction<T> ByLane(Expr node, Place[] sources, Place result) =>
        tile =>
        {
            var args = Array.ConvertAll(node.Args, arg => new double[arg.Size]);
            var rows = new double[tile->Count * node.Size];
            for (int lane = 0; lane < tile->Count; lane++)
            {
                for (int k = 0; k < args.Length; k++)
                {
                    var source = sources[k];
                    T* firstEntry = tile->At(source) + (source.Varies ? lane : 0);
                    int stride = source.Varies ? lanes : 1;
                    Layout<T>.Store(firstEntry, stride, args[k], args[k].Length);
                }

                node.Op.Evaluate(node, args).CopyTo(rows, lane * node.Size);
            }

            Layout<T>.Load(rows, node.Size, tile->At(result), lanes);
        };

    /// <summary>Adds each entry's sum over the tile's points to <paramref name="sums"/>.</summary>
    public Instruction<T> SumEntries(Place value, int size, Place sums) =>
        tile => AddRows(tile->At(value), size, lanes, tile->Count, tile->At(sums));

    /// <summary>
    /// Adds Σ left·rightᵀ over the tile's points to a matrix whose rows are <paramref name="stride"/> apart. The points
    /// are the inner dimension of this product, so the right factor is transposed, a panel at a time, to put its
    /// entries into the lanes.
    /// </summary>
    public Instruction<T> SumOuter(Place left, int rows, Place right, int columns, Place sums, int stride, Place work)
    {
        int width = ProductPanel.MostVectors * unit.Width;
        var panels = new ProductPanel.Code[(stride + width - 1) / width];
        for (int i = 0; i < panels.Length; i++)
        {
            int vectors = Math.Min(width, stride - i * width) / unit.Width;
            var panel = new ProductPanel(unit, rows, vectors)
            {
                A = (Varies: false, Row: lanes, Inner: 1),
                B = (Varies: true, Inner: width),
                C = (Adds: true, Row: stride),
            };
            panels[i] = panel.Compile();
        }

        return tile =>
        {
            for (int i = 0; i < panels.Length; i++)
            {
                int first = i * width;
                int count = Math.Min(width, columns - first);
                Layout<T>.Transpose(tile->At(right) + first * lanes, count, lanes, tile->At(work), width);
                panels[i](tile->At(left), tile->At(work), tile->At(sums) + first, tile->Count);
            }
        };
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddRows(T* values, int size, int lanes, int count, T* sums)
    {
        for (int i = 0; i < size; i++, values += lanes)
        {
            var partial = Vector<T>.Zero;
            int lane = 0;
            for (; lane + Vector<T>.Count <= count; lane += Vector<T>.Count)
            {
                partial += Vector.Load(values + lane);
            }

            var sum = Vector.Sum(partial);
            for (; lane < count; lane++)
            {
                sum += values[lane];
            }

            sums[i] += sum;
        }
    }
}
