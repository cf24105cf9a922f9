using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// A mixture of Gaussians as one flat array. Each component holds its log weight, its mean, and the rows of the
/// Cholesky factor of its covariance. The marginal of the first few variables is then the leading part of each.
/// </summary>
internal sealed class Gaussians
{
    public static readonly double LogRootTwoPi = Math.Log(2 * Math.PI) / 2;

    // A responsibility below either of these is lost in rounding: the first by itself, the second as a logarithm
    // relative to the largest.
    private const double NegligibleShare = 1e-16;
    private const double NegligibleLogOdds = -40;

    // For each component, the logarithm of the weighted density at the mean of the first 0, 1, 2, ... variables.
    private readonly double[] logPeaks;

    public Gaussians(int dimension, double[] values)
    {
        Dimension = dimension;
        Values = values;
        Stride = StrideFor(dimension);
        Count = values.Length / Stride;
        logPeaks = new double[Count * (dimension + 1)];
        for (int k = 0; k < Count; k++)
        {
            var peaks = logPeaks.AsSpan(k * (dimension + 1));
            peaks[0] = LogWeight(k);
            for (int i = 0; i < dimension; i++)
            {
                peaks[i + 1] = peaks[i] - Math.Log(Root(k)[Entry(i, i)]) - LogRootTwoPi;
            }
        }
    }

    public int Dimension { get; }

    public int Count { get; }

    /// <summary>The numbers in one component.</summary>
    public int Stride { get; }

    public double[] Values { get; }

    public static int StrideFor(int dimension) => (dimension + 1) * (dimension + 2) / 2;

    /// <summary>The place of an entry in a lower triangle that is stored row by row.</summary>
    public static int Entry(int row, int column) => row * (row + 1) / 2 + column;

    public double LogWeight(int component) => Values[component * Stride];

    /// <summary>The logarithm of a component's weight times its density at its mean.</summary>
    public double LogPeak(int component) => logPeaks[component * (Dimension + 1) + Dimension];

    public ReadOnlySpan<double> Mean(int component) => Values.AsSpan(component * Stride + 1, Dimension);

    /// <summary>The lower triangle L, row by row, for which LLᵀ is a component's covariance.</summary>
    public ReadOnlySpan<double> Root(int component) =>
        Values.AsSpan(component * Stride + 1 + Dimension, Entry(Dimension, 0));

    /// <summary>The log density of the first variables, as many as the point has.</summary>
    public double LogDensity(ReadOnlySpan<double> point) => Responsibilities(point, stackalloc double[Count]);

    /// <summary>Adds a multiple of the score of the first variables, as many as the point has.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddScore(ReadOnlySpan<double> point, double factor, Span<double> score)
    {
        Span<double> shares = stackalloc double[Count];
        Span<double> solved = stackalloc double[point.Length];
        Responsibilities(point, shares);
        for (int k = 0; k < Count; k++)
        {
            if (shares[k] < NegligibleShare)
            {
                continue;
            }

            // The component's score is −L⁻ᵀL⁻¹(x − μ), found by substituting forwards and then backwards.
            var root = Root(k);
            Whiten(k, point, solved);
            for (int i = point.Length - 1; i >= 0; i--)
            {
                solved[i] /= root[Entry(i, i)];
                score[i] -= factor * shares[k] * solved[i];
                for (int j = 0; j < i; j++)
                {
                    solved[j] -= root[Entry(i, j)] * solved[i];
                }
            }
        }
    }

    /// <summary>Draws the last variables of a point, given the first <paramref name="known"/> ones.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Complete(Span<double> point, int known, ref RandomStream stream)
    {
        Span<double> shares = stackalloc double[Count];
        Span<double> normals = stackalloc double[Dimension];

        // The known variables choose a component and fix the first normals ξ in x = μ + Lξ. The other normals are free.
        Responsibilities(point[..known], shares);
        int k = stream.NextChoice(shares);
        Whiten(k, point[..known], normals);
        for (int i = known; i < Dimension; i++)
        {
            normals[i] = stream.NextNormal();
            point[i] = Mean(k)[i] + Spans.Dot(normals[..(i + 1)], Root(k)[Entry(i, 0)..]);
        }
    }

    /// <summary>
    /// Writes each component's share of the density of the first variables, and gives that density's logarithm.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Responsibilities(ReadOnlySpan<double> point, Span<double> shares)
    {
        Span<double> normals = stackalloc double[point.Length];
        double peak = double.NegativeInfinity;
        for (int k = 0; k < Count; k++)
        {
            shares[k] = logPeaks[k * (Dimension + 1) + point.Length] - Whiten(k, point, normals) / 2;
            peak = Math.Max(peak, shares[k]);
        }

        if (double.IsNegativeInfinity(peak))
        {
            shares.Clear();
            return peak;
        }

        double total = 0;
        foreach (ref double share in shares)
        {
            share = share > peak + NegligibleLogOdds ? Math.Exp(share - peak) : 0;
            total += share;
        }

        Spans.Scale(shares, 1 / total);
        return peak + Math.Log(total);
    }

    /// <summary>Writes L⁻¹(x − μ), and gives its squared length.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Whiten(int component, ReadOnlySpan<double> point, Span<double> normals)
    {
        var mean = Mean(component);
        var root = Root(component);
        double square = 0;
        int entry = 0;
        for (int i = 0; i < point.Length; i++)
        {
            double rest = point[i] - mean[i];
            for (int j = 0; j < i; j++)
            {
                rest -= root[entry++] * normals[j];
            }

            normals[i] = rest / root[entry++];
            square += normals[i] * normals[i];
        }

        return square;
    }
}
