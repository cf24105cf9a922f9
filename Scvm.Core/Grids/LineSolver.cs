using System.Numerics;
using System.Runtime.CompilerServices;
using static Scvm.Simd;

namespace Scvm;

/// <summary>
/// Solves (I − τA) u = r on every line at once, where A holds the fluxes within a line. It is banded, and is factored
/// without pivoting.
/// </summary>
internal sealed class LineSolver
{
    // A cell exchanges mass with this many neighbours on each side.
    private const int Reach = Stencil.Size / 2;

    private readonly Fluxes fluxes;
    private readonly int count;
    private readonly int stride;
    private readonly int band;

    // Each cell's row in the matrix; see Axis.Rank.
    private readonly int[] rank;

    // Where each rank's row starts in a table, with the nearest repeated for a band's width on each side.
    private readonly int[] starts;

    // Ranks × (2 · band + 1) × lines: the multipliers, the reciprocal of the pivot, and the upper factor.
    private readonly double[] factors;

    // The solution for a unit of mass at the reset point, by which a reset is a correction of rank one.
    private readonly double[]? response;
    private double step;

    public LineSolver(Fluxes fluxes)
    {
        this.fluxes = fluxes;
        count = fluxes.Along.Count;
        stride = fluxes.Stride;
        band = fluxes.Along.Band;
        rank = new int[count];
        starts = new int[count + 2 * band];
        for (int cell = 0; cell < count; cell++)
        {
            rank[cell] = fluxes.Along.Rank(cell);
            starts[band + rank[cell]] = cell * stride;
        }

        starts.AsSpan(band + count).Fill(starts[band + count - 1]);
        factors = new double[count * (2 * band + 1) * stride];
        response = fluxes.Resets(0) || fluxes.Resets(1) ? new double[count * stride] : null;
    }

    /// <summary>Factors I − τA for the step τ, with the fluxes' present weights.</summary>
    public void Factor(double step)
    {
        this.step = step;
        Array.Clear(factors);
        InParallel(stride / LaneCount, count * stride, (first, end) =>
        {
            Fill(first * LaneCount, end * LaneCount);
            Eliminate(first * LaneCount, end * LaneCount);
        });
        if (response is not null)
        {
            Array.Clear(response);
            fluxes.PutBack(response, 1, [.. Enumerable.Repeat(1.0, stride)]);
            Substitute(response, 0, stride);
        }
    }

    /// <summary>Overwrites r with u, and adds τ times the outflows of u to the two tallies.</summary>
    public void Solve(double[] values, Span<double> outflows)
    {
        InParallel(stride / LaneCount, count * stride, (first, end) =>
            Substitute(values, first * LaneCount, end * LaneCount)
        );
        if (response is not null)
        {
            AddResets(values, response);
        }

        fluxes.AddOutflows(values, step, outflows);
    }

    /// <summary>
    /// Sherman and Morrison's formula. If u solves the system without the reset, z is the response and wᵀu is the mass
    /// that returns, then the solution with the reset is u + z wᵀu/(1 − wᵀz).
    /// </summary>
    private void AddResets(double[] values, double[] unitResponse)
    {
        for (int line = 0; line < stride; line++)
        {
            double amount = Returning(values, line) / (1 - Returning(unitResponse, line));
            for (int k = line; k < unitResponse.Length; k += stride)
            {
                values[k] += amount * unitResponse[k];
            }
        }
    }

    /// <summary>The mass that leaves a line in one step through walls that put it back.</summary>
    private double Returning(double[] values, int line)
    {
        double lower = fluxes.Resets(0) ? fluxes.Outflow(values, 0, line) : 0;
        double upper = fluxes.Resets(1) ? fluxes.Outflow(values, 1, line) : 0;
        return step * (lower + upper);
    }

    /// <summary>Where the lines' entries at an offset from a row's diagonal start in the factors.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int Entry(int row, int offset) => (row * (2 * band + 1) + band + offset) * stride;

    /// <summary>
    /// Writes I − τA for a run of lines. A cell's row of A is its lower face's weights less its upper's.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Fill(int first, int end)
    {
        double[] weights = fluxes.Weights;
        double[] matrix = factors;
        var axis = fluxes.Along;
        for (int cell = 0; cell < count; cell++)
        {
            matrix.AsSpan(Entry(rank[cell], 0) + first, end - first).Fill(1);
            for (int offset = -Reach; offset <= Reach; offset++)
            {
                // The neighbour has one slot in the stencil of the face below, and the slot before it in the one above.
                int entry = Entry(rank[cell], rank[axis.Cell(cell + offset)] - rank[cell]);
                int below = (cell * Stencil.Size + Reach + offset) * stride;
                int above = below + (Stencil.Size - 1) * stride;
                var entering = new Vector<double>(offset < Reach ? step : 0);
                var leaving = new Vector<double>(offset > -Reach ? step : 0);
                for (int j = first; j < end; j += LaneCount)
                {
                    At(matrix, entry + j) += leaving * At(weights, above + j) - entering * At(weights, below + j);
                }
            }
        }
    }

    /// <summary>Gaussian elimination in place, for a run of lines.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Eliminate(int first, int end)
    {
        double[] matrix = factors;
        int gap = stride;
        for (int row = 0; row < count; row++)
        {
            int pivot = Entry(row, 0);
            for (int j = first; j < end; j += LaneCount)
            {
                At(matrix, pivot + j) = Vector<double>.One / At(matrix, pivot + j);
            }

            for (int down = 1; down <= Math.Min(band, count - 1 - row); down++)
            {
                int entry = Entry(row + down, -down);
                for (int j = first; j < end; j += LaneCount)
                {
                    var multiplier = At(matrix, entry + j) * At(matrix, pivot + j);
                    At(matrix, entry + j) = multiplier;
                    for (int k = gap + j; k <= band * gap + j; k += gap)
                    {
                        At(matrix, entry + k) -= multiplier * At(matrix, pivot + k);
                    }
                }
            }
        }
    }

    /// <summary>Forward and then backward substitution, for a run of lines. The band is 3 or 6.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Substitute(double[] values, int first, int end)
    {
        double[] matrix = factors;
        for (int row = 1; row < count; row++)
        {
            for (int offset = -band; offset < 0; offset += Reach)
            {
                SubtractThree(values, row, offset, first, end);
            }
        }

        for (int row = count - 1; row >= 0; row--)
        {
            for (int offset = 1; offset < band; offset += Reach)
            {
                SubtractThree(values, row, offset, first, end);
            }

            int own = starts[band + row];
            int pivot = Entry(row, 0);
            for (int j = first; j < end; j += LaneCount)
            {
                At(values, own + j) *= At(matrix, pivot + j);
            }
        }
    }

    /// <summary>Subtracts from a row its three neighbours from an offset on, each times its factor.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void SubtractThree(double[] values, int row, int offset, int first, int end)
    {
        double[] matrix = factors;
        int gap = stride;
        int own = starts[band + row];
        int entry = Entry(row, offset);
        var others = starts.AsSpan(band + row + offset, Reach);
        for (int j = first; j < end; j += LaneCount)
        {
            At(values, own + j) -=
                At(matrix, entry + j) * At(values, others[0] + j)
                + At(matrix, entry + gap + j) * At(values, others[1] + j)
                + At(matrix, entry + 2 * gap + j) * At(values, others[2] + j);
        }
    }
}
