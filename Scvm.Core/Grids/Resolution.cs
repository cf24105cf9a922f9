namespace Scvm;

/// <summary>
/// One rung of the ladder of resolutions. Each has cells 1.5 times narrower than the last, shorter steps and a wider
/// box, so that the difference between two rungs shows every source of error.
/// </summary>
internal sealed record Resolution(int Level, int Dimension)
{
    /// <summary>How many cells stand for one of level 0.</summary>
    public double Refinement { get; } = Math.Pow(1.5, Level);

    public bool IsFinest => Level >= (Dimension == 1 ? 8 : 5);

    /// <summary>The wanted h⁵ |p⁗| in a cell. Level 0 gives a Gaussian three cells to a standard deviation.</summary>
    public double Roughness => 4e-3 / Math.Pow(Refinement, 5);

    /// <summary>The most by which a cell is wider than its neighbour, as a share of its width.</summary>
    public double Grading => 0.2 / Refinement;

    /// <summary>The widest cell beside a wall where the noise vanishes, as a share of its distance from it.</summary>
    public double WallGrading => 0.4 / Refinement;

    /// <summary>The width of the cell at such a wall, as a share of the mass's mean distance from it.</summary>
    public double WallCell => 1e-3 / Math.Pow(Refinement, 3);

    /// <summary>The mass that may lie in the margin at each side of the box.</summary>
    public double Tail => Math.Max(1e-12, 1e-5 / Math.Pow(Refinement, 5));

    /// <summary>
    /// The mass that may leave the box in the time so far, at the present rate, before the box is widened.
    /// </summary>
    public double Leak => 1e-3 / Math.Pow(Refinement, 4);

    /// <summary>The cells in the margin that holds the <see cref="Tail"/>.</summary>
    public int Margin => (int)(4 * Math.Pow(Refinement, 0.75));

    /// <summary>The most cells along one variable. In two dimensions it bounds the memory.</summary>
    public int MostCells => (int)(Dimension == 1 ? 500 * Refinement : Math.Min(640, 110 * Refinement));

    /// <summary>The error allowed in a time step, as a share of the mass that the step moves.</summary>
    public double StepTolerance => 6e-3 / Math.Pow(Refinement, 2.5);

    /// <summary>The fewest steps for an equation that depends on the time, lest a short pulse be missed.</summary>
    public double FewestDrivenSteps => 100 * Refinement;
}
