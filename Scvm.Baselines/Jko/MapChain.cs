namespace Scvm.Baselines;

/// <summary>
/// Takes points through the maps of JKO steps, in either direction. A link is a network's weights and units, and the
/// share of the way that points go: between two steps the law is their displacement interpolation.
/// </summary>
internal sealed class MapChain
{
    private const int MostIterations = 1000;
    private const int ChunkSize = 512;

    // The residual at which an inverse is accepted, in units of the law's spread.
    private const double Tolerance = 1e-7;

    private readonly Lazy<Kernel> move;
    private readonly Lazy<Kernel> logVolume;
    private readonly Lazy<Kernel> inverseStep;
    private readonly int d;

    public MapChain(ConvexNetwork network, Precision precision)
    {
        d = network.Map.Size;
        var x = Variables.Position(d);
        var share = Expr.Fresh(1);
        var goal = Expr.Fresh(d);
        var state = Expr.Fresh(2 * d + 1);
        var common = new Signature { Shared = [.. network.Weights, .. network.Units], PerGroup = [share] };
        Lazy<Kernel> Compiled(Expr[] inputs, Expr[] outputs, Precision arithmetic) =>
            new(() => new(common with { PerPoint = inputs, Outputs = outputs }, arithmetic));

        var image = x + share * (network.Map - x);
        var jacobian = (1 - share) * Expr.Identity(d) + share * network.Jacobian;
        move = Compiled([x], [image], precision);
        logVolume = Compiled([x], [Expr.LogAbsDeterminant(jacobian)], precision);

        var next = BarzilaiBorweinStep(state, point => image.Substitute(x, point) - goal);
        var scale = network.Units[1];
        var excess = Expr.Norm(next.View(d, d)) - Tolerance * (scale + 1e-3 * Expr.Norm(goal));
        inverseStep = Compiled([state, goal], [next, next.View(0, d), excess], Precision.Bits64);
    }

    /// <summary>Moves points in place, and updates their log densities if there are any.</summary>
    public void Push(IEnumerable<Link> links, double[] points, double[]? logDensities)
    {
        foreach (var link in links)
        {
            if (logDensities is not null)
            {
                Spans.AddScaled<double>(logDensities, -1, LogVolumes(link, points));
            }

            move.Value.Run(link.Values, Groups.One(points.Length / d, link.Share), [points], [points]);
        }

        if (!Spans.AreFinite(points))
        {
            throw new NumericalException(
                "A JKO map sends a point out of the finite numbers. Lower solver.learning_rate."
            );
        }
    }

    /// <summary>The points that a link sends to these.</summary>
    public double[] Invert(Link link, double[] goals)
    {
        int count = goals.Length / d;
        var states = new double[count * (2 * d + 1)];
        var points = new double[goals.Length];
        var excess = new double[count];
        for (int i = 0; i < count; i++)
        {
            Array.Copy(goals, i * d, states, i * (2 * d + 1), d);
        }

        var group = Groups.One(count, link.Share);
        for (int iteration = 0; iteration < MostIterations; iteration++)
        {
            inverseStep.Value.Run(link.Values, group, [states, goals], [states, points, excess]);
            if (Array.TrueForAll(excess, value => value <= 0))
            {
                return points;
            }
        }

        throw new NumericalException(
            "A JKO map cannot be inverted at one of the points: "
                + "it lies too far from the solution's mass, or the map has collapsed."
        );
    }

    /// <summary>The image of a law under the links.</summary>
    public ILaw Image(Distribution start, Link[] links) => new Law(this, start, links);

    /// <summary>
    /// The inverse minimises a convex function whose gradient is the residual T(x) − goal. Each point takes
    /// Barzilai-Borwein steps, halved until the residual shrinks. A state is the point, its residual and the step
    /// length; a length of 0 marks the first step, which only evaluates the residual.
    /// </summary>
    private Expr BarzilaiBorweinStep(Expr state, Func<Expr, Expr> residualAt)
    {
        var point = state.View(0, d);
        var residual = state.View(d, d);
        var length = state[2 * d];
        var isFirst = 1 - Expr.Greater(length, 0);

        var trial = point - length * residual;
        var trialResidual = residualAt(trial);
        var change = residual - trialResidual;
        var nextLength = Expr.IfPositive(isFirst, 1, length * Expr.Dot(residual, change) / Expr.Dot(change, change));

        var isSmaller = Expr.Greater(Expr.Dot(residual, residual), Expr.Dot(trialResidual, trialResidual));
        var accepted = Expr.Stack(trial, trialResidual, nextLength);
        var rejected = Expr.Stack(point, residual, length / 2);
        return Expr.IfPositive(isFirst + isSmaller, accepted, rejected);
    }

    /// <summary>log |det ∇T| at each point.</summary>
    private double[] LogVolumes(Link link, double[] points)
    {
        var values = new double[points.Length / d];
        logVolume.Value.Run(link.Values, Groups.One(values.Length, link.Share), [points], [values]);
        return values;
    }

    private sealed class Law(MapChain chain, Distribution start, Link[] links) : ILaw
    {
        public int Dimension => start.Dimension;

        public double[][] Sample(int count, RandomKey key)
        {
            var points = Points.Flatten(start.Sample(count, key), Dimension);
            chain.Push(count > 0 ? links : [], points, null);
            return Points.Rows(points, Dimension);
        }

        public double[] LogDensity(double[][] points) =>
            [.. Points.Flatten(points, Dimension).Chunk(ChunkSize * Dimension).SelectMany(LogDensity)];

        /// <summary>Follows points back through the maps, by log p(T(x)) = log p(x) − log |det ∇T(x)|.</summary>
        private double[] LogDensity(double[] points)
        {
            var total = new double[points.Length / Dimension];
            foreach (var link in Enumerable.Reverse(links))
            {
                points = chain.Invert(link, points);
                Spans.AddScaled<double>(total, -1, chain.LogVolumes(link, points));
            }

            return [.. total.Zip(start.LogDensityFlat(points), (change, first) => first + change)];
        }
    }
}

/// <summary>One map of a <see cref="MapChain"/>.</summary>
internal readonly record struct Link(double[] Values, double Share = 1);
