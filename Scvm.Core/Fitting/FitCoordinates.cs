using System.Buffers;
using System.Runtime.CompilerServices;
using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// The coordinates in which a cloud is fitted: a change of basis if there is one, a <see cref="MonotoneMap"/> for each
/// variable, and a shift and a scale to mean 0 and spread 1.
/// </summary>
internal sealed class FitCoordinates
{
    // A variable is stored as its map's kind, origin and length, and then its centre and spread.
    private const int ValuesPerVariable = 5;

    // This many points decide the shape of a variable's map.
    private const int ShapeSample = 4096;

    private readonly MonotoneMap[] maps;
    private readonly double[] centres;
    private readonly double[] spreads;
    private readonly double[][]? basis;
    private readonly Lazy<(double[][] Inverse, double LogVolume)> inverse;

    private FitCoordinates(double[][]? basis, MonotoneMap[] maps, double[] centres, double[] spreads)
    {
        this.basis = basis;
        this.maps = maps;
        this.centres = centres;
        this.spreads = spreads;
        inverse = new(() => Invert(basis));
    }

    public int Dimension => maps.Length;

    /// <summary>The coordinates that suit a cloud, and the cloud in them as one column for each variable.</summary>
    public static (FitCoordinates Coordinates, float[][] Columns) Of(double[] cloud, DensityForm form)
    {
        int d = form.Domain.Count;
        var maps = new MonotoneMap[d];
        var centres = new double[d];
        var spreads = new double[d];
        var columns = new float[d][];
        Workers.For(d, i =>
        {
            double[] buffer = ArrayPool<double>.Shared.Rent(cloud.Length / d);
            var values = buffer.AsSpan(0, cloud.Length / d);
            ReadColumn(cloud, d, i, form.Basis?[i], values);
            int sign = form.HasMultiplicativeNoise ? CommonSign(values) : 0;
            double[] sample = values[..Math.Min(ShapeSample, values.Length)].ToArray();
            maps[i] = MonotoneMap.For(form.Domain[i], sample, sign);
            (centres[i], spreads[i], columns[i]) = Standardise(values, maps[i]);
            ArrayPool<double>.Shared.Return(buffer);
        });
        return (new(form.Basis, maps, centres, spreads), columns);
    }

    public static FitCoordinates FromArray(double[] numbers, double[][]? basis)
    {
        double[][] rows = [.. numbers.Chunk(ValuesPerVariable)];
        MonotoneMap[] maps = [.. rows.Select(row => new MonotoneMap((MapShape)row[0], row[1], row[2]))];
        double[] centres = [.. rows.Select(row => row[3])];
        double[] spreads = [.. rows.Select(row => row[4])];
        return new(basis, maps, centres, spreads);
    }

    public static int ArrayLength(int dimension) => ValuesPerVariable * dimension;

    public double[] ToArray() =>
        [.. maps.SelectMany((map, i) => new[] { (int)map.Kind, map.Origin, map.Length, centres[i], spreads[i] })];

    /// <summary>
    /// Writes a point's coordinates and gives log |det ∂z/∂x|, which is minus infinity outside the domain.
    /// </summary>
    public double Forward(ReadOnlySpan<double> x, Span<double> z)
    {
        double logVolume = inverse.Value.LogVolume;
        for (int i = 0; i < z.Length; i++)
        {
            double value = basis is null ? x[i] : Spans.Dot(basis[i], x);
            double image = maps[i].Forward(value);
            if (double.IsNaN(image))
            {
                return double.NegativeInfinity;
            }

            z[i] = (image - centres[i]) / spreads[i];
            logVolume += maps[i].LogSlope(value, image) - Math.Log(spreads[i]);
        }

        return logVolume;
    }

    /// <summary>Writes the point that has these coordinates.</summary>
    public void Back(ReadOnlySpan<double> z, Span<double> x)
    {
        Span<double> values = stackalloc double[z.Length];
        for (int i = 0; i < z.Length; i++)
        {
            values[i] = maps[i].Back(centres[i] + spreads[i] * z[i]);
        }

        for (int i = 0; i < z.Length; i++)
        {
            x[i] = basis is null ? values[i] : Spans.Dot(inverse.Value.Inverse[i], values);
        }
    }

    /// <summary>The score in x, from that in the coordinates.</summary>
    public double[] Score(ReadOnlySpan<double> x, ReadOnlySpan<double> z, ReadOnlySpan<double> scoreInZ)
    {
        var score = new double[z.Length];
        for (int i = 0; i < z.Length; i++)
        {
            double value = basis is null ? x[i] : Spans.Dot(basis[i], x);
            double slope = maps[i].Score(value, centres[i] + spreads[i] * z[i], scoreInZ[i] / spreads[i]);
            if (basis is null)
            {
                score[i] = slope;
            }
            else
            {
                Spans.AddScaled<double>(score, slope, basis[i]);
            }
        }

        return score;
    }

    /// <summary>The inverse of the basis, and log |det| of the basis itself.</summary>
    private static (double[][] Inverse, double LogVolume) Invert(double[][]? basis)
    {
        if (basis is null)
        {
            return ([], 0);
        }

        var factors = Matrix<double>.Build.DenseOfRowArrays(basis).LU();
        return (factors.Inverse().ToRowArrays(), factors.U.Diagonal().Sum(pivot => Math.Log(Math.Abs(pivot))));
    }

    /// <summary>1 if all values are positive, −1 if all are negative, and otherwise 0.</summary>
    private static int CommonSign(ReadOnlySpan<double> values)
    {
        int sign = Math.Sign(values[0]);
        foreach (double value in values)
        {
            if (!(value * sign > 0))
            {
                return 0;
            }
        }

        return sign;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void ReadColumn(double[] cloud, int d, int variable, double[]? direction, Span<double> values)
    {
        for (int k = 0; k < values.Length; k++)
        {
            values[k] = direction is null ? cloud[k * d + variable] : Spans.Dot(direction, cloud.AsSpan(k * d));
        }
    }

    /// <summary>
    /// Maps the values in place, and gives their mean, their spread, and the values in units of those.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (double Centre, double Spread, float[] Column) Standardise(Span<double> values, MonotoneMap map)
    {
        if (map.Kind != MapShape.Line)
        {
            var stream = new RandomKey(0).Open();
            foreach (ref double value in values)
            {
                value = map.Forward(value, depth: stream.NextUniform());
            }
        }

        // A variable without any spread becomes a Gaussian that is only just wider than rounding errors.
        var mean = Measurement.Of(values);
        double deviation = mean.StandardError * Math.Sqrt(values.Length);
        double spread = Math.Max(deviation, 1e-8 * Math.Abs(mean.Value) + 1e-140);
        var column = new float[values.Length];
        for (int k = 0; k < values.Length; k++)
        {
            column[k] = (float)((values[k] - mean.Value) / spread);
        }

        return (mean.Value, spread, column);
    }
}
