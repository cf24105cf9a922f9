namespace Scvm;

/// <summary>
/// An equation as a grid sees it: the flux b p − D∇p, where b and D may depend on the time, on p and on expectations.
/// It is compiled once, and threads may share it.
/// </summary>
internal sealed class GridEquation
{
    // For each variable, the kernel that gives its drift, its own entry of D and the other entry in its row.
    private readonly Kernel[] coefficients;

    // The expectations in the coefficients, and the kernel that gives what each of them averages.
    private readonly List<Expr> expectations;
    private readonly Kernel? integrands;

    // The entries of all expectations together, and a bound on how deep one lies within another.
    private readonly int meanCount;
    private readonly int nesting;

    private readonly Lazy<CompiledFunction>? interaction;

    public GridEquation(Problem problem, Dynamics dynamics)
    {
        Problem = problem;
        Dynamics = dynamics;
        Domain = [.. problem.Domain];
        var (drift, diffusion) = Split(dynamics);

        // A kernel takes x, y and p for each point. The time and the expectations' values are common to all points.
        Expr[] point = [Expr.Fresh(1), Expr.Fresh(1), Variables.Density];
        expectations = Graph.Order([drift, diffusion]).FindAll(node => node.Op is Expectation);
        meanCount = Kernel.SizeOf(expectations);
        var means = Expr.Fresh(Math.Max(1, meanCount));
        Dictionary<Expr, Expr> inputs = new(Kernel.Parts(expectations, means))
        {
            [Variables.Position(Dimension)] = Expr.Stack(point[..Dimension]),
        };
        Kernel Compile(params Expr[] outputs)
        {
            var signature = new Signature
            {
                PerGroup = [Variables.Time, means],
                PerPoint = point,
                Outputs = Graph.Substitute(outputs, inputs),
            };
            return new(signature, Precision.Bits64);
        }

        Expr Entry(int row, int column) => column < Dimension ? diffusion.View(row * Dimension + column, 1) : 0;
        int[] variables = [.. Enumerable.Range(0, Dimension)];
        coefficients = Array.ConvertAll(variables, k => Compile(drift.View(k, 1), Entry(k, k), Entry(k, 1 - k)));
        if (expectations.Count > 0)
        {
            nesting = expectations.Max(outer => Graph.Order([outer]).Count(node => node.Op is Expectation));
            integrands = Compile(Expr.Stack([.. expectations.Select(node => node.Args[0])]));
        }

        if (dynamics.Interaction is { } force)
        {
            interaction = new(() => new([Variables.Time, Variables.Difference(Dimension)], force));
        }

        UsesDensity = drift.DependsOn(Variables.Density) || diffusion.DependsOn(Variables.Density);
        IsNonlinear = UsesDensity || expectations.Count > 0 || interaction is not null;
        IsDriven = Traits.IsDriven(dynamics);
        NeedsProbing = Array.ConvertAll(variables, k => MayNotBePolynomial(Expr.Stack(drift.View(k, 1), Entry(k, k))));
        double[] typical = GridStart.Typical(problem);
        NoiseAtWalls = Array.ConvertAll(variables, k => WallNoiseProbe.Classify(problem, dynamics, k, typical));
        AbruptTimes = Pulses.Find(problem, Expr.Stack(drift, diffusion.View(0, diffusion.Size)), typical);
        JumpPower = JumpPowers(problem, dynamics).FirstOrDefault();
        Size = Graph.Order([drift, diffusion]).Count;
    }

    public Problem Problem { get; }

    public Dynamics Dynamics { get; }

    public Boundary[] Domain { get; }

    public int Dimension => Problem.Dimension;

    public bool UsesDensity { get; }

    /// <summary>Whether the coefficients depend on the solution.</summary>
    public bool IsNonlinear { get; }

    /// <summary>Whether they depend on the time.</summary>
    public bool IsDriven { get; }

    /// <summary>
    /// For each variable, whether its drift or its noise may be anything but a polynomial, and so hide a thin feature.
    /// </summary>
    public bool[] NeedsProbing { get; }

    /// <summary>For each variable, how the noise behaves at its lower wall and at its upper one.</summary>
    public WallNoise[][] NoiseAtWalls { get; }

    /// <summary>
    /// Across a jump of D, the density times this power of D is continuous. It is 0 if D has no jump.
    /// </summary>
    public double JumpPower { get; }

    /// <summary>Ascending times at which a step must end, since the coefficients change abruptly there.</summary>
    public double[] AbruptTimes { get; }

    /// <summary>The operations in the coefficients, for counting work.</summary>
    public int Size { get; }

    /// <summary>The force between two points, from the time and their difference.</summary>
    public CompiledFunction? Interaction => interaction?.Value;

    /// <summary>The different values of <see cref="JumpPower"/> that the terms whose noise jumps ask for.</summary>
    public static double[] JumpPowers(Problem problem, Dynamics dynamics)
    {
        // Across a jump, Dp is continuous for Itô, √D p for Stratonovich, and p for Fick.
        static double Power(Calculus calculus) =>
            calculus switch
            {
                Calculus.Ito => 1,
                Calculus.Stratonovich => 0.5,
                _ => 0,
            };

        var terms = problem.Equation.Terms.Where(term => term is DiffusionTerm or NoiseTerm);
        var sources = terms.Select(term => Contribution.Of(term, problem).Noise!);
        var jumping = sources.Where(source => dynamics.JumpOf(source.Diffusion) is not null);
        return [.. jumping.Select(source => Power(source.Calculus)).Distinct()];
    }

    /// <summary>
    /// b and the matrix D. A velocity v = v₀ + G · score has the flux v₀ p + G∇p, so it adds v₀ to b and −G to D.
    /// </summary>
    public static (Expr Drift, Expr Diffusion) Split(Dynamics dynamics)
    {
        if (dynamics.General is not { } general)
        {
            return (dynamics.Drift, dynamics.DiffusionMatrix);
        }

        var score = Variables.Score(dynamics.Dimension);
        var drift = dynamics.Drift + general.Substitute(score, Expr.Filled(0, dynamics.Dimension));
        var diffusion = dynamics.DiffusionMatrix - Derivative.Jacobian(general, score);
        return (drift, diffusion);
    }

    /// <summary>The time followed by the expectations under a law, whose total mass is given.</summary>
    public double[] TimeAndMeans(double time, Cells? cells, double mass)
    {
        double[] timeAndMeans = [time, .. new double[Math.Max(1, meanCount)]];
        if (integrands is null || cells is null)
        {
            return timeAndMeans;
        }

        double[] weights = cells.Weights();
        var sites = CentresOf(cells, mass);

        // Each pass settles one more level of expectations inside expectations.
        var values = new double[weights.Length * meanCount];
        double total = weights.Sum();
        for (int pass = 0; pass < nesting; pass++)
        {
            integrands.Run([], Groups.One(weights.Length, timeAndMeans), [sites.X, sites.Y, sites.Density], [values]);
            for (int mean = 0; mean < meanCount; mean++)
            {
                double sum = 0;
                for (int k = 0; k < weights.Length; k++)
                {
                    // A value that is not finite is left out where there is next to no mass.
                    double value = values[k * meanCount + mean];
                    bool counts = double.IsFinite(value) || Math.Abs(weights[k]) > 1e-6;
                    sum += counts ? weights[k] * value : 0;
                }

                timeAndMeans[1 + mean] = sum / total;
            }
        }

        return timeAndMeans;
    }

    /// <summary>A coefficient with the time and the expectations of a <see cref="TimeAndMeans"/> put in.</summary>
    public Expr WithTimeAndMeans(Expr coefficient, double[] timeAndMeans)
    {
        var values = Kernel.Parts([Variables.Time, .. expectations], Expr.Vector(timeAndMeans));
        return Graph.Substitute([coefficient], new(values))[0];
    }

    /// <summary>Fills in one variable's drift and its row of D at the sites.</summary>
    public void Evaluate(int variable, double[] timeAndMeans, Convolution? nonlocal, Sites sites)
    {
        double[][] inputs = [sites.X, sites.Y, sites.Density];
        double[][] outputs = [sites.Drift, sites.Diffusion, sites.Cross];
        coefficients[variable].Run([], Groups.One(sites.Count, timeAndMeans), inputs, outputs);
        nonlocal?.AddTo(variable, sites);
        foreach (var callback in Dynamics.Callbacks)
        {
            for (int k = 0; k < sites.Count; k++)
            {
                double[] drift = callback(timeAndMeans[0], Dimension == 1 ? [sites.X[k]] : [sites.X[k], sites.Y[k]]);
                if (drift.Length != Dimension)
                {
                    throw new InputException($"The drift delegate gave {drift.Length} numbers, not {Dimension}.");
                }

                sites.Drift[k] += drift[variable];
            }
        }
    }

    /// <summary>The cells' centres, with the mean density in each cell if the coefficients use it.</summary>
    private Sites CentresOf(Cells cells, double mass)
    {
        var sites = new Sites(cells.Masses.Length);
        for (int i = 0, k = 0; i < cells.X.Count; i++)
        {
            for (int j = 0; j < cells.Y.Count; j++, k++)
            {
                sites.X[k] = cells.X.Centres[i];
                sites.Y[k] = cells.Y.Centres[j];
                if (UsesDensity)
                {
                    double volume = cells.X.Width(i) * cells.Y.Width(j);
                    sites.Density[k] = Math.Max(1e-300, mass * cells.Masses[k] / volume);
                }
            }
        }

        return sites;
    }

    private bool MayNotBePolynomial(Expr coefficient)
    {
        if (Dynamics.Callbacks.Count > 0)
        {
            return true;
        }

        Elementwise[] polynomialOperations =
        [
            Elementwise.Add,
            Elementwise.Multiply,
            Elementwise.Subtract,
            Elementwise.Negate,
            Elementwise.Copy,
        ];
        bool IsOtherFunction(Expr node) =>
            node.Op is Elementwise operation && !polynomialOperations.Contains(operation);

        // An expectation is constant in space, so the search does not enter it.
        var nodes = Graph.Order([coefficient], node => node.Op is Expectation);
        return nodes.Exists(node => IsOtherFunction(node) && BuiltIn.VariesInSpace(node, Dimension));
    }
}
