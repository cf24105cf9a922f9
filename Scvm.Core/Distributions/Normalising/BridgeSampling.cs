using static MathNet.Numerics.SpecialFunctions;

namespace Scvm;

/// <summary>Meng and Wong's bridge sampling: importance sampling from both sides, with bounded weights.</summary>
internal static class BridgeSampling
{
    private const int Iterations = 12;

    /// <summary>The logarithm of a formula's integral, from its log ratio to a normalised density.</summary>
    /// <param name="atProposals">The ratio at draws of that density.</param>
    /// <param name="atDraws">The ratio at as many draws of the formula.</param>
    /// <param name="guess">Where the iteration starts.</param>
    public static double LogIntegral(double[] atProposals, double[] atDraws, double guess)
    {
        // The integral Z is the fixed point of Z ← Z·E_proposals[σ(r − log Z)] / E_draws[σ(log Z − r)], where r is the
        // log ratio and σ the logistic function.
        double logIntegral = guess;
        for (int iteration = 0; iteration < Iterations; iteration++)
        {
            double overProposals = atProposals.Average(ratio => Logistic(ratio - logIntegral));
            double overDraws = atDraws.Average(ratio => Logistic(logIntegral - ratio));
            logIntegral += Math.Log(overProposals / overDraws);
        }

        return logIntegral;
    }
}
