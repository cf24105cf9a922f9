using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// What <see cref="Soap"/> knows about one side of a matrix of weights: the running mean of GGᵀ or GᵀG for the
/// gradient G, and an orthogonal matrix whose rows approach its eigenvectors. Both lie in the optimiser's memory.
/// </summary>
/// <param name="Offset">Where they begin in that memory.</param>
/// <param name="Length">The length of the side.</param>
internal sealed record PrincipalAxes(int Offset, int Length)
{
    // This fraction of the trace is added to the diagonal, so that axes which no gradient has reached stay as they are.
    private const double Ridge = 1e-7;

    /// <summary>How many numbers this takes in the memory.</summary>
    public int Size => 2 * Length * Length;

    /// <summary>The matrix whose rows are the axes.</summary>
    public MatrixView In(Span<double> memory) => new(memory[(Offset + Length * Length)..], Length, Length);

    /// <summary>Starts from the weights' own axes, in memory that is zero.</summary>
    public void Init(Span<double> memory)
    {
        for (int i = 0; i < Length; i++)
        {
            In(memory).Row(i)[i] = 1;
        }
    }

    /// <summary>Takes one more GGᵀ or GᵀG into the running mean.</summary>
    public void Observe(Span<double> memory, MatrixView product, double decay)
    {
        var mean = Covariance(memory).Values;
        Spans.Scale(mean, decay);
        Spans.AddScaled<double>(mean, 1 - decay, product.Values);
    }

    /// <summary>
    /// One step of orthogonal iteration: the axes are multiplied by the running mean, and made orthonormal again in the
    /// order of their variances.
    /// </summary>
    /// <param name="memory">The optimiser's memory.</param>
    /// <param name="result">Where the result is put.</param>
    /// <param name="scratch">Room for another matrix.</param>
    /// <returns>The matrix that takes coordinates along the old axes to those along the new ones.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public MatrixView Improve(Span<double> memory, Span<double> result, Span<double> scratch)
    {
        var axes = In(memory);
        var oldColumns = axes.Transposed(scratch);
        var images = axes.Times(Covariance(memory), result);
        var variances = new double[Length];
        for (int i = 0; i < Length; i++)
        {
            variances[i] = Spans.Dot(images.Row(i), axes.Row(i));
        }

        // Axes whose variances are below the ridge keep their order, which rounding errors would otherwise decide.
        double ridge = Ridge * variances.Sum() + 1e-100;
        int[] order = [.. Enumerable.Range(0, Length).OrderByDescending(i => Math.Max(variances[i], ridge))];
        Spans.AddScaled<double>(images.Values, ridge, axes.Values);
        for (int i = 0; i < Length; i++)
        {
            images.Row(order[i]).CopyTo(axes.Row(i));
        }

        axes.Orthonormalise();
        return axes.Times(oldColumns, result);
    }

    private MatrixView Covariance(Span<double> memory) => new(memory[Offset..], Length, Length);
}
