namespace Scvm;

/// <summary>
/// Any law with light tails on a domain: draws behind a wall are rejected, and the density is summed over periodic
/// copies.
/// </summary>
internal sealed class ConfinedLaw : Distribution
{
    private const int CountingDraws = 1 << 18;
    private const int MostCopies = 400;
    private readonly Distribution free;
    private readonly Boundary[] domain;
    private readonly double keptMass;
    private readonly string[] wallNotes;

    public ConfinedLaw(Distribution free, Boundary[] domain)
        : base(free.Dimension)
    {
        this.free = free;
        this.domain = domain;
        keptMass = domain.Any(boundary => boundary.HasWall) ? EstimateKeptMass() : 1;
        wallNotes = Confinement.Report(keptMass);
    }

    internal override int UniformCount => free.UniformCount;

    internal override IReadOnlyList<string> Notes => [.. free.Notes, .. wallNotes];

    internal override DistributionData ToData() => free.ToData().Within(domain);

    internal override Expr LogDensityAt(Expr x)
    {
        Expr NearMean(Boundary boundary, int j) =>
            boundary.IsPeriodic ? free.Mean[j] + Confinement.Nearest(x[j] - free.Mean[j], boundary.Length) : x[j];
        var nearest = domain.Any(boundary => boundary.IsPeriodic) ? Expr.Stack([.. domain.Select(NearMean)]) : x;
        Expr[] copies = [.. Shifts().Select(shift => free.LogDensityAt(nearest + Expr.Vector(shift)))];
        return Confinement.Mask(domain, x, Confinement.LogSum(Expr.Stack(copies)) - Math.Log(keptMass));
    }

    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        free.Place(uniforms, point);
        if (!Confinement.Admits(domain, point))
        {
            // The redraws are keyed by the first uniform, so the point stays a function of its uniforms.
            var stream = new RandomKey(BitConverter.DoubleToInt64Bits(uniforms[0])).Open();
            Span<double> scratch = stackalloc double[uniforms.Length];
            do
            {
                free.PlaceRandomly(ref stream, scratch, point);
            } while (!Confinement.Admits(domain, point));
        }

        for (int j = 0; j < point.Length; j++)
        {
            point[j] = Confinement.Wrap(domain[j], point[j]);
        }
    }

    private protected override Distribution Confine(Boundary[] domain) =>
        domain.SequenceEqual(this.domain) ? this : free.Restrict(domain);

    /// <summary>The fraction of balanced draws that lie between the walls.</summary>
    private double EstimateKeptMass()
    {
        const int Batch = 1 << 14;
        var points = new double[Batch * Dimension];
        int batches = Math.Max(1, CountingDraws / Batch / Math.Max(1, Dimension / 2));
        int inside = 0;
        for (int batch = 0; batch < batches; batch++)
        {
            free.Draw(points, new RandomKey(batch));
            for (int i = 0; i < Batch; i++)
            {
                inside += Confinement.Admits(domain, points.AsSpan(i * Dimension, Dimension)) ? 1 : 0;
            }
        }

        return inside / (double)(batches * Batch);
    }

    /// <summary>The whole periods by which a point near the mean can move and still meet mass.</summary>
    private List<double[]> Shifts()
    {
        // The list starts with one shift of no coordinates, and each variable extends every shift by its own turns.
        List<double[]> shifts = [Array.Empty<double>()];
        for (int j = 0; j < Dimension; j++)
        {
            double period = domain[j].IsPeriodic ? domain[j].Length : 0;
            double mostTurns = period > 0 ? Math.Floor(Reach(j) / period + 0.5) : 0;
            if (!(shifts.Count * (2 * mostTurns + 1) <= MostCopies))
            {
                throw new InputException(
                    "The distribution winds round its periodic variables too many times. "
                        + "Narrow it, or give it a diagonal covariance."
                );
            }

            var turns = Enumerable.Range(-(int)mostTurns, 2 * (int)mostTurns + 1);
            shifts = [.. shifts.SelectMany(shift => turns.Select(turn => (double[])[.. shift, turn * period]))];
        }

        return shifts;
    }

    /// <summary>How far from the mean there is still mass, along an axis.</summary>
    private double Reach(int axis)
    {
        if (free is not GaussianMixture mixture)
        {
            return Confinement.Reach * Math.Sqrt(free.Covariance[axis][axis]);
        }

        double ReachOfComponent(double mean, int k) =>
            Math.Abs(mean - free.Mean[axis]) + Confinement.Reach * Math.Sqrt(mixture.ShapeOf(k)[axis, axis]);
        return mixture.Centres.Column(axis).Select(ReachOfComponent).Max();
    }
}
