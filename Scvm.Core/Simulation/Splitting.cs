namespace Scvm;

/// <summary>
/// The two parts of a simulation's step, as expressions: the drift alone, and the noise alone. Half a step of the
/// drift, a step of the noise and half a step of the drift is Strang's splitting. It has weak order two if the noise is
/// constant or its columns commute, and order one otherwise and at walls. Without noise it has order four.
/// </summary>
/// <remarks>
/// For dx = b dt + σ dW, a step of length h is Φ(h/2) ∘ Ψ(h) ∘ Φ(h/2), where Φ solves dx = b dt and Ψ solves dx = σ dW.
/// A "kick" is σ √h z for standard normal numbers z.
/// </remarks>
internal sealed class Splitting
{
    private readonly Dynamics dynamics;
    private readonly NonlocalTerms nonlocal;
    private readonly IReadOnlyList<Boundary> domain;

    // The domain without its absorbing walls, which a path may pass.
    private readonly Boundary[] barriers;
    private readonly SquareRootWall[] walls;

    // Whether a step of the noise follows dx/ds = σ(x) √h z from s = 0 to 1, and does not just add one kick.
    private readonly bool followsNoise;
    private readonly Expr x;
    private readonly Expr itoDrift;

    // The drift that is left to Φ, after the parts that the step of the noise brings with it.
    private readonly Expr drift;

    public Splitting(Problem problem, Dynamics dynamics, NonlocalTerms nonlocal)
    {
        this.dynamics = dynamics;
        this.nonlocal = nonlocal;
        domain = problem.Domain;
        barriers = [.. domain.Select(range => range.WithoutAbsorbingWalls)];
        x = Variables.Position(problem.Dimension);
        walls = SquareRootWall.Find(problem, dynamics);
        Normals = Expr.Fresh(Math.Max(1, dynamics.NoiseCount + walls.Length));

        // Following smooth noise as an ordinary differential equation solves Stratonovich's equation (Wong and Zakai).
        var diffusion = dynamics.Diffusion ?? 0;
        bool mayJump = dynamics.JumpOf(diffusion) is not null;
        followsNoise = walls.Length == 0 && !mayJump && BuiltIn.VariesInSpace(diffusion, problem.Dimension);
        itoDrift = nonlocal.Localise(dynamics.ItoDrift) + nonlocal.Extra;
        drift = followsNoise ? itoDrift - nonlocal.Localise(dynamics.StratonovichCorrection) : itoDrift;
        foreach (var wall in walls)
        {
            drift -= Expr.Unit(wall.Variable, x.Size) * wall.Inflow(itoDrift, x);
        }
    }

    /// <summary>The independent standard normal numbers of one step.</summary>
    public Expr Normals { get; }

    /// <summary>Whether any variable takes the exact step of a square-root process.</summary>
    public bool HasSquareRootWall => walls.Length > 0;

    /// <summary>
    /// A classic Runge-Kutta step of the drift, x + h (k₁ + 2k₂ + 2k₃ + k₄)/6. Its roughness h (k₁ − k₂ − k₃ + k₄) is a
    /// second difference of the stages, which is tiny unless the step is unstable.
    /// </summary>
    public (Expr End, Expr Roughness) Drift(Expr start, Expr time, Expr span)
    {
        var first = At(drift, start, time);
        var second = At(drift, start + span / 2 * first, time + span / 2);
        var third = At(drift, start + span / 2 * second, time + span / 2);
        var fourth = At(drift, start + span * third, time + span);
        var end = start + span / 6 * (first + fourth + 2 * (second + third));
        var roughness = span * (first + fourth - second - third);
        return (end, roughness);
    }

    /// <summary>A step of the noise.</summary>
    public Expr Noise(Expr start, Expr time, Expr span)
    {
        if (dynamics.Diffusion is null)
        {
            return start;
        }

        var kick = Expr.Sqrt(span) * nonlocal.Localise(dynamics.Kick(Normals));
        if (walls.Length > 0)
        {
            return NoiseBesideWalls(Confined(start), time, span, kick);
        }

        var first = At(kick, start, time);
        if (!followsNoise)
        {
            return start + first;
        }

        // This is a classic Runge-Kutta step along the kick.
        var second = At(kick, start + 0.5 * first, time);
        var third = At(kick, start + 0.5 * second, time);
        var fourth = At(kick, start + third, time);
        return start + (first + fourth + 2 * (second + third)) / 6;
    }

    /// <summary>
    /// A point brought back into the domain. No flux through a wall with normal n means bouncing along D n.
    /// A variable without noise stays at the wall. An absorbing wall lets the point pass.
    /// </summary>
    public Expr Reflected(Expr point, Expr time)
    {
        if (dynamics.Diffusion is null || !barriers.Any(range => range.HasWall))
        {
            return Confined(point, barriers);
        }

        Expr Overshoot(Boundary range, int i) =>
            range.HasWall ? Expr.Clamp(point[i], range.Min, range.Max) - point[i] : 0;
        var diffusion = At(nonlocal.Localise(dynamics.Diffusion), point, time);
        var diagonal = CompactMatrix.IsDiagonal(diffusion) ? diffusion : CompactMatrix.Diagonal(diffusion);

        // A point that is δ beyond the wall of variable i moves by 2δ D eᵢ/Dᵢᵢ, which mirrors that variable.
        var push = Expr.IfPositive(diagonal, 2 * Expr.Stack([.. barriers.Select(Overshoot)]) / diagonal, 0);
        return Confined(point + CompactMatrix.Times(diffusion, push), barriers);
    }

    /// <summary>
    /// Each square-root variable takes its exact step. Another variable gets the part of its noise that is correlated
    /// with that one from the step that was really taken, and the independent rest by the trapezoidal rule.
    /// </summary>
    private Expr NoiseBesideWalls(Expr start, Expr time, Expr span, Expr kick)
    {
        var inside = walls.Aggregate(start, (point, wall) => wall.Replaced(point, wall.Inside(point[wall.Variable])));
        var diffusion = At(nonlocal.Localise(dynamics.DiffusionMatrix), inside, time);
        var kicks = At(kick, inside, time);
        Expr[] inflows = [.. walls.Select(wall => span * At(wall.Inflow(itoDrift, x), start, time))];
        Expr[] ends = [.. walls.Select(ExactStep)];

        Expr ExactStep(SquareRootWall wall, int k)
        {
            int i = wall.Variable;
            var inwards = wall.Inwards(start[i]);
            var origin = wall.Nearest(start[i]);
            var variance = 2 * span * diffusion[i][i];

            // Beside the wall the variance is c y h at the distance y, which gives the unit c h/2.
            var moved = SquaredBessel.Step(
                distance: inwards * (start[i] - origin),
                inflow: Expr.Max(inwards * inflows[k], 0),
                unit: variance / (2 * inwards * (inside[i] - origin)),
                normal: inwards * kicks[i] / Expr.Sqrt(variance),
                seed: Normals[dynamics.NoiseCount + k] + Math.PI * Normals[0]
            );

            // The exact step takes only an inflow away from the wall, so one towards it is added here.
            return origin + inwards * (moved + Expr.Min(inwards * inflows[k], 0));
        }

        // With several walls the rest need not be independent of their steps, and Itô's rule then asks for the start.
        var middle = walls is [var only]
            ? only.Replaced(start, only.Inside((start[only.Variable] + ends[0]) / 2))
            : inside;
        var middleKicks = At(kick, middle, time);
        var middleDiffusion = At(nonlocal.Localise(dynamics.DiffusionMatrix), middle, time);
        var end = start + middleKicks;
        foreach (var (k, wall) in walls.Index())
        {
            int i = wall.Variable;
            end += Regression(diffusion, i) * (ends[k] - start[i] - inflows[k]);
            end -= Regression(middleDiffusion, i) * middleKicks[i];
        }

        foreach (var (k, wall) in walls.Index())
        {
            end = wall.Replaced(end, ends[k]);
        }

        return end;
    }

    /// <summary>
    /// How much each variable's noise moves, on average, with a unit of the noise of variable i. That is Dⱼᵢ/Dᵢᵢ.
    /// </summary>
    private static Expr Regression(Expr diffusion, int i) =>
        Expr.IfPositive(diffusion[i][i], (diffusion[i] + Expr.Transpose(diffusion)[i]) / (2 * diffusion[i][i]), 0);

    /// <summary>
    /// A coefficient at a stage. A stage may lie beyond a wall, where the coefficient need not exist.
    /// </summary>
    private Expr At(Expr coefficient, Expr point, Expr time) =>
        Graph.Substitute([coefficient], new() { [x] = Confined(point), [Variables.Time] = time })[0];

    private Expr Confined(Expr point) => Confined(point, domain);

    /// <summary>The point wrapped round each circle, and stopped at each wall.</summary>
    private static Expr Confined(Expr point, IReadOnlyList<Boundary> ranges)
    {
        Expr One(Boundary range, int i) =>
            range switch
            {
                { IsPeriodic: true } => point[i] - range.Length * Expr.Floor((point[i] - range.Min) / range.Length),
                { HasWall: true } => Expr.Clamp(point[i], range.Min, range.Max),
                _ => point[i],
            };

        return Boundary.AreFree(ranges) ? point : Expr.Stack([.. ranges.Select(One)]);
    }
}
