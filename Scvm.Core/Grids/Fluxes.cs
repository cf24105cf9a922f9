using System.Numerics;
using System.Runtime.CompilerServices;
using static Scvm.Simd;

namespace Scvm;

/// <summary>
/// The fluxes along one variable. Tables have a row for each cell or face along it, and a column for each line of
/// cells, so that SIMD vectors run across the lines.
/// </summary>
/// <remarks>
/// The finite volume scheme is dmᵢ/dt = Fᵢ − Fᵢ₊₁, where mᵢ is the mass of cell i and Fᵢ the flux through its lower
/// face. With q the mass per unit of ξ along the variable and of η across it, the flux is a q − d q_ξ − c q_η. The code
/// calls a the speed and d the spread. The flux's mean over a face is a weighted sum of six masses on the face's own
/// line, plus transverse terms in the neighbouring lines: c, and the products of slopes in η that make the mean of
/// order four.
/// </remarks>
internal sealed partial class Fluxes
{
    // Rows that are differenced across the lines have this many extra entries on each side.
    private const int Halo = 2;

    // The transverse terms are those in q_η, q_ηη and q_ξη.
    private const int TransverseTerms = 3;

    private readonly Axis along;
    private readonly Axis across;
    private readonly Boundary range;

    // For each face, where the rows of its stencil's six cells start in a table of masses.
    private readonly int[] rows;
    private readonly double[] weights;

    // The weights of the transverse terms, as faces × 3 × lines.
    private readonly double[] transverse;
    private readonly double[] fluxes;
    private bool hasTransverseTerms;

    public Fluxes(int variable, Axis along, Axis across, Boundary range)
    {
        this.along = along;
        this.across = across;
        this.range = range;
        Stride = Padded(across.Count);
        int faces = along.Count + 1;
        rows = new int[faces * Stencil.Size];
        for (int k = 0; k < rows.Length; k++)
        {
            var (face, slot) = Math.DivRem(k, Stencil.Size);
            rows[k] = along.Cell(face + slot - Stencil.Size / 2) * Stride;
        }

        weights = new double[faces * Stencil.Size * Stride];
        transverse = new double[across.Count > 1 ? faces * TransverseTerms * Stride : 0];
        fluxes = new double[faces * Stride];
        Faces = new(faces * across.Count);
        double[] own = variable == 0 ? Faces.X : Faces.Y;
        double[] other = variable == 0 ? Faces.Y : Faces.X;
        for (int k = 0; k < Faces.Count; k++)
        {
            own[k] = along.Edges[k / across.Count];
            other[k] = across.Centres[k % across.Count];
        }
    }

    public Axis Along => along;

    /// <summary>Whether the open ends reflect.</summary>
    public bool IsClosed { get; init; }

    /// <summary>The distance between rows.</summary>
    public int Stride { get; }

    /// <summary>The middles of the faces, row by row without padding.</summary>
    public Sites Faces { get; }

    /// <summary>The fluxes of the last <see cref="Apply"/>, as faces × lines.</summary>
    public double[] Values => fluxes;

    /// <summary>The weights of the masses in the fluxes, as faces × 6 × lines.</summary>
    public double[] Weights => weights;

    /// <summary>Whether what leaves through an end is put back.</summary>
    public bool Resets(int side) =>
        range.Reset is not null && (side == 0 ? along.Low : along.High) == AxisEnd.Absorbing;

    /// <summary>Writes the rate of change of the masses, without any reset.</summary>
    public void Apply(double[] masses, double[] rates)
    {
        InParallel(along.Count + 1, fluxes.Length, (first, end) => ComputeFluxes(masses, first, end));
        Difference(rates);
    }

    /// <summary>
    /// After <see cref="Apply"/>: writes what leaves through the two ends, and puts back what is reset.
    /// </summary>
    public void Tally(double[] rates, Span<double> outflows)
    {
        for (int side = 0; side < 2; side++)
        {
            int outwards = 2 * side - 1;
            outflows[side] = 0;
            var row = fluxes.AsSpan(side * along.Count * Stride, across.Count);
            for (int line = 0; line < row.Length && !along.IsPeriodic; line++)
            {
                outflows[side] += outwards * row[line];
            }

            if (Resets(side))
            {
                PutBack(rates, outwards, row);
            }
        }
    }

    /// <summary>Adds a multiple of each line's amount to the two cells round the reset point.</summary>
    public void PutBack(double[] masses, double factor, ReadOnlySpan<double> amounts)
    {
        double index = Math.Clamp(along.Locate(range.Reset!.Value) - 0.5, 0, along.Count - 1);
        int cell = Math.Min((int)index, along.Count - 2);
        Spans.AddScaled(masses.AsSpan(cell * Stride, across.Count), factor * (cell + 1 - index), amounts);
        Spans.AddScaled(masses.AsSpan((cell + 1) * Stride, across.Count), factor * (index - cell), amounts);
    }

    /// <summary>Adds a multiple of what leaves all lines through each end.</summary>
    public void AddOutflows(double[] masses, double factor, Span<double> outflows)
    {
        for (int line = 0; line < across.Count && !along.IsPeriodic; line++)
        {
            outflows[0] += factor * Outflow(masses, 0, line);
            outflows[1] += factor * Outflow(masses, 1, line);
        }
    }

    /// <summary>What leaves one line through the lower end (0) or the upper (1).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Outflow(double[] masses, int side, int line)
    {
        int first = side * along.Count * Stencil.Size;
        double flux = 0;
        for (int k = first; k < first + Stencil.Size; k++)
        {
            flux += weights[k * Stride + line] * masses[rows[k] + line];
        }

        return (2 * side - 1) * flux;
    }

    /// <summary>Writes Fᵢ − Fᵢ₊₁ for every cell.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Difference(double[] rates)
    {
        double[] flux = fluxes;
        int stride = Stride;
        int end = along.Count * stride;
        for (int k = 0; k < end; k += LaneCount)
        {
            At(rates, k) = At(flux, k) - At(flux, k + stride);
        }
    }

    /// <summary>Writes the fluxes through a run of faces.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void ComputeFluxes(double[] masses, int first, int end)
    {
        int stride = Stride;
        double[] w = weights;
        double[] flux = fluxes;
        for (int face = first; face < end; face++)
        {
            var row = rows.AsSpan(face * Stencil.Size, Stencil.Size);
            for (int j = 0, k = face * Stencil.Size * stride; j < stride; j += LaneCount, k += LaneCount)
            {
                At(flux, face * stride + j) =
                    At(w, k) * At(masses, row[0] + j)
                    + At(w, k + stride) * At(masses, row[1] + j)
                    + At(w, k + 2 * stride) * At(masses, row[2] + j)
                    + At(w, k + 3 * stride) * At(masses, row[3] + j)
                    + At(w, k + 4 * stride) * At(masses, row[4] + j)
                    + At(w, k + 5 * stride) * At(masses, row[5] + j);
            }
        }

        if (hasTransverseTerms)
        {
            AddTransverseTerms(masses, first, end);
        }
    }

    /// <summary>
    /// Adds the terms in q_η, q_ηη and q_ξη. It finds q and q_ξ at a row of faces, and differences them across the
    /// lines.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddTransverseTerms(double[] masses, int first, int end)
    {
        int stride = Stride;
        var values = new double[stride + 2 * Halo];
        var slopes = new double[stride + 2 * Halo];
        double[] terms = transverse;
        double[] flux = fluxes;
        for (int face = first; face < end; face++)
        {
            var row = rows.AsSpan(face * Stencil.Size, Stencil.Size);
            double[] value = along.StencilAt(face).Value;
            var outer = new Vector<double>(value[0]);
            var middle = new Vector<double>(value[1]);
            var inner = new Vector<double>(value[2]);
            for (int j = 0; j < stride; j += LaneCount)
            {
                At(values, Halo + j) =
                    outer * (At(masses, row[0] + j) + At(masses, row[5] + j))
                    + middle * (At(masses, row[1] + j) + At(masses, row[4] + j))
                    + inner * (At(masses, row[2] + j) + At(masses, row[3] + j));
                At(slopes, Halo + j) = At(masses, row[3] + j) - At(masses, row[2] + j);
            }

            Extend(values);
            Extend(slopes);
            for (int j = 0, k = face * TransverseTerms * stride; j < stride; j += LaneCount, k += LaneCount)
            {
                var below = At(values, j + 1);
                var above = At(values, j + 3);
                var slope = (above - below) * (8.0 / 12) - (At(values, j + 4) - At(values, j)) * (1.0 / 12);
                At(flux, face * stride + j) +=
                    At(terms, k) * slope
                    + At(terms, k + stride) * (above + below - 2 * At(values, j + 2))
                    + At(terms, k + 2 * stride) * (At(slopes, j + 3) - At(slopes, j + 1));
            }
        }
    }

    /// <summary>Continues a row beyond its regular lines, into the halo.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Extend(double[] row)
    {
        int first = Halo + across.First;
        int last = Halo + across.Last - 1;
        for (int k = 1; k <= Halo; k++)
        {
            row[first - k] = across.IsPeriodic ? row[last + 1 - k] : Extrapolated(row, first - k, 1, across.Low);
            row[last + k] = across.IsPeriodic ? row[first - 1 + k] : Extrapolated(row, last + k, -1, across.High);
        }
    }

    /// <summary>An entry from those further in: a constant at an open end, and a parabola at a wall.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Extrapolated(double[] row, int entry, int inwards, AxisEnd end)
    {
        if (end == AxisEnd.Open)
        {
            return row[entry + inwards];
        }

        return 3 * (row[entry + inwards] - row[entry + 2 * inwards]) + row[entry + 3 * inwards];
    }
}
