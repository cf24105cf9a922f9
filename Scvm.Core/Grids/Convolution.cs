using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The force of an interaction, F(x) = ∫ K(x − y) p(y) dy. The mass is spread over an even lattice by cubic weights,
/// convolved there with the kernel K, and read back by the same weights.
/// </summary>
internal sealed class Convolution
{
    // Cubic weights reach this many nodes along each variable.
    private const int Taps = 4;

    private readonly GridEquation equation;
    private readonly Lattice rows;
    private readonly Lattice columns;

    // Each variable's force at the nodes, as rows × columns.
    private readonly double[][] fields;

    // Each variable's K at the differences of nodes, as (2 · rows − 1) × (2 · columns − 1).
    private double[][]? kernels;

    public Convolution(GridEquation equation, Axis x, Axis y)
    {
        this.equation = equation;

        // The cost is the square of the number of nodes, which limits them in two dimensions.
        rows = new(x, y.Count == 1 ? 2 * x.Count : Math.Max(Taps, 2 * x.Count / 3));
        columns = new(y, y.Count == 1 ? 1 : Math.Max(Taps, 2 * y.Count / 3));
        fields = [.. Enumerable.Range(0, equation.Dimension).Select(_ => new double[rows.Count * columns.Count])];
    }

    /// <summary>The multiplications in one update.</summary>
    public double Operations => equation.Dimension * Math.Pow(rows.Count * columns.Count, 2);

    /// <summary>
    /// Finds the force of a law on these axes, of which the share <paramref name="survival"/> is left.
    /// </summary>
    public void Update(double time, Cells cells, double survival)
    {
        if (kernels is null || equation.Dynamics.Interaction!.DependsOn(Variables.Time))
        {
            kernels = Tabulate(time);
        }

        double[] masses = Deposit(cells, survival);
        for (int variable = 0; variable < fields.Length; variable++)
        {
            double[] field = fields[variable];
            double[] kernel = kernels[variable];
            Workers.ForRuns(field.Length, 1 + field.Length / 64, (first, end) =>
                Convolve(kernel, masses, field, first, end)
            );
        }
    }

    /// <summary>Adds one variable's force from the last <see cref="Update"/> to the drift at the sites.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTo(int variable, Sites sites)
    {
        Span<double> across = stackalloc double[Taps];
        Span<double> along = stackalloc double[Taps];
        double[] field = fields[variable];
        for (int k = 0; k < sites.Count; k++)
        {
            int row = rows.Weigh(sites.X[k], across);
            int corner = row * columns.Count + columns.Weigh(sites.Y[k], along);
            for (int i = 0; i < Taps; i++)
            {
                for (int j = 0; j < Math.Min(Taps, columns.Count); j++)
                {
                    sites.Drift[k] += across[i] * along[j] * field[corner + i * columns.Count + j];
                }
            }
        }
    }

    /// <summary>
    /// Writes the force at a run of nodes. The kernel is stored backwards, so each row of masses takes a dot product.
    /// In one dimension all the masses count as one row.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Convolve(double[] kernel, double[] masses, double[] field, int first, int end)
    {
        int width = 2 * columns.Count - 1;
        int run = columns.Count == 1 ? rows.Count : columns.Count;
        for (int node = first; node < end; node++)
        {
            int start = (rows.Count - 1 - node / columns.Count) * width + columns.Count - 1 - node % columns.Count;
            field[node] = 0;
            for (int i = 0; i * run < masses.Length; i++)
            {
                field[node] += Spans.Dot(masses.AsSpan(i * run, run), kernel.AsSpan(start + i * width));
            }
        }
    }

    /// <summary>The masses at the lattice's nodes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] Deposit(Cells cells, double survival)
    {
        double[] weights = cells.Weights();
        var masses = new double[rows.Count * columns.Count];
        Span<double> across = stackalloc double[Taps];
        Span<double> along = stackalloc double[Taps];
        for (int k = 0; k < weights.Length; k++)
        {
            int row = rows.Weigh(cells.X.Centres[k / cells.Y.Count], across);
            int corner = row * columns.Count + columns.Weigh(cells.Y.Centres[k % cells.Y.Count], along);
            for (int i = 0; i < Taps; i++)
            {
                for (int j = 0; j < Math.Min(Taps, columns.Count); j++)
                {
                    masses[corner + i * columns.Count + j] += survival * weights[k] * across[i] * along[j];
                }
            }
        }

        return masses;
    }

    /// <summary>
    /// The force at every difference of two nodes, from the largest down. A node exerts none on itself.
    /// </summary>
    private double[][] Tabulate(double time)
    {
        int d = equation.Dimension;
        int width = 2 * columns.Count - 1;
        int count = (2 * rows.Count - 1) * width;
        var differences = new double[count * d];
        for (int k = 0; k < count; k++)
        {
            // In one dimension the second assignment overwrites the first.
            differences[k * d + d - 1] = (columns.Count - 1 - k % width) * columns.Spacing;
            differences[k * d] = (rows.Count - 1 - k / width) * rows.Spacing;
        }

        double[] forces = equation.Interaction!.EvaluateFlat([.. Enumerable.Repeat(time, count)], differences);
        int zeroDifference = count / 2;
        var tables = new double[d][];
        for (int variable = 0; variable < d; variable++)
        {
            tables[variable] = new double[count];
            for (int k = 0; k < count; k++)
            {
                double force = forces[k * d + variable];
                tables[variable][k] = k != zeroDifference && double.IsFinite(force) ? force : 0;
            }
        }

        return tables;
    }

    /// <summary>Evenly spaced nodes from one end of an axis to the other.</summary>
    private sealed record Lattice(Axis Axis, int Count)
    {
        public double Spacing { get; } = Axis.Length / Math.Max(1, Count - 1);

        /// <summary>Lagrange's weights on four nodes round a point, and the first of those nodes.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public int Weigh(double x, Span<double> weights)
        {
            if (Count == 1)
            {
                weights[0] = 1;
                return 0;
            }

            double index = Math.Clamp((x - Axis.Edges[0]) / Spacing, 0, Count - 1);
            int first = Math.Clamp((int)index - 1, 0, Count - Taps);
            double u = index - first;
            weights[0] = (1 - u) * (u - 2) * (u - 3) * (1.0 / 6);
            weights[1] = u * (u - 2) * (u - 3) * 0.5;
            weights[2] = u * (1 - u) * (u - 3) * 0.5;
            weights[3] = u * (u - 1) * (u - 2) * (1.0 / 6);
            return first;
        }
    }
}
