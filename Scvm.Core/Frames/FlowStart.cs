using MathNet.Numerics.LinearAlgebra;
using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Where a flow takes over. A flow cannot spread a point or a sharp edge, so those first diffuse for a short time in
/// closed form.
/// </summary>
/// <param name="Law">The law at <paramref name="Time"/>, within the domain.</param>
/// <param name="Time">0, or the end of that first step.</param>
/// <param name="Notes">What was done.</param>
internal sealed record FlowStart(Distribution Law, double Time, IReadOnlyList<string> Notes)
{
    // The first step takes this fraction of the problem's shortest time, and its error is of the same order.
    private const double PointFraction = 1e-4;
    private const double EdgeFraction = 1e-3;
    private const int SeriesTerms = 9;

    public static FlowStart Of(Problem problem, Dynamics dynamics)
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

        // Only a box changes when it is blurred.
        double[] unitVariances = [.. Enumerable.Repeat(1.0, law.Dimension)];
        bool isBox = !ReferenceEquals(law.Blur(unitVariances), law);
        var flowStart = isBox ? FromBox(problem, dynamics, law) : new(law, 0, law.Notes);
        RequireNoJump(problem, dynamics, flowStart.Law);
        return flowStart;
    }

    /// <summary>Blurs a uniform law by the variance 2Dt, with the D at its centre.</summary>
    private static FlowStart FromBox(Problem problem, Dynamics dynamics, Distribution box)
    {
        // A velocity that uses the score diffuses too, by minus its slope in the score.
        var x = Variables.Position(box.Dimension);
        var score = Variables.Score(box.Dimension);
        var wholeDiffusion = dynamics.DiffusionMatrix - Derivative.Jacobian(dynamics.General ?? 0 * score, score);
        double density = problem.Mass * Math.Exp(box.LogDensity([box.Mean])[0]);
        var insideBox = wholeDiffusion.Substitute(score, 0 * score).Substitute(Variables.Density, density);
        var diffusion = At(dynamics, insideBox, box.Mean).Diagonal().PointwiseMaximum(0);
        var drift = At(dynamics, dynamics.ItoDrift, box.Mean).Column(0);
        var slopes = At(dynamics, Derivative.Jacobian(dynamics.ItoDrift, x), box.Mean).Diagonal();

        // The step leaves the drift out, so it must be short for that too.
        double fastestRate = 1 / problem.Time;
        foreach (var (i, row) in box.Covariance.Index())
        {
            double variance = row[i];
            double rate = diffusion[i] / variance + Math.Abs(drift[i]) / Math.Sqrt(variance) + Math.Abs(slopes[i]);
            if (double.IsFinite(rate))
            {
                fastestRate = Math.Max(fastestRate, rate);
            }
        }

        if (diffusion.Maximum() > 0)
        {
            double time = EdgeFraction / fastestRate;
            var blurred = box.Blur([.. 2 * time * diffusion]);
            return new(blurred, time, [.. box.Notes, NoteOnFirstStep("a sharp edge", time)]);
        }

        return new(box, 0, box.Notes);
    }

    /// <summary>
    /// A jump in the density drives a flux that the score does not show, so a flow would miss it and still have no
    /// residual. Without jumps, E[scoreᵢ·(xᵢ − meanᵢ)] = −1.
    /// </summary>
    private static void RequireNoJump(Problem problem, Dynamics dynamics, Distribution law)
    {
        const int Count = 4096;
        int d = law.Dimension;
        var diffusion = At(dynamics, dynamics.DiffusionMatrix, law.Mean);
        bool Diffuses(int i) => dynamics.General is not null || diffusion[i, i] > 0;
        bool IsFree(int i) => problem.Domain[i] == Boundary.Free;
        int[] axes = [.. Enumerable.Range(0, d).Where(IsFree).Where(Diffuses)];
        if (axes.Length == 0 || law is GaussianMixture)
        {
            return;
        }

        var x = Variables.Position(d);
        var points = new double[Count * d];
        law.Draw(points, new RandomKey(0));
        var defect = 1 + law.ScoreAt(x) * (x - Expr.Vector(law.Mean));
        double[] values = new CompiledFunction([x], defect).EvaluateFlat(points);
        foreach (int i in axes)
        {
            double[] terms = [.. values.Where((_, k) => k % d == i)];
            double standardError = Math.Sqrt(terms.Average(term => term * term) / Count);
            if (terms.Average() > 0.05 + 6 * standardError)
            {
                throw new InputException(
                    $"initial: the density jumps along {problem.Names[i]}, "
                        + "and a flow cannot spread a jump under this equation. Smooth the edge."
                );
            }
        }
    }

    /// <summary>The Gaussian that a point becomes under the equation linearised around it.</summary>
    private static FlowStart FromPoint(Problem problem, Dynamics dynamics, double[] point)
    {
        if (Boundary.FirstOutside([.. problem.Domain], point) is { } outside)
        {
            throw new InputException($"initial: the point lies outside the domain of {problem.Names[outside]}.");
        }

        if (dynamics.General is not null)
        {
            throw new InputException(
                "initial: a velocity that uses the density or the score cannot start from a point. "
                    + "Start from a narrow law, such as a Barenblatt profile."
            );
        }

        var x = Variables.Position(point.Length);
        var jacobian = At(dynamics, Derivative.Jacobian(dynamics.ItoDrift, x), point);
        var drift = At(dynamics, dynamics.ItoDrift, point).Column(0);
        foreach (var callback in dynamics.Callbacks)
        {
            drift += Vector<double>.Build.Dense(callback(0, [.. point]));
        }

        bool isSmooth = jacobian.Enumerate().All(double.IsFinite);
        double rate = isSmooth ? jacobian.Diagonal().AbsoluteMaximum() : 0;
        double time = PointFraction * Math.Min(problem.Time, 1 / rate);
        var start = Vector<double>.Build.DenseOfArray(point);
        double[] midpoint = [.. start + drift * time / 2];
        var diffusion = At(dynamics, dynamics.DiffusionMatrix, midpoint, time / 2);
        var covariance = CovarianceAfter(time, jacobian, diffusion, isSmooth ? SeriesTerms : 1);
        try
        {
            var law = Distribution.Gaussian([.. start + drift * time], covariance.ToRowArrays());
            return new(law.Restrict(problem.Domain), time, [NoteOnFirstStep("a point", time)]);
        }
        catch (InputException cause)
        {
            throw new InputException(
                "initial: the noise does not spread this point in every direction, so it gets no density. "
                    + "Start from a narrow Gaussian.",
                cause
            );
        }
    }

    /// <summary>
    /// Solves Σ′ = JΣ + ΣJᵀ + D + Dᵀ from Σ = 0 by its Taylor series. The later terms carry the noise into variables
    /// that have none of their own.
    /// </summary>
    private static Matrix<double> CovarianceAfter(
        double time,
        Matrix<double> jacobian,
        Matrix<double> diffusion,
        int terms
    )
    {
        var term = (diffusion + diffusion.Transpose()) * time;
        var covariance = term;
        for (int k = 2; k <= terms; k++)
        {
            term = (jacobian * term + term.TransposeAndMultiply(jacobian)) * (time / k);
            covariance += term;
        }

        return (covariance + covariance.Transpose()) / 2;
    }

    private static string NoteOnFirstStep(string what, double time) =>
        Invariant($"A flow cannot spread {what}, so the start diffuses in closed form up to t = {time:G3}. ")
        + "Times between 0 and that are not resolved.";

    /// <summary>A coefficient's value at a point, which stands for the whole law in any expectation.</summary>
    private static Matrix<double> At(Dynamics dynamics, Expr coefficient, double[] point, double time = 0)
    {
        var values = Dynamics
            .Pointwise(coefficient)
            .Evaluate((Variables.Position(dynamics.Dimension), point), (Variables.Time, [time]));
        return Matrix<double>.Build.DenseOfRowMajor(coefficient.Rows, coefficient.Columns, values);
    }
}
