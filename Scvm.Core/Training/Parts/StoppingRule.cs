namespace Scvm;

/// <summary>
/// When a run ends. A run is made of rounds, each with its own schedule of the learning rate.
/// <see cref="SolverOptions.Iterations"/> overrides any rule.
/// </summary>
/// <example><code>var training = Training.Default with { Stopping = StoppingRule.AfterSteps(2000) };</code></example>
public sealed class StoppingRule
{
    private StoppingRule(Func<RoundOutcome, int> nextLength) => NextLength = nextLength;

    /// <summary>
    /// The default: no step if the frame solves the problem; otherwise a short round that shows how hard the problem
    /// is, and one whose length follows from the residual.
    /// </summary>
    public static StoppingRule ByResidual { get; } = new(Policy.NextRoundLength);

    /// <summary>The length of the only round, if there is only one and no target error is given.</summary>
    internal int? Steps { get; private init; }

    /// <summary>The length of the round that follows one, or 0 to end the run.</summary>
    internal Func<RoundOutcome, int> NextLength { get; }

    /// <summary>One round of so many steps.</summary>
    public static StoppingRule AfterSteps(int steps) =>
        steps >= 0
            ? new(Policy.NextRoundLength) { Steps = steps }
            : throw new InputException($"A run takes 0 or more steps, not {steps}.");

    /// <summary>Rounds of your own. A round that diverges is taken back and repeated, as in the default.</summary>
    /// <param name="nextLength">
    /// Gives the length of the next round, or 0 to stop, from the steps taken and the verdict on the residual. It is
    /// first asked before any step.
    /// </param>
    /// <example>
    /// <code>var rule = StoppingRule.InRounds((steps, verdict) => verdict.Error > 1e-3 ? 500 : 0);</code>
    /// </example>
    public static StoppingRule InRounds(Func<int, Verdict, int> nextLength)
    {
        int WithinLimits(RoundOutcome outcome)
        {
            if (outcome.Verdict.Error <= outcome.Plan.Options.TargetError)
            {
                return 0;
            }

            int wanted = nextLength(outcome.Round.End, outcome.Verdict);
            return Math.Min(wanted, outcome.Round.StepsLeftAfter);
        }

        return new(WithinLimits);
    }
}

/// <summary>What is known at the end of a round.</summary>
/// <param name="Plan">The run.</param>
/// <param name="Round">The round that has ended.</param>
/// <param name="Verdict">The verdict on its last weights.</param>
/// <param name="Previous">The verdict at the end of the round before, if there was one.</param>
/// <param name="Substeps">The Runge-Kutta steps between sampled times that the flow now needs.</param>
internal sealed record RoundOutcome(Plan Plan, Round Round, Verdict Verdict, Verdict? Previous, int Substeps);
