using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// Where a flow takes over. A flow cannot spread a point or a sharp edge, so those first diffuse for a short time in closed form.
/// </summary>
/// <param name="Law">The law at <paramref name="Time"/>, within the domain.</param>
/// <param name="Time">0, or the end of that first step.</param>
/// <param name="Notes">What was done.</param>
internal sealed record Launch(Distribution Law, double Time, IReadOnlyList<string> Notes)
{
    // The first step as a share of the problem's shortest time. Its error is of the order of that share.
    private const double PointShare = 1e-4, EdgeShare = 1e-3;
    private const int SeriesTerms = 9;

    public static Launch Of(Problem problem, Dynamics dynamics)
    {
        if (problem.Initial.Atom is { } point)
        {
            return FromPoint(problem, dynamics, point);
        }

        if (!problem.Initial.HasDensity)
        {
            throw new InputException("initial: a cloud of points has no density to move. Give it a bandwidth above 0.");
        }

        var law = problem.Initial.Restrict(problem.Domain);
        var diffusion = At(dynamics, dynamics.DiffusionMatrix, law.Mean);
        double fastest = Enumerable.Range(0, problem.Dimension).Max(i => diffusion[i, i] / law.Covariance[i][i]);
        double time = EdgeShare * Math.Min(problem.Time, 1 / fastest);
        var blurred = fastest > 0 ? law.Blur([.. diffusion.Diagonal().Select(entry => 2 * entry * time)]) : law;
        return ReferenceEquals(blurred, law) ? new(law, 0, law.Notes) : new(blurred, time, [.. law.Notes, FirstStep("a sharp edge", time)]);
    }

    private static Launch FromPoint(Problem problem, Dynamics dynamics, double[] point)
    {
        if (Enumerable.Range(0, point.Length).Where(i => problem.Domain[i].HasWall && problem.Domain[i].Fold(point[i]) != point[i]).ToList() is [int outside, ..])
        {
            throw new InputException($"initial: the point lies outside the domain of {problem.Names[outside]}.");
        }

        if (dynamics.General is not null)
        {
            throw new InputException("initial: a velocity that uses the density or the score cannot start from a point. Start from a narrow law, such as a Barenblatt profile.");
        }

        var x = Variables.Position(point.Length);
        var (jacobian, first) = (At(dynamics, Derivative.Jacobian(dynamics.ItoDrift, x), point), At(dynamics, dynamics.ItoDrift, point).Column(0));
        double rate = jacobian.Enumerate().All(double.IsFinite) ? jacobian.Diagonal().AbsoluteMaximum() : 0;
        double time = PointShare * Math.Min(problem.Time, 1 / rate);
        var drift = dynamics.Callbacks.Aggregate(first, (sum, callback) => sum + Vector<double>.Build.Dense(callback(0, [.. point])));
        var start = Vector<double>.Build.DenseOfArray(point);

        // Σ′ = JΣ + ΣJᵀ + 2D by its Taylor series, whose later terms carry the noise into variables that have none of their own.
        var diffusion = At(dynamics, dynamics.DiffusionMatrix, [.. start + drift * time / 2], time / 2);
        var term = (diffusion + diffusion.Transpose()) * time;
        var covariance = term;
        for (int k = 2; k <= SeriesTerms && jacobian.Enumerate().All(double.IsFinite); k++)
        {
            term = (jacobian * term + term.TransposeAndMultiply(jacobian)) * (time / k);
            covariance += term;
        }

        try
        {
            var law = Distribution.Gaussian([.. start + drift * time], ((covariance + covariance.Transpose()) / 2).ToRowArrays());
            return new(law.Restrict(problem.Domain), time, [FirstStep("a point", time)]);
        }
        catch (InputException cause)
        {
            throw new InputException("initial: the noise does not spread this point in every direction, so the solution has no density. Start from a narrow Gaussian.", cause);
        }
    }

    private static string FirstStep(string what, double time) =>
        FormattableString.Invariant($"A flow cannot spread {what}, so the start diffuses in closed form up to t = {time:G3}. Times between 0 and that are not resolved.");

    /// <summary>A coefficient at one point, where that point also stands for the whole law in expectations.</summary>
    private static Matrix<double> At(Dynamics dynamics, Expr coefficient, double[] point, double time = 0)
    {
        while (Graph.Order([coefficient]).Find(node => node.Op is Expectation) is { } mean)
        {
            coefficient = coefficient.Substitute(mean, mean.Args[0]);
        }

        var values = coefficient.Evaluate((Variables.Position(dynamics.Dimension), point), (Variables.Time, [time]));
        return Matrix<double>.Build.DenseOfRowMajor(coefficient.Rows, coefficient.Columns, values);
    }
}
