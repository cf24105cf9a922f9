using static System.FormattableString;

namespace Scvm;

/// <summary>
/// A density given by a formula, up to a constant. The constant is found only when it is needed, because the integral
/// may be finite only on a domain that is given later.
/// </summary>
internal sealed class FormulaDensity : Distribution
{
    // A formula's sign and definedness are checked at this many of its own draws.
    private const int TrialDraws = 8192;

    private readonly Expr formula;
    private readonly bool isLogarithm;
    private readonly Boundary[] domain;
    private readonly Lazy<Landscape> landscape;
    private readonly Lazy<INormalised> normalised;

    public FormulaDensity(Expr formula, bool isLogarithm, Boundary[] domain, DistributionData? stored = null)
        : base(domain.Length)
    {
        this.formula = formula;
        this.isLogarithm = isLogarithm;
        this.domain = domain;
        if (formula.Size != 1)
        {
            throw new InputException(
                $"A density's formula must be a scalar, not {formula.ShapeText}. "
                    + "Combine the components, with sum for instance."
            );
        }

        bool IsForeign(Expr node) => node.Op is Expectation || (node.Op is Symbol && node != Position);
        if (Graph.Order([formula]).Find(IsForeign) is { } foreign)
        {
            throw new InputException(
                $"A density's formula may use only the position, {Position.ShapeText}, "
                    + $"but it uses '{foreign}', {foreign.ShapeText}."
            );
        }

        landscape = new(() => new(Factors, domain));
        normalised = stored is { Cache.Count: > 0 } ? new(Restore(stored)) : new(Normalise);
    }

    internal override IReadOnlyList<string> Notes
    {
        get
        {
            var logMass = normalised.Value.LogMass;
            var error = normalised.Value.RelativeError;

            // Beyond e^±700 the integral itself would overflow or underflow.
            string mass =
                Math.Abs(logMass) < 700 ? Invariant($"{Math.Exp(logMass):G6}") : Invariant($"exp({logMass:G8})");
            if (normalised.Value is ParticlePool)
            {
                return
                [
                    Invariant($"The density was normalised by its integral, {mass}, ")
                        + Invariant($"a Monte Carlo estimate with a standard error of {100 * error:G2}%."),
                ];
            }

            return Math.Abs(logMass) > 1e-6 ? [$"The density was normalised by its integral, {mass}."] : [];
        }
    }

    /// <summary>The logarithm of the formula's integral over the domain.</summary>
    public double LogMass => normalised.Value.LogMass;

    /// <summary>The error of <see cref="LogMass"/>.</summary>
    public double RelativeError => normalised.Value.RelativeError;

    /// <summary>The logarithm of the formula.</summary>
    public Expr LogFormula => Factors.Log;

    private Expr Position => Variables.Position(Dimension);

    private Factored Factors => isLogarithm ? new(formula, 1) : Factored.Of(formula);

    public static FormulaDensity Rebuild(DistributionData data) =>
        new(data.Formula!, isLogarithm: data.Type == "log_density", data.Domain, data);

    internal override DistributionData ToData()
    {
        string type = isLogarithm ? "log_density" : "density";
        var data = new DistributionData(type, Dimension) { Formula = formula }.Within(domain);
        return normalised.IsValueCreated ? data with { Cache = normalised.Value.Cache } : data;
    }

    internal override Expr LogDensityAt(Expr x) =>
        Confinement.Mask(domain, x, Unnormalised(x) - normalised.Value.LogMass);

    internal override Expr ScoreAt(Expr x) => Derivative.Grad(Unnormalised, x);

    internal override void Place(ReadOnlySpan<double> uniforms, Span<double> point) =>
        normalised.Value.Place(uniforms, point);

    internal override void SampleInto(Memory<double> points, long first, RandomKey key)
    {
        var pool = normalised.Value as ParticlePool;
        base.SampleInto(points, first, key);
        if (pool is not null)
        {
            // The pool is finite, so Metropolis steps make draws from it distinct.
            double[] moved = points.ToArray();
            pool.Rejuvenate(moved, first, key.Split("scatter"));
            moved.CopyTo(points);
        }
    }

    private protected override Distribution Confine(Boundary[] domain) =>
        domain.SequenceEqual(this.domain) ? this : new FormulaDensity(formula, isLogarithm, domain);

    private Expr Unnormalised(Expr x)
    {
        static Expr Wrap(Boundary boundary, Expr x) =>
            boundary.IsPeriodic ? x - boundary.Length * Expr.Floor((x - boundary.Min) / boundary.Length) : x;
        var wrapped = domain.Any(boundary => boundary.IsPeriodic)
            ? Expr.Stack([.. domain.Select((boundary, j) => Wrap(boundary, x[j]))])
            : x;
        return Factors.Log.Substitute(Position, Confinement.Clamp(domain, wrapped));
    }

    private INormalised Restore(DistributionData stored) =>
        stored.Cache.ContainsKey("pool") ? new ParticlePool(landscape.Value, stored) : new DensityTable(stored);

    private INormalised Normalise()
    {
        if (Dimension > ParticlePool.MaxDimension)
        {
            throw new InputException(
                $"A density's formula can be drawn from in up to {ParticlePool.MaxDimension} dimensions, "
                    + $"not {Dimension}. Use a mixture or points."
            );
        }

        var maxima = LocalMaximum.FindAll(landscape.Value);
        INormalised? result = Dimension <= 2 ? DensityTable.Build(landscape.Value, maxima) : null;
        result ??= new ParticlePool(landscape.Value, maxima);

        double[] uniforms = new double[TrialDraws * Dimension];
        double[] points = new double[uniforms.Length];
        Sobol.Fill(uniforms, Dimension, new RandomKey(0));
        for (int at = 0; at < points.Length; at += Dimension)
        {
            result.Place(uniforms.AsSpan(at, Dimension), points.AsSpan(at, Dimension));
        }

        landscape.Value.RefuseNegative(points);
        landscape.Value.RefuseUndefinedNear(points);
        return result;
    }
}

/// <summary>What normalising a formula yields: its integral, and a way to draw from it.</summary>
internal interface INormalised
{
    /// <summary>The logarithm of the integral.</summary>
    double LogMass { get; }

    /// <summary>The relative error of the integral.</summary>
    double RelativeError { get; }

    /// <inheritdoc cref="DistributionData.Cache"/>
    Dictionary<string, double[]> Cache { get; }

    /// <inheritdoc cref="Distribution.Place"/>
    void Place(ReadOnlySpan<double> uniforms, Span<double> point);
}
