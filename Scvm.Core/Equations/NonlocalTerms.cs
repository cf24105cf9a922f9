namespace Scvm;

/// <summary>
/// Estimates the parts of a velocity that are not a function of one point: expectations, pair interactions, transport
/// towards keyframes, and delegates. Each group of points stands for the solution at one time.
/// </summary>
internal sealed class NonlocalTerms
{
    // The paper moves at twice the displacement, which leaves a third of the way at a key time. At this rate under 1%
    // is left.
    private const double TransportRate = 10;

    // Sinkhorn's ε is this fraction of a keyframe's variance.
    private const double TransportBlur = 0.004;

    private readonly Dynamics dynamics;
    private readonly Observer observer;
    private readonly Dictionary<Expr, Expr> substitutions;
    private readonly (Expr Weight, Distribution Law)[] destinations;
    private readonly Expr means;
    private readonly Kernel? expectations;
    private readonly Kernel? positions;
    private readonly Kernel? pairs;
    private readonly int nesting;
    private readonly int mostPartners;

    /// <summary>With <paramref name="transportAll"/>, keyframes by score pull by transport too.</summary>
    public NonlocalTerms(
        Dynamics dynamics,
        Observer observer,
        Precision precision,
        int mostPartners,
        bool transportAll = false
    )
    {
        this.dynamics = dynamics;
        this.observer = observer;
        this.mostPartners = mostPartners;
        var transported = dynamics.Keyframes.Where(key => transportAll || key.By == Interpolation.Transport);
        destinations = [.. transported.Select(key => (key.Weight, key.Law))];

        // The values of all expectations lie end to end in one more per-group input.
        Expr[] parts = [dynamics.Drift, dynamics.ItoDrift, dynamics.Diffusion ?? 0, dynamics.General ?? 0];
        var averages = Graph.Order(parts).FindAll(node => node.Op is Expectation);
        means = Expr.Fresh(Math.Max(1, Kernel.SizeOf(averages)));
        substitutions = new([.. observer.Meanings, .. Kernel.Parts(averages, means)]);
        PerGroup = averages.Count > 0 ? [observer.Group, means] : [observer.Group];
        if (averages.Count > 0)
        {
            // Each pass settles one more level of expectations inside expectations.
            nesting = averages.Max(outer => Graph.Order([outer]).Count(node => node.Op is Expectation));
            var integrands = Expr.Stack([.. averages.Select(node => Localise(node.Args[0]))]);
            expectations = PointKernel(PerGroup, [integrands]);
        }

        int d = dynamics.Dimension;
        bool hasExtra = dynamics.Interaction is not null || dynamics.Callbacks.Count > 0 || destinations.Length > 0;
        Extra = hasExtra ? Expr.Fresh(d) : Expr.Filled(0, d);
        PerPoint = hasExtra ? [observer.Point, Extra] : [observer.Point];
        if (hasExtra)
        {
            positions = PointKernel([observer.Group], [Localise(Variables.Position(d)), Localise(Variables.Time)]);
        }

        if (dynamics.Interaction is { } interaction)
        {
            pairs = PairKernel(interaction, d, precision);
        }
    }

    /// <summary>The per-group inputs of a kernel that uses <see cref="Localise"/>.</summary>
    public Expr[] PerGroup { get; }

    /// <summary>The per-point inputs of a kernel that uses <see cref="Extra"/>.</summary>
    public Expr[] PerPoint { get; }

    /// <summary>The velocity from interactions, transport and delegates.</summary>
    public Expr Extra { get; }

    /// <summary>Whether there is anything to estimate.</summary>
    public bool AreEstimated => expectations is not null || positions is not null;

    /// <summary>A part of the equation in terms of the kernel's inputs.</summary>
    public Expr Localise(Expr part) => Graph.Substitute([part], substitutions)[0];

    /// <summary>The values of <see cref="PerGroup"/> and <see cref="PerPoint"/> for these points.</summary>
    public (Groups Groups, double[][] Inputs) Estimate(Groups groups, double[] points, RandomKey key)
    {
        var withMeans = expectations is null ? groups : WithMeans(groups, points);
        double[][] inputs = positions is null ? [points] : [points, ExtraAt(groups, points, key)];
        return (withMeans, inputs);
    }

    /// <summary>
    /// One step of a scan whose groups are the partners. Each point's sum holds the force so far, and then the number
    /// of partners that it came from.
    /// </summary>
    private static Kernel PairKernel(Expr interaction, int d, Precision precision)
    {
        var x = Expr.Fresh(d);
        var partner = Expr.Fresh(d);
        var sum = Expr.Fresh(d + 1);
        var fromOther = Expr.Stack(interaction.Substitute(Variables.Difference(d), x - partner), 1);

        // A point exerts no force on itself, even under a singular kernel. In few dimensions the draws are stratified,
        // so it stands for the mass around it and still counts as a partner.
        var fromItself = d <= 3 ? Expr.Unit(d, d + 1) : 0;
        var next = sum + Expr.IfPositive(Expr.Sum(Expr.Abs(x - partner)), fromOther, fromItself);
        var signature = new Signature
        {
            Shared = [Variables.Time],
            PerGroup = [partner],
            PerPoint = [sum, x],
            Outputs = [next, x],
        };
        return new(signature, precision);
    }

    private Kernel PointKernel(Expr[] perGroup, Expr[] outputs)
    {
        var signature = new Signature
        {
            PerGroup = perGroup,
            PerPoint = [observer.Point],
            Outputs = outputs,
        };
        return new(signature, Precision.Bits64);
    }

    /// <summary>The groups, with the averages over each one's points appended to its row.</summary>
    private Groups WithMeans(Groups groups, double[] points)
    {
        int known = observer.Group.Size;
        int width = known + means.Size;
        var result = groups with { Rows = new double[groups.Count * width] };
        var values = new double[groups.Count * groups.Points * means.Size];
        for (int group = 0; group < groups.Count; group++)
        {
            Array.Copy(groups.Rows, group * known, result.Rows, group * width, known);
        }

        for (int pass = 0; pass < nesting; pass++)
        {
            expectations!.Run([], result, [points], [values]);
            for (int group = 0; group < groups.Count; group++)
            {
                var mean = result.Rows.AsSpan(group * width + known, means.Size);
                mean.Clear();
                for (int i = group * groups.Points; i < (group + 1) * groups.Points; i++)
                {
                    Spans.AddScaled(mean, 1.0 / groups.Points, values.AsSpan(i * means.Size));
                }
            }
        }

        return result;
    }

    /// <summary>The value of <see cref="Extra"/> at each point, end to end.</summary>
    private double[] ExtraAt(Groups groups, double[] points, RandomKey key)
    {
        int size = groups.Points * dynamics.Dimension;
        double[] x = new double[groups.Count * size];
        double[] times = new double[groups.Count * groups.Points];
        double[] extra = new double[x.Length];
        positions!.Run([], groups, [points], [x, times]);
        Workers.For(groups.Count, group =>
        {
            var time = times[group * groups.Points];
            var cloud = x[(group * size)..((group + 1) * size)];
            AddInteraction(time, cloud, extra.AsSpan(group * size, size));
            AddTransport(time, cloud, extra.AsSpan(group * size, size), key.Split(group));
        });

        AddCallbacks(times, x, extra);

        return extra;
    }

    /// <summary>This runs on one thread, since a delegate need not be safe for several.</summary>
    private void AddCallbacks(double[] times, double[] x, Span<double> velocity)
    {
        int d = dynamics.Dimension;
        foreach (var callback in dynamics.Callbacks)
        {
            for (int i = 0; i < times.Length; i++)
            {
                double[] drift = callback(times[i], x[(i * d)..((i + 1) * d)]);
                if (drift.Length != d)
                {
                    throw new InputException($"The drift delegate gave {drift.Length} numbers, not {d}.");
                }

                Spans.AddScaled(velocity.Slice(i * d, d), 1, drift);
            }
        }
    }

    /// <summary>Adds the mean force from the cloud's first points, which are the partners of all.</summary>
    private void AddInteraction(double time, double[] cloud, Span<double> velocity)
    {
        if (pairs is null)
        {
            return;
        }

        int d = dynamics.Dimension;
        int count = cloud.Length / d;
        int partners = Math.Min(count, mostPartners);
        var sums = new double[count * (d + 1)];
        pairs.Scan([time], new(partners, count, cloud), [sums, cloud], [sums, null], [partners - 1]);
        for (int i = 0; i < count; i++)
        {
            var sum = sums.AsSpan(i * (d + 1), d + 1);
            Spans.AddScaled(velocity.Slice(i * d, d), 1 / Math.Max(1, sum[d]), sum);
        }
    }

    /// <summary>
    /// Adds a multiple of the Sinkhorn displacement towards each keyframe that has weight at this time.
    /// </summary>
    private void AddTransport(double time, double[] cloud, Span<double> velocity, RandomKey key)
    {
        foreach (var (weight, law) in destinations)
        {
            double strength = weight.Evaluate((Variables.Time, [time]))[0];
            if (strength > 0)
            {
                double[] target = new double[cloud.Length];
                double[] displacement = new double[cloud.Length];
                law.Draw(target, key);
                double variance = law.Covariance.Select((row, i) => row[i]).Sum();
                Sinkhorn.Displacement(cloud, target, dynamics.Dimension, TransportBlur * variance, displacement);
                Spans.AddScaled(velocity, strength * TransportRate / dynamics.KeyframeGap, displacement);
            }
        }
    }
}
