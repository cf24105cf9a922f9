using System.Buffers;

namespace Scvm;

/// <summary>
/// Expressions compiled for many points at once, in three stages: what depends on a group alone, once per group and in
/// double precision; the rest, per point; and the part of the sums that can be formed from each group's totals.
/// A kernel holds no state, so threads may share it. Arrays may be longer than needed.
/// </summary>
internal sealed class Kernel
{
    // These are the points in a tile of the main stage, in each precision, and the groups in a tile of the others.
    private const int SingleLanes = 64;
    private const int DoubleLanes = 32;
    private const int GroupLanes = 8;

    private readonly TileRunner<double>? before;
    private readonly ITileRunner main;
    private readonly TileRunner<double>? after;
    private readonly int hoistedSize;
    private readonly int totalsSize;
    private readonly int sumsSize;

    public Kernel(Signature signature, Precision precision)
    {
        var order = Graph.Order([.. signature.Outputs, .. signature.Sums]);
        RequireBound(order, signature);

        var varying = Graph.Downstream(order, signature.PerPoint);
        var split = SumSplit.Of(signature, varying);
        Expr[] hoisted = Hoistable(signature, split, varying);
        hoistedSize = SizeOf(hoisted);
        totalsSize = SizeOf(split.Totals);
        sumsSize = SizeOf(signature.Sums);

        int lanes = precision == Precision.Bits32 ? SingleLanes : DoubleLanes;
        var plan = new TilePlan(
            signature.Shared,
            hoisted,
            signature.PerPoint,
            signature.Outputs,
            split.PerPoint,
            lanes
        );
        main = precision == Precision.Bits32 ? new TileRunner<float>(plan) : new TileRunner<double>(plan);

        // In the outer stages the groups are the points, and each row of inputs or outputs is one vector.
        var row = Expr.Fresh(Math.Max(1, SizeOf(signature.PerGroup)));
        var totals = Expr.Fresh(totalsSize);
        var parts = new Dictionary<Expr, Expr>([.. Parts(signature.PerGroup, row), .. Parts(split.Totals, totals)]);
        if (hoisted.Length > 0)
        {
            var outputs = Graph.Substitute([Expr.Stack(hoisted)], parts);
            before = new(new TilePlan(signature.Shared, PerGroup: [], PerPoint: [row], outputs, Sums: [], GroupLanes));
        }

        if (split.PerGroup.Length > 0)
        {
            var sums = TermsOverGroups(split.PerGroup, parts);
            after = new(new TilePlan(signature.Shared, PerGroup: [], [row, totals], Outputs: [], sums, GroupLanes));
        }
    }

    public static int SizeOf(IEnumerable<Expr> values) => values.Sum(value => value.Size);

    /// <summary>Evaluates every point of every group. An output whose array is null is not stored.</summary>
    public void Run(double[] shared, Groups groups, double[][] inputs, double[]?[] outputs, double[]? sums = null)
    {
        var hoisted = Hoist(shared, groups);
        var totals = ArrayPool<double>.Shared.Rent(groups.Count * totalsSize);
        Array.Clear(totals, 0, groups.Count * totalsSize);
        sums?.AsSpan(0, sumsSize).Clear();
        main.Run(shared, groups with { Rows = hoisted }, inputs, outputs, sums, (totals, totalsSize));
        if (after is not null)
        {
            // The last of each group's totals is its number of points.
            for (int group = 1; group <= groups.Count; group++)
            {
                totals[group * totalsSize - 1] = groups.Points;
            }

            after.Run(shared, Groups.One(groups.Count), [RowsOf(groups), totals], [], sums, ([], 0));
        }

        ArrayPool<double>.Shared.Return(totals);
        ArrayPool<double>.Shared.Return(hoisted);
    }

    /// <summary>
    /// Takes one set of points through the groups in turn, as through the steps of an integrator: the outputs of a
    /// group are the first inputs of the next. Those inputs hold starting values only. A tile of points stays in cache
    /// all the way.
    /// </summary>
    /// <param name="shared">The shared inputs.</param>
    /// <param name="steps">One group per step.</param>
    /// <param name="inputs">Starting values, then any inputs that differ by step and point.</param>
    /// <param name="outputs">The outputs of the kept steps.</param>
    /// <param name="kept">The ascending numbers of the steps whose outputs are stored.</param>
    public void Scan(double[] shared, Groups steps, double[][] inputs, double[]?[] outputs, int[] kept)
    {
        var hoisted = Hoist(shared, steps);
        main.Scan(shared, steps with { Rows = hoisted }, inputs, outputs, kept);
        ArrayPool<double>.Shared.Return(hoisted);
    }

    /// <summary>Each variable with its part of a vector that holds them all end to end.</summary>
    public static IEnumerable<KeyValuePair<Expr, Expr>> Parts(IEnumerable<Expr> variables, Expr whole)
    {
        int offset = 0;
        foreach (var variable in variables)
        {
            yield return new(variable, whole.View(offset, variable.Rows, variable.Columns));
            offset += variable.Size;
        }
    }

    private static void RequireBound(List<Expr> order, Signature signature)
    {
        HashSet<Expr> inputs = [.. signature.Shared, .. signature.PerGroup, .. signature.PerPoint];
        var unbound = order.Find(node => node.Op is Symbol or Expectation && !inputs.Contains(node));
        if (unbound is not null)
        {
            throw new InputException($"'{unbound}' ({unbound.ShapeText}) is not among the inputs, so it has no value.");
        }
    }

    /// <summary>The sums of the last stage, in terms of its inputs, with every addition split into its terms.</summary>
    private static Summand[] TermsOverGroups(Summand[] sums, Dictionary<Expr, Expr> parts)
    {
        var values = Graph.Substitute([.. sums.Select(sum => sum.Value)], parts);
        var terms = new List<Summand>();
        for (int i = 0; i < sums.Length; i++)
        {
            terms.AddRange(SumSplit.Terms(sums[i] with { Value = values[i] }, _ => true));
        }

        return [.. terms];
    }

    /// <summary>The values that the points read, that depend on no point, and that have to be computed.</summary>
    private static Expr[] Hoistable(Signature signature, SumSplit split, HashSet<Expr> varying)
    {
        var shared = signature.Shared.ToHashSet();
        bool IsUniform(Expr node) => !varying.Contains(node);
        bool IsComputed(Expr node) => node.Op is not Literal && !shared.Contains(node);
        Expr[] roots = [.. signature.Outputs, .. split.PerPoint.Select(sum => sum.Value)];
        var uniform = Graph.Order(roots, IsUniform).Where(IsUniform);
        return [.. uniform.Select(Schedule.Storage).Where(IsComputed).Distinct()];
    }

    /// <summary>The groups' inputs. Where there are none, a 0 stands in, since an expression cannot be empty.</summary>
    private static double[] RowsOf(Groups groups) => groups.Rows.Length > 0 ? groups.Rows : new double[groups.Count];

    /// <summary>Runs the first stage. The caller returns the array to the pool.</summary>
    private double[] Hoist(double[] shared, Groups groups)
    {
        var hoisted = ArrayPool<double>.Shared.Rent(groups.Count * hoistedSize);
        before?.Run(shared, Groups.One(groups.Count), [RowsOf(groups)], [hoisted], null, ([], 0));
        return hoisted;
    }
}

/// <summary>
/// A number of groups of <paramref name="Points"/> points each, with one row of per-group inputs each.
/// </summary>
internal readonly record struct Groups(int Count, int Points, double[] Rows)
{
    public static Groups One(int points, params double[] row) => new(1, points, row);
}
