using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// The masses of the cells of a grid, which sum to 1. Cell (i, j) is entry i · Y.Count + j. In one dimension Y is a
/// single cell. A high-order scheme may leave slightly negative masses where there should be none.
/// </summary>
internal sealed record Cells(Axis X, Axis Y, double[] Masses)
{
    public int Dimension => Y.Count == 1 ? 1 : 2;

    public Axis Along(int variable) => variable == 0 ? X : Y;

    /// <summary>The same cells, with one variable first.</summary>
    public Cells Leading(int variable)
    {
        if (variable == 0)
        {
            return this;
        }

        var masses = new double[Masses.Length];
        Simd.Transpose(Masses, X.Count, Y.Count, Y.Count, masses, X.Count);
        return new(Y, X, masses);
    }

    /// <summary>The same law on other axes. Mass beyond their ends goes to the last cells.</summary>
    public Cells On(Axis x, Axis y)
    {
        var moved = x.Edges == X.Edges ? this : Remapped(x);
        return y.Edges == Y.Edges ? moved : moved.Leading(1).Remapped(y).Leading(1);
    }

    /// <summary>The total variation from another law, measured on these cells.</summary>
    public double Distance(Cells other)
    {
        double[] theirs = other.On(X, Y).Masses;
        double sum = 0;
        for (int i = 0; i < Masses.Length; i++)
        {
            sum += Math.Abs(Masses[i] - theirs[i]);
        }

        return sum / 2;
    }

    /// <summary>
    /// Weights for a quadrature at the cells' centres. The weights mᵢ − (mᵢ₋₁ − 2mᵢ + mᵢ₊₁)/24 along each variable make
    /// it of order four. The correction is made face by face, so the weights keep the masses' sum.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[] Weights()
    {
        double[] weights = [.. Masses];
        int lines = Y.Count;
        void Exchange(int a, int b)
        {
            double share = (Masses[a] - Masses[b]) / 24;
            weights[a] += share;
            weights[b] -= share;
        }

        // Each line before this one has a face with a regular line above it.
        int endOfLowerLines = Y.IsPeriodic ? lines : Y.Last - 1;
        for (int i = 0; i < X.Count; i++)
        {
            int above = X.Cell(i + 1);
            if (!X.IsSingular(i) && !X.IsSingular(above))
            {
                for (int j = 0; j < lines; j++)
                {
                    Exchange(i * lines + j, above * lines + j);
                }
            }

            for (int j = Y.First; j < endOfLowerLines; j++)
            {
                Exchange(i * lines + j, i * lines + Y.Cell(j + 1));
            }
        }

        return weights;
    }

    /// <summary>Interpolates the cumulative mass along X at the new edges, which conserves mass.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Cells Remapped(Axis axis)
    {
        int lines = Y.Count;
        var masses = new double[axis.Count * lines];
        var part = new double[lines];
        int passed = 0;
        for (int edge = 1; edge <= axis.Count; edge++)
        {
            // A new cell gets the old cells that its upper edge has passed, and the part of one more that lies below
            // that edge, less the part that the previous new cell has taken.
            double index = edge == axis.Count ? X.Count : X.Locate(axis.Edges[edge]);
            var row = masses.AsSpan((edge - 1) * lines, lines);
            Spans.AddScaled<double>(row, -1, part);
            for (; passed < X.CellAt(index); passed++)
            {
                Spans.AddScaled<double>(row, 1, Masses.AsSpan(passed * lines));
            }

            MassBelow(index, part);
            Spans.AddScaled<double>(row, 1, part);
        }

        return new(axis, Y, masses);
    }

    /// <summary>For each line, the part of one cell's mass that lies below ξ.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MassBelow(double index, double[] part)
    {
        int cell = X.CellAt(index);
        var whole = Masses.AsSpan(cell * part.Length, part.Length);
        Array.Clear(part);
        if (X.IsSingular(cell) || index == X.Count)
        {
            Spans.AddScaled<double>(part, index - cell, whole);
            return;
        }

        int window = X.WindowAt(cell);
        double middle = window + Stencil.Window / 2.0;
        for (int k = 0; k < Stencil.Window; k++)
        {
            double weight = Stencil.Integral(k, index - middle) - Stencil.Integral(k, cell - middle);
            Spans.AddScaled<double>(part, weight, Masses.AsSpan(X.Cell(window + k) * part.Length));
        }

        // Beside a jump the polynomial overshoots, but a part is never more than the whole.
        for (int j = 0; j < part.Length; j++)
        {
            part[j] = Math.Min(Math.Max(part[j], Math.Min(0, whole[j])), Math.Max(0, whole[j]));
        }
    }
}
