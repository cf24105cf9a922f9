namespace Scvm;

/// <summary>The equation's own velocity f = b − D∇log p, for a solution that is held as a density.</summary>
internal sealed class EquationVelocity(Dynamics dynamics)
{
    /// <summary>This many draws stand for the solution in a mean field.</summary>
    public const int FieldDraws = 4096;

    private readonly Lazy<(NonlocalTerms NonlocalTerms, Kernel Kernel)> compiled = new(() => Compile(dynamics));

    /// <summary>The velocity at points that lie end to end, given the scores there.</summary>
    /// <param name="time">The time.</param>
    /// <param name="points">The points.</param>
    /// <param name="scores">The solution's score at each.</param>
    /// <param name="draw">Gives <see cref="FieldDraws"/> draws of the solution, if they are needed.</param>
    /// <param name="key">The randomness of the mean field.</param>
    public double[] At(double time, double[] points, double[] scores, Func<double[]> draw, RandomKey key)
    {
        var (nonlocal, kernel) = compiled.Value;
        var groups = Groups.One(points.Length / dynamics.Dimension, time);
        double[][] inputs = [points];
        if (nonlocal.AreEstimated)
        {
            // The expectations come from the draws alone.
            double[] draws = draw();
            var ofDraws = nonlocal.Estimate(Groups.One(FieldDraws, time), draws, key);
            groups = groups with { Rows = ofDraws.Groups.Rows };

            // For an interaction the draws come first, so that they are the partners. Only the points' part is kept.
            var all = nonlocal.Estimate(Groups.One(FieldDraws + groups.Points, time), [.. draws, .. points], key);
            inputs = [.. all.Inputs.Select(input => input[draws.Length..])];
        }

        var result = new double[points.Length];
        kernel.Run([], groups, [.. inputs, scores], [result]);
        return result;
    }

    private static (NonlocalTerms, Kernel) Compile(Dynamics dynamics)
    {
        var nonlocal = new NonlocalTerms(dynamics, Observer.Plain(dynamics.Dimension), Precision.Bits64, FieldDraws);
        var score = Expr.Fresh(dynamics.Dimension);
        var field = nonlocal.Localise(dynamics.Drift - dynamics.Diffuse(score)) + nonlocal.Extra;
        var signature = new Signature
        {
            PerGroup = nonlocal.PerGroup,
            PerPoint = [.. nonlocal.PerPoint, score],
            Outputs = [field],
        };
        return (nonlocal, new(signature, Precision.Bits64));
    }
}
