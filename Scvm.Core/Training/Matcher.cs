using System.Buffers;

namespace Scvm;

/// <summary>
/// The two halves of the paper's Algorithm 1, compiled for one model: following paths, and the gradient of the loss on
/// them.
/// </summary>
internal sealed class Matcher
{
    private readonly Model model;
    private readonly Team team;
    private readonly PointSource source;
    private readonly bool favoursTails;
    private readonly Particle particle;
    private readonly Kernel startKernel;
    private readonly Kernel gradientKernel;
    private readonly Lazy<Kernel> positionKernel;
    private readonly ITracer tracer;
    private readonly NonlocalTerms nonlocal;
    private readonly int batchSize;
    private readonly int timeCount;
    private readonly int probeSize;

    public Matcher(Plan plan, Objective objective)
    {
        var settings = plan.Settings;
        var dynamics = plan.Dynamics;
        int dimension = dynamics.Dimension;
        plan.Training.RequireAllParts();
        model = plan.MemberModel;
        team = plan.Team;
        source = plan.Training.Points;
        batchSize = settings.Batch;
        timeCount = settings.Times;
        Size = Kernel.SizeOf(model.Flow.Weights);

        // By parts, no score is carried. Without a score in the equation there is nothing to integrate.
        particle = Particle.For(dynamics);
        bool byParts = objective == Objective.Parts && particle.HasScore;
        particle = particle with { HasScore = particle.HasScore && !byParts };
        startKernel = CompileStarts();
        tracer = model.Flow.Forward(particle, settings.Tracing);
        positionKernel = new(CompilePositions);

        double? strength = KeyframeSlowdown.Strength(plan.Problem, dynamics, plan.Training.Loss);
        var residual = new Residual(plan.Problem, dynamics, model, particle, settings.Precision, strength);
        nonlocal = residual.NonlocalTerms;
        Expr[] probes = byParts && settings.Divergence == Divergence.Probes ? [Expr.Fresh(dimension)] : [];
        probeSize = Kernel.SizeOf(probes);

        // Means and interactions are estimated from the batch as it stands, so there all points must count alike.
        favoursTails = source.FavoursTails && model.Start.UniformCount == 1 && !nonlocal.AreEstimated;
        var importance = Expr.Fresh(1);
        var sums = GradientAndLoss(plan.Training.Loss, residual, byParts, favoursTails ? importance : 1, probes);
        var signature = new Signature
        {
            Shared = model.Flow.Weights,
            PerGroup = nonlocal.PerGroup,
            PerPoint = [.. nonlocal.PerPoint, importance, .. probes],
            Sums = sums,
        };
        gradientKernel = new(signature, settings.Precision);
    }

    /// <summary>The number of weights. An array of them may be longer.</summary>
    public int Size { get; }

    /// <summary>
    /// Whether a step neither talks to other processes nor calls a drift that is code, so that any thread may take it.
    /// </summary>
    public bool IsSelfContained => team.Size == 1 && !nonlocal.AreEstimated;

    /// <summary>
    /// Draws one phase from each of L equal strata and B starting points, and follows this process's part of them.
    /// The result takes over <paramref name="buffers"/> if they came from here.
    /// </summary>
    public Paths Sample(double[] weights, int substeps, BatchKey key, Paths? buffers = null)
    {
        int dimension = particle.Dimension;
        var (first, count) = team.Share(batchSize);
        var paths = buffers?.Source == this ? buffers : NewPaths(count);

        // The whole batch is drawn in every process: first its points, then their importances.
        var draws = ArrayPool<double>.Shared.Rent(batchSize * (dimension + 1));
        Draw(draws.AsMemory(0, batchSize * dimension), draws.AsSpan(batchSize * dimension, batchSize), key);
        source.DrawPhases(paths.Phases, key.Own.Split("times"));
        for (int i = 0; i < timeCount; i++)
        {
            Array.Copy(draws, batchSize * dimension + first, paths.Importances, i * count, count);
        }

        // This process's points move to the front, where the kernel reads them.
        Array.Copy(draws, first * dimension, draws, 0, count * dimension);
        startKernel.Run([], Groups.One(count), [draws], [paths.Starts]);
        ArrayPool<double>.Shared.Return(draws);

        var signs = new RandomSigns(key.Own.Split("path probes"), first);
        tracer.Trace(weights, paths.Starts, paths.Phases, paths.Particles, substeps, signs);
        return paths;
    }

    /// <summary>Writes the gradient by the weights, and after it the loss.</summary>
    public void Differentiate(double[] weights, Paths paths, RandomKey key, double[] result)
    {
        var (groups, inputs) = Inputs(paths, key);
        var probes = ArrayPool<double>.Shared.Rent(timeCount * groups.Points * probeSize);
        var signs = new RandomSigns(key.Split("loss probes"), team.Share(batchSize).First);
        signs.Fill(probes, groups, probeSize);
        inputs = probeSize > 0 ? [.. inputs, paths.Importances, probes] : [.. inputs, paths.Importances];
        gradientKernel.Run(weights, groups, inputs, [], result);
        ArrayPool<double>.Shared.Return(probes);

        // The kernel sums over this process's particles, and the mean is over those of all processes.
        Spans.Scale(result.AsSpan(0, Size + 1), 1.0 / timeCount / batchSize);
        team.Sum(result, Size + 1);
    }

    /// <summary>The mean error of the paths' positions in the frame's units, judged by doubling the steps.</summary>
    public double PathError(double[] weights, int substeps, RandomKey key)
    {
        double[] coarse = Sample(weights, substeps, BatchKey.Alone(key)).Particles;
        double[] fine = Sample(weights, 2 * substeps, BatchKey.Alone(key)).Particles;
        double[] total = [0];
        for (int k = 0; k < fine.Length; k++)
        {
            bool isPosition = k % particle.Size < particle.Dimension;
            total[0] += isPosition ? Math.Abs(fine[k] - coarse[k]) : 0;
        }

        team.Sum(total, 1);
        return total[0] / timeCount / batchSize / particle.Dimension;
    }

    /// <summary>Where the particles are in the equation's coordinates, as times × particles × coordinates.</summary>
    public double[][][] Positions(Paths paths)
    {
        int count = team.Share(batchSize).Count;
        var positions = new double[timeCount * count * particle.Dimension];
        positionKernel.Value.Run([], new(timeCount, count, paths.Phases), [paths.Particles], [positions]);
        return [.. Points.Rows(positions, particle.Dimension).Chunk(count)];
    }

    /// <summary>One particle's part of the gradient by each weight, and last its part of the loss.</summary>
    private Expr[] GradientAndLoss(MatchingLoss loss, Residual residual, bool byParts, Expr importance, Expr[] probes)
    {
        var weight = loss.Weight(residual);
        double robustFrom = loss.IsRobust ? particle.Dimension : double.PositiveInfinity;
        var (value, gradient) = byParts
            ? residual.ByParts(weight, importance, probes.FirstOrDefault())
            : residual.Direct(weight, importance, robustFrom, loss.HoldsStarts);
        foreach (var term in loss.FurtherTerms(model).Select(nonlocal.Localise))
        {
            var slopes = Derivative.Reverse(term, model.Flow.Weights, importance);
            gradient = [.. gradient.Zip(slopes, (sum, slope) => sum + slope)];
            value += importance * term;
        }

        return [.. gradient, value];
    }

    private Kernel CompileStarts()
    {
        var signature = new Signature
        {
            PerPoint = [Variables.Position(particle.Dimension)],
            Outputs = [model.StartingParticle(particle)],
        };
        return new(signature, Precision.Bits64);
    }

    private Kernel CompilePositions()
    {
        var signature = new Signature
        {
            PerGroup = [Clock.Phase],
            PerPoint = [particle.Variable],
            Outputs = [model.Frame.Position.Substitute(model.Frame.Local, particle.Position)],
        };
        return new(signature, Precision.Bits64);
    }

    private Paths NewPaths(int count) =>
        new(
            this,
            Phases: new double[timeCount],
            Starts: new double[count * particle.Size],
            Particles: new double[timeCount * count * particle.Size],
            Importances: new double[timeCount * count]
        );

    private void Draw(Memory<double> points, Span<double> importances, BatchKey key)
    {
        if (favoursTails)
        {
            PointSource.DrawTailHeavy(model.Start, points, importances, key);
            return;
        }

        source.Draw(model.Start, points, key);
        importances.Fill(1);
    }

    /// <summary>The particles, and whatever is estimated from them. Estimates use every process's particles.</summary>
    private (Groups Groups, double[][] Inputs) Inputs(Paths paths, RandomKey key)
    {
        int count = team.Share(batchSize).Count;
        if (!nonlocal.AreEstimated)
        {
            return (new(timeCount, count, paths.Phases), [paths.Particles]);
        }

        var everyParticle = team.Gather(paths.Particles, timeCount, batchSize);
        var wholeBatch = new Groups(timeCount, batchSize, paths.Phases);
        var (groups, inputs) = nonlocal.Estimate(wholeBatch, everyParticle, key.Split("forces"));
        return (groups with { Points = count }, [.. inputs.Select(input => team.Keep(input, timeCount, batchSize))]);
    }
}

/// <summary>The particles of one step.</summary>
/// <param name="Source">The matcher that followed them.</param>
/// <param name="Phases">The sampled phases.</param>
/// <param name="Starts">The particles at phase 0.</param>
/// <param name="Particles">The particles at each sampled phase, as phases × particles × entries.</param>
/// <param name="Importances">How much each counts in the loss, as phases × particles.</param>
internal sealed record Paths(
    Matcher Source,
    double[] Phases,
    double[] Starts,
    double[] Particles,
    double[] Importances
);
