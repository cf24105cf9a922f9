using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Weights on the masses of the six cells round a face, for cells of width 1. They give the density at the face, its
/// slope, and what turns the centred density into the one seen from below. Each comes from the polynomial that has
/// those masses. At order four, for example, q = (7(m₀ + m₋₁) − (m₁ + m₋₂))/12 at the face between cells −1 and 0.
/// </summary>
internal sealed record Stencil(double[] Value, double[] Slope, double[] Upwind)
{
    /// <summary>The cells that the flux through a face may use.</summary>
    public const int Size = 6;

    /// <summary>The cells that <see cref="Inside"/> uses.</summary>
    public const int Window = 5;

    // Entry k uses k cells on each side. The first argument of Over is the denominator.
    private static readonly Stencil[] ByReach =
    [
        new(new double[Size], new double[Size], new double[Size]),
        new(Over(2, 0, 0, 1, 1, 0, 0), Over(1, 0, 0, -1, 1, 0, 0), Over(2, 0, 0, 1, -1, 0, 0)),
        new(Over(12, 0, -1, 7, 7, -1, 0), Over(12, 0, 1, -15, 15, -1, 0), Over(12, 0, -1, 3, -3, 1, 0)),
        new(Over(60, 1, -8, 37, 37, -8, 1), Over(180, -2, 25, -245, 245, -25, 2), Over(60, 1, -5, 10, -10, 5, -1)),
    ];

    // Row k holds the powers 0 to 4 of the quartic that has mass 1 in cell k and none in the other four. Its variable
    // is 0 in the middle of the window.
    private static readonly double[] Quartics =
    [
        .. Over(1920, 9, 200, -120, -160, 80),
        .. Over(1920, -116, -1360, 1440, 320, -320),
        .. Over(1920, 2134, 0, -2640, 0, 480),
        .. Over(1920, -116, 1360, 1440, -320, -320),
        .. Over(1920, 9, -200, -120, 160, 80),
    ];

    /// <summary>The centred stencil that uses up to three cells on each side. Its order is twice that number.</summary>
    public static Stencil Reaching(int cells) => ByReach[Math.Clamp(cells, 0, Size / 2)];

    /// <summary>The weights of a window's cells in the density and its slope, at an offset from its middle.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Inside(double offset, Span<double> values, Span<double> slopes)
    {
        for (int k = 0; k < Window; k++)
        {
            var c = Quartics.AsSpan(k * Window, Window);
            values[k] = c[0] + offset * (c[1] + offset * (c[2] + offset * (c[3] + offset * c[4])));
            slopes[k] = c[1] + offset * (2 * c[2] + offset * (3 * c[3] + offset * 4 * c[4]));
        }
    }

    /// <summary>Lagrange's weights of a window's six faces at a point, which is counted from the first face.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AtFaces(double u, Span<double> weights)
    {
        double lower = u * (u - 1) * (u - 2);
        double upper = (u - 3) * (u - 4) * (u - 5);
        weights[0] = (u - 1) * (u - 2) * upper * (-1.0 / 120);
        weights[1] = u * (u - 2) * upper * (1.0 / 24);
        weights[2] = u * (u - 1) * upper * (-1.0 / 12);
        weights[3] = lower * (u - 4) * (u - 5) * (1.0 / 12);
        weights[4] = lower * (u - 3) * (u - 5) * (-1.0 / 24);
        weights[5] = lower * (u - 3) * (u - 4) * (1.0 / 120);
    }

    /// <summary>The weight of a window's cell in the mass between its middle and an offset.</summary>
    public static double Integral(int cell, double offset)
    {
        var c = Quartics.AsSpan(cell * Window, Window);
        return offset * (c[0] + offset * (c[1] / 2 + offset * (c[2] / 3 + offset * (c[3] / 4 + offset * c[4] / 5))));
    }

    /// <summary>The numerators over a common denominator.</summary>
    private static double[] Over(double denominator, params double[] numerators) =>
        Array.ConvertAll(numerators, numerator => numerator / denominator);
}
