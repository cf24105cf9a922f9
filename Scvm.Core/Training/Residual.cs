namespace Scvm;

/// <summary>
/// The gap between a flow's velocity and the one that the equation asks of it, in the frame's units per unit of phase.
/// The expressions are in the phase, z, the particle's score and density, and the inputs of
/// <see cref="NonlocalTerms"/>.
/// </summary>
internal sealed class Residual
{
    private readonly Problem problem;
    private readonly Dynamics dynamics;
    private readonly Frame frame;
    private readonly Flow flow;

    // These turn the equation's velocity, and that of transport towards keyframes, into velocities per unit of phase.
    private readonly Expr pace;
    private readonly Expr transportPace;

    /// <summary>
    /// The residual of the equation; or, given a <paramref name="strength"/>, of the blend that goes from transport
    /// towards its keyframes at 0 to the equation at 1.
    /// </summary>
    public Residual(
        Problem problem,
        Dynamics dynamics,
        Model model,
        Particle particle,
        Precision precision,
        double? strength = null
    )
    {
        this.problem = problem;
        this.dynamics = dynamics;
        frame = model.Frame;
        flow = model.Flow;
        pace = Clock.Pace * (strength ?? 1);
        transportPace = Clock.Pace * (strength is null ? 1 : 1 - strength.Value);
        var observer = model.Observe(particle, problem.Mass);
        NonlocalTerms = new(dynamics, observer, precision, mostPartners: 1024, transportAll: strength is not null);
    }

    public NonlocalTerms NonlocalTerms { get; }

    public Clock Clock => frame.Clock;

    /// <summary>The whole residual. The particle must carry its score if the equation uses it.</summary>
    public Expr Whole
    {
        get
        {
            var withoutDiffusion = GapTo(dynamics.Drift + (dynamics.General ?? 0));
            if (dynamics.Diffusion is null)
            {
                return withoutDiffusion;
            }

            return withoutDiffusion + frame.Shrink(pace * NonlocalTerms.Localise(dynamics.Diffuse(Score)));
        }
    }

    private Expr Score => Variables.Score(frame.Dimension);

    /// <summary>
    /// (1 + <paramref name="damping"/>·K)⁻¹ as a compact matrix: the weight of the KL bound where diffusion is strong,
    /// and 1 where there is none.
    /// </summary>
    public Expr Metric(double damping)
    {
        var feedback = Feedback();
        return CompactMatrix.IsDiagonal(feedback)
            ? 1 / (1 + damping * feedback)
            : Expr.Inverse(Expr.Identity(frame.Dimension) + damping / 2 * (feedback + Expr.Transpose(feedback)));
    }

    /// <summary>
    /// The square of the residual for one particle. Here and below, the weight is a symmetric compact matrix.
    /// </summary>
    public Expr Square(Expr weight) => Expr.Dot(Whole, CompactMatrix.Times(weight, Whole));

    /// <summary>
    /// The paper's loss (7) for one particle that counts <paramref name="importance"/> times, and its gradient with the
    /// target held fixed. Beyond <paramref name="robustFrom"/> the loss grows like the residual, not like its square.
    /// </summary>
    public (Expr Loss, Expr[] Gradient) Direct(
        Expr weight,
        Expr importance,
        double robustFrom = double.PositiveInfinity,
        bool holdsStarts = false
    )
    {
        // With s the square and c = robustFrom, the loss is 2c(√(1 + s/c) − 1). This form of it has no cancellation,
        // and is s itself for an infinite c.
        var square = Square(weight);
        var softening = Expr.Sqrt(1 + square * (1 / robustFrom));
        var loss = 2 * importance * square / (1 + softening);
        var weightedGap = CompactMatrix.Times(weight, Whole) / softening;
        if (holdsStarts && flow is MapFlow map)
        {
            var expands = Expr.IfPositive(NonlocalTerms.Localise(map.Expansion), 1, 0);
            var fromStarts = GradientFromStarts(map, weightedGap, expands * importance);
            var atPositions = Gradient(weightedGap, 0, (1 - expands) * importance);
            return (loss, [.. fromStarts.Zip(atPositions, (first, second) => first + second)]);
        }

        return (loss, Gradient(weightedGap, 0, importance));
    }

    /// <summary>
    /// The same loss up to a constant, with the score integrated by parts (Proposition 3.1): E[uᵀD·score] =
    /// −E[∇·(Dᵀu)]. A <see cref="Pressure"/> enters in the same way. The weight must not depend on the position.
    /// </summary>
    public (Expr Loss, Expr[] Gradient) ByParts(Expr weight, Expr importance, Expr? probe)
    {
        var pressure = Pressure.PerDensity(problem, dynamics);
        var gap = GapTo(dynamics.Drift + (dynamics.General?.Substitute(Score, 0 * Score) ?? 0));

        // With g the gap without the score's part and W the weight, the loss is gᵀWg − 2·divergence.
        Expr weightedGap;
        Expr divergence;
        if (flow is MapFlow map && pressure is not null && dynamics.Diffusion is null)
        {
            // With a weight that is a multiple of LᵀL, the divergence is that of the velocity itself, which a map gives
            // for a fraction of the cost. The multiple is chosen to keep the weight's trace.
            var trace = Expr.Sum(CompactMatrix.Diagonal(CompactMatrix.Full(weight, frame.Dimension)));
            var factor = trace / Expr.Sum(frame.Spread * frame.Spread);
            weightedGap = factor * frame.LocalGradient(frame.Stretch(gap));
            divergence = factor * pace * DivergenceOf(pressure, map);
        }
        else
        {
            var trial = frame.GlobalGradient(CompactMatrix.Times(weight, flow.Trial));
            var flux = dynamics.DiffuseTransposed(trial) + (pressure ?? 0) * trial;
            weightedGap = CompactMatrix.Times(weight, gap);
            divergence = DivergenceOf(frame.Shrink(pace * flux), probe);
        }

        var loss = importance * (Expr.Dot(weightedGap, gap) - 2 * divergence);
        return (loss, Gradient(weightedGap, divergence, importance));
    }

    /// <summary>The flow's velocity less this part of the equation's, and less the parts that are estimated.</summary>
    private Expr GapTo(Expr velocity)
    {
        var target = pace * NonlocalTerms.Localise(velocity) + transportPace * NonlocalTerms.Extra;
        return NonlocalTerms.Localise(flow.Velocity + frame.Shrink(frame.Motion)) - frame.Shrink(target);
    }

    /// <summary>
    /// K = pace·L⁻¹DL⁻ᵀ at the centre: how strongly an error in the density feeds back into the target.
    /// </summary>
    private Expr Feedback()
    {
        int dimension = frame.Dimension;
        var atCentre = (dynamics.Diffusion ?? 0).Substitute(Variables.Position(dimension), frame.Centre);
        var diffusion = NonlocalTerms.Localise(atCentre);
        if (CompactMatrix.IsDiagonal(frame.Inverse) && CompactMatrix.IsDiagonal(diffusion))
        {
            return pace * (frame.Inverse * frame.Inverse * diffusion);
        }

        var inverse = CompactMatrix.Full(frame.Inverse, dimension);
        return pace * Expr.Outer(Expr.MatMul(inverse, CompactMatrix.Full(diffusion, dimension)), inverse);
    }

    /// <summary>
    /// The divergence in z, with expectations and the density held fixed. It is taken before z becomes a part of the
    /// particle.
    /// </summary>
    private Expr DivergenceOf(Expr flux, Expr? probe)
    {
        var expectations = Graph.Order([flux]).Where(node => node.Op is Expectation);
        var meanings = expectations.ToDictionary(node => node, NonlocalTerms.Localise);
        meanings[Variables.Position(frame.Dimension)] = frame.Position;
        var local = Graph.Substitute([flux], meanings)[0];
        var z = frame.Local;
        var divergence = probe is null ? Derivative.Div(local, z) : Derivative.ProbedDiv(local, z, probe);
        return NonlocalTerms.Localise(divergence);
    }

    /// <summary>∇·(su) = s∇·u + u·∇s in z, for a scalar s and a map's velocity u, at a fixed density.</summary>
    private Expr DivergenceOf(Expr scalar, MapFlow map)
    {
        var local = scalar.Substitute(Variables.Position(frame.Dimension), frame.Position);
        return NonlocalTerms.Localise(local * map.Expansion + Derivative.Jvp(local, frame.Local, map.Velocity));
    }

    /// <summary>
    /// The gradient of 2·importance·(trial·weightedGap − divergence) by the weights, with the weighted gap held fixed.
    /// </summary>
    private Expr[] Gradient(Expr weightedGap, Expr divergence, Expr importance)
    {
        var heldGap = Expr.Fresh(frame.Dimension);
        var surrogate = Expr.Dot(heldGap, NonlocalTerms.Localise(flow.Trial)) - divergence;
        var slopes = Derivative.Reverse(surrogate, flow.Weights, 2 * importance);
        return Graph.Substitute(slopes, new() { [heldGap] = weightedGap });
    }

    /// <summary>
    /// The same for the trial velocity ∂Φ/∂τ of a map Φ, with the point's start held fixed and not its position. At a
    /// fixed position, a shift of the mass also changes the velocity by −∇v times that shift. Where the flow expands,
    /// that turns the correction of a slow error the wrong way, and over a long horizon the iteration runs away.
    /// Where the flow contracts, the same term damps the iteration, so there the position is held.
    /// </summary>
    private Expr[] GradientFromStarts(MapFlow map, Expr weightedGap, Expr importance)
    {
        var heldGap = Expr.Fresh(frame.Dimension);
        var heldStart = Expr.Fresh(frame.Dimension);
        var trial = Derivative.Diff(map.Map, Clock.Phase).Substitute(map.Local, heldStart);
        var slopes = Derivative.Reverse(Expr.Dot(heldGap, trial), flow.Weights, 2 * importance);
        var start = NonlocalTerms.Localise(map.Origin);
        return Graph.Substitute(slopes, new() { [heldGap] = weightedGap, [heldStart] = start });
    }
}
