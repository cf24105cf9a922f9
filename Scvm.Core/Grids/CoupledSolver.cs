namespace Scvm;

/// <summary>
/// All fluxes as one banded matrix A, so that both variables are solved at once. It costs far more than a solve along
/// each variable in turn, but it is exact for any step. The entries are read off products of A with unit masses.
/// </summary>
internal sealed class CoupledSolver
{
    /// <summary>The most numbers in the factors, which bounds the memory at 400 MB.</summary>
    public const double MostEntries = 5e7;

    // A cell's mass changes the rates in a square of Span × Span cells around it.
    private const int Reach = Stencil.Size / 2;
    private const int Span = 2 * Reach + 1;

    private readonly Action<double[], double[]> apply;
    private readonly Axis x;
    private readonly Axis y;
    private readonly int stride;

    // Whether the cells are numbered row by row or column by column. The order with the narrower band is taken.
    private readonly bool isByRows;
    private readonly int band;
    private BandMatrix? matrix;

    /// <summary>The action writes A times a table of masses with this distance between rows.</summary>
    public CoupledSolver(Action<double[], double[]> apply, Axis x, Axis y, int stride)
    {
        static int Band(Axis major, Axis minor) => major.Band * minor.Count + (minor.IsPeriodic ? minor.Count : Reach);
        this.apply = apply;
        this.x = x;
        this.y = y;
        this.stride = stride;
        isByRows = y.Count == 1 || Band(x, y) <= Band(y, x);
        band = y.Count == 1 ? x.Band : Math.Min(Band(x, y), Band(y, x));
    }

    /// <summary>The numbers in the factors.</summary>
    public double Entries => x.Count * y.Count * (2.0 * band + 1);

    /// <summary>The operations of <see cref="Factor"/>, in about the seconds that one core takes for them.</summary>
    public double FactorWork => Entries * (3e-9 + 1e-10 * band);

    /// <summary>The same for <see cref="Solve"/>.</summary>
    public double SolveWork => Entries * 5e-10;

    /// <summary>Factors sI − τA, with a sink of this rate in the cell at one index of a state.</summary>
    public void Factor(double shift, double step, (int Index, double Rate) sink = default)
    {
        matrix ??= new(x.Count * y.Count, band);
        matrix.Clear();
        foreach (int[] rows in DistantGroups(x))
        {
            foreach (int[] columns in DistantGroups(y))
            {
                AddColumns(rows, columns, step);
            }
        }

        // Without the nudge, a well that the grid has cut off would leave a pivot of 0.
        for (int rank = 0; rank < x.Count * y.Count; rank++)
        {
            matrix[rank, rank] = shift + (1 + 1e-14) * matrix[rank, rank];
        }

        int sunk = Rank(sink.Index / stride, sink.Index % stride);
        matrix[sunk, sunk] += sink.Rate;
        matrix.Factor();
    }

    /// <summary>Overwrites the masses of a state with the solution.</summary>
    public void Solve(double[] state)
    {
        var ranked = new double[x.Count * y.Count];
        for (int k = 0; k < ranked.Length; k++)
        {
            var (i, j) = Math.DivRem(k, y.Count);
            ranked[Rank(i, j)] = state[i * stride + j];
        }

        matrix!.Solve(ranked);
        for (int k = 0; k < ranked.Length; k++)
        {
            var (i, j) = Math.DivRem(k, y.Count);
            state[i * stride + j] = ranked[Rank(i, j)];
        }
    }

    /// <summary>The cells in groups whose stencils do not overlap, not even across the seam of a circle.</summary>
    private static int[][] DistantGroups(Axis axis)
    {
        // On a circle, each cell that is left over after whole spans is a group of its own.
        int regular = axis.IsPeriodic ? axis.Count / Span * Span : axis.Count;
        var groups = Enumerable.Range(0, axis.Count).GroupBy(cell => cell < regular ? cell % Span : cell + Span);
        return [.. groups.Select(group => group.ToArray())];
    }

    /// <summary>The row of cell (i, j) in the matrix.</summary>
    private int Rank(int i, int j) => isByRows ? x.Rank(i) * y.Count + j : y.Rank(j) * x.Count + i;

    /// <summary>
    /// Finds the columns of −τA for some cells that lie so far apart that one product shows them all.
    /// </summary>
    private void AddColumns(int[] rows, int[] columns, double step)
    {
        var masses = new double[x.Count * stride];
        var rates = new double[masses.Length];
        (int I, int J)[] cells = [.. rows.SelectMany(i => columns.Select(j => (i, j)))];
        foreach (var (i, j) in cells)
        {
            masses[i * stride + j] = 1;
        }

        apply(masses, rates);
        foreach (var (i, j) in cells)
        {
            for (int k = 0; k < Span * Span; k++)
            {
                int row = x.Cell(i + k / Span - Reach);
                int column = y.Cell(j + k % Span - Reach);
                matrix![Rank(row, column), Rank(i, j)] = -step * rates[row * stride + column];
            }
        }
    }
}
