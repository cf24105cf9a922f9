using System.Runtime.CompilerServices;
using MathNet.Numerics.Distributions;

namespace Scvm;

/// <summary>
/// Gaussians with diagonal covariances on a domain. Each is a product of truncated or wrapped normals, so all is exact.
/// </summary>
internal sealed class ConfinedMixture : Distribution
{
    private readonly GaussianMixture free;
    private readonly Boundary[] domain;

    // The centres, weighted by the mass that each component has between the walls.
    private readonly WeightedPoints components;
    private readonly double keptMass;
    private readonly string[] wallNotes;

    // Each coordinate of each component has a probability of lying below the lower wall, and between the walls.
    private readonly (double Below, double Between)[] probabilities;

    public ConfinedMixture(GaussianMixture free, Boundary[] domain)
        : base(free.Dimension)
    {
        this.free = free;
        this.domain = domain;
        probabilities = new (double, double)[free.Centres.Flat.Length];
        double[] weights = [.. free.Centres.Weights];
        for (int k = 0; k < weights.Length; k++)
        {
            for (int j = 0; j < Dimension; j++)
            {
                var probability = Probabilities(domain[j], free.Centres[k][j], free.ShapeOf(k).Deviations[j]);
                probabilities[k * Dimension + j] = probability;
                weights[k] *= probability.Between;
            }
        }

        keptMass = weights.Sum();
        wallNotes = Confinement.Report(keptMass);
        components = new(free.Centres.Flat, Dimension, weights);
    }

    internal override IReadOnlyList<string> Notes => [.. free.Notes, .. wallNotes];

    internal override DistributionData ToData() => free.ToData().Within(domain);

    internal override Expr LogDensityAt(Expr x)
    {
        var logDensity = domain.Any(boundary => boundary.IsPeriodic) ? WrappedLogDensity(x) : free.LogDensityAt(x);
        return Confinement.Mask(domain, x, logDensity - Math.Log(keptMass));
    }

    /// <summary>Picks a component, and inverts each coordinate's distribution function between the walls.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double first = uniforms[0];
        int component = components.Pick(ref first);
        double[] deviations = free.ShapeOf(component).Deviations;
        for (int j = 0; j < point.Length; j++)
        {
            var (below, between) = probabilities[component * Dimension + j];
            double level = Math.Clamp(below + between * (j == 0 ? first : uniforms[j]), 1e-300, 1 - 1e-16);
            point[j] = domain[j].Fold(components[component][j] + deviations[j] * RandomStream.NormalQuantile(level));
        }
    }

    private protected override Distribution Confine(Boundary[] domain) =>
        domain.SequenceEqual(this.domain) ? this : free.Restrict(domain);

    private static (double Below, double Between) Probabilities(Boundary boundary, double mean, double deviation)
    {
        double Below(double x) => Normal.CDF(mean, deviation, x);
        return boundary.HasWall ? (Below(boundary.Min), Below(boundary.Max) - Below(boundary.Min)) : (0, 1);
    }

    /// <summary>
    /// log Σₖ wₖ Πⱼ Σₙ N(xⱼ + n·periodⱼ; meanₖⱼ, σₖⱼ²). The vectors here have one entry per component k.
    /// </summary>
    private Expr WrappedLogDensity(Expr x)
    {
        var terms = Expr.Vector([.. free.Centres.Weights.Select(weight => Math.Log(Math.Max(weight, 1e-300)))]);
        for (int j = 0; j < Dimension; j++)
        {
            double period = domain[j].IsPeriodic ? domain[j].Length : double.PositiveInfinity;
            double DeviationOf(int k) => Math.Min(free.ShapeOf(k).Deviations[j], Confinement.FlatDeviation * period);
            double[] deviations = [.. Enumerable.Range(0, components.Count).Select(DeviationOf)];
            Expr deviation = Expr.Vector(deviations);
            Expr gap = x[j] - Expr.Vector(components.Column(j));
            Expr copies = 1;
            var z = (domain[j].IsPeriodic ? Confinement.Nearest(gap, period) : gap) * (1 / deviation);

            // Relative to the nearest copy every other one is at most 1, so nothing overflows.
            double reach = domain[j].IsPeriodic ? Confinement.Reach * deviations.Max() : 0;
            for (int turns = 1; (turns - 1) * period < reach; turns++)
            {
                var shift = turns * period / deviation;
                copies += Expr.Exp(-shift * (0.5 * shift + z)) + Expr.Exp(-shift * (0.5 * shift - z));
            }

            terms += Expr.Log(copies) - 0.5 * z * z - Expr.Log(Math.Sqrt(2 * Math.PI) * deviation);
        }

        return Expr.LogSumExp(terms);
    }
}
