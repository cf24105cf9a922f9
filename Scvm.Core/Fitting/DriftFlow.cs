using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// The flow of the drift alone, as a change of coordinates for a fit. A flow that stretches and folds leaves the mass
/// on curved sheets, which no fit follows well. Carried some way back along the drift, the same points are unfolded.
/// The change is one to one and its Jacobian is known, so a density that is fitted there is a density of the points.
/// </summary>
internal sealed class DriftFlow(Problem problem, Dynamics dynamics, StepPlan steps)
{
    private const double Tolerance = 1e-7;

    // So many points are followed at once. The arrays of more would pile up between collections of garbage.
    private const int ChunkSize = 512;

    // So many points choose how far back to go. They must gain this much in mean log likelihood to go back at all.
    private const int TrialPoints = 2048;
    private const double LeastGain = 0.05;

    // A fit copes with broad curvature better than with fine folds, so it goes back less far than suits one Gaussian.
    private const double SpanOfFit = 0.7;

    // Every density that is asked for needs the drift's divergence along a path, so that must be cheap.
    private const double MostDivergenceWork = 3e4;

    private readonly ConcurrentDictionary<Particle, Characteristics> compiled = new();
    private readonly Lazy<bool> canUnfold = new(() => CanUnfold(problem, dynamics));

    private int Dimension => problem.Dimension;

    /// <summary>
    /// The time to which a cloud is best carried back, and the cloud there. That time is its own if nothing is gained.
    /// </summary>
    public (double Time, double[] Cloud) Unfold(double[] cloud, double time)
    {
        if (canUnfold.Value && BestEarlierTime(cloud, time) is var earlier && earlier < time)
        {
            // Few points chose the time, so one of the many others may still come from infinity.
            double[] unfolded = Move(cloud, time, earlier);
            if (Spans.AreFinite(unfolded))
            {
                return (earlier, unfolded);
            }
        }

        return (time, cloud);
    }

    /// <summary>Points at another time, earlier or later. One that runs off to infinity is NaN.</summary>
    public double[] Move(double[] points, double from, double to) => Follow(new(Dimension), points, from, to);

    /// <summary>The same, with log |det| of the move's Jacobian at each point.</summary>
    public (double[] Points, double[] LogVolumes) MoveWithVolume(double[] points, double from, double to)
    {
        // The last entry of a particle is the change of its log density, which falls as its volume grows.
        var particle = new Particle(Dimension, HasDensity: true);
        double[] starts = [.. points.Chunk(Dimension).SelectMany(point => point.Append(0))];
        double[][] ends = Points.Rows(Follow(particle, starts, from, to), particle.Size);
        return ([.. ends.SelectMany(end => end[..Dimension])], [.. ends.Select(end => -end[Dimension])]);
    }

    /// <summary>The score of a density after the flow has carried it, from that at the points before.</summary>
    public double[] MoveScores(double[] points, double[] scores, double from, double to)
    {
        var particle = new Particle(Dimension, HasScore: true);
        var pairs = points.Chunk(Dimension).Zip(scores.Chunk(Dimension));
        double[] starts = [.. pairs.SelectMany(pair => pair.First.Concat(pair.Second))];
        return [.. Follow(particle, starts, from, to).Chunk(particle.Size).SelectMany(end => end[Dimension..])];
    }

    private static bool CanUnfold(Problem problem, Dynamics dynamics)
    {
        // The drift must be a smooth field by itself, which carries no point out of the domain or of a fit's maps.
        bool isFree = !problem.HasBoundary && !DensityForm.Joint(problem, dynamics).HasMultiplicativeNoise;
        if (!isFree || dynamics.IsMeanField || Traits.HasJump(dynamics))
        {
            return false;
        }

        // An affine flow bends nothing. A gradient flow does not fold, and backwards it often reaches infinity at once.
        if (Traits.IsAffine(problem, dynamics) || Jacobians.AtStart(problem, dynamics).All(Jacobians.IsSymmetric))
        {
            return false;
        }

        var divergence = Derivative.Div(dynamics.Drift, Variables.Position(problem.Dimension));
        return Work.Of(divergence, Precision.Bits64) <= MostDivergenceWork;
    }

    /// <summary>
    /// Goes back in ever longer strides, for as long as a single Gaussian there explains the points better. Too far
    /// back the noise is magnified along the directions that the flow contracts, and is folded in its turn.
    /// </summary>
    private double BestEarlierTime(double[] cloud, double time)
    {
        double[] points = cloud[..Math.Min(cloud.Length, TrialPoints * Dimension)];
        double first = GaussianLikelihood(points);
        double logVolume = 0;
        double bestGain = 0;
        double best = time;
        for (double span = problem.Time / steps.Steps; best > 0; span *= Math.Sqrt(2))
        {
            double next = Math.Max(0, time - span);
            (points, double[] logVolumes) = MoveWithVolume(points, best, next);
            logVolume += logVolumes.Average();
            double gain = GaussianLikelihood(points) + logVolume - first;
            if (!(gain > bestGain))
            {
                break;
            }

            bestGain = gain;
            best = next;
        }

        return bestGain > LeastGain ? time - SpanOfFit * (time - best) : time;
    }

    /// <summary>
    /// The mean log likelihood of the best Gaussian, −½ log det C up to a constant; NaN if there is none.
    /// </summary>
    private double GaussianLikelihood(double[] points)
    {
        if (!Spans.AreFinite(points))
        {
            return double.NaN;
        }

        try
        {
            var root = Covariances.Root(new WeightedPoints(points, Dimension).Moments().Covariance);
            return -root.Diagonal().Sum(Math.Log);
        }
        catch (NumericalException)
        {
            return double.NaN;
        }
    }

    private double[] Follow(Particle particle, double[] starts, double from, double to)
    {
        double longestStep = problem.Time / LocalStepControl.LeastSteps(problem, dynamics);
        var paths = compiled.GetOrAdd(particle, _ => new(dynamics.Drift, particle, steps.Scales, longestStep));
        var ends = new double[starts.Length];
        for (int first = 0; first < starts.Length; first += ChunkSize * particle.Size)
        {
            double[] chunk = starts[first..Math.Min(starts.Length, first + ChunkSize * particle.Size)];
            paths.Follow(chunk, from, to, Tolerance).Particles.CopyTo(ends, first);
        }

        return ends;
    }
}
