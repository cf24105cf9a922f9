namespace Scvm;

/// <summary>
/// An expression compiled to multi-threaded SIMD code, to evaluate at many points. Threads may share it.
/// </summary>
/// <example>
/// <code>
/// double[][] points = [[3, 4], [5, 12]];
/// double[][] lengths = new CompiledFunction([x], Expr.Norm(x)).Evaluate(points); // [[5], [13]]
/// </code>
/// </example>
public sealed class CompiledFunction
{
    private readonly Expr[] inputs;
    private readonly int outputSize;
    private readonly Kernel kernel;

    /// <summary>Compiles <paramref name="output"/> as a function of the variables <paramref name="inputs"/>.</summary>
    public CompiledFunction(Expr[] inputs, Expr output, Precision precision = Precision.Bits64)
    {
        bool areVariables = inputs.Length > 0 && inputs.All(input => input.Op is Symbol);
        if (!areVariables || inputs.Distinct().Count() < inputs.Length)
        {
            throw new InputException("The inputs of a compiled function must be one or more different variables.");
        }

        this.inputs = [.. inputs];
        outputSize = output.Size;
        kernel = new(new() { PerPoint = this.inputs, Outputs = [output] }, precision);
    }

    /// <summary>The output at each point. Pass one array per input, each with one row per point.</summary>
    /// <example>
    /// <code>
    /// var scaled = new CompiledFunction([Variables.Time, x], Variables.Time * x);
    /// double[][] times = [[1], [2]];
    /// double[][] points = [[3, 4], [5, 12]];
    /// double[][] values = scaled.Evaluate(times, points); // [[3, 4], [10, 24]]
    /// </code>
    /// </example>
    public double[][] Evaluate(params double[][][] values)
    {
        if (values.Length != inputs.Length || values.Any(rows => rows.Length != values[0].Length))
        {
            throw new InputException($"This function needs {inputs.Length} arrays with equally many rows.");
        }

        double[][] flat = [.. values.Zip(inputs, (rows, input) => Points.Flatten(rows, input.Size))];
        return Points.Rows(EvaluateFlat(flat), outputSize);
    }

    internal double[] EvaluateFlat(params double[][] values)
    {
        int count = values[0].Length / inputs[0].Size;
        var output = new double[checked(count * outputSize)];
        kernel.Run([], Groups.One(count), values, [output]);
        return output;
    }
}
