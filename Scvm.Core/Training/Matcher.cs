using System.Buffers;

namespace Scvm;

/// <summary>The two halves of the paper's Algorithm 1, compiled for one model: following paths, and the gradient of the loss on them.</summary>
internal sealed class Matcher
{
    private readonly Model model;
    private readonly Settings settings;
    private readonly Particle particle;
    private readonly Kernel launch, gradient;
    private readonly ITracer tracer;
    private readonly Forces forces;
    private readonly int probeSize;

    public Matcher(Problem problem, Dynamics dynamics, Model model, Settings settings, Objective objective)
    {
        (this.model, this.settings, int d) = (model, settings, problem.Dimension);
        bool byParts = objective == Objective.Parts && dynamics.Diffusion is not null;
        particle = new(d, HasScore: !byParts && (dynamics.Diffusion ?? dynamics.General) is not null, HasDensity: dynamics.NeedsDensity);
        launch = new(new() { PerPoint = [Variables.Position(d)], Outputs = [model.Launched(particle)] }, Precision.Bits64);
        tracer = model.Flow.Forward(particle, settings.Tracing);

        var residual = new Residual(problem, dynamics, model, particle, settings.Precision);
        Expr[] probes = byParts && settings.Divergence == Divergence.Probes ? [Expr.Fresh(d)] : [];

        // The default weight follows the KL bound where diffusion is strong, and favours early phases, on which later ones depend.
        // A carried score is now and then far off, and the robust loss does not let those few particles decide.
        bool isPaper = settings.Recipe == Recipe.Paper;
        var weight = isPaper ? 1 / Expr.Pow(model.Frame.Clock.Pace, 2) : Expr.Exp(-Tune.Get("causal", 1.5) * Clock.Phase) / (1 + Tune.Get("fb", 1) * Expr.Mean(residual.Feedback));
        var (loss, slopes) = byParts ? residual.ByParts(weight, probes.FirstOrDefault()) : residual.Direct(weight, isPaper ? double.PositiveInfinity : Tune.Get("huber", 1) * d);
        (forces, probeSize) = (residual.Forces, Kernel.SizeOf(probes));
        Expr[] sums = [.. slopes, loss];
        gradient = new(new() { Shared = model.Flow.Weights, PerGroup = forces.PerGroup, PerPoint = [.. forces.PerPoint, .. probes], Sums = sums }, settings.Precision);
    }

    /// <summary>
    /// Draws one phase from each of L equal strata and B balanced starting points, and follows this process's share of them.
    /// The result takes over <paramref name="buffers"/> if they came from here.
    /// </summary>
    public Paths Sample(double[] weights, int substeps, RandomKey key, Paths? buffers = null)
    {
        var (first, count) = Team.Current.Share(settings.Batch);
        var paths = buffers?.Source == this
            ? buffers
            : new(this, new double[settings.Times], new double[count * particle.Size], new double[settings.Times * count * particle.Size]);
        var stream = key.Split("times").Open();
        for (int i = 0; i < settings.Times; i++)
        {
            paths.Phases[i] = (i + stream.NextUniform()) / settings.Times;
        }

        int size = settings.Batch * particle.Dimension;
        var points = ArrayPool<double>.Shared.Rent(size);
        if (settings.Recipe == Recipe.Paper)
        {
            model.Start.SampleFlat(0, settings.Batch, key.Split("points")).CopyTo(points, 0);
        }
        else
        {
            model.Start.Draw(points.AsSpan(0, size), key.Split("points"));
        }

        Array.Copy(points, first * particle.Dimension, points, 0, count * particle.Dimension);
        launch.Run([], Groups.One(count), [points], [paths.Starts]);
        ArrayPool<double>.Shared.Return(points);
        tracer.Trace(weights, paths.Starts, paths.Phases, paths.Particles, substeps, new(key.Split("path probes"), first));
        return paths;
    }

    /// <summary>Writes the gradient by the weights, and after it the loss.</summary>
    public void Differentiate(double[] weights, Paths paths, RandomKey key, double[] result)
    {
        var (team, times, batch) = (Team.Current, settings.Times, settings.Batch);
        var (first, count) = team.Share(batch);
        var (groups, inputs) = (new Groups(times, count, paths.Phases), new[] { paths.Particles });
        if (forces.AreEstimated)
        {
            var whole = forces.Estimate(groups with { Points = batch }, team.Gather(paths.Particles, times, batch), key.Split("forces"));
            (groups, inputs) = (whole.Groups with { Points = count }, [.. whole.Inputs.Select(input => team.Keep(input, times, batch))]);
        }

        var probes = ArrayPool<double>.Shared.Rent(times * count * probeSize);
        new Probes(key.Split("loss probes"), first).Fill(probes, groups, probeSize);
        gradient.Run(weights, groups, probeSize > 0 ? [.. inputs, probes] : inputs, [], result);
        ArrayPool<double>.Shared.Return(probes);
        Spans.Scale(result.AsSpan(0, weights.Length + 1), 1.0 / times / batch);
        team.Sum(result, weights.Length + 1);
    }

    /// <summary>The mean error of the paths' positions in the frame's units, judged by doubling the steps.</summary>
    public double StepError(double[] weights, int substeps, RandomKey key)
    {
        var (coarse, fine) = (Sample(weights, substeps, key), Sample(weights, 2 * substeps, key));
        double[] total = [0];
        for (int k = 0; k < fine.Particles.Length; k++)
        {
            total[0] += k % particle.Size < particle.Dimension ? Math.Abs(fine.Particles[k] - coarse.Particles[k]) : 0;
        }

        Team.Current.Sum(total, 1);
        return total[0] / settings.Times / settings.Batch / particle.Dimension;
    }
}

/// <summary>The particles of one step, at phase 0 and at each sampled phase.</summary>
internal sealed record Paths(Matcher Source, double[] Phases, double[] Starts, double[] Particles);
