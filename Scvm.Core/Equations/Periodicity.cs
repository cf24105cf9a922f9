using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Tells whether terms repeat with the periodic variables, and repeats those that are given on one cell.
/// </summary>
internal sealed class Periodicity(Problem problem, CoefficientSample[] samples)
{
    // The tolerance is relative to the coefficient's size. It lets a period of 2π be typed with five digits.
    private const double Tolerance = 1e-3;
    private const int Trials = 48;

    private IEnumerable<int> PeriodicAxes =>
        Enumerable.Range(0, problem.Dimension).Where(i => problem.Domain[i].IsPeriodic);

    /// <summary>The first periodic variable whose period changes the field, if there is one.</summary>
    public int? FirstBroken(CoefficientSample.Field field) =>
        PeriodicAxes.Where(index => !Repeats(field, index)).Select(index => (int?)index).FirstOrDefault();

    /// <summary>A term's contribution, with its values on the first cell repeated in every other.</summary>
    public Contribution Repeat(Contribution part)
    {
        if (!PeriodicAxes.Any() || part.Term is not FormulaTerm { Allowed: Symbols.Coefficient } term)
        {
            return part;
        }

        var coefficient = part.Noise?.Diffusion ?? part.Drift!;
        int? broken = FirstBroken((sample, site) => sample.Evaluate(coefficient, site));

        // A piece can be too narrow for the trials to meet, and repeating what is periodic does no harm.
        static bool IsPiecewise(Expr node) => node.Op is Piecewise or Elementwise { IsComparison: true };
        bool hasPieces = Graph.Order([term.Value]).Exists(IsPiecewise);
        if (broken is null && !hasPieces)
        {
            return part;
        }

        return Contribution.Of(term with { Value = Wrapped(term.Value) }, problem) with
        {
            Term = term,
            Repetition = broken is { } index ? Note(term, index) : null,
        };
    }

    // What an expectation averages is left alone: the mean of an angle depends on where the circle is cut.
    private Expr Wrapped(Expr value)
    {
        var x = Variables.Position(problem.Dimension);
        Expr Wrap(Boundary range, int i) =>
            range.IsPeriodic ? range.Min + Expr.Mod(x[i] - range.Min, range.Length) : x[i];
        var replacements = Graph.Order([value]).Where(node => node.Op is Expectation).ToDictionary(node => node);
        replacements[x] = Expr.Stack([.. problem.Domain.Select(Wrap)]);
        return Graph.Substitute([value], replacements)[0];
    }

    private string Note(FormulaTerm term, int index)
    {
        var range = problem.Domain[index];
        string note =
            $"{term.Title} is not periodic in {problem.Names[index]}, "
            + Invariant($"so its values from {range.Min:G7} to {range.Max:G7} are repeated.");
        if (term is not PotentialTerm)
        {
            return note;
        }

        double At(double turns) =>
            samples[0].Evaluate(term.Value, samples[0].Sites[0].Moved(index, range.Min + turns * range.Length))[0];
        double rise = At(1) - At(0);
        double variation = Enumerable.Range(1, 7).Max(eighth => Math.Abs(At(eighth / 8.0) - At(0)));
        return Math.Abs(rise) > Tolerance * variation
            ? note + Invariant($" It changes by {rise:G4} over the cell, which is read as a tilt and not as a step.")
            : note;
    }

    // Points are spread round the circle, so that a narrow start hides neither a mismatch nor the coefficient's size.
    private bool Repeats(CoefficientSample.Field field, int index)
    {
        var range = problem.Domain[index];
        var places = samples.SelectMany(sample => sample.Sites.Select(site => (sample, site))).ToArray();
        int trials = Math.Max(3, Trials / PeriodicAxes.Count());

        // A trial pairs each entry at a point with the same entry one period on. Multiples of the golden ratio spread
        // the points evenly.
        (double First, double Second)[] Trial(int trial)
        {
            var (sample, site) = places[trial * places.Length / trials];
            double[] At(double turns) => field(sample, site.Moved(index, range.Min + turns * range.Length));
            double phase = (trial + 1) * MathNet.Numerics.Constants.GoldenRatio % 1;
            return [.. At(phase).Zip(At(phase + 1))];
        }

        var pairs = Enumerable.Range(0, trials).Select(Trial).ToArray();
        double size = pairs.Max(pair => pair.Max(entry => Math.Abs(entry.First)));
        for (int entry = 0; entry < pairs[0].Length; entry++)
        {
            double tolerance = Tolerance * pairs.Max(pair => Math.Abs(pair[entry].First)) + 1e-12 * size;
            if (!pairs.All(pair => Math.Abs(pair[entry].First - pair[entry].Second) <= tolerance))
            {
                return false;
            }
        }

        return true;
    }
}
