namespace Scvm;

/// <summary>
/// The gap between a flow's velocity and the one that the equation asks of it, in the frame's units per unit of phase.
/// The expressions are in the phase, z, the particle's score and density, and the inputs of <see cref="Forces"/>.
/// </summary>
internal sealed class Residual
{
    private readonly Dynamics dynamics;
    private readonly Frame frame;
    private readonly Flow flow;

    public Residual(Problem problem, Dynamics dynamics, Model model, Particle particle, Precision precision)
    {
        (this.dynamics, frame, flow) = (dynamics, model.Frame, model.Flow);
        Forces = new(dynamics, model.Observe(particle, problem.Mass), precision, mostPartners: 1024);
        var velocity = Forces.Localise(dynamics.Drift + (dynamics.General ?? 0)) + Forces.Extra;
        WithoutDiffusion = Forces.Localise(flow.Velocity + frame.Shrink(frame.Motion)) - frame.Shrink(frame.Clock.Pace * velocity);

        // The diagonal of K = pace·L⁻¹DL⁻ᵀ at the centre: how strongly an error in the density feeds back into the target.
        var diffusion = Forces.Localise((dynamics.Diffusion ?? 0).Substitute(Variables.Position(frame.Dimension), frame.Centre));
        var (inverse, d) = (frame.Inverse, frame.Dimension);
        Feedback = frame.Clock.Pace * (inverse.Columns == 1 && diffusion.Columns == 1
            ? inverse * inverse * diffusion
            : Frame.RowSums(Expr.MatMul(CompactMatrix.Full(inverse, d), CompactMatrix.Full(diffusion, d)) * CompactMatrix.Full(inverse, d)));
    }

    public Forces Forces { get; }

    public Expr Feedback { get; }

    /// <summary>The whole residual. The particle must carry its score if there is diffusion.</summary>
    public Expr Whole => dynamics.Diffusion is null
        ? WithoutDiffusion
        : WithoutDiffusion + frame.Shrink(frame.Clock.Pace * Forces.Localise(dynamics.Diffuse(Variables.Score(frame.Dimension))));

    private Expr WithoutDiffusion { get; }

    /// <summary>The square of the residual for one particle, with a weight for each coordinate.</summary>
    public Expr Square(Expr weight) => Expr.Sum(weight * Whole * Whole);

    /// <summary>
    /// The paper's loss (7) for one particle, and its gradient with the target held fixed.
    /// Beyond <paramref name="robustFrom"/> the loss grows like the residual, not like its square.
    /// </summary>
    public (Expr Loss, Expr[] Gradient) Direct(Expr weight, double robustFrom = double.PositiveInfinity)
    {
        var softening = Expr.Sqrt(1 + Square(weight) * (1 / robustFrom));
        return (2 * Square(weight) / (1 + softening), Gradient(weight * Whole / softening, 0));
    }

    /// <summary>
    /// The same loss up to a constant, with the score integrated by parts (Proposition 3.1): E[uᵀK·score] = −E[∇·(Kᵀu)].
    /// The weight must not depend on the position.
    /// </summary>
    public (Expr Loss, Expr[] Gradient) ByParts(Expr weight, Expr? probe)
    {
        // The divergence is taken in z, before z becomes a part of the particle, and with expectations held fixed.
        var flux = frame.Shrink(frame.Clock.Pace * dynamics.DiffuseTransposed(frame.GlobalGradient(weight * flow.Trial)));
        var means = Graph.Order([flux]).Where(node => node.Op is Expectation).ToDictionary(node => node, Forces.Localise);
        flux = Graph.Substitute([flux], new(means) { [Variables.Position(frame.Dimension)] = frame.Position })[0];
        var divergence = Forces.Localise(probe is null ? Derivative.Div(flux, frame.Local) : Derivative.ProbedDiv(flux, frame.Local, probe));
        return (Expr.Sum(weight * WithoutDiffusion * WithoutDiffusion) - 2 * divergence, Gradient(weight * WithoutDiffusion, divergence));
    }

    /// <summary>The gradient of 2(trial·force − divergence) by the weights, for a fixed force.</summary>
    private Expr[] Gradient(Expr force, Expr divergence)
    {
        var held = Expr.Fresh(frame.Dimension);
        return Graph.Substitute(Derivative.Reverse(Expr.Dot(held, Forces.Localise(flow.Trial)) - divergence, flow.Weights, 2), new() { [held] = force });
    }
}
