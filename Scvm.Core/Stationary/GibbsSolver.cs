using MathNet.Numerics.LinearAlgebra;
using MathNet.Numerics.Statistics;
using static System.FormattableString;

namespace Scvm;

/// <summary>Normalises a steady density that is known up to a constant, and prepares to draw from it.</summary>
internal sealed class GibbsSolver(SteadyTask task, GibbsForm form)
{
    private const int Runs = 8;
    private const int MixingRounds = 8;
    private const int CheckPoints = 256;

    private readonly Boundary[] domain = [.. task.Problem.Domain];
    private readonly int d = task.Problem.Dimension;

    /// <summary>Null if the closed form turns out not to hold where the mass is.</summary>
    /// <exception cref="InputException">There is no steady state.</exception>
    public SteadyResult? Solve()
    {
        try
        {
            var result = Normalised();
            var law = SteadyField.Read(task.Problem, task.Dynamics, result.Archive).Law;
            return form.HoldsAt(Points.Flatten(law.Sample(CheckPoints, task.Key), d)) ? result : null;
        }
        catch (Exception error) when (error is InputException or NumericalException && !form.IsExact)
        {
            return null;
        }
        catch (InputException error) when (error.InnerException is InfiniteIntegralException evidence)
        {
            throw new InputException(
                "The equation has no steady state: the only density that would be steady has no finite integral, "
                    + $"since {evidence.Message}. Add a force that confines the mass, or give the variables a domain.",
                error
            );
        }
    }

    private string Kind =>
        form.HasDetailedBalance
            ? "The equation has detailed balance, so its steady density is known up to a constant and has no current."
            : "The drift is a gradient plus a rotation along its level sets, "
                + "so the steady density is known up to a constant.";

    private SteadyResult Normalised()
    {
        bool isGaussian = Boundary.AreFree(domain) && Polynomial.Degree(form.Score, Variables.Position(d)) <= 1;
        if (isGaussian)
        {
            return Gaussian();
        }

        return d <= 2 ? Tabulated() : Annealed();
    }

    /// <summary>
    /// A linear score is s(x) = s(0) − P x, so the density is the Gaussian with mean P⁻¹s(0) and covariance P⁻¹.
    /// </summary>
    private SteadyResult Gaussian()
    {
        var x = Variables.Position(d);
        var origin = (x, new double[d]);
        var slope = Matrix<double>.Build.Dense(d, d, Derivative.Jacobian(form.Score, x).Evaluate(origin));
        var precision = -(slope + slope.Transpose()) / 2;

        // P must be positive definite. It is scaled to a diagonal of ones, so that the test is free of units.
        var units = Matrix<double>.Build.DenseOfDiagonalVector(precision.Diagonal().Map(entry => 1 / Math.Sqrt(entry)));
        var correlations = units * precision * units;
        if (!correlations.ForAll(double.IsFinite) || correlations.Evd(Symmetricity.Symmetric).D[0, 0] < 1e-12)
        {
            throw Landscape.NotIntegrable("it does not fall off in every direction");
        }

        var covariance = precision.Inverse();
        var mean = covariance * Vector<double>.Build.DenseOfArray(form.Score.Evaluate(origin));
        var archive = new Archive();
        var law = Distribution.Gaussian(mean.ToArray(), covariance.ToRowArrays());
        archive.Distributions[SteadyField.FormulaName] = law;
        string note = "The equation is linear, so its steady state is a Gaussian.";
        return new(archive, new Measurement(0, 0), Instrument.Residual, [note]);
    }

    /// <summary>In one or two dimensions, quadrature finds the constant.</summary>
    private SteadyResult Tabulated()
    {
        var law = new FormulaDensity(form.LogDensity, isLogarithm: true, domain);
        var archive = new Archive();
        archive.Distributions[SteadyField.FormulaName] = law;

        // A relative error ε of the constant is a total variation of ε/2.
        double error = law.RelativeError;
        string[] notes = [Kind, .. ConstantNote(new(law.LogMass, error))];
        return new(archive, new Measurement(error / 2, error / 4), Instrument.Quadrature, notes);
    }

    /// <summary>
    /// The note that gives log Z, if any. The integral means something only if the formula is the user's.
    /// </summary>
    private string[] ConstantNote(Measurement logIntegral)
    {
        var terms = task.Problem.Equation.Terms;
        bool hasOtherTerms = terms.Any(term => term is not (PotentialTerm or DiffusionTerm or NoiseTerm));
        if (hasOtherTerms || task.Dynamics.Diffusion!.Values is not [_])
        {
            return [];
        }

        double value = logIntegral.Value;
        double error = logIntegral.StandardError;
        return [Invariant($"The density is exp(−V/D)/Z, with log Z = {value:G7} ± {error:0e0}.")];
    }

    /// <summary>In more dimensions, independent runs of annealing find the constant and a pool of draws.</summary>
    private SteadyResult Annealed()
    {
        // A run has about 40,000 coordinates, but at least four points for each variable, which its metric needs.
        int count = (int)(task.Effort * Math.Clamp(40_000 / d, Math.Max(1024, 4 * d), Math.Max(4096, 4 * d)));
        var (start, moves) = BestStart(count / 2);
        var runs = new Annealing[Runs];
        Workers.For(Runs, run =>
            runs[run] = Annealing.Run(moves, start, count, task.Key.Split(run), task.Cancellation)
        );

        // The fit sees only the first half of the runs, so that the second can measure the integral without flattery.
        double[] pool = [.. runs.SelectMany(run => run.Points)];
        var law = Prepared(pool, runs.Average(run => run.Step));
        double[] early = [.. pool];
        for (int round = 0; round < MixingRounds; round++)
        {
            task.Cancellation.ThrowIfCancellationRequested();
            law.Mix(pool, task.Key.Split("mixing").Split(round));
        }

        RefuseSpreading(early, pool);
        double[][] parts = [.. pool.Chunk(count * d)];
        var annealed = Measurement.Of([.. runs.Select(run => run.LogIntegral)]);
        var bridged = Bridged(law, parts, annealed.Value);
        var logIntegral = bridged.StandardError < annealed.StandardError ? bridged : annealed;
        var archive = new Archive();
        law.WriteTo(archive, logIntegral.Value);
        double error = Math.Min(1, logIntegral.StandardError / 2 + Disagreement(parts, pool));
        string method = $"The constant and the weights of the wells come from {Runs} independent annealing runs.";
        string[] notes = [Kind, method, .. ConstantNote(logIntegral)];
        return new(archive, new Measurement(error, error / 3), Instrument.Repeats, notes);
    }

    /// <summary>
    /// A start that misses mass finds too small an integral, so the larger wins. If they agree, the steadier does.
    /// </summary>
    private (Distribution Start, HamiltonianMoves Moves) BestStart(int count)
    {
        var candidates = Array.ConvertAll(Basins.Starts(form, domain), start =>
            (Start: start, Moves: new HamiltonianMoves(form.LogDensity, form.Score, domain, start))
        );
        if (candidates is not [var peaks, var wide])
        {
            return candidates[0];
        }

        Measurement Trial(Distribution start, HamiltonianMoves moves)
        {
            var integrals = new double[3];
            Workers.For(integrals.Length, run =>
            {
                var key = task.Key.Split("trial").Split(run);
                integrals[run] = Annealing.Run(moves, start, count, key, task.Cancellation).LogIntegral;
            });
            return Measurement.Of(integrals);
        }

        var first = Trial(peaks.Start, peaks.Moves);
        var second = Trial(wide.Start, wide.Moves);
        double standardError = double.Hypot(first.StandardError, second.StandardError);
        bool differ = Math.Abs(second.Value - first.Value) > 3 * standardError;
        bool isWideBetter = differ ? second.Value > first.Value : second.StandardError < first.StandardError;
        return isWideBetter ? wide : peaks;
    }

    /// <summary>The law that draws from a pool, with a proposal that is fitted to the pool's first half.</summary>
    private GibbsLaw Prepared(double[] pool, double step)
    {
        double[] half = SteadyFit.Shuffled(pool[..(pool.Length / 2)], d, task.Key);
        var shape = SteadyFit.FormOf(task, half);
        return new(form.LogDensity, form.Score, shape)
        {
            Pool = pool,
            Step = step,
            Metric = new HamiltonianMoves(form.LogDensity, form.Score, domain).Metric(pool, 1),
            Proposal = DensityFit.Run(half, shape, task.Key, task.Cancellation),
        };
    }

    /// <summary>
    /// The log integral by bridge sampling between the proposal and each run that the fit has not seen.
    /// </summary>
    private Measurement Bridged(GibbsLaw law, double[][] runs, double guess)
    {
        List<double> estimates = [];
        for (int run = Runs / 2; run < runs.Length; run++)
        {
            double[] proposals = law.Proposal.SampleFlat(runs[run].Length / d, task.Key.Split("bridge").Split(run));
            estimates.Add(BridgeSampling.LogIntegral(law.LogRatios(proposals), law.LogRatios(runs[run]), guess));
        }

        return Measurement.Of([.. estimates]);
    }

    /// <summary>The largest standard error, from run to run, of the mass below a quartile of some variable.</summary>
    private double Disagreement(double[][] runs, double[] pool)
    {
        double OfVariable(int variable)
        {
            double[] all = new WeightedPoints(pool, d).Column(variable);
            double[][] columns = [.. all.Chunk(all.Length / runs.Length)];
            double ErrorBelow(double level)
            {
                double[] shares = [.. columns.Select(column => (double)column.Count(x => x < level) / column.Length)];
                return Measurement.Of(shares).StandardError;
            }

            double[] quartiles = [all.LowerQuartile(), all.Median(), all.UpperQuartile()];
            return quartiles.Max(ErrorBelow);
        }

        return Enumerable.Range(0, d).Max(OfVariable);
    }

    /// <summary>Chains on a density that falls off too slowly never settle, but drift apart.</summary>
    private void RefuseSpreading(double[] early, double[] late)
    {
        var before = new WeightedPoints(early, d);
        var after = new WeightedPoints(late, d);
        bool HasSpread(int variable)
        {
            double first = before.Column(variable).InterquartileRange();
            double last = after.Column(variable).InterquartileRange();

            // A quartile may also leap from one well to another, which the standard deviation allows for.
            return last > 1.5 * first && last > first + before.Column(variable).StandardDeviation();
        }

        if (Enumerable.Range(0, d).Any(HasSpread))
        {
            throw Landscape.NotIntegrable("draws from it never settle");
        }
    }
}
