using System.Numerics;
using System.Runtime.CompilerServices;
using static Scvm.Simd;

namespace Scvm;

/// <summary>The part that turns the coefficients at the faces into weights.</summary>
internal sealed partial class Fluxes
{
    /// <summary>Whether a coefficient was not finite at some face. Such a face is closed.</summary>
    public bool HasUndefinedFaces { get; private set; }

    /// <summary>
    /// Sets the density at the faces, for coefficients that use it. It is positive wherever a neighbour is.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void InterpolateDensity(double[] masses, double mass)
    {
        for (int face = along.First; face <= along.Last; face++)
        {
            var row = rows.AsSpan(face * Stencil.Size, Stencil.Size);
            double[] value = along.StencilAt(face).Value;
            for (int j = 0; j < across.Count; j++)
            {
                double mean = (Math.Max(0, masses[row[2] + j]) + Math.Max(0, masses[row[3] + j])) / 2;
                double density =
                    value[0] * (masses[row[0] + j] + masses[row[5] + j])
                    + value[1] * (masses[row[1] + j] + masses[row[4] + j])
                    + value[2] * (masses[row[2] + j] + masses[row[3] + j]);

                // Beside a front the stencil overshoots, so its value is held within a factor 2 of the plain mean.
                density = Math.Max(1e-30, Math.Min(Math.Max(density, mean / 2), 2 * mean));
                Faces.Density[face * across.Count + j] = mass * density / (along.Stretch[face] * across.Width(j));
            }
        }
    }

    /// <summary>The mass in the cells beside faces at which a coefficient is not finite.</summary>
    public double MassAtUndefinedFaces(double[] masses)
    {
        double sum = 0;
        for (int k = 0; k < Faces.Count; k++)
        {
            var (face, line) = Math.DivRem(k, across.Count);
            bool isInner = face > 0 && face < along.Count;
            if (isInner && !double.IsFinite(Faces.Drift[k] + Faces.Diffusion[k] + Faces.Cross[k]))
            {
                sum += masses[(face - 1) * Stride + line] + masses[face * Stride + line];
            }
        }

        return sum;
    }

    /// <summary>Makes the weights from <see cref="Faces"/>. The other axis brings its present power laws.</summary>
    public void Assemble(Axis other)
    {
        // For each line, the compression is dη/dy, and the bend is minus the slope in y of its logarithm.
        var compression = new double[Stride];
        var bend = new double[Stride];
        for (int j = 0; j < other.Count; j++)
        {
            if (other.IsSingular(j))
            {
                bend[j] = -other.LogCompression(j, j + 0.5, other.Centres[j]).Slope;
            }
            else
            {
                compression[j] = 1 / other.StretchAt(j, 0.5);
                bend[j] = (other.Stretch[j + 1] - other.Stretch[j]) * compression[j] * compression[j];
            }
        }

        HasUndefinedFaces = false;
        hasTransverseTerms = false;
        InParallel(along.Count + 1, fluxes.Length, (first, end) => AssembleFaces(compression, bend, first, end));
    }

    /// <summary>
    /// The centred slope of a row. It fades out where the slope changes by a third or more from one line to the next,
    /// since corrections for a coefficient that is not resolved would make the scheme unstable.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<double> Slope(double[] row, int j)
    {
        // Line j is entry j + Halo of the row.
        var below = At(row, j + 2) - At(row, j + 1);
        var above = At(row, j + 3) - At(row, j + 2);
        var slope = (below + above) * 0.5;
        var most = Vector.MaxNative(2 * Vector.Abs(slope) - 3 * Vector.Abs(above - below), Vector<double>.Zero);
        return Vector.MinNative(Vector.MaxNative(slope, -most), most);
    }

    /// <summary>A coefficient's mean over each face, f + f_ηη/24, from its values at the middles.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<double> Mean(double[] row, int j, Vector<double> share) =>
        At(row, j + 2) + share * (At(row, j + 1) + At(row, j + 3) - 2 * At(row, j + 2));

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AssembleFaces(double[] compression, double[] bend, int first, int end)
    {
        var a = new double[Stride + 2 * Halo];
        var d = new double[Stride + 2 * Halo];
        var c = new double[Stride + 2 * Halo];

        // This is 1 for the lines that take transverse terms, and 0 for padding, power laws and one dimension.
        var regular = new double[Stride];
        regular.AsSpan(across.First, across.Last - across.First).Fill(across.Count > 1 ? 1 : 0);
        for (int face = Math.Max(first, along.First); face < Math.Min(end, along.Last + 1); face++)
        {
            // The two ends of a circle are one face.
            Transform(along.IsPeriodic ? face % along.Count : face, compression, bend, a, d, c);
            if (!along.IsPeriodic && (face == along.First || face == along.Last))
            {
                AssembleEnd(face, a, d);
            }
            else
            {
                AssembleInner(face, regular, a, d, c);
            }
        }
    }

    /// <summary>
    /// The a, d and c of one row of faces. With s = dx/dξ and r = dy/dη, putting p = q/(s r) into the flux gives
    /// d = D_xx/s², c = D_xy/(s r) and a = (b + D_xy r_η/r²)/s + d s_ξ/s.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Transform(int face, double[] compression, double[] bend, double[] a, double[] d, double[] c)
    {
        double scale = 1 / along.Stretch[face];
        double growth = along.Growth[face];
        var drift = Faces.Drift.AsSpan(face * across.Count, across.Count);
        var diffusion = Faces.Diffusion.AsSpan(face * across.Count, across.Count);
        var cross = Faces.Cross.AsSpan(face * across.Count, across.Count);
        for (int j = 0; j < drift.Length; j++)
        {
            // A negative D counts as 0. The product with 0 lets a NaN through to the test below.
            double spread = diffusion[j] > 0 ? diffusion[j] * scale * scale : 0 * diffusion[j];
            double speed = (drift[j] + cross[j] * bend[j]) * scale + spread * growth;
            bool isFinite = double.IsFinite(speed);
            a[Halo + j] = isFinite ? speed : 0;
            d[Halo + j] = isFinite ? spread : 0;
            c[Halo + j] = isFinite ? cross[j] * scale * compression[j] : 0;
            if (!isFinite)
            {
                HasUndefinedFaces = true;
            }
        }
    }

    /// <summary>
    /// The weights at one row of inner faces. The flux along a line is a q − d q_ξ, with q and q_ξ from the stencil.
    /// The mean of a product over a face is ⟨f g⟩ = ⟨f⟩⟨g⟩ + f_η g_η/12, which gives the transverse terms
    /// (a_η/12 − c) q_η − c_η q_ηη/12 − d_η q_ξη/12.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AssembleInner(int face, double[] regular, double[] a, double[] d, double[] c)
    {
        int stride = Stride;
        var stencil = along.StencilAt(face);
        bool isPlane = across.Count > 1;

        // Extending the rows overwrites the lines that hold power laws, so their coefficients are kept aside.
        double lowA = a[Halo];
        double lowD = d[Halo];
        double highA = a[Halo + across.Count - 1];
        double highD = d[Halo + across.Count - 1];
        if (isPlane)
        {
            Extend(a);
            Extend(d);
            Extend(c);
        }

        var anyTransverse = Vector<double>.Zero;
        for (int j = 0; j < stride; j += LaneCount)
        {
            var share = At(regular, j) * (1.0 / 24);
            var speed = Mean(a, j, share);
            var spread = Vector.MaxNative(Mean(d, j, share), Vector<double>.Zero);

            // Centred differences serve up to a cell Péclet number of 2. The speed beyond that is upwinded.
            var excess = speed - Vector.MinNative(Vector.MaxNative(speed, -2 * spread), 2 * spread);
            for (int k = 0; k < Stencil.Size; k++)
            {
                At(weights, (face * Stencil.Size + k) * stride + j) =
                    speed * stencil.Value[k] - spread * stencil.Slope[k] + Vector.Abs(excess) * stencil.Upwind[k];
            }

            if (isPlane)
            {
                // The last weight is halved, since it multiplies a difference over two lines.
                int k = face * TransverseTerms * stride + j;
                At(transverse, k) = 2 * share * Slope(a, j) - At(regular, j) * Mean(c, j, share);
                At(transverse, k + stride) = -2 * share * Slope(c, j);
                At(transverse, k + 2 * stride) = -share * Slope(d, j);
                anyTransverse |= Vector.Abs(At(transverse, k)) + Vector.Abs(At(transverse, k + 2 * stride));
            }
        }

        if (anyTransverse != Vector<double>.Zero)
        {
            hasTransverseTerms = true;
        }

        if (across.Low == AxisEnd.Singular)
        {
            AssembleLine(face, 0, stencil, lowA, lowD);
        }

        if (across.High == AxisEnd.Singular)
        {
            AssembleLine(face, across.Count - 1, stencil, highA, highD);
        }
    }

    /// <summary>The weights of a q − d q_ξ at one face of one line, as in <see cref="AssembleInner"/>.</summary>
    private void AssembleLine(int face, int line, Stencil stencil, double speed, double spread)
    {
        double excess = Math.Max(0, Math.Abs(speed) - 2 * spread);
        for (int k = 0; k < Stencil.Size; k++)
        {
            weights[(face * Stencil.Size + k) * Stride + line] =
                speed * stencil.Value[k] - spread * stencil.Slope[k] + excess * stencil.Upwind[k];
        }
    }
}
