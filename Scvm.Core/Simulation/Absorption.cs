using System.Runtime.CompilerServices;

namespace Scvm;

/// <summary>
/// Takes the paths that reach an absorbing wall out of a cloud. A path may touch a wall between two steps and come
/// back, so each leaves with the chance that a Brownian bridge has. A copy of a survivor takes its place, so that the
/// cloud keeps its size and the survivors' law however few survive (Fleming and Viot).
/// </summary>
internal sealed class Absorption
{
    // A path is replaced from its own block. That biases the law by about 1 in this many.
    private const int BlockSize = 4096;

    private readonly Boundary[] domain;
    private readonly (int Variable, int Side)[] walls;

    // For each path, the chance that each wall took it in a step.
    private readonly Kernel chances;

    // The Euler-Maruyama step by which a path moves on from a reset.
    private readonly Lazy<Kernel> restart;
    private readonly bool isMeanField;
    private readonly int d;

    public Absorption(Problem problem, Dynamics dynamics)
    {
        domain = [.. problem.Domain];
        walls = ExitFigures.WallsOf(domain);
        isMeanField = dynamics.IsMeanField;
        d = problem.Dimension;
        var x = Variables.Position(d);
        var start = Expr.Fresh(d);
        var span = Expr.Fresh(1);
        var diffusion = dynamics.Diffusion ?? 0;
        var diagonal = CompactMatrix.IsDiagonal(diffusion) ? diffusion.Broadcast(d) : CompactMatrix.Diagonal(diffusion);
        var midway = diagonal.Substitute(x, Confinement.Clamp(domain, (start + x) / 2));

        // A Brownian bridge whose ends lie at the distances a and b from a wall touches it with the chance
        // exp(−ab/(hD)). A path that ends beyond the wall has certainly touched it.
        Expr Chance((int Variable, int Side) wall)
        {
            var range = domain[wall.Variable];
            Expr Gap(Expr point) =>
                wall.Side == 0 ? point[wall.Variable] - range.Min : range.Max - point[wall.Variable];
            var exponent = Gap(start) * Gap(x) / Expr.Max(span * midway[wall.Variable], 1e-100);
            var bridge = Expr.Exp(-Expr.Clamp(exponent, 0, 60));
            return Expr.IfPositive(Gap(x), bridge, 1);
        }

        Kernel Compile(Expr otherInput, Expr output)
        {
            var signature = new Signature
            {
                PerGroup = [Variables.Time, span],
                PerPoint = [otherInput, x],
                Outputs = [output],
            };
            return new(signature, Precision.Bits64);
        }

        chances = Compile(start, Exclusive([.. walls.Select(Chance)]));

        // Only the variable that is reset takes this step, so one normal number serves.
        var normal = Expr.Fresh(1);
        restart = new(() =>
        {
            var drifted = x + span * Dynamics.Pointwise(dynamics.ItoDrift);
            return Compile(normal, drifted + normal * Expr.Sqrt(2 * span * Expr.Max(diagonal, 0)));
        });
    }

    /// <summary>The <see cref="Work"/> that this adds to one step of one path.</summary>
    public double Cost => 400 + 200 * walls.Length;

    /// <summary>
    /// The share of a cloud that one step may lose. The errors of the bridge are in proportion to it, and they count
    /// for less once little survives.
    /// </summary>
    public static double MostShare(double survival) => 0.02 / Math.Sqrt(Math.Max(survival, 0.04));

    /// <summary>The part of each wall's share that leaves for good.</summary>
    public double Removed(double[] shares) =>
        shares.Where((_, wall) => domain[walls[wall].Variable].Reset is null).Sum();

    /// <summary>Why paths cannot be absorbed in this problem, or null if they can.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics)
    {
        if (!problem.Absorbs)
        {
            return null;
        }

        bool noiseUsesMeans = Graph.Order([dynamics.Diffusion ?? 0]).Exists(node => node.Op is Expectation);
        if (dynamics.Interaction is not null || noiseUsesMeans)
        {
            return "its walls cannot absorb paths that interact, or whose noise depends on expect(...)";
        }

        static bool Absorbs(SquareRootWall wall) =>
            (wall.AtMin && wall.Range.AbsorbsAtMin) || (wall.AtMax && wall.Range.AbsorbsAtMax);
        return Array.Exists(SquareRootWall.Find(problem, dynamics), Absorbs)
            ? "the noise vanishes at an absorbing wall, where a Brownian bridge does not tell the crossings"
            : null;
    }

    /// <summary>
    /// Moves a cloud in place through the times. For each step it gives the step's end, and then the share of the cloud
    /// that each wall took.
    /// </summary>
    public double[][] Advance(
        Stepper stepper,
        double[] cloud,
        double[] times,
        RandomKey key,
        CancellationToken cancellation
    )
    {
        // Paths that feel each other must stay in one block.
        int count = cloud.Length / d;
        int blocks = isMeanField ? 1 : Math.Max(1, count / BlockSize);
        int StartOf(int block) => (int)((long)count * block / blocks * d);
        var shares = new double[blocks][];
        Workers.For(blocks, block =>
        {
            var part = cloud.AsSpan(StartOf(block)..StartOf(block + 1));
            shares[block] = AdvanceBlock(stepper, part, times, key.Split(block), cancellation);
        });

        var rows = new double[times.Length - 1][];
        for (int step = 0; step < rows.Length; step++)
        {
            int first = step * walls.Length;
            var meanShares = walls.Select((_, wall) => shares.Average(block => block[first + wall]));
            rows[step] = [times[step + 1], .. meanShares];
        }

        return rows;
    }

    /// <summary>Moves one block in place, and gives the shares of it that left, as steps × walls.</summary>
    private double[] AdvanceBlock(
        Stepper stepper,
        Span<double> block,
        double[] times,
        RandomKey key,
        CancellationToken cancellation
    )
    {
        double[] paths = [.. block];
        var before = new double[paths.Length];
        var table = new double[paths.Length / d * walls.Length];
        var shares = new double[(times.Length - 1) * walls.Length];
        for (int step = 0; step + 1 < times.Length; step++)
        {
            var stepKey = key.Split(step);
            paths.CopyTo(before, 0);
            stepper.Advance(paths, times[step..(step + 2)], stepKey, cancellation);
            double[] taken = Remove(before, paths, times[step], times[step + 1], stepKey, table);
            taken.CopyTo(shares, step * walls.Length);
        }

        paths.CopyTo(block);
        return shares;
    }

    /// <summary>
    /// Resets or replaces the paths that left in a step, and gives the share that each wall took. The shares are sums
    /// of chances, which scatter less than counts do. The table is scratch space for those, as paths × walls.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double[] Remove(
        double[] before,
        double[] after,
        double from,
        double to,
        RandomKey key,
        double[]? table = null
    )
    {
        int count = after.Length / d;
        table ??= new double[count * walls.Length];
        chances.Run([], Groups.One(count, (from + to) / 2, to - from), [before, after], [table]);
        var shares = new double[walls.Length];
        var stream = key.Split("absorption").Open();
        List<int> gone = [];
        List<(int Path, int Variable)> resets = [];
        for (int path = 0; path < count; path++)
        {
            // The walls' chances lie end to end on [0, 1], and one uniform number picks a wall or none.
            var exits = table.AsSpan(path * walls.Length, walls.Length);
            double uniform = stream.NextUniform();
            for (int wall = 0; wall < exits.Length; wall++)
            {
                shares[wall] += exits[wall];
                if (uniform >= 0 && uniform < exits[wall])
                {
                    Leave(path, walls[wall].Variable, gone, resets);
                }

                uniform -= exits[wall];
            }
        }

        Restart(after, resets, to, (to - from) / 2, ref stream);
        Replace(after, gone, ref stream);
        Spans.Scale(shares, 1.0 / count);
        return shares;
    }

    /// <summary>Turns the chances of touching each wall into those of touching it first.</summary>
    private static Expr Exclusive(Expr[] touching)
    {
        // Another wall that is touched in the same step comes earlier in half of the cases. So wall i has the weight
        // cᵢ Πⱼ≠ᵢ (1 − cⱼ/2), in proportion to cᵢ/(1 − cᵢ/2), and the weights are scaled to sum to 1 − Πⱼ (1 − cⱼ).
        var staying = touching.Aggregate((Expr)1, (product, chance) => product * (1 - chance));
        Expr[] weights = [.. touching.Select(chance => chance / (1 - chance / 2))];
        var scale = (1 - staying) / weights.Aggregate((Expr)1e-300, (sum, weight) => sum + weight);
        return Expr.Stack([.. weights.Select(weight => weight * scale)]);
    }

    private void Leave(int path, int variable, List<int> gone, List<(int Path, int Variable)> resets)
    {
        if (domain[variable].Reset is null)
        {
            gone.Add(path);
        }
        else
        {
            resets.Add((path, variable));
        }
    }

    /// <summary>
    /// On average a path arrives in the middle of a step, so it moves on from the reset for the other half.
    /// </summary>
    private void Restart(
        double[] cloud,
        List<(int Path, int Variable)> resets,
        double time,
        double span,
        ref RandomStream stream
    )
    {
        if (resets.Count == 0)
        {
            return;
        }

        var points = new double[resets.Count * d];
        var normals = new double[resets.Count];
        foreach (var (k, (path, variable)) in resets.Index())
        {
            cloud[path * d + variable] = domain[variable].Reset!.Value;
            KeepInside(cloud.AsSpan(path * d, d));
            Array.Copy(cloud, path * d, points, k * d, d);
            normals[k] = stream.NextNormal();
        }

        var moved = new double[points.Length];
        restart.Value.Run([], Groups.One(resets.Count, time, span), [normals, points], [moved]);
        foreach (var (k, (path, variable)) in resets.Index())
        {
            cloud[path * d + variable] = domain[variable].Fold(moved[k * d + variable]);
        }
    }

    /// <summary>
    /// Puts a copy of a random survivor in the place of each path that is gone. Those are in ascending order.
    /// </summary>
    private void Replace(double[] cloud, List<int> gone, ref RandomStream stream)
    {
        int count = cloud.Length / d;
        foreach (int path in gone)
        {
            int donor = path;
            while (gone.Count < count && gone.BinarySearch(donor) >= 0)
            {
                donor = stream.NextIndex(count);
            }

            Array.Copy(cloud, donor * d, cloud, path * d, d);
            KeepInside(cloud.AsSpan(path * d, d));
        }
    }

    /// <summary>
    /// A path that ends beyond two walls leaves through only one, so it is folded back from the other.
    /// </summary>
    private void KeepInside(Span<double> point)
    {
        for (int i = 0; i < d; i++)
        {
            point[i] = domain[i].Fold(point[i]);
        }
    }
}
