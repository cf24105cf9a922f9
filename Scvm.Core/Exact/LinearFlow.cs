using Matrix = MathNet.Numerics.LinearAlgebra.Matrix<double>;
using Vector = MathNet.Numerics.LinearAlgebra.Vector<double>;

namespace Scvm;

/// <summary>
/// An affine drift with the Jacobian A, and a diffusion D that is the same everywhere. Then X(t) = m + Φ·(X(0) − m(0))
/// + Gaussian noise of covariance Q, where m′ is the drift at the mean m, Φ′ = AΦ and Q′ = AQ + QAᵀ + D + Dᵀ. Every
/// coefficient may depend on t and on m.
/// </summary>
internal sealed class LinearFlow
{
    // Each slope takes two products of full matrices.
    private const int MostDimensions = 200;

    // Restarting this often keeps the integrator from stepping over a short pulse, and a shrinking Φ from losing its
    // digits.
    private const int Pieces = 64;
    private const double Tolerance = 1e-12;
    private const double PilotTolerance = 1e-4;

    private readonly int d;
    private readonly Expr mean;
    private readonly Expr meanRate;
    private readonly Expr jacobian;
    private readonly Expr diffusion;

    /// <summary>Takes the drift and the full matrix D, in t, x and expectations of affine functions.</summary>
    public LinearFlow(Expr drift, Expr diffusion)
    {
        d = drift.Size;
        mean = Expr.Fresh(drift.Size);
        var x = Variables.Position(d);
        var closed = AtMean(drift);
        meanRate = closed.Substitute(x, mean);
        jacobian = Derivative.Jacobian(closed, x).Substitute(x, mean);
        this.diffusion = AtMean(diffusion);
    }

    public static Func<double, ILaw>? Of(Problem problem, Dynamics dynamics)
    {
        var x = Variables.Position(problem.Dimension);
        var r = Variables.Difference(problem.Dimension);
        bool startsGaussian = problem.Initial is GaussianMixture or { Atom: not null };
        if (!startsGaussian || dynamics.General is not null || problem.Dimension > MostDimensions)
        {
            return null;
        }

        bool hasAffineForces =
            Polynomial.Degree(dynamics.Drift, x) <= 1 && Polynomial.Degree(dynamics.Interaction ?? 0, r) <= 1;
        bool hasAdditiveNoise = Polynomial.Degree(dynamics.Diffusion ?? 0, x) == 0;
        if (!hasAffineForces || !hasAdditiveNoise)
        {
            return null;
        }

        // An affine force, averaged over partners, is the force from their mean.
        var meanForce = dynamics.Interaction?.Substitute(r, x - Expr.Expect(x)) ?? 0;
        var flow = new LinearFlow(dynamics.Drift + meanForce, dynamics.DiffusionMatrix);
        return time => flow.Carry(problem.Initial, time);
    }

    /// <summary>The law at a time, from a point or a mixture of Gaussians at time 0.</summary>
    public Distribution Carry(Distribution start, double time)
    {
        var (end, map, noise) = Transition(start.Mean, time);
        double[] Moved(double[] centre) =>
            [.. Vector.Build.Dense(end) + map * (Vector.Build.Dense(centre) - Vector.Build.Dense(start.Mean))];
        double[][] Spread(GaussianShape shape) =>
            (map * Matrix.Build.Dense(d, d, (i, j) => shape[i, j]) * map.Transpose() + noise).ToRowArrays();
        try
        {
            if (start is not GaussianMixture { Centres: var centres } mixture)
            {
                return noise.ForAll(entry => entry == 0)
                    ? Distribution.Point(end)
                    : Distribution.Gaussian(end, noise.ToRowArrays());
            }

            var shapes = Enumerable.Range(0, centres.Count).Select(mixture.ShapeOf).ToArray();
            double[][] means = [.. centres.Flat.Chunk(d).Select(Moved)];
            return shapes.Distinct().Count() == 1
                ? Distribution.Mixture(means, Spread(shapes[0]), centres.Weights)
                : Distribution.Mixture(means, [.. shapes.Select(Spread)], centres.Weights);
        }
        catch (InputException error)
        {
            string when = FormattableString.Invariant($"at time {time}");
            throw new NumericalException(
                $"The exact law {when} has a covariance that is singular or not finite.",
                error
            );
        }
    }

    /// <summary>
    /// Integrates in the units that a rough first pass finds for each part, since the integrator's tolerance is
    /// absolute below 1.
    /// </summary>
    private static double[] Integrate(
        Func<double, double[], double[]> rate,
        double[] start,
        Range[] parts,
        double from,
        double to
    )
    {
        double[] units = [.. start.Select(_ => 1.0)];
        double[] ToUnits(double[] values) => Scaled(values, units, power: -1);
        double[] FromUnits(double[] values) => Scaled(values, units, power: 1);
        void Slope(double time, double[] state, double[] slope) =>
            ToUnits(rate(time, FromUnits(state))).CopyTo(slope, 0);
        double[][] Solve(double tolerance, params double[] times) =>
            new AdaptiveIntegrator(tolerance).Solve(Slope, from, ToUnits(start), times);

        var pilot = Solve(PilotTolerance, from, from + 0.3 * (to - from), from + 0.7 * (to - from), to);
        foreach (var part in parts)
        {
            double size = pilot.Max(state => state[part].Max(Math.Abs));
            units.AsSpan(part).Fill(size > 0 ? size : 1);
        }

        return FromUnits(Solve(Tolerance, to)[0]);
    }

    /// <summary>The values times their units to the power 1 or −1.</summary>
    private static double[] Scaled(double[] values, double[] units, int power)
    {
        var result = new double[units.Length];
        for (int i = 0; i < result.Length; i++)
        {
            result[i] = power > 0 ? values[i] * units[i] : values[i] / units[i];
        }

        return result;
    }

    /// <summary>The mean m, the map Φ and the covariance Q at a time, from the mean at time 0.</summary>
    private (double[] Mean, Matrix Map, Matrix Noise) Transition(double[] start, double time)
    {
        bool Changes(Expr part) => part.DependsOn(Variables.Time) || part.DependsOn(mean);
        bool hasConstantMatrices = !Changes(jacobian) && !Changes(diffusion);
        var end = start;
        var map = Matrix.Build.DenseIdentity(d);
        var noise = Matrix.Build.Dense(d, d);
        void Append((Matrix Map, Matrix Noise) next)
        {
            map = next.Map * map;
            noise = next.Map * noise * next.Map.Transpose() + next.Noise;
        }

        for (int piece = 0; piece < Pieces; piece++)
        {
            double from = time * piece / Pieces;
            double to = time * (piece + 1) / Pieces;
            if (!hasConstantMatrices)
            {
                Append(Step(end, from, to));
            }

            end = Integrate((t, m) => Evaluate(meanRate, t, m), end, [Range.All], from, to);
        }

        if (hasConstantMatrices)
        {
            // One short step, doubled again and again, costs the same however stiff the drift is.
            double stiffness = time * ToMatrix(Evaluate(jacobian, 0, start)).InfinityNorm();
            int doublings = (int)Math.Max(0, Math.Ceiling(Math.Log2(stiffness)) + 6);
            Append(Step(start, 0, Math.ScaleB(time, -doublings)));
            for (int i = 0; i < doublings; i++)
            {
                Append((map, noise));
            }
        }

        return (end, map, noise);
    }

    /// <summary>Φ and Q from one time to another. The state is Φ, Q and m, end to end.</summary>
    private (Matrix Map, Matrix Noise) Step(double[] start, double from, double to)
    {
        Range map = ..(d * d);
        Range noise = (d * d)..^d;
        Range centre = ^d..;
        double[] Rate(double time, double[] state)
        {
            var a = ToMatrix(Evaluate(jacobian, time, state[centre]));
            var half = a * ToMatrix(state[noise]) + ToMatrix(Evaluate(diffusion, time, state[centre]));
            return
            [
                .. (a * ToMatrix(state[map])).ToRowMajorArray(),
                .. (half + half.Transpose()).ToRowMajorArray(),
                .. Evaluate(meanRate, time, state[centre]),
            ];
        }

        double[] first = [.. Expr.Identity(d).Values!, .. new double[d * d], .. start];
        double[] end = Integrate(Rate, first, [map, noise, centre], from, to);
        return (ToMatrix(end[map]), ToMatrix(end[noise]));
    }

    /// <summary>The matrix with these entries row by row. Math.NET reads them column by column.</summary>
    private Matrix ToMatrix(double[] entries) => Matrix.Build.Dense(d, d, entries).Transpose();

    private double[] Evaluate(Expr value, double time, double[] at) =>
        value.Evaluate((Variables.Time, [time]), (mean, at));

    /// <summary>The mean of an affine function is its value at the mean. Inner expectations go first.</summary>
    private Expr AtMean(Expr value)
    {
        while (Graph.Order([value]).Find(node => node.Op is Expectation) is { } inner)
        {
            value = value.Substitute(inner, inner.Args[0].Substitute(Variables.Position(d), mean));
        }

        return value;
    }
}
