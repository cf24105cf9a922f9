using static System.FormattableString;

namespace Scvm;

/// <summary>
/// The score of a sharp keyframe, such as a picture, pulls thousands of times faster than the keyframes change. The
/// exact flow then jumps at the start of each keyframe's window, which no network follows, and the slow spreading along
/// the picture's strokes is lost in the gradient. So the default loss trains such an equation at a fraction of its
/// rate, with transport making up the rest. Both lead to the same law at each key time.
/// </summary>
internal static class KeyframeSlowdown
{
    private const int Draws = 1024;

    /// <summary>The fraction of the equation's rate to train with, or null to train it as it stands.</summary>
    public static double? Strength(Problem problem, Dynamics dynamics, MatchingLoss loss)
    {
        bool hasOnlyKeyframes = problem.Equation.Terms.All(term => term is KeyframeTerm { By: Interpolation.Score });
        if (!loss.SlowsKeyframes || !hasOnlyKeyframes)
        {
            return null;
        }

        // The pull is the number of relaxation times in one gap between keyframes.
        double pull = dynamics.KeyframeGap * dynamics.Keyframes.Max(keyframe => FisherInformation(keyframe.Law));
        return pull > Policy.FastestKeyframePull ? Policy.SlowedKeyframePull / pull : null;
    }

    public static IEnumerable<string> Notes(double? strength)
    {
        if (strength is not null)
        {
            yield return "The keyframes pull too fast to follow, "
                + Invariant($"so they were slowed {1 / strength:F0} times and helped by transport. ")
                + "The solution meets them at their times, "
                + "but changes more slowly in between than the equation does, "
                + "and the verdict counts that as error.";
        }
    }

    /// <summary>E|score|², which is the rate at which a law's score pulls mass towards it.</summary>
    private static double FisherInformation(Distribution law)
    {
        var x = Variables.Position(law.Dimension);
        var square = new CompiledFunction([x], Expr.Pow(Expr.Norm(law.ScoreAt(x)), 2));
        return square.EvaluateFlat(law.SampleFlat(0, Draws, new RandomKey(0))).Average();
    }
}
