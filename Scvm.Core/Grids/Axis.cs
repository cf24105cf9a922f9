using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The cells along one variable. Their edges sample a smooth map x(ξ) at whole ξ, and the scheme works in ξ, where all
/// cells have width 1 and the density is q = p dx/dξ. In the cell at a singular wall, ξ is the share of that cell's
/// mass. Throughout the grid, a double named "index" is a value of ξ, and u is its fractional part.
/// </summary>
internal sealed record Axis
{
    /// <summary>The exponent that stands for mass which stays exactly at a wall.</summary>
    public const double LeastPower = 1e-6;

    // The distance from a singular wall is kept above this, so that its logarithm is finite.
    private const double LeastDistance = 1e-300;

    // The linear guess of ξ(x) is already close, since neighbouring cells differ little in width.
    private const int NewtonSteps = 2;

    public Axis(double[] edges, AxisEnd low, AxisEnd high)
    {
        Edges = edges;
        Low = low;
        High = high;
        Count = edges.Length - 1;
        First = low == AxisEnd.Singular ? 1 : 0;
        Last = high == AxisEnd.Singular ? Count - 1 : Count;
        Stretch = new double[Count + 1];
        Growth = new double[Count + 1];
        DifferentiateMap();
        Centres = new double[Count];
        for (int cell = 0; cell < Count; cell++)
        {
            Centres[cell] = Position(cell + 0.5);
        }
    }

    /// <summary>The second axis of a problem in one dimension: a single cell of width 1.</summary>
    public static Axis Unit { get; } = new([0, 1], AxisEnd.Reflecting, AxisEnd.Reflecting);

    /// <summary>The positions of the faces, in ascending order. Cell i lies between faces i and i + 1.</summary>
    public double[] Edges { get; }

    public AxisEnd Low { get; }

    public AxisEnd High { get; }

    /// <summary>The number of cells.</summary>
    public int Count { get; }

    /// <summary>The first cell that holds no power law.</summary>
    public int First { get; }

    /// <summary>The cell after the last one that holds no power law.</summary>
    public int Last { get; }

    /// <summary>dx/dξ at each edge.</summary>
    public double[] Stretch { get; }

    /// <summary>The slope in ξ of the logarithm of <see cref="Stretch"/> at each edge.</summary>
    public double[] Growth { get; }

    /// <summary>x(ξ) in the middle of each cell.</summary>
    public double[] Centres { get; }

    /// <summary>The mass within a distance of a singular lower wall grows as this power of the distance.</summary>
    public double LowPower { get; init; } = 1;

    /// <summary>The same for the upper wall.</summary>
    public double HighPower { get; init; } = 1;

    /// <summary>How far apart by <see cref="Rank"/> two cells may be that exchange mass.</summary>
    public int Band => IsPeriodic ? Stencil.Size : Stencil.Size / 2;

    public bool IsPeriodic => Low == AxisEnd.Periodic;

    public double Length => Edges[^1] - Edges[0];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Width(int cell) => Edges[cell + 1] - Edges[cell];

    /// <summary>Whether a cell lies at a singular wall, and so holds a power law.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool IsSingular(int cell) => cell < First || cell >= Last;

    /// <summary>The cell that an index means: wrapped round a circle, and otherwise the nearest.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Cell(int index)
    {
        if ((uint)index < (uint)Count)
        {
            return index;
        }

        return IsPeriodic ? (index + Count) % Count : Math.Clamp(index, 0, Count - 1);
    }

    /// <summary>The widest centred stencil at a face that stays within the regular cells.</summary>
    public Stencil StencilAt(int face) => Stencil.Reaching(IsPeriodic ? Count : Math.Min(face - First, Last - face));

    /// <summary>A cell's place in a banded matrix. A circle is numbered from both ends in turn.</summary>
    public int Rank(int cell) => IsPeriodic ? Math.Min(2 * cell, 2 * (Count - cell) - 1) : cell;

    /// <summary>The first cell of the window from which the density in a cell is reconstructed.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int WindowAt(int cell) =>
        IsPeriodic ? cell - Stencil.Window / 2 : Math.Clamp(cell - Stencil.Window / 2, First, Last - Stencil.Window);

    /// <summary>The cell that holds a value of ξ, or else the nearest.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int CellAt(double index) => Math.Clamp((int)index, 0, Count - 1);

    /// <summary>
    /// The weights of a window's masses in q and in its slope at a point ξ of a cell. It gives the window's first cell.
    /// </summary>
    public int Weigh(int cell, double index, Span<double> values, Span<double> slopes)
    {
        if (Count == 1 || IsSingular(cell))
        {
            values.Clear();
            slopes.Clear();
            values[0] = 1;
            return cell;
        }

        int window = WindowAt(cell);
        Stencil.Inside(index - window - Stencil.Window / 2.0, values, slopes);
        return window;
    }

    /// <summary>This axis with the power laws of the one that it replaces.</summary>
    public Axis WithPowersOf(Axis earlier) => this with { LowPower = earlier.LowPower, HighPower = earlier.HighPower };

    /// <summary>The point's copy between the ends of a circle. On a line it is the point itself.</summary>
    public double Wrap(double x) =>
        IsPeriodic ? Math.Clamp(x - Length * Math.Floor((x - Edges[0]) / Length), Edges[0], Edges[^1]) : x;

    /// <summary>
    /// x(ξ), by Hermite's cubic between edges. At a singular wall it inverts the power law ξ = (distance/width)^power.
    /// </summary>
    public double Position(double index)
    {
        int cell = CellAt(index);
        double u = index - cell;
        if (cell < First)
        {
            return Edges[0] + Width(cell) * Math.Pow(u, 1 / LowPower);
        }

        if (cell >= Last)
        {
            return Edges[^1] - Width(cell) * Math.Pow(1 - u, 1 / HighPower);
        }

        return Edges[cell] + Offset(cell, u);
    }

    /// <summary>dx/dξ in a cell that holds no power law.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double StretchAt(int cell, double u) =>
        6 * u * (1 - u) * Width(cell) + (1 - u) * (1 - 3 * u) * Stretch[cell] + u * (3 * u - 2) * Stretch[cell + 1];

    /// <summary>The cell that holds a point, or else the nearest.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int CellOf(double x) => Interval(Edges, x);

    /// <summary>The interval between ascending points that holds x, by a search without branches.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int Interval(double[] points, double x)
    {
        int below = 0;
        for (int span = points.Length - 1; span > 1; span -= span / 2)
        {
            // The mask is all ones if x lies in the upper half, and zero otherwise.
            int mask = -(points[below + span / 2] <= x ? 1 : 0);
            below += (span / 2) & mask;
        }

        return below;
    }

    /// <summary>ξ(x), by Newton's method on <see cref="Position"/>. Beyond the box it is that of the end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Locate(double x)
    {
        if (!(x > Edges[0] && x < Edges[^1]))
        {
            return x > Edges[0] ? Count : 0;
        }

        int cell = CellOf(x);
        double u = (x - Edges[cell]) / Width(cell);
        if (IsSingular(cell))
        {
            return cell < First ? Math.Pow(u, LowPower) : Count - Math.Pow(1 - u, HighPower);
        }

        for (int step = 0; step < NewtonSteps; step++)
        {
            u -= (Offset(cell, u) - (x - Edges[cell])) / StretchAt(cell, u);
        }

        return cell + Math.Clamp(u, 0, 1 - 1e-12);
    }

    /// <summary>log dξ/dx at a point in a given cell, and its slope in x.</summary>
    public (double Value, double Slope) LogCompression(int cell, double index, double x)
    {
        if (IsSingular(cell))
        {
            // With ξ = (distance/width)^power, dξ/dx = (power/width) (distance/width)^(power − 1).
            double power = cell < First ? LowPower : HighPower;
            double offset = cell < First ? x - Edges[0] : x - Edges[^1];
            double distance = Math.Max(Math.Abs(offset), LeastDistance);
            double value = Math.Log(power / Width(cell)) + (power - 1) * (Math.Log(distance) - Math.Log(Width(cell)));
            return (value, (cell < First ? 1 : -1) * (power - 1) / distance);
        }

        double u = index - cell;
        double stretch = StretchAt(cell, u);
        return (-Math.Log(stretch), -((1 - u) * Growth[cell] + u * Growth[cell + 1]) / stretch);
    }

    /// <summary>Hermite's cubic for x(ξ), measured from the cell's lower edge.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Offset(int cell, double u) =>
        u * (u * (3 - 2 * u) * Width(cell) + (1 - u) * ((1 - u) * Stretch[cell] - u * Stretch[cell + 1]));

    /// <summary>
    /// Fills in <see cref="Stretch"/> and <see cref="Growth"/>. The map is differentiated by the scheme's own stencils,
    /// so that a uniform density has no slope on any axis.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void DifferentiateMap()
    {
        for (int face = First; face <= Last; face++)
        {
            if (!IsPeriodic && (face == First || face == Last))
            {
                DifferentiateAtEnd(face, face == First ? 1 : -1);
                continue;
            }

            var stencil = StencilAt(face);
            for (int k = 0; k < Stencil.Size; k++)
            {
                double width = Width(Cell(face - Stencil.Size / 2 + k));
                Stretch[face] += stencil.Value[k] * width;
                Growth[face] += stencil.Slope[k] * width;
            }

            Growth[face] /= Stretch[face];
        }
    }

    /// <summary>
    /// At an end the widths are continued as a geometric series, which at a singular wall sums to the wall. If dx/dξ
    /// is s e^(gξ), the first cell has the width s (e^g − 1)/g, and that gives s.
    /// </summary>
    private void DifferentiateAtEnd(int face, int inwards)
    {
        int cell = inwards > 0 ? face : face - 1;
        bool isSingular = face > 0 && face < Count;
        double growth = isSingular
            ? Math.Log(1 + Width(cell) / Width(cell - inwards))
            : Math.Log(Width(Cell(cell + inwards)) / Width(cell));
        Growth[face] = inwards * growth;
        Stretch[face] = Width(cell) * (Math.Abs(growth) < 1e-6 ? 1 : growth / (Math.Exp(growth) - 1));
    }
}
