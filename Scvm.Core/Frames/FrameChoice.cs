namespace Scvm;

/// <summary>Measures a problem's scales in time and space, and chooses the clock and the frame from them.</summary>
internal sealed class FrameChoice(Problem problem, Dynamics dynamics, FlowStart start)
{
    // Beyond this many relaxation times, following the closure takes an implicit integrator, whose cost grows as d⁶.
    private const double StiffestExplicit = 5e3;
    private const int LargestImplicit = 12;

    private readonly Lazy<Closure> closure = new(() => new(problem, dynamics, start.Law));

    // A velocity that uses the density or the score cannot be simulated by particles.
    private readonly Lazy<PilotFrame?> pilot = new(() =>
        dynamics.General is null ? new(problem, dynamics, start.Law) : null
    );
    private double? stiffness;

    private double Duration => problem.Time - start.Time;

    /// <summary>The fastest rate at which the drift changes along a coordinate, at the start.</summary>
    private double Stiffness => stiffness ??= pilot.Value?.Stiffness(start.Time) ?? 0;

    /// <summary>The clock whose first steps resolve the fastest change at the start.</summary>
    public Clock GradedClock()
    {
        if (dynamics.Keyframes.Count > 0)
        {
            return Clock.Uniform(start.Time, problem.Time);
        }

        double rate = Math.Max(Math.Max(Stiffness / 2, closure.Value.FirstRate(start.Time)), SmoothingRate());

        // A solution that is driven keeps changing, so late times need their part of the phase.
        double slow = Traits.IsDriven(dynamics) ? Duration / 8 : Duration;
        double quick = Math.Clamp(0.5 / rate, 1e-12 * Duration, slow);
        return new(start.Time, problem.Time, quick, slow);
    }

    /// <summary>The frame that follows the solution's centre and spread.</summary>
    public Frame MovingFrame(Clock clock, CancellationToken cancellation)
    {
        if (dynamics.Keyframes.Count > 0)
        {
            return Around([start.Law, .. dynamics.Keyframes.Select(keyframe => keyframe.Law)], clock);
        }

        int resolution = TimeResolution.Steps(dynamics, start.Law, clock);
        bool isStiff = Stiffness * Duration > StiffestExplicit;
        bool closureIsTooCostly = isStiff && problem.Dimension > LargestImplicit;

        // The closure is exact for an affine drift. For any other, simulated particles follow the moments better.
        if (pilot.Value is { } simulation && (closureIsTooCostly || !Traits.IsAffine(problem, dynamics)))
        {
            return simulation.Follow(clock, cancellation);
        }

        try
        {
            return closure.Value.Follow(clock, resolution, isStiff, cancellation);
        }
        catch (NumericalException cause)
        {
            throw new NumericalException(
                "The solution explodes or collapses before the final time. Check the signs in the equation. "
                    + cause.Message,
                cause
            );
        }
    }

    /// <summary>The constant frame with the mean and the deviations of an equal mixture of these laws.</summary>
    private static Frame Around(Distribution[] laws, Clock clock)
    {
        double[] centre = [.. Enumerable.Range(0, laws[0].Dimension).Select(i => laws.Average(law => law.Mean[i]))];
        double Spread(double mean, int i) =>
            Math.Sqrt(laws.Average(law => law.Covariance[i][i] + Math.Pow(law.Mean[i] - mean, 2)));
        return new(clock, Expr.Vector(centre), Expr.Vector([.. centre.Select(Spread)]));
    }

    /// <summary>
    /// E[scoreᵀ D score] per variable: how fast diffusion wears down the start's finest features. D includes the
    /// diffusion in a velocity that uses the score, such as a porous medium's.
    /// </summary>
    private double SmoothingRate()
    {
        const int Count = 256;
        var x = Variables.Position(dynamics.Dimension);
        var score = start.Law.ScoreAt(x);
        var flux = dynamics.Diffuse(score);
        if (dynamics.General is { } general)
        {
            var atStart = general.Substitute(Variables.Density, problem.Mass * Expr.Exp(start.Law.LogDensityAt(x)));
            Expr WithScore(Expr value) => atStart.Substitute(Variables.Score(x.Size), value);
            flux += WithScore(0 * x) - WithScore(score);
        }

        bool hasExpectation = Graph.Order([flux]).Exists(node => node.Op is Expectation);
        if (flux.IsZero || hasExpectation)
        {
            return 0;
        }

        var signature = new Signature
        {
            PerGroup = [Variables.Time],
            PerPoint = [x],
            Sums = [Expr.Dot(score, flux)],
        };
        var points = new double[Count * x.Size];
        var total = new double[1];
        start.Law.Draw(points, new RandomKey(0));
        new Kernel(signature, Precision.Bits64).Run([], Groups.One(Count, start.Time), [points], [], total);
        return double.IsFinite(total[0]) ? total[0] / Count / x.Size : 0;
    }
}
