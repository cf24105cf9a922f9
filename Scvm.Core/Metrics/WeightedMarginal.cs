namespace Scvm;

/// <summary>The law of a formula from its values at the points of a <see cref="Cubature"/>.</summary>
internal sealed class WeightedMarginal : Marginal
{
    private readonly Cubature rule;
    private readonly SortedValues[] batches;
    private readonly SortedValues pooled;

    private WeightedMarginal(Cubature rule, SortedValues[] batches)
    {
        this.rule = rule;
        this.batches = batches;
        pooled = new(
            [.. batches.SelectMany(batch => batch.Values)],
            [.. batches.SelectMany(batch => batch.Weights).Select(weight => weight / batches.Length)]
        );
    }

    public override string Method => rule.IsSample ? $"{rule.Count} draws" : "quadrature of the solution's density";

    /// <summary>
    /// The fraction of the mass under the kernel. For draws it is the usual n^(−1/5), which balances noise and
    /// smoothing.
    /// </summary>
    private double KernelMass
    {
        get
        {
            if (rule.IsSample)
            {
                return Math.Min(0.5, 1.3 * Math.Pow(rule.Count, -0.2));
            }

            return rule.Dimension == 1 ? 0.012 : 0.03;
        }
    }

    /// <summary>Null without a rule, or if the formula is not finite at a point that has weight.</summary>
    public static WeightedMarginal? Of(Cubature? rule, Expr formula)
    {
        if (rule is null)
        {
            return null;
        }

        SortedValues[] batches = [.. rule.Evaluate(formula).Zip(rule.Weights, SortedValues.OfWeighted)];
        return batches.All(batch => Spans.AreFinite(batch.Values)) ? new(rule, batches) : null;
    }

    public override Measurement Cdf(double value)
    {
        var mean = Measurement.Of([.. batches.Select(batch => batch.MassUpTo(value))]);
        double error = mean.StandardError + rule.SharedError * Math.Min(mean.Value, 1 - mean.Value);

        // A sample in which an event never happens does not show that it cannot.
        return new(Math.Min(1, mean.Value), Math.Max(error, rule.IsSample ? 1.0 / rule.Count : 0));
    }

    public override Measurement Density(double value)
    {
        double mass = pooled.MassUpTo(value) - pooled.MassUpTo(Math.BitDecrement(value));
        if (mass > 0 && pooled.Repeats(value))
        {
            return new(double.PositiveInfinity, 0);
        }

        // The outermost points fall a little short of a wall, at which the density may still be asked for.
        double width = Bandwidth(value);
        double slack = 0.05 * width;
        bool isOutside = value < pooled.Values[0] - slack || value > pooled.Values[^1] + slack;
        if (isOutside || width == 0)
        {
            return new(0, 0);
        }

        // Where the range ends within the kernel, a local linear fit removes the bias. Its kernel is (μ₂ −
        // μ₁u)K(u)/(μ₀μ₂ − μ₁²), where μₖ are the moments of K over the part within the range.
        double from = Math.Max(-1, (pooled.Values[0] - value) / width);
        double to = Math.Min(1, (pooled.Values[^1] - value) / width);
        double Moment(int k) => KernelMoment(k, to) - KernelMoment(k, from);
        double determinant = Moment(0) * Moment(2) - Moment(1) * Moment(1);
        double level = Moment(2) / determinant / width;
        double tilt = -Moment(1) / determinant / width;
        var mean = Measurement.Of([.. batches.Select(batch => batch.Smooth(value, width, level, tilt))]);
        return new(Math.Max(0, mean.Value), mean.StandardError + rule.SharedError * Math.Abs(mean.Value));
    }

    // The error is half the range over which the distribution function is within its own error of the probability.
    private protected override Measurement Invert(double probability)
    {
        double value = pooled.Quantile(probability);
        double error = Cdf(value).StandardError;
        return new(value, (pooled.Quantile(probability + error) - pooled.Quantile(probability - error)) / 2);
    }

    /// <summary>The antiderivative of uᵏ (1 − u²), the moments of Epanechnikov's kernel.</summary>
    private static double KernelMoment(int k, double u) => Math.Pow(u, k + 1) / (k + 1) - Math.Pow(u, k + 3) / (k + 3);

    /// <summary>
    /// The kernel's half-width. It holds at most a fixed share of the mass, which resolves narrow peaks, and is at most
    /// a fixed share of the spread, which resolves tails.
    /// </summary>
    private double Bandwidth(double value)
    {
        double spread = pooled.Quantile(0.975) - pooled.Quantile(0.025);
        double low = 0;
        double high = 0.5 * KernelMass * (spread > 0 ? spread : pooled.Values[^1] - pooled.Values[0]);
        for (int halving = 0; halving < 50; halving++)
        {
            double width = (low + high) / 2;
            if (pooled.MassUpTo(value + width) - pooled.MassUpTo(value - width) > KernelMass)
            {
                high = width;
            }
            else
            {
                low = width;
            }
        }

        return low;
    }

    /// <summary>Values in ascending order, with their weights and the running sum of those.</summary>
    private sealed class SortedValues
    {
        private readonly double[] cumulative;

        public SortedValues(double[] values, double[] weights)
        {
            Array.Sort(values, weights);
            Values = values;
            Weights = weights;
            cumulative = new double[values.Length + 1];
            for (int i = 0; i < values.Length; i++)
            {
                cumulative[i + 1] = cumulative[i] + weights[i];
            }
        }

        public double[] Values { get; }

        public double[] Weights { get; }

        public static SortedValues OfWeighted(double[] values, double[] weights) =>
            new([.. values.Where((_, i) => weights[i] > 0)], Array.FindAll(weights, weight => weight > 0));

        public double MassUpTo(double value) => cumulative[CountUpTo(Values, value)] / cumulative[^1];

        /// <summary>Whether a value occurs more often than rounding would explain, so that it is an atom.</summary>
        public bool Repeats(double value) => CountUpTo(Values, value) - CountUpTo(Values, Math.BitDecrement(value)) > 2;

        public double Quantile(double probability) =>
            Values[Math.Clamp(CountUpTo(cumulative, Math.BitDecrement(probability)) - 1, 0, Values.Length - 1)];

        /// <summary>The weighted sum of (level + tilt · u)(1 − u²), where u is the distance in half-widths.</summary>
        public double Smooth(double value, double width, double level, double tilt)
        {
            double sum = 0;
            for (int i = CountUpTo(Values, value - width); i < Values.Length && Values[i] < value + width; i++)
            {
                double u = (Values[i] - value) / width;
                sum += Weights[i] * (level + tilt * u) * (1 - u * u);
            }

            return sum;
        }

        /// <summary>How many entries are at most the limit.</summary>
        private static int CountUpTo(double[] ascending, double limit)
        {
            int low = 0;
            int high = ascending.Length;
            while (low < high)
            {
                int middle = (low + high) / 2;
                if (ascending[middle] <= limit)
                {
                    low = middle + 1;
                }
                else
                {
                    high = middle;
                }
            }

            return low;
        }
    }
}
