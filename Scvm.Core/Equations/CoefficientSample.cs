namespace Scvm;

/// <summary>
/// A time and a few draws of the initial law, at which coefficients are tried before any solving starts.
/// </summary>
internal sealed class CoefficientSample
{
    private const int DrawsPerTime = 8;

    // Fractions of the final time, uneven so that they miss the zeros and poles that round numbers would hit.
    private static readonly double[] Fractions = [0, 0.137, 0.382, 0.618, 0.854, 0.991];

    private readonly Problem problem;
    private readonly Dictionary<Expr, double[]> expectations = [];

    private CoefficientSample(Problem problem, double time, Site[] sites)
    {
        this.problem = problem;
        Time = time;
        Sites = sites;
    }

    /// <summary>Numbers that depend on the time and the place.</summary>
    public delegate double[] Field(CoefficientSample sample, Site site);

    public double Time { get; }

    public Site[] Sites { get; }

    /// <summary>
    /// Samples over the whole time span. Their densities and scores are the initial law's if
    /// <paramref name="withDensity"/>, or else absent.
    /// </summary>
    public static CoefficientSample[] Spread(Problem problem, bool withDensity)
    {
        var x = Variables.Position(problem.Dimension);
        var start = problem.Initial.Restrict(problem.Domain);
        var draws = start.Sample(DrawsPerTime * Fractions.Length, new RandomKey(0).Split("probe"));
        var local = withDensity ? Expr.Stack(problem.Mass * Expr.Exp(start.LogDensityAt(x)), start.ScoreAt(x)) : null;
        Site SiteAt(double[] draw, int i) => new(draw, draws[(i + 1) % draws.Length], local?.Evaluate((x, draw)));
        Site[][] sites = [.. draws.Select(SiteAt).Chunk(DrawsPerTime)];
        return
        [
            .. Fractions.Select((fraction, k) => new CoefficientSample(problem, fraction * problem.Time, sites[k])),
        ];
    }

    /// <summary>The value at a site, with each expectation estimated from this sample's draws.</summary>
    public double[] Evaluate(Expr value, Site site)
    {
        // Inner expectations come first in this order, so an outer one finds them known.
        var means = Graph.Order([value]).Where(node => node.Op is Expectation);
        foreach (var node in means.Where(node => !expectations.ContainsKey(node)))
        {
            var values = Array.ConvertAll(Sites, other => Interpreter.Evaluate(node.Args[0], Bindings(other)));
            expectations[node] = [.. Enumerable.Range(0, node.Size).Select(i => values.Average(entries => entries[i]))];
        }

        return Interpreter.Evaluate(value, Bindings(site));
    }

    /// <summary>The time and the place, for messages.</summary>
    public string Describe(Site site)
    {
        const int Shown = 6;
        var coordinates = problem.Names.Zip(site.Position, (name, value) =>
            FormattableString.Invariant($"{name} = {value:G4}")
        );
        string more = problem.Dimension > Shown ? ", ..." : "";
        return FormattableString.Invariant($"t = {Time:G4}, {string.Join(", ", coordinates.Take(Shown))}{more}");
    }

    private IEnumerable<(Expr Variable, double[] Value)> Bindings(Site site)
    {
        int d = problem.Dimension;
        double[] difference = [.. site.Position.Zip(site.Partner, (here, there) => here - there)];
        return
        [
            (Variables.Time, [Time]),
            (Variables.Position(d), site.Position),
            (Variables.Difference(d), difference),
            (Variables.Density, site.DensityAndScore?[..1] ?? [double.NaN]),
            (Variables.Score(d), site.DensityAndScore?[1..] ?? new double[d]),
            .. expectations.Select(known => (known.Key, known.Value)),
        ];
    }

    /// <summary>A point of the domain, another to interact with, and the density followed by the score.</summary>
    public sealed record Site(double[] Position, double[] Partner, double[]? DensityAndScore)
    {
        /// <summary>This site with one coordinate changed.</summary>
        public Site Moved(int variable, double to)
        {
            double[] position = [.. Position];
            position[variable] = to;
            return this with { Position = position };
        }
    }
}
