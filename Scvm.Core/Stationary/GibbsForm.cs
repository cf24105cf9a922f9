using MathNet.Numerics.Integration;
using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// The steady density in closed form, up to its constant. It exists if the drift is b = (D + Q) ∇log p for a constant
/// skew matrix Q, since the flux is then Q∇p, which has no divergence. With Q = 0 this is detailed balance. Langevin
/// dynamics and all linear equations have another Q.
/// </summary>
/// <param name="LogDensity">log p, up to a constant.</param>
/// <param name="Score">Its gradient, straight from the drift.</param>
/// <param name="HasDetailedBalance">Whether Q is 0.</param>
/// <param name="IsExact">
/// Whether <paramref name="LogDensity"/> holds everywhere, and not only where it was tried.
/// </param>
internal sealed record GibbsForm(Expr LogDensity, Expr Score, bool HasDetailedBalance, bool IsExact)
{
    private const int TrialPoints = 64;
    private const int QuadratureNodes = 32;
    private const double Tolerance = 1e-5;

    // The units of the variables are unknown, so Jacobians are taken at these multiples of the trial points.
    private static readonly double[] Scales = [1, 4, 1e-3, 1e-6, 1e-9];

    /// <summary>Null if the equation is not of this form.</summary>
    public static GibbsForm? Of(Problem problem, Dynamics dynamics)
    {
        if (dynamics.IsMeanField || dynamics.Diffusion is not { } diffusion || problem.Absorbs)
        {
            return null;
        }

        // The density may jump where the noise does, which no score shows.
        if (dynamics.JumpOf(diffusion) is not null)
        {
            return null;
        }

        var trial = problem.Initial.HasDensity ? problem.Initial : SteadyStart.On(problem.Domain);
        double[] points = trial.Restrict(problem.Domain).SampleFlat(0, TrialPoints, new RandomKey(0));
        bool Holds(GibbsForm form) => form.HoldsAt(points) && form.IsPeriodic(problem, points);

        // Under detailed balance the score is D⁻¹b.
        var balanced = CompactMatrix.IsDiagonal(diffusion)
            ? dynamics.Drift / diffusion
            : Expr.MatMul(Expr.Inverse(diffusion), dynamics.Drift);
        var form = FromEnergies(problem, diffusion, balanced);
        form ??= FromScore(balanced, Origin(balanced, problem, points), hasDetailedBalance: true);
        if (Holds(form))
        {
            return form;
        }

        // A skew flux would cross a wall.
        if (problem.Domain.Any(range => range.HasWall) || Mobility(dynamics, points) is not { } mobility)
        {
            return null;
        }

        var score = Expr.MatMul(Expr.Matrix(mobility.Inverse().ToRowArrays()), dynamics.Drift);
        form = FromScore(score, Origin(score, problem, points), hasDetailedBalance: false);
        return Holds(form) ? form : null;
    }

    /// <summary>
    /// Whether the log density has the score as its gradient at some points. That fails if the score has a curl, or if
    /// the quadrature along lines is too coarse.
    /// </summary>
    public bool HoldsAt(double[] points)
    {
        int d = Score.Size;
        var x = Variables.Position(d);
        double[] scores = Distribution.Compile(Score, d)(points);
        double[] misfits = Distribution.Compile(Derivative.Grad(LogDensity, x) - Score, d)(points);

        // Each slope is weighed by a step to the next point, which makes the test free of units.
        double Size(double[] slopes) =>
            slopes.Select((slope, k) => Math.Abs(slope * (points[k] - points[(k + d) % points.Length]))).Average();
        return Spans.AreFinite(scores) && Size(misfits) < Tolerance * (1 + Size(scores));
    }

    /// <summary>
    /// The form p = exp(−V/D) of an equation that has only potentials and targets, and a constant scalar diffusion.
    /// </summary>
    private static GibbsForm? FromEnergies(Problem problem, Expr diffusion, Expr score)
    {
        var x = Variables.Position(problem.Dimension);
        Expr? MinusEnergy(Term term) =>
            term switch
            {
                PotentialTerm potential => -potential.Value,
                TargetTerm { Law: FormulaDensity formula } => formula.LogFormula,
                TargetTerm target => target.Law.Restrict(problem.Domain).LogDensityAt(x),
                DiffusionTerm or NoiseTerm => Expr.Constant(0),
                _ => null,
            };

        Expr?[] parts = [.. problem.Equation.Terms.Select(MinusEnergy)];
        if (diffusion.Values is not [> 0] || parts.Any(part => part is null))
        {
            return null;
        }

        var total = parts.OfType<Expr>().Aggregate((sum, part) => sum + part);
        return new(total / diffusion, score, HasDetailedBalance: true, IsExact: true);
    }

    /// <summary>
    /// Where the lines of integration start. The zero is best if it will do: in small units a trial point lies so far
    /// from the mass that rounding would swamp the log density.
    /// </summary>
    private static double[] Origin(Expr score, Problem problem, double[] points)
    {
        var zero = new double[problem.Dimension];
        bool isInside = problem.Domain.All(range => range.Min <= 0 && range.Max >= 0);
        return isInside && Spans.AreFinite(score.Evaluate((Variables.Position(zero.Length), zero)))
            ? zero
            : points[..zero.Length];
    }

    /// <summary>
    /// Integrates the score s along straight lines from one point o: log p(x) = (x − o) · ∫₀¹ s(o + u (x − o)) du.
    /// Gauss's rule with n nodes is exact if s is a polynomial of a degree below 2n.
    /// </summary>
    private static GibbsForm FromScore(Expr score, double[] origin, bool hasDetailedBalance)
    {
        var x = Variables.Position(score.Size);
        double degree = Polynomial.Degree(score, x);
        bool isExact = degree < 2 * QuadratureNodes;
        int nodes = isExact ? Math.Max(2, (int)degree / 2 + 1) : QuadratureNodes;
        var rule = new GaussLegendreRule(0, 1, nodes);
        var offset = x - Expr.Vector(origin);
        Expr WeightedScore(double share, double weight) => weight * score.Substitute(x, x - (1 - share) * offset);
        var meanScore = rule.Abscissas.Zip(rule.Weights, WeightedScore).Aggregate((sum, term) => sum + term);
        return new(Expr.Dot(meanScore, offset), score, hasDetailedBalance, isExact);
    }

    /// <summary>
    /// The only possible D + Q. The score's Jacobian (D + Q)⁻¹J must be symmetric, which is the Lyapunov equation
    /// JQ + QJᵀ = JD − DJᵀ. That is linear in J, so the Jacobian at any point serves, and so does any mean of them.
    /// </summary>
    private static Matrix<double>? Mobility(Dynamics dynamics, double[] points)
    {
        int d = dynamics.Dimension;
        if (dynamics.DiffusionMatrix.Values is not { } entries)
        {
            return null;
        }

        var jacobiansAt = Jacobians.Of(dynamics);
        List<Matrix<double>> candidates = [];
        foreach (double scale in Scales)
        {
            var jacobians = jacobiansAt(0, Array.ConvertAll(points[..(4 * d)], x => scale * x));
            if (jacobians.Length > 0)
            {
                candidates.Add(jacobians.Aggregate((a, b) => a + b) / jacobians.Length);
                candidates.AddRange(jacobians);
            }
        }

        // The Lyapunov equation needs a stable J, and the most strongly damped one determines Q best.
        if (candidates.MaxBy(Damping) is not { } jacobian || !(Damping(jacobian) > 1e-9))
        {
            return null;
        }

        var given = Matrix<double>.Build.DenseOfRowMajor(d, d, entries);
        var diffusion = (given + given.Transpose()) / 2;
        return diffusion + Lyapunov(jacobian, diffusion * jacobian.Transpose() - jacobian * diffusion);
    }

    /// <summary>The slowest decay over the fastest motion. It is positive if the matrix is stable.</summary>
    private static double Damping(Matrix<double> jacobian)
    {
        var values = jacobian.Evd().EigenValues;
        return values.Min(value => -value.Real) / (values.Max(value => value.Magnitude) + double.Epsilon);
    }

    /// <summary>
    /// The X with AX + XAᵀ + C = 0 for a stable A, by Newton's iteration for the sign of a matrix. Under
    /// A ← (A + A⁻¹)/2 and C ← (C + A⁻¹CA⁻ᵀ)/2, A tends to −I and C to 2X.
    /// </summary>
    private static Matrix<double> Lyapunov(Matrix<double> a, Matrix<double> c)
    {
        var identity = Matrix<double>.Build.DenseIdentity(a.RowCount);
        for (int step = 0; step < 100 && (a + identity).InfinityNorm() > 1e-13; step++)
        {
            var inverse = a.Inverse();
            c = (c + inverse * c * inverse.Transpose()) / 2;
            a = (a + inverse) / 2;
        }

        return c / 2;
    }

    /// <summary>
    /// Whether the log density is the same at the two ends of each circle. A tilted potential on a circle has a
    /// gradient, but it drives a current round the circle.
    /// </summary>
    private bool IsPeriodic(Problem problem, double[] points)
    {
        int d = problem.Dimension;
        var logDensity = Distribution.Compile(LogDensity, d);
        double[] At(int variable, double value) =>
            logDensity([.. points.Select((x, k) => k % d == variable ? value : x)]);
        bool EndsMeet(int variable)
        {
            double[] atMin = At(variable, problem.Domain[variable].Min);
            double[] atMax = At(variable, problem.Domain[variable].Max);
            return atMin.Zip(atMax).All(ends => Math.Abs(ends.First - ends.Second) < 1e-3);
        }

        return Enumerable.Range(0, d).Where(variable => problem.Domain[variable].IsPeriodic).All(EndsMeet);
    }
}
