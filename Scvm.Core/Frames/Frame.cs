namespace Scvm;

/// <summary>
/// Moving coordinates x = m + L z that follow the solution's centre and spread, so that flows are learned in z at unit
/// scale. Any frame gives the same solution; a good one leaves little to learn.
/// </summary>
/// <param name="Clock">The time at each phase.</param>
/// <param name="Centre">m, in terms of the phase.</param>
/// <param name="Spread">L, in terms of the phase: a matrix, or a vector for a diagonal.</param>
internal sealed record Frame(Clock Clock, Expr Centre, Expr Spread)
{
    private const int JudgedPhases = 33;

    // Single precision serves while the centre lies within so many deviations of the origin, and the deviations and
    // dt/dτ lie within this factor of 1.
    private const double FarthestCentre = 1e3;
    private const double LargestScale = 1e8;

    public int Dimension => Centre.Size;

    /// <summary>The variable z.</summary>
    public Expr Local => Expr.Variable("z", Dimension);

    /// <summary>x in terms of z.</summary>
    public Expr Position => Centre + Stretch(Local);

    /// <summary>The velocity in x, per unit of phase, of a point that rests at z.</summary>
    public Expr Motion => Derivative.Diff(Position, Clock.Phase);

    /// <summary>log |det L|.</summary>
    public Expr LogVolume => Spread.Columns == 1 ? Expr.Sum(Expr.Log(Spread)) : Expr.LogAbsDeterminant(Spread);

    /// <summary>L⁻¹, as compact as L.</summary>
    public Expr Inverse => Spread.Columns == 1 ? 1 / Spread : Expr.Inverse(Spread);

    /// <summary>The frame that leaves the coordinates alone.</summary>
    public static Frame Identity(Clock clock, int dimension) =>
        new(clock, Expr.Filled(0, dimension), Expr.Filled(1, dimension));

    /// <summary>
    /// The frame whose centre, log deviations and, unless it is diagonal, shape U (with L = diag(deviations)·U) are
    /// these series.
    /// </summary>
    public static Frame Of(Clock clock, Expr centre, Expr logDeviations, Expr? shape)
    {
        var deviations = Expr.Exp(logDeviations);
        var spread = shape is null ? deviations : ScaleRows(deviations, shape.Reshape(centre.Size, centre.Size));
        return new(clock, centre, spread);
    }

    /// <summary>diag(factors)·matrix.</summary>
    public static Expr ScaleRows(Expr factors, Expr matrix) =>
        Expr.Outer(factors, Expr.Filled(1, matrix.Columns)) * matrix;

    public static Expr RowSums(Expr matrix) => Expr.MatMul(matrix, Expr.Filled(1, matrix.Columns));

    /// <summary>L v: a displacement in z, seen in x.</summary>
    public Expr Stretch(Expr vector) => CompactMatrix.Times(Spread, vector);

    /// <summary>L⁻¹ v: a displacement in x, seen in z.</summary>
    public Expr Shrink(Expr vector) => CompactMatrix.Times(Inverse, vector);

    /// <summary>Lᵀ s: a gradient in x, seen in z.</summary>
    public Expr LocalGradient(Expr gradient) => CompactMatrix.TransposedTimes(Spread, gradient);

    /// <summary>L⁻ᵀ s: a gradient in z, seen in x.</summary>
    public Expr GlobalGradient(Expr gradient) => CompactMatrix.TransposedTimes(Inverse, gradient);

    /// <summary>
    /// Whether single precision resolves the solution: its spread is not lost in its position, and its units are
    /// moderate.
    /// </summary>
    public bool FitsSinglePrecision()
    {
        var deviations = Spread.Columns == 1 ? Spread : Expr.Sqrt(RowSums(Spread * Spread));
        double[] phases = [.. Enumerable.Range(0, JudgedPhases).Select(i => i / (JudgedPhases - 1.0))];
        var offsets = Expr.Abs(Centre) / deviations / FarthestCentre;
        var scales = Expr.Abs(Expr.Log(Expr.Stack(deviations, Clock.Pace))) / Math.Log(LargestScale);
        var fractionsOfLimits = new CompiledFunction([Clock.Phase], Expr.Stack(offsets, scales));
        return fractionsOfLimits.EvaluateFlat(phases).All(fraction => fraction < 1);
    }
}
