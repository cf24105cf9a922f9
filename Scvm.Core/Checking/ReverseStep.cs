namespace Scvm;

/// <summary>
/// One step of <see cref="ReversePaths"/>, as a kernel. Everything is a function of the flow's own coordinates z and of
/// the clock's phase, which keeps single precision accurate.
/// </summary>
internal static class ReverseStep
{
    /// <summary>
    /// The kernel takes the weights, the phase and the step's span for the group, and z and standard normals for each
    /// path. It gives the next z, the change of the log weight, and two rates: that at which the path forgets where it
    /// was, ŝᵀDŝ/d, and the Lipschitz constant of its drift along the step.
    /// </summary>
    public static Kernel Compile(Problem problem, Dynamics dynamics, Model model, Precision precision)
    {
        var frame = model.Frame;
        var pace = frame.Clock.Pace;
        var x = Variables.Position(problem.Dimension);
        var z = frame.Local;
        Expr InFrame(Expr coefficient) =>
            Graph.Substitute([coefficient], new() { [x] = frame.Position, [Variables.Time] = frame.Clock.Time })[0];

        var diffusion = InFrame(dynamics.Diffusion!);
        var score = ImpliedScore(diffusion, InFrame(dynamics.Drift) - model.Velocity);

        // This is v = b − Dŝ again, except that a variable without noise follows its drift, whatever was learned.
        var velocity = InFrame(dynamics.Drift) - CompactMatrix.Times(diffusion, score);
        var localVelocity = pace * frame.Shrink(velocity) - frame.Shrink(frame.Motion);
        var localScore = frame.LocalGradient(score);

        // The weight decays at the rate ŝ·v + ∇·v, and the path has the drift b + ∇·D − 2v.
        var decay = Expr.Dot(localScore, localVelocity) + Derivative.Div(pace * frame.Shrink(velocity), z);
        var drift = frame.Shrink(pace * (InFrame(dynamics.ItoDrift) - 2 * velocity) + frame.Motion);
        var normals = Expr.Fresh(dynamics.NoiseCount);
        var noise = Expr.Sqrt(pace) * frame.Shrink(InFrame(dynamics.Kick(normals)));

        // The phase falls by the span, and a value can be taken at any point and any fraction of the way.
        var span = Expr.Fresh(1);
        Expr At(Expr value, Expr point, double fraction) =>
            Graph.Substitute([value], new() { [z] = point, [Clock.Phase] = Clock.Phase - fraction * span })[0];

        Expr Reflected(Expr point)
        {
            if (!problem.Domain.Any(range => range.HasWall))
            {
                return point;
            }

            var inside = Mirrored(At(frame.Position, point, 1), problem.Domain);
            return At(model.Local.Substitute(x, inside), z, 1);
        }

        // The path takes Heun's step.
        var kick = Expr.Sqrt(span) * At(noise, z, 0.5);
        var predicted = Reflected(z + span * drift + kick);
        var predictedDrift = At(drift, predicted, 1);
        var end = Reflected(z + span / 2 * (drift + predictedDrift) + kick);

        // Simpson's rule integrates ŝ∘dY + (ŝ·v + ∇·v)dτ along the step's chord.
        Expr Integrand(double fraction)
        {
            var point = z + fraction * (end - z);
            return Expr.Dot(At(localScore, point, fraction), end - z) + span * At(decay, point, fraction);
        }

        var logWeightChange = -(Integrand(0) + 4 * Integrand(0.5) + Integrand(1)) / 6;
        var forgetting = pace * Expr.Dot(score, CompactMatrix.Times(diffusion, score)) / problem.Dimension;
        var stiffness = Expr.Norm(predictedDrift - drift) / (Expr.Norm(predicted - z) + 1e-6);
        var signature = new Signature
        {
            Shared = model.Flow.Weights,
            PerGroup = [Clock.Phase, span],
            PerPoint = [z, normals],
            Outputs = [end, logWeightChange, Expr.Stack(forgetting, stiffness)],
        };
        return new(signature, precision);
    }

    /// <summary>Solves Dŝ = b − v for ŝ. A variable without noise gets 0.</summary>
    private static Expr ImpliedScore(Expr diffusion, Expr driftLessVelocity) =>
        CompactMatrix.IsDiagonal(diffusion)
            ? Expr.IfPositive(diffusion, driftLessVelocity / diffusion, 0)
            : Expr.MatMul(Expr.Inverse(diffusion), driftLessVelocity);

    /// <summary>
    /// A point's image in the walls that it has crossed. An image beyond the opposite wall is put on it.
    /// </summary>
    private static Expr Mirrored(Expr x, IReadOnlyList<Boundary> domain)
    {
        Expr Entry(Boundary range, int i)
        {
            if (!range.HasWall)
            {
                return x[i];
            }

            var nearestInside = Expr.Clamp(x[i], range.Min, range.Max);
            return Expr.Clamp(2 * nearestInside - x[i], range.Min, range.Max);
        }

        return Expr.Stack([.. domain.Select(Entry)]);
    }
}
