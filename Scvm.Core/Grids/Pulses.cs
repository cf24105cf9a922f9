namespace Scvm;

/// <summary>Finds the times at which an equation changes abruptly, so that no step passes over a short pulse.</summary>
internal static class Pulses
{
    private const int Samples = 1 << 14;

    // A second difference of this share of a coefficient's range is abrupt.
    private const double Abrupt = 0.01;

    /// <summary>
    /// The ascending times, from coefficients that are tried at a point of the start and at one beside it.
    /// </summary>
    public static double[] Find(Problem problem, Expr coefficients, double[] typical)
    {
        if (!coefficients.DependsOn(Variables.Time))
        {
            return [];
        }

        // The golden section gives a second point that no symmetry relates to the first.
        double[] beside = [.. typical.Select((x, k) => problem.Domain[k].Fold(x == 0 ? 0.382 : 0.618 * x))];
        var plain = Dynamics.Pointwise(coefficients).Substitute(Variables.Density, 1);
        Expr At(double[] point) => plain.Substitute(Variables.Position(point.Length), Expr.Vector(point));
        var both = Expr.Stack(At(typical), At(beside));
        double[] times = [.. Enumerable.Range(0, Samples).Select(k => problem.Time * (k + 0.5) / Samples)];
        double[] values = new CompiledFunction([Variables.Time], both).EvaluateFlat(times);
        var isAbrupt = new bool[Samples];
        for (int entry = 0; entry < both.Size; entry++)
        {
            double[] series = [.. Enumerable.Range(0, Samples).Select(k => values[k * both.Size + entry])];
            double least = Abrupt * (series.Max() - series.Min());
            for (int k = 1; k + 1 < Samples; k++)
            {
                double secondDifference = series[k - 1] - 2 * series[k] + series[k + 1];
                isAbrupt[k] |= least > 0 && Math.Abs(secondDifference) > least;
            }
        }

        return [.. times.Where((_, k) => isAbrupt[k])];
    }
}
