using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// The frame that the starting law would follow if it could only be moved and stretched: m′ and L′ are the
/// least-squares fit of the velocity by an affine field. Where the drift is affine these are the solution's exact
/// moments.
/// </summary>
internal sealed class Closure
{
    private const double Tolerance = 1e-9;

    // Terms of the frame's series below this are the integrator's error.
    private const double Negligible = 100 * Tolerance;

    private readonly int d;
    private readonly int count;

    // These are draws z from the standardised start, and for each its 1 + d weights in the least-squares fit.
    private readonly double[] draws;
    private readonly double[] fitWeights;
    private readonly double[] firstDeviations;

    // A state is m in units of the first deviations, then the log deviations, then U row by row. The rows of U have
    // unit length, and L = diag(deviations)·U.
    private readonly double[] firstState;
    private readonly NonlocalTerms nonlocal;
    private readonly Kernel fit;

    public Closure(Problem problem, Dynamics dynamics, Distribution start)
    {
        d = dynamics.Dimension;
        count = Math.Max(256, 4 * d);
        firstDeviations = [.. start.Covariance.Select((row, i) => Math.Sqrt(row[i]))];
        var root = Covariances.Root(start.Covariance);
        firstState =
        [
            .. start.Mean.Zip(firstDeviations, (mean, deviation) => mean / deviation),
            .. firstDeviations.Select(deviation => Math.Log(deviation)),
            .. root.NormalizeRows(2).ToRowMajorArray(),
        ];
        var standardised = StandardisedDraws(start, root, matchMoments: dynamics.General is null);
        draws = standardised.ToColumnMajorArray();
        fitWeights = LeastSquaresWeights(standardised);

        var timeAndState = Expr.Fresh(1 + firstState.Length);
        var z = Expr.Fresh(d);
        var frame = FrameOf(timeAndState);
        Dictionary<Expr, Expr> meanings = new()
        {
            [Variables.Time] = timeAndState[0],
            [Variables.Position(d)] = frame.Centre + frame.Stretch(z),
        };
        if (dynamics.General is not null)
        {
            // In z the law keeps the shape of the standardised start.
            var spread = Expr.Matrix(root.ToRowArrays());
            var startingPoint = Expr.Vector(start.Mean) + Expr.MatMul(spread, z);
            var logDensity = start.LogDensityAt(startingPoint) + Expr.LogAbsDeterminant(spread);
            meanings[Variables.Density] = problem.Mass * Expr.Exp(logDensity - frame.LogVolume);
            meanings[Variables.Score(d)] = frame.GlobalGradient(Derivative.Grad(logDensity, z));
        }

        nonlocal = new(dynamics, new(timeAndState, z, meanings), Precision.Bits64, count);
        fit = CompileFit(dynamics, frame);
    }

    /// <summary>How fast the frame first deforms in its own units: the length of the longest row of L⁻¹L′.</summary>
    public double FirstRate(double time)
    {
        var slope = new double[firstState.Length];
        Slope(time, firstState, slope);
        if (!Spans.AreFinite(slope))
        {
            throw new NumericalException("The velocity is not finite where the mass starts.");
        }

        // L⁻¹L′ = U⁻¹(U′ + diag(log deviations)′·U).
        var shape = Matrix<double>.Build.DenseOfRowMajor(d, d, firstState[(2 * d)..]);
        var change = Matrix<double>.Build.Dense(d, d, (i, j) => slope[(2 + i) * d + j] + slope[d + i] * shape[i, j]);
        return shape.Solve(change).RowNorms(2).Maximum();
    }

    /// <summary>
    /// The frame over a clock, with no step longer than one of <paramref name="resolution"/> equal parts of the time.
    /// </summary>
    public Frame Follow(Clock clock, int resolution, bool isStiff, CancellationToken cancellation)
    {
        int intervals = d <= 16 ? Math.Max(512, 2 * resolution) : 128;
        double[] times = [.. Series.Nodes(intervals).Select(clock.TimeAt)];
        var integrator = new AdaptiveIntegrator(Tolerance)
        {
            Cancellation = cancellation,
            LongestStep = (clock.End - clock.Start) / resolution,
        };
        var states = isStiff
            ? StiffIntegrator.Solve(Slope, firstState, times, cancellation)
            : integrator.Solve(Slope, times[0], firstState, times);

        // The centre must be accurate beside the least deviation that each coordinate ever has.
        double[] leastDeviations = [.. Enumerable.Range(0, d).Select(i => Math.Exp(states.Min(state => state[d + i])))];
        var centre = Series.Through([.. states.Select(CentreOf)], Negligible, leastDeviations);
        var logDeviations = Series.Through([.. states.Select(state => state[d..(2 * d)])], Negligible);
        double[][] shapes = [.. states.Select(state => state[(2 * d)..])];
        var shape = shapes.All(IsDiagonal) ? null : Series.Through(shapes, Negligible);
        return Frame.Of(clock, centre, logDeviations, shape);
    }

    /// <summary>(AAᵀ)⁻¹A column by column, where the columns of A are (1, z) for each draw z.</summary>
    private static double[] LeastSquaresWeights(Matrix<double> draws)
    {
        var design = Matrix<double>.Build.Dense(1, draws.ColumnCount, 1).Stack(draws);
        return design.TransposeAndMultiply(design).Cholesky().Solve(design).ToColumnMajorArray();
    }

    private double[] CentreOf(double[] state) => [.. state.Zip(firstDeviations, (value, unit) => value * unit)];

    private bool IsDiagonal(double[] shape) =>
        Enumerable.Range(0, d * d).All(k => k % (d + 1) == 0 || Math.Abs(shape[k]) < Tolerance);

    /// <summary>
    /// Draws from the start, as columns. They are standardised by the law's moments, or by their own so that the fit
    /// of an affine drift has no sampling error.
    /// </summary>
    private Matrix<double> StandardisedDraws(Distribution start, Matrix<double> root, bool matchMoments)
    {
        var points = new double[count * d];
        start.Draw(points, new RandomKey(0));
        var mean = start.Mean;
        if (matchMoments)
        {
            (mean, var covariance) = new WeightedPoints(points, d).Moments();
            root = Covariances.Root(covariance);
        }

        var centred = Matrix<double>.Build.Dense(d, count, (i, k) => points[k * d + i] - mean[i]);
        return root.Solve(centred);
    }

    /// <summary>The frame that a state stands for. Its clock is not used.</summary>
    private Frame FrameOf(Expr timeAndState)
    {
        var centre = timeAndState.View(1, d) * Expr.Vector(firstDeviations);
        var deviations = Expr.Exp(timeAndState.View(1 + d, d));
        var shape = timeAndState.View(1 + 2 * d, d, d);
        return new(Clock.Uniform(0, 1), centre, Frame.ScaleRows(deviations, shape));
    }

    /// <summary>The kernel whose sums over the draws are m′, and then L′ row by row.</summary>
    private Kernel CompileFit(Dynamics dynamics, Frame frame)
    {
        var weights = Expr.Fresh(1 + d);
        var velocity = nonlocal.Localise(dynamics.ItoDrift + (dynamics.General ?? 0)) + nonlocal.Extra;

        // For any law, −D·score has the affine fit E[D] L⁻ᵀ z, once the drift is Itô's.
        var spreading = Expr.Outer(nonlocal.Localise(dynamics.DiffusionMatrix), frame.Inverse) * (1.0 / count);
        var signature = new Signature
        {
            PerGroup = nonlocal.PerGroup,
            PerPoint = [.. nonlocal.PerPoint, weights],
            Sums = [velocity * weights[0], Expr.Outer(velocity, weights.View(1, d)) + spreading],
        };
        return new(signature, Precision.Bits64);
    }

    /// <summary>Writes the derivative of a state by the time.</summary>
    private void Slope(double time, double[] state, double[] slope)
    {
        var group = Groups.One(count, [time, .. state.AsSpan(0, firstState.Length)]);
        var (groups, inputs) = nonlocal.Estimate(group, draws, new RandomKey(0));
        var fitted = new double[d + d * d];
        fit.Run([], groups, [.. inputs, fitWeights], [], fitted);
        for (int i = 0; i < d; i++)
        {
            slope[i] = fitted[i] / firstDeviations[i];

            // With c = L′ᵢ/deviationᵢ, the log deviation changes by c·Uᵢ and the row Uᵢ by c − (c·Uᵢ)Uᵢ, which keeps
            // its length.
            Span<double> change = slope.AsSpan((2 + i) * d, d);
            Span<double> row = state.AsSpan((2 + i) * d, d);
            change.Clear();
            Spans.AddScaled(change, Math.Exp(-state[d + i]), fitted.AsSpan((1 + i) * d));
            slope[d + i] = Spans.Dot(change, row);
            Spans.AddScaled(change, -slope[d + i], row);
        }
    }
}
