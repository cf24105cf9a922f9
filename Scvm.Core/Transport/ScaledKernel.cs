using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Pack = System.Runtime.Intrinsics.Vector512<float>;

namespace Scvm;

/// <summary>
/// A transport plan uᵢ·Kᵢⱼ·vⱼ in single precision, in memory that the caller has aligned and pinned. With K stored, an
/// iteration is two multiply-adds for each entry; and the square of the plan is a kernel for ε/2, so annealing needs no
/// further exponential. Rows and columns are padded to whole vectors with points of no mass.
/// </summary>
internal readonly unsafe struct ScaledKernel
{
    private const int Width = 16;

    // Entries stop here on their way down, which keeps their squares normal numbers and every sum positive.
    private const float Floor = 1e-12f;
    private const float LeastPower = -60;

    // A column's scaling is carried into the next stage only within this factor of its mass.
    private const float LargestCarriedScaling = 1e3f;

    private readonly int sources;
    private readonly int rows;
    private readonly int stride;

    // K lies row by row, each padded to the stride.
    private readonly float* entries;
    private readonly float* u;
    private readonly float* rowMass;
    private readonly float* v;
    private readonly float* columnMass;

    // These are the column sums of the current sweep, and the scalings v that are being multiplied into K. The latter
    // is scratch space outside a sweep.
    private readonly float* sums;
    private readonly float* absorbed;

    public ScaledKernel(float* memory, int sources, int targets)
    {
        this.sources = sources;
        rows = Padded(sources);
        stride = Padded(targets);
        u = memory;
        rowMass = u + rows;
        v = rowMass + rows;
        columnMass = v + stride;
        sums = columnMass + stride;
        absorbed = sums + stride;
        entries = absorbed + stride;
        new Span<float>(memory, (int)(entries - memory)).Clear();
        new Span<float>(rowMass, sources).Fill(1);
        new Span<float>(columnMass, targets).Fill((float)sources / targets);
        new Span<float>(v, targets).Fill(1);
    }

    public static int Padded(int count) => (count + Width - 1) / Width * Width;

    /// <summary>The floats needed for a padded shape.</summary>
    public static int Size(int rows, int columns) => checked(rows * columns + 2 * rows + 4 * columns);

    /// <summary>K = exp(−sharpness·|x − y|²), for points stored with one padded row for each coordinate.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Fill(float* x, float* y, int dimension, double sharpness)
    {
        var slope = Vector512.Create((float)(-sharpness / Math.Log(2)));

        // Two rows at a time share each load of a target.
        nint height = rows;
        nint length = stride;
        for (nint i = 0; i < height; i += 2)
        {
            float* row = entries + i * length;
            for (nint j = 0; j < length; j += Width)
            {
                Pack upper = Pack.Zero;
                Pack lower = Pack.Zero;
                for (nint k = 0; k < dimension; k++)
                {
                    var target = At(y + k * length + j);
                    Pack a = target - Vector512.Create(x[k * height + i]);
                    Pack b = target - Vector512.Create(x[k * height + i + 1]);
                    upper = Vector512.MultiplyAddEstimate(a, a, upper);
                    lower = Vector512.MultiplyAddEstimate(b, b, lower);
                }

                At(row + j) = Exp2(upper * slope);
                At(row + length + j) = Exp2(lower * slope);
            }
        }
    }

    /// <summary>
    /// Fits the rows and then the columns, reading the matrix once. Turning round at each sweep starts with the rows
    /// still in cache.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Sweep(bool halveEpsilon, bool overshoot, bool downwards)
    {
        if (halveEpsilon)
        {
            CarryColumnScalings();
        }

        for (int done = 0; done < rows; done += Width)
        {
            int i = downwards ? done : rows - Width - done;
            if (halveEpsilon)
            {
                for (int row = i; row < i + Width; row++)
                {
                    Square(row);
                }
            }

            At(u + i) = Relax(At(u + i), At(rowMass + i) / RowProducts(i, v), overshoot);
            AddEightRows(i);
            AddEightRows(i + 8);
        }

        for (int j = 0; j < stride; j += Width)
        {
            At(v + j) = Relax(At(v + j), At(columnMass + j) / At(sums + j), overshoot);
            At(sums + j) = Pack.Zero;
        }
    }

    /// <summary>
    /// For a cloud against itself u = v, and the geometric mean of v and its update converges in a few sweeps at any ε.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void BalanceSymmetric(int sweeps)
    {
        for (int sweep = 0; sweep < sweeps; sweep++)
        {
            for (int i = 0; i < rows; i += Width)
            {
                At(u + i) = Vector512.Sqrt(At(v + i) / RowProducts(i, v));
            }

            new Span<float>(u, rows).CopyTo(new(v, rows));
        }
    }

    /// <summary>
    /// Adds <paramref name="factor"/> times each row's mean of the targets <paramref name="y"/> to that source's point
    /// in the result.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddBarycentres(float* y, int dimension, double factor, Span<double> result)
    {
        for (int i = 0; i < rows; i += Width)
        {
            var totals = RowProducts(i, v);
            for (int k = 0; k < dimension; k++)
            {
                for (int j = 0; j < stride; j += Width)
                {
                    At(absorbed + j) = At(v + j) * At(y + k * stride + j);
                }

                var means = RowProducts(i, absorbed) / totals;
                for (int lane = 0; lane < Math.Min(Width, sources - i); lane++)
                {
                    result[(i + lane) * dimension + k] += factor * means[lane];
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ref Pack At(float* address) => ref *(Pack*)address;

    /// <summary>
    /// The exact scaling, or over-relaxation by 1.75 in its logarithm, held back where the step is long.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Pack Relax(Pack old, Pack exact, bool overshoot)
    {
        if (!overshoot)
        {
            return exact;
        }

        // The result is exact · (exact/old)^(3/4).
        var ratio = exact / (old + Vector512.Create(Floor * Floor));
        var root = Vector512.Sqrt(Vector512.ClampNative(ratio, Vector512.Create(0.01f), Vector512.Create(4f)));
        return exact * root * Vector512.Sqrt(root);
    }

    /// <summary>
    /// 2ˣ for x ≤ 0, as 2ⁿ times a series in the remainder; adding 1.5·2²³ + 127 leaves the exponent field of 2ⁿ in the
    /// low bits.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Pack Exp2(Pack x)
    {
        x = Vector512.MaxNative(x, Vector512.Create(LeastPower));
        var magic = Vector512.Create(12583039f);
        var shifted = x + magic;
        var r = (x - (shifted - magic)) * 0.69314718f;
        var series = Vector512.MultiplyAddEstimate(r, Vector512.Create(1f / 720), Vector512.Create(1f / 120));
        series = Vector512.MultiplyAddEstimate(series, r, Vector512.Create(1f / 24));
        series = Vector512.MultiplyAddEstimate(series, r, Vector512.Create(1f / 6));
        series = Vector512.MultiplyAddEstimate(series, r, Vector512.Create(1f / 2));
        series = Vector512.MultiplyAddEstimate(series, r, Pack.One);
        return Vector512.MultiplyAddEstimate(series, r, Pack.One) * (shifted.AsInt32() << 23).AsSingle();
    }

    /// <summary>
    /// Sets the column scalings aside for <see cref="Square"/>. Potentials are nearly linear in ε, so the scaling that
    /// the last stage needed is also a good guess for the next.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void CarryColumnScalings()
    {
        for (int j = 0; j < stride; j += Width)
        {
            var mass = At(columnMass + j);
            At(absorbed + j) = At(v + j);
            At(v + j) = Vector512.ClampNative(At(v + j), mass / LargestCarriedScaling, mass * LargestCarriedScaling);
        }
    }

    /// <summary>Replaces a row of K by the square of the plan uᵢ·Kᵢⱼ·vⱼ, which halves ε.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Square(int i)
    {
        float* row = entries + (nint)i * stride;
        float* scaling = absorbed;
        var scale = Vector512.Create(u[i]);
        nint length = stride;
        for (nint j = 0; j < length; j += Width)
        {
            var plan = Vector512.MaxNative(At(row + j) * At(scaling + j) * scale, Vector512.Create(Floor));
            At(row + j) = plan * plan;
        }
    }

    /// <summary>The products of <see cref="Width"/> consecutive rows with a vector.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Pack RowProducts(int first, float* vector)
    {
        float* products = stackalloc float[Width];
        nint length = stride;
        for (nint i = 0; i < Width; i += 4)
        {
            Pack a = Pack.Zero;
            Pack b = Pack.Zero;
            Pack c = Pack.Zero;
            Pack d = Pack.Zero;
            float* entry = entries + (first + i) * length;
            for (float* factor = vector; factor < vector + length; factor += Width, entry += Width)
            {
                var value = At(factor);
                a = Vector512.MultiplyAddEstimate(At(entry), value, a);
                b = Vector512.MultiplyAddEstimate(At(entry + length), value, b);
                c = Vector512.MultiplyAddEstimate(At(entry + 2 * length), value, c);
                d = Vector512.MultiplyAddEstimate(At(entry + 3 * length), value, d);
            }

            products[i] = Vector512.Sum(a);
            products[i + 1] = Vector512.Sum(b);
            products[i + 2] = Vector512.Sum(c);
            products[i + 3] = Vector512.Sum(d);
        }

        return Vector512.Load(products);
    }

    /// <summary>Adds uᵢ·Kᵢⱼ over eight consecutive rows to the column sums.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddEightRows(int first)
    {
        nint length = stride;
        float* s = u + first;
        Pack a = Vector512.Create(s[0]);
        Pack b = Vector512.Create(s[1]);
        Pack c = Vector512.Create(s[2]);
        Pack d = Vector512.Create(s[3]);
        Pack e = Vector512.Create(s[4]);
        Pack f = Vector512.Create(s[5]);
        Pack g = Vector512.Create(s[6]);
        Pack h = Vector512.Create(s[7]);
        float* entry = entries + first * length;
        float* end = sums + length;
        for (float* sum = sums; sum < end; sum += Width, entry += Width)
        {
            // Two chains of multiply-adds run side by side.
            var upper = Vector512.MultiplyAddEstimate(At(entry + length), b, At(sum));
            upper = Vector512.MultiplyAddEstimate(At(entry), a, upper);
            upper = Vector512.MultiplyAddEstimate(At(entry + 3 * length), d, upper);
            upper = Vector512.MultiplyAddEstimate(At(entry + 2 * length), c, upper);
            var lower = Vector512.MultiplyAddEstimate(At(entry + 4 * length), e, At(entry + 5 * length) * f);
            lower = Vector512.MultiplyAddEstimate(At(entry + 7 * length), h, lower);
            lower = Vector512.MultiplyAddEstimate(At(entry + 6 * length), g, lower);
            At(sum) = upper + lower;
        }
    }
}
