using System.Runtime.CompilerServices;
using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// Hamiltonian Monte Carlo for many points at once, on the density start^(1−β) · target^β. Its Metropolis test leaves
/// no error from the step, so the moves keep that density exactly. Threads may share it.
/// </summary>
/// <remarks>
/// With the metric L, a point x and its standard normal momentum m follow dx/dt = L m and dm/dt = Lᵀ∇log p. That keeps
/// H = −log p + |m|²/2, and the end of a trajectory is accepted with the chance exp(−ΔH).
/// </remarks>
internal sealed class HamiltonianMoves
{
    // The leapfrog steps in one trajectory.
    private const int Leaps = 8;

    // In more dimensions than this, the metric is diagonal.
    private const int LargestFullMetric = 128;

    private readonly Boundary[] domain;
    private readonly int d;
    private readonly bool isDiagonal;
    private readonly Kernel leap;
    private readonly Func<double[], double[]> target;
    private readonly Func<double[], double[]> targetScore;
    private readonly Distribution? start;
    private readonly Func<double[], double[]>? startScore;

    /// <summary>Without a start, β must be 1.</summary>
    public HamiltonianMoves(Expr logDensity, Expr score, Boundary[] domain, Distribution? start = null)
    {
        this.domain = domain;
        this.start = start;
        d = domain.Length;
        isDiagonal = IsDiagonal(domain);
        var x = Variables.Position(d);
        target = Distribution.Compile(logDensity, d);
        targetScore = Distribution.Compile(score, d);
        startScore = start is null ? null : Distribution.Compile(start.ScoreAt(x), d);

        // A leap is half a drift, a kick and half a drift, so that it takes one gradient.
        var beta = Expr.Fresh(1);
        var metric = Expr.Fresh(d, isDiagonal ? 1 : d);
        var momentum = Expr.Fresh(d);
        var step = Expr.Fresh(1);
        var force = start is null ? score : beta * score + (1 - beta) * start.ScoreAt(x);
        var (middle, turned) = Bounced(x + 0.5 * step * CompactMatrix.Times(metric, momentum), momentum);
        var kicked = turned + step * CompactMatrix.TransposedTimes(metric, force.Substitute(x, middle));
        var (end, last) = Bounced(middle + 0.5 * step * CompactMatrix.Times(metric, kicked), kicked);
        var signature = new Signature
        {
            Shared = [beta, metric],
            PerPoint = [x, momentum, step],
            Outputs = [end, last, step],
        };
        leap = new(signature, Precision.Bits64);
    }

    /// <summary>The number of entries of <see cref="Metric"/>.</summary>
    public static int MetricSize(IReadOnlyList<Boundary> domain) =>
        domain.Count * (IsDiagonal(domain) ? 1 : domain.Count);

    /// <summary>The target's log density, or minus infinity where it is undefined.</summary>
    public double[] Target(double[] points) =>
        Array.ConvertAll(target(points), value => double.IsFinite(value) ? value : double.NegativeInfinity);

    /// <summary>
    /// The matrix L that turns a momentum into a velocity. LLᵀ is the inverse of the mean curvature, E[∇log p ∇log pᵀ],
    /// which sees the width of each well and not the distance between them. The covariance bounds it where p is flat.
    /// </summary>
    public double[] Metric(double[] points, double beta)
    {
        double[] scores = targetScore(points);
        if (beta < 1)
        {
            Spans.Scale(scores, beta);
            Spans.AddScaled<double>(scores, 1 - beta, startScore!(points));
        }

        Matrix<double> Covariance(double[] rows)
        {
            var full = Matrix<double>.Build.DenseOfRowArrays(new WeightedPoints(rows, d).Moments().Covariance);
            return isDiagonal ? Matrix<double>.Build.DenseOfDiagonalVector(full.Diagonal()) : full;
        }

        double[] finiteScores = Array.ConvertAll(scores, score => double.IsFinite(score) ? score : 0);
        var curvature = Covariance(points).Inverse() + Covariance(finiteScores);
        try
        {
            var factor = curvature.Cholesky().Factor.Inverse().Transpose();
            return isDiagonal ? factor.Diagonal().ToArray() : factor.ToRowMajorArray();
        }
        catch (ArgumentException error)
        {
            throw new NumericalException("The draws from the steady density have collapsed onto a few points.", error);
        }
    }

    /// <summary>Moves each point in place by one trajectory, and returns the share that were accepted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Move(double[] points, double beta, double[] metric, double step, RandomKey key)
    {
        int count = points.Length / d;
        var momenta = new double[points.Length];
        NormalTable.Fill(momenta, key.Split("momenta"));

        // Steps of many lengths suit wells of different widths, and cannot fall in step with an oscillation.
        var stream = key.Open();
        var steps = new double[count];
        for (int k = 0; k < count; k++)
        {
            steps[k] = step * Math.Pow(0.2, Math.Pow(stream.NextUniform(), 2));
        }

        var trials = new double[points.Length];
        var lastMomenta = new double[points.Length];
        var groups = new Groups(Leaps, count, []);
        leap.Scan([beta, .. metric], groups, [points, momenta, steps], [trials, lastMomenta, null], [Leaps - 1]);
        for (int k = 0; k < trials.Length; k++)
        {
            trials[k] = double.IsFinite(trials[k]) ? domain[k % d].Fold(trials[k]) : double.NaN;
        }

        double[] before = Tempered(points, beta);
        double[] after = Tempered(trials, beta);
        int accepted = 0;
        for (int k = 0; k < count; k++)
        {
            var first = momenta.AsSpan(k * d, d);
            var last = lastMomenta.AsSpan(k * d, d);
            double logChance = after[k] - before[k] + (Spans.Dot(first, first) - Spans.Dot(last, last)) / 2;
            if (Math.Log(stream.NextUniform()) < logChance && Spans.AreFinite(trials.AsSpan(k * d, d)))
            {
                Array.Copy(trials, k * d, points, k * d, d);
                accepted++;
            }
        }

        return (double)accepted / count;
    }

    /// <summary>Only a diagonal metric lets a wall turn one entry of the momentum round.</summary>
    private static bool IsDiagonal(IReadOnlyList<Boundary> domain) =>
        domain.Count > LargestFullMetric || domain.Any(range => range.HasWall);

    /// <summary>β log target + (1 − β) log start.</summary>
    private double[] Tempered(double[] points, double beta)
    {
        double[] values = Target(points);
        if (beta < 1)
        {
            Spans.Scale(values, beta);
            Spans.AddScaled<double>(values, 1 - beta, start!.LogDensityFlat(points));
        }

        return values;
    }

    /// <summary>A point that has passed walls is mirrored back, and its momentum with it.</summary>
    private (Expr Position, Expr Momentum) Bounced(Expr position, Expr momentum)
    {
        if (!domain.Any(range => range.HasWall))
        {
            return (position, momentum);
        }

        var places = new Expr[d];
        var signs = new Expr[d];
        foreach (var (i, range) in domain.Index())
        {
            if (!range.HasWall)
            {
                signs[i] = 1;
                places[i] = position[i];
                continue;
            }

            double wall = double.IsFinite(range.Min) ? range.Min : range.Max;
            var offset = position[i] - wall;
            if (double.IsFinite(range.Length))
            {
                // Between two walls the mirror images repeat with twice the range's length.
                offset -= 2 * range.Length * Expr.Round(offset / (2 * range.Length));
            }

            signs[i] = Expr.IfPositive(wall == range.Min ? offset : -offset, 1, -1);
            places[i] = wall + signs[i] * offset;
        }

        return (Expr.Stack(places), Expr.Stack(signs) * momentum);
    }
}
