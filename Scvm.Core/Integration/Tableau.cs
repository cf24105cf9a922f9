namespace Scvm;

/// <summary>
/// An explicit Runge-Kutta method. Stage i is taken at the fraction of the step that its row of weights sums to.
/// </summary>
/// <param name="Stages">For each stage, the weights of the earlier slopes.</param>
/// <param name="Weights">The weights of the slopes in the result.</param>
internal sealed record Tableau(double[][] Stages, double[] Weights)
{
    /// <summary>The classical fourth-order method.</summary>
    public static Tableau Classic { get; } =
        new(
            [
                [],
                [0.5],
                [0, 0.5],
                [0, 0, 1],
            ],
            [1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6]
        );

    /// <summary>The fifth-order method of Dormand and Prince. Its last slope is the first of the next step.</summary>
    public static Tableau DormandPrince { get; } =
        new(
            [
                [],
                [1.0 / 5],
                [3.0 / 40, 9.0 / 40],
                [44.0 / 45, -56.0 / 15, 32.0 / 9],
                [19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729],
                [9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656],
                [35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84],
            ],
            [35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84, 0]
        );

    /// <summary>
    /// One step as expressions: the new <paramref name="state"/>, whose slopes in terms of it and the time are
    /// <paramref name="rates"/>.
    /// </summary>
    public Expr[] Step(IReadOnlyList<Expr> rates, Expr time, IReadOnlyList<Expr> state, Expr step)
    {
        var slopes = new List<Expr[]>();

        // Part k of the state moves to y + h Σ wᵢ slopeᵢ.
        Expr Advanced(double[] weights, int k)
        {
            var sum = state[k];
            for (int i = 0; i < weights.Length; i++)
            {
                sum += weights[i] * step * slopes[i][k];
            }

            return sum;
        }

        foreach (var stage in Stages)
        {
            var atStage = new Dictionary<Expr, Expr>();
            for (int k = 0; k < state.Count; k++)
            {
                atStage.Add(state[k], Advanced(stage, k));
            }

            atStage[time] = time + stage.Sum() * step;
            slopes.Add(Graph.Substitute(rates, atStage));
        }

        return [.. state.Select((_, k) => Advanced(Weights, k))];
    }
}
