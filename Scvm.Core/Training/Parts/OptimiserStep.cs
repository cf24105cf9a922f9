namespace Scvm;

/// <summary>What an optimiser is told about the step that it takes.</summary>
/// <param name="Number">The step's number in the whole run, counted from 1.</param>
/// <param name="StepsInRound">How many steps the current round has taken before this one.</param>
/// <param name="RoundLength">How many steps the current round is to take.</param>
/// <param name="LearningRate">The option <see cref="SolverOptions.LearningRate"/>.</param>
/// <example>
/// <code>
/// var step = new OptimiserStep(Number: 26, StepsInRound: 25, RoundLength: 100, LearningRate: 0.01);
/// double quarter = step.Fraction;
/// </code>
/// </example>
public sealed record OptimiserStep(int Number, int StepsInRound, int RoundLength, double LearningRate)
{
    /// <summary>
    /// The learning rate of this step. It is lower after a round that diverged, and the links of a chain see it after
    /// all of the chain's schedules have acted on it.
    /// </summary>
    public double Rate { get; init; } = LearningRate;

    /// <summary>How much of the round is over, from 0 to 1.</summary>
    public double Fraction => RoundLength > 0 ? Math.Min(1, (double)StepsInRound / RoundLength) : 1;
}
