using static System.FormattableString;

namespace Scvm;

/// <summary>
/// The uniform law on a box, perhaps after some diffusion. What diffuses into a wall is reflected, as the heat equation
/// has it.
/// </summary>
internal sealed class UniformBox : Distribution
{
    private const int MostTurns = 50;
    private readonly double[] min;
    private readonly double[] max;
    private readonly double[] variances;
    private readonly Boundary[] domain;
    private readonly Side[] sides;
    private readonly string[] wallNotes;

    public UniformBox(double[] min, double[] max, double[] variances, Boundary[] domain)
        : base(Limits.CheckDimension(min.Length))
    {
        this.min = Require.Finite(min, "min");
        this.max = Require.Finite(max, "max", Dimension);
        this.domain = domain;
        this.variances = Require.Finite(variances, "variances of the blur", Dimension);
        sides = [.. Enumerable.Range(0, Dimension).Select(SideOf)];
        var keptFractions = sides.Select((side, j) => Math.Max(side.Width, 0) / (max[j] - min[j]));
        wallNotes = Confinement.Report(keptFractions.Aggregate((product, fraction) => product * fraction));

        // A blurred point takes a second uniform for each coordinate's Gaussian step.
        UniformCount = sides.Any(side => side.Deviation > 0) ? 2 * Dimension : Dimension;
    }

    internal override int UniformCount { get; }

    internal override IReadOnlyList<string> Notes => wallNotes;

    public static Distribution Rebuild(DistributionData data) =>
        Uniform(data.Take("min", data.Dimension), data.Take("max")).Blur(data.Take("blur", data.Dimension));

    internal override DistributionData ToData() =>
        new DistributionData("uniform", Dimension, ("min", min), ("max", max), ("blur", variances)).Within(domain);

    internal override Distribution Blur(double[] variances) =>
        new UniformBox(min, max, [.. this.variances.Zip(variances, (a, b) => a + b)], domain);

    /// <summary>The density is a product over the axes. A blurred axis sums over its interval's images.</summary>
    internal override Expr LogDensityAt(Expr x)
    {
        Expr logDensity = -sides.Sum(side => Math.Log(side.Width));
        var copies = new List<(int Axis, Expr Gap)>();
        foreach (var (j, side) in sides.Index().Where(pair => !pair.Item.IsFlat))
        {
            var gap = domain[j].IsPeriodic ? Confinement.Nearest(x[j] - side.Centre, side.Period) : x[j] - side.Centre;
            if (side.Deviation > 0)
            {
                copies.AddRange(side.Images().Select(image => (j, gap - image)));
            }
            else if (domain[j].IsPeriodic)
            {
                // An interval that is longer than the period covers a point several times.
                var turnsBelow = Expr.Floor((gap + side.Width / 2) / side.Period);
                var turnsAbove = Expr.Floor((side.Width / 2 - gap) / side.Period);
                logDensity += Expr.Log(turnsBelow + turnsAbove + 1);
            }
        }

        if (copies.Count > 0)
        {
            logDensity += LogBlurredMass(copies);
        }

        return Confinement.Mask([.. sides.Select(side => side.Support)], x, logDensity);
    }

    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point)
    {
        for (int j = 0; j < point.Length; j++)
        {
            var side = sides[j];
            double blur =
                side.Deviation > 0 ? side.Deviation * RandomStream.NormalQuantile(uniforms[Dimension + j]) : 0;
            point[j] = domain[j].Fold(side.Low + side.Width * uniforms[j] + blur);
        }
    }

    private protected override Distribution Confine(Boundary[] domain) => new UniformBox(min, max, variances, domain);

    private protected override (double[] Mean, double[][] Covariance) ComputeMoments()
    {
        var drawn = sides.Any(side => side.Folds) ? base.ComputeMoments() : default;
        double Variance(int j) =>
            sides[j].Folds
                ? drawn.Covariance[j][j]
                : Math.Pow(sides[j].Width, 2) / 12 + Math.Pow(sides[j].Deviation, 2);
        double[] mean = [.. sides.Select((side, j) => side.Folds ? drawn.Mean[j] : side.Centre)];
        double[][] covariance = [.. sides.Select((_, i) => sides.Select((_, j) => i == j ? Variance(j) : 0).ToArray())];
        return (mean, covariance);
    }

    /// <summary>
    /// log ½(erfc(|gap| − half) − erfc(|gap| + half)): the mass of a Gaussian that falls in an interval, in units of
    /// σ√2.
    /// </summary>
    private static Expr LogIntervalMass(Expr gap, Expr half)
    {
        // Abs has the slope 0 at 0, which would lose the curvature at the centre.
        var distance = Expr.IfPositive(gap, gap, -gap);
        Expr near = LogErfc(distance - half);
        Expr far = LogErfc(distance + half);
        return near + Expr.Log(0.5 - 0.5 * Expr.Exp(Expr.Min(far - near, -1e-7)));
    }

    // From 4 on, where powers of erfc would leave single precision, Laplace's continued fraction is good to 1e-9.
    private static Expr LogErfc(Expr u)
    {
        Expr isFar = u - 4;
        Expr large = Expr.IfPositive(isFar, u, 4);
        Expr fraction = large;
        for (int k = 8; k >= 1; k--)
        {
            fraction = large + 0.5 * k / fraction;
        }

        var far = -(large * large) - Expr.Log(Math.Sqrt(Math.PI) * fraction);
        var near = Expr.Log(Expr.Erfc(Expr.IfPositive(isFar, 4, u)));
        return Expr.IfPositive(isFar, far, near);
    }

    /// <summary>
    /// Σ over the axes of log Σ over that axis's images of the Gaussian mass that falls in the image.
    /// </summary>
    /// <param name="copies">For each image, its axis and the point's offset from its centre, in order of axis.</param>
    private Expr LogBlurredMass(List<(int Axis, Expr Gap)> copies)
    {
        Side[] blurred = [.. copies.Select(copy => sides[copy.Axis])];
        var gaps = Expr.Stack([.. copies.Select(copy => copy.Gap)]);
        var scales = Expr.Vector([.. blurred.Select(side => Math.Sqrt(0.5) / side.Deviation)]);
        var halfWidths = Expr.Vector([.. blurred.Select(side => Math.Sqrt(0.125) * side.Width / side.Deviation)]);
        var terms = LogIntervalMass(gaps * scales, halfWidths);

        var byAxis = copies.Index().GroupBy(copy => copy.Item.Axis);
        Expr[] logMasses = [.. byAxis.Select(axis => Expr.LogSumExp(terms.View(axis.First().Index, axis.Count())))];
        return Expr.Sum(Expr.Stack(logMasses));
    }

    private Side SideOf(int j)
    {
        var boundary = domain[j];
        if (!(min[j] < max[j] && double.IsFinite(max[j] - min[j])))
        {
            throw new InputException(
                "A uniform distribution's min must be below its max, "
                    + Invariant($"but in coordinate {j + 1} they are {min[j]} and {max[j]}.")
            );
        }

        if (boundary.IsPeriodic && max[j] - min[j] > MostTurns * boundary.Length)
        {
            throw new InputException(
                $"The uniform distribution winds round periodic variable {j + 1} more than {MostTurns} times. "
                    + "Give it that variable's range."
            );
        }

        var side = boundary.IsPeriodic
            ? new Side(min[j], max[j], 0, boundary)
            : new(Math.Max(min[j], boundary.Min), Math.Min(max[j], boundary.Max), 0, boundary);
        if (side.IsFlat)
        {
            return side;
        }

        double deviation = Math.Sqrt(Math.Max(variances[j], 0));
        return side with { Deviation = Math.Min(deviation, Confinement.FlatDeviation * side.Period) };
    }

    /// <summary>
    /// The box along one axis: its interval between the walls, and the standard deviation of its blur.
    /// </summary>
    private sealed record Side(double Low, double High, double Deviation, Boundary Boundary)
    {
        public double Width => High - Low;

        public double Centre => Low + Width / 2;

        /// <summary>The distance after which wrapping or reflecting repeats itself.</summary>
        public double Period => Boundary.IsPeriodic ? Boundary.Length : 2 * Boundary.Length;

        /// <summary>Whether it fills its variable's whole range, so that diffusion changes nothing.</summary>
        public bool IsFlat => Math.Abs(Width / Boundary.Length - 1) < 1e-12;

        /// <summary>Whether some mass is reflected or wrapped, so that the moments have no simple formula.</summary>
        public bool Folds => Boundary != Boundary.Free && (Deviation > 0 || Low < Boundary.Min || High > Boundary.Max);

        public Boundary Support => Boundary.IsPeriodic || Deviation > 0 ? Boundary : Boundary.Reflecting(Low, High);

        /// <summary>
        /// The centres of the interval and of its images in the walls or round the circle, measured from its own
        /// centre.
        /// </summary>
        public IEnumerable<double> Images()
        {
            double wall = double.IsFinite(Boundary.Min) ? Boundary.Min : Boundary.Max;
            double[] mirrors = Boundary.HasWall ? [0, 2 * (wall - Centre)] : [0];
            if (!double.IsFinite(Period))
            {
                return mirrors;
            }

            int turns = (int)Math.Ceiling((Width / 2 + Confinement.Reach * Deviation) / Period + 0.5);
            return Enumerable
                .Range(-turns, 2 * turns + 1)
                .SelectMany(n => mirrors.Select(mirror => mirror + n * Period));
        }
    }
}
