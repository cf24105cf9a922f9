namespace Scvm;

/// <summary>
/// A stretch of steps with its own schedule of the learning rate. Lengths count steps, so a seed gives the same run on
/// a slow machine.
/// </summary>
/// <param name="Number">Counted from 1; round 0 is empty, and ends with the verdict on the frame alone.</param>
/// <param name="Start">The steps that the run has taken when it starts.</param>
/// <param name="End">The steps that the run has taken when it ends.</param>
internal sealed record Round(int Number, int Start, int End)
{
    /// <summary>The objective, where the settings leave it open.</summary>
    public Objective Objective { get; init; } = Objective.Parts;

    /// <summary>How many rounds have diverged and been taken back. Each lowers the learning rate.</summary>
    public int Setbacks { get; init; }

    /// <summary>The steps that the user's time limit leaves for the whole run.</summary>
    public int Limit { get; init; } = int.MaxValue;

    public int Length => End - Start;

    /// <summary>The steps that the time limit leaves for later rounds.</summary>
    public int StepsLeftAfter => Limit - End;

    /// <summary>The round of so many steps that follows this one.</summary>
    public Round Next(int length, Objective objective) =>
        this with
        {
            Number = Number + 1,
            Start = End,
            End = End + length,
            Objective = objective,
        };

    /// <summary>This round once more from <paramref name="step"/> on, by parts and at a lower rate.</summary>
    public Round Again(int step) =>
        this with
        {
            Start = step,
            End = (int)Math.Clamp((long)step + Length, step, Math.Max(step, Limit)),
            Objective = Objective.Parts,
            Setbacks = Setbacks + 1,
        };

    /// <summary>What the optimiser is told about the step that follows <paramref name="stepsTaken"/> steps.</summary>
    public OptimiserStep StepAfter(int stepsTaken, double learningRate) =>
        new(stepsTaken + 1, stepsTaken - Start, Length, learningRate)
        {
            Rate = learningRate / Math.Pow(Policy.SetbackSlowdown, Setbacks),
        };
}
