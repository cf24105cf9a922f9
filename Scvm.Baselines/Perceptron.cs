namespace Scvm.Baselines;

/// <summary>The plain network of a score or a critic.</summary>
internal static class Perceptron
{
    /// <summary>
    /// The last hidden layer. The first layer's biases are random, which spreads its bends over a standardised input.
    /// </summary>
    public static Expr Hidden(
        Parameters weights,
        Expr input,
        SolverOptions options,
        double gain,
        Func<Expr, Expr> activation
    )
    {
        int width = options.Width!.Value;
        var hidden = input;
        for (int layer = 0; layer < options.Depth!.Value; layer++)
        {
            double biasScale = layer == 0 ? 1 : 0;
            hidden = activation(weights.Linear(hidden, width, gain) + weights.Add(width, 1, biasScale));
        }

        return hidden;
    }
}
