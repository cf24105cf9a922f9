namespace Scvm;

/// <summary>
/// The part that takes the density across a jump of D, which the drift's derivatives of D do not see.
/// </summary>
internal sealed partial class Fluxes
{
    /// <summary>
    /// Near each cell in which D jumps, fluxes use only the two cells at a face. That cell's own mass is scaled to each
    /// side, so that the density times this power of D is continuous.
    /// </summary>
    public void BridgeJumps(double power)
    {
        if (!(power > 0))
        {
            return;
        }

        for (int line = 0; line < across.Count; line++)
        {
            var jumps = JumpsAlong(line);
            foreach (var jump in jumps)
            {
                UseTwoPointFluxesAround(jump.Cell, line);
            }

            // The cell's mass stands for the middle of the jump, so each side is half of the rise away.
            foreach (var (cell, rise) in jumps)
            {
                ScaleToSides(cell, line, Math.Exp(power * rise / 2));
            }
        }
    }

    /// <summary>Assembles again each face whose stencil would reach a cell, from its two neighbours alone.</summary>
    private void UseTwoPointFluxesAround(int cell, int line)
    {
        foreach (int face in Enumerable.Range(cell - 2, Stencil.Size).SelectMany(Copies))
        {
            double spread = Spread(face, line);
            double speed = Faces.Drift[Site(face, line)] / along.Stretch[face] + spread * along.Growth[face];
            AssembleLine(face, line, Stencil.Reaching(1), double.IsFinite(speed) ? speed : 0, spread);
        }
    }

    /// <summary>The cells across which log D changes far more than across their neighbours, with the excess.</summary>
    private List<(int Cell, double Rise)> JumpsAlong(int line)
    {
        double[] rises = [.. Enumerable.Range(0, along.Count).Select(cell => Rise(cell, line))];
        List<(int Cell, double Rise)> jumps = [];
        for (int cell = along.First; cell < along.Last; cell++)
        {
            double below = rises[along.Cell(cell - 1)];
            double above = rises[along.Cell(cell + 1)];
            if (Math.Abs(rises[cell]) > 1e-4 + 3 * (Math.Abs(below) + Math.Abs(above)))
            {
                jumps.Add((cell, rises[cell] - (below + above) / 2));
            }
        }

        return jumps;
    }

    /// <summary>
    /// Multiplies a cell's weight in the face below it by the ratio, and divides its weight in the face above.
    /// </summary>
    private void ScaleToSides(int cell, int line, double ratio)
    {
        foreach (int face in Copies(cell))
        {
            weights[(face * Stencil.Size + 3) * Stride + line] *= ratio;
        }

        foreach (int face in Copies(cell + 1))
        {
            weights[(face * Stencil.Size + 2) * Stride + line] /= ratio;
        }
    }

    /// <summary>The rows that hold an inner face. The seam of a circle has two, and an end has none.</summary>
    private int[] Copies(int face)
    {
        if (!along.IsPeriodic)
        {
            return face > along.First && face < along.Last ? [face] : [];
        }

        return along.Cell(face) == 0 ? [0, along.Count] : [along.Cell(face)];
    }

    /// <summary>The index of a line's face in <see cref="Faces"/>.</summary>
    private int Site(int face, int line) => (along.IsPeriodic ? face % along.Count : face) * across.Count + line;

    /// <summary>d = D/(dx/dξ)² at a face, or 0 unless D is positive and finite.</summary>
    private double Spread(int face, int line)
    {
        double diffusion = Faces.Diffusion[Site(face, line)];
        bool isUsable = diffusion > 0 && double.IsFinite(diffusion);
        return isUsable ? diffusion / (along.Stretch[face] * along.Stretch[face]) : 0;
    }

    /// <summary>The change of log D across a cell. No noise on one side counts as very little.</summary>
    private double Rise(int cell, int line)
    {
        double below = Faces.Diffusion[Site(cell, line)];
        double above = Faces.Diffusion[Site(cell + 1, line)];
        double least = 1e-6 * (below + above) + 1e-300;
        return Math.Log((above + least) / (below + least));
    }
}
