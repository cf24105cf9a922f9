using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>The part that sets the boundary conditions: the fluxes through the two ends of each line.</summary>
internal sealed partial class Fluxes
{
    // The slope of a density at an absorbing wall, from the masses of the three nearest cells: that of the cubic which
    // is 0 at the wall and has those masses.
    private static readonly double[] WallSlope = [85.0 / 18, -23.0 / 18, 4.0 / 18];

    // The largest exponent of the power law at a singular wall. Beyond it the wall's cell is as good as empty.
    private const double MostPower = 50;

    /// <summary>
    /// The axis with the exponents of the power laws at its singular walls, averaged over the lines. Where D is in
    /// proportion to the distance y, a flux b p − D p′ of zero means that the mass within y grows as y^(1 + b y/D).
    /// </summary>
    public Axis WithPowers(double[] masses)
    {
        double Power(int face, int cell, int inwards)
        {
            double sum = 0;
            double total = 0;
            for (int j = 0, k = face * across.Count; j < across.Count; j++, k++)
            {
                double power = 1 + inwards * along.Width(cell) * Faces.Drift[k] / Faces.Diffusion[k];
                double weight = Math.Abs(masses[cell * Stride + j]) + 1e-100;
                sum += weight * (double.IsNaN(power) ? 1 : Math.Clamp(power, Axis.LeastPower, MostPower));
                total += weight;
            }

            return sum / total;
        }

        return along with
        {
            LowPower = along.Low == AxisEnd.Singular ? Power(along.First, 0, 1) : 1,
            HighPower = along.High == AxisEnd.Singular ? Power(along.Last, along.Last, -1) : 1,
        };
    }

    /// <summary>The weights at the row of faces where the regular cells end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AssembleEnd(int face, double[] a, double[] d)
    {
        int inwards = face == along.First ? 1 : -1;
        var end = inwards > 0 ? along.Low : along.High;
        if (end == AxisEnd.Reflecting || (IsClosed && end == AxisEnd.Open))
        {
            return;
        }

        // The weights of the flux inwards, on the cell beyond the face and the three before it.
        Span<double> flux = stackalloc double[4];
        for (int j = 0; j < across.Count; j++)
        {
            double speed = inwards * a[Halo + j];
            double spread = d[Halo + j];
            if (end == AxisEnd.Open)
            {
                // The cell beyond the box is empty, and the speed is upwinded.
                flux[1] = Math.Min(speed, 0) - spread;
            }
            else if (end == AxisEnd.Absorbing)
            {
                // With q = 0 at the wall the flux is −d q_ξ. Outward speed beyond a cell Péclet number of 2 is
                // upwinded.
                flux[1] = Math.Min(speed + 2 * spread, 0) - spread * WallSlope[0];
                flux[2] = -spread * WallSlope[1];
                flux[3] = -spread * WallSlope[2];
            }
            else
            {
                (flux[0], flux[1]) = PowerLawFlux(speed, spread);
            }

            for (int k = 0; k < flux.Length; k++)
            {
                int slot = inwards > 0 ? 2 + k : 3 - k;
                weights[(face * Stencil.Size + slot) * Stride + j] = inwards * flux[k];
            }
        }
    }

    /// <summary>
    /// The flux out of the cell at a singular wall. That cell holds all of q = e^(λξ) below the face, with λ = a/d, and
    /// the next one holds the exact profile of a constant flux. For λ ≤ 0 nothing comes back from the wall.
    /// With R = e^λ − 1, the flux is (R m_wall − m_next) a/(R/λ − 1), and the last factor tends to 2d as λ → 0.
    /// </summary>
    private static (double Wall, double Next) PowerLawFlux(double speed, double spread)
    {
        if (!(spread > 0))
        {
            return (Math.Max(speed, 0), Math.Min(speed, 0));
        }

        double rate = Math.Min(speed / spread, 20);
        double rise = Math.Exp(rate) - 1;
        double conductance = Math.Abs(rate) < 1e-4 ? 2 * spread : speed / (rise / rate - 1);
        return (conductance * Math.Max(rise, 0), -conductance);
    }
}
