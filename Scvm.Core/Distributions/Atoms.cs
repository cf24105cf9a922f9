namespace Scvm;

/// <summary>Mass at one point or at several. It can be drawn from, but has no density.</summary>
internal sealed class Atoms(WeightedPoints atoms, params string[] notes) : Distribution(atoms.Dimension)
{
    /// <inheritdoc cref="DistributionData.Origin"/>
    public string? Origin { get; init; }

    internal override bool HasDensity => false;

    internal override double[]? Atom => atoms.Count == 1 ? [.. atoms.Flat] : null;

    internal override int UniformCount => 1;

    internal override DistributionData ToData() =>
        new(atoms.Count == 1 ? "point" : "points", Dimension, atoms.Arrays) { Notes = notes, Origin = Origin };

    internal override Expr LogDensityAt(Expr x)
    {
        if (atoms.Count == 1)
        {
            throw new InputException("A point has no density or score. Use a narrow Gaussian instead.");
        }

        throw new InputException(
            "Points with bandwidth 0 have no density or score. Give a bandwidth above 0, or leave it out."
        );
    }

    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        double uniform = uniforms[0];
        atoms[atoms.Pick(ref uniform)].CopyTo(point);
    }

    private protected override Distribution Confine(Boundary[] domain)
    {
        double[] weights = [.. atoms.Weights.Select((weight, k) => Confinement.Admits(domain, atoms[k]) ? weight : 0)];
        double[] wrapped = [.. atoms.Flat.Select((x, i) => Confinement.Wrap(domain[i % Dimension], x))];
        bool keepsAll = weights.SequenceEqual(atoms.Weights);
        if (keepsAll && wrapped.SequenceEqual(atoms.Flat))
        {
            return this;
        }

        string[] wallNotes = Confinement.Report(weights.Sum());
        return new Atoms(new(wrapped, Dimension, weights), [.. notes, .. wallNotes]) { Origin = Origin };
    }

    private protected override (double[] Mean, double[][] Covariance) ComputeMoments() => atoms.Moments();
}
