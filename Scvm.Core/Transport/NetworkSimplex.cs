using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Scvm;

/// <summary>
/// Exact optimal transport between two centred clouds. A basis is a spanning tree over sinks and sources, with one arc
/// from a source to a sink between each node and its parent. The tree stays strongly feasible (an empty arc always
/// points at the root), which rules out cycling. Costs are recomputed when needed, so memory is linear in the points.
/// </summary>
internal sealed class NetworkSimplex
{
    private const int None = -1;

    // This is relative to the squared size of the clouds, and just above the rounding that a potential gathers on its
    // way down the tree.
    private const double RelativeTolerance = 1e-13;
    private const int PivotsPerNode = 5000;
    private const int RowsPerPivot = 2;

    private readonly Cloud sources;
    private readonly Cloud sinks;

    // Sinks are numbered first, padded to whole vectors, so that their potentials can be read as vectors.
    private readonly int firstSource;

    // The tree. The children of a node form a doubly linked list.
    private readonly int[] parent;
    private readonly int[] firstChild;
    private readonly int[] nextSibling;
    private readonly int[] previousSibling;
    private readonly int[] depth;
    private readonly int[] queue;

    // The flow and the cost belong to the arc between a node and its parent.
    private readonly double[] flow;
    private readonly double[] cost;
    private readonly double[] potential;

    private NetworkSimplex(Cloud sources, Cloud sinks)
    {
        this.sources = sources;
        this.sinks = sinks;
        firstSource = sinks.Blocks.Length / sinks.Dimension * Cloud.Width;
        int nodes = firstSource + sources.Count;
        int[] Links() => [.. Enumerable.Repeat(None, nodes)];
        parent = Links();
        firstChild = Links();
        nextSibling = Links();
        previousSibling = Links();
        depth = new int[nodes];
        queue = new int[nodes];
        flow = new double[nodes];
        cost = new double[nodes];
        potential = new double[nodes];
        potential.AsSpan(sinks.Count..firstSource).Fill(double.NegativeInfinity);
    }

    /// <summary>The least Σ πᵢⱼ|xᵢ − yⱼ|² over all plans.</summary>
    public static double Cost(Cloud first, Cloud second)
    {
        var simplex =
            first.Count >= second.Count ? new NetworkSimplex(first, second) : new NetworkSimplex(second, first);
        simplex.StartFromNorthWestCorner();
        if (first.Dimension > 1)
        {
            simplex.Improve();
        }

        return simplex.flow.Zip(simplex.cost, (mass, price) => mass * price).Sum();
    }

    private static int[] Sorted(Cloud cloud) => [.. Enumerable.Range(0, cloud.Count).OrderBy(i => cloud[i][0])];

    /// <summary>
    /// The north-west corner rule along the first coordinate. Its monotone plan is already optimal in one dimension.
    /// </summary>
    private void StartFromNorthWestCorner()
    {
        var from = Sorted(sources);
        var to = Sorted(sinks);
        var supply = sources.Weights[from[0]];
        double demand = 0.0;
        int i = 0;
        int j = -1;
        while (i < from.Length - 1 || j < to.Length - 1)
        {
            // On a tie the next source comes first, so that the empty arc points at the root. The last points absorb
            // the rounding of the weights.
            bool isLastSource = i == from.Length - 1;
            bool isLastSink = j == to.Length - 1;
            double mass;
            if (isLastSource || (supply > 0 && !isLastSink))
            {
                j++;
                demand = sinks.Weights[to[j]];
                mass = isLastSource ? demand : Math.Min(supply, demand);
                Attach(to[j], firstSource + from[i], mass, ArcCost(from[i], to[j]));
                UpdatePotentials(to[j]);
            }
            else
            {
                i++;
                supply = sources.Weights[from[i]];
                mass = isLastSink ? supply : Math.Min(supply, demand);
                Attach(firstSource + from[i], to[j], mass, ArcCost(from[i], to[j]));
                UpdatePotentials(firstSource + from[i]);
            }

            supply -= mass;
            demand = Math.Max(0, demand - mass);
        }
    }

    /// <summary>
    /// Brings in the best arc of a few sources at a time, until no source has one that lowers the cost.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Improve()
    {
        var prices = MemoryMarshal.Cast<double, Vector512<double>>(potential.AsSpan(0, firstSource));
        double tolerance = RelativeTolerance * Math.Pow(sources.Radius + sinks.Radius, 2);
        long row = 0;
        for (long pivots = 0; pivots < (long)PivotsPerNode * parent.Length; pivots++)
        {
            var source = None;
            var sink = None;
            var best = tolerance;
            for (int seen = 0; seen < sources.Count && (seen < RowsPerPivot || source == None); seen++)
            {
                // An arc's gain is minus its reduced cost: the potentials of its two ends, less its cost.
                int i = (int)(row % sources.Count);
                row++;
                var (j, gain) = Pairwise.BestArc(sources[i], sinks, prices);
                gain += potential[firstSource + i];
                if (gain > best)
                {
                    source = i;
                    sink = j;
                    best = gain;
                }
            }

            if (source == None)
            {
                return;
            }

            Pivot(firstSource + source, sink, ArcCost(source, sink));
        }

        throw new NumericalException(
            $"Exact transport between {sources.Count} and {sinks.Count} points did not finish. "
                + "Use the Sinkhorn divergence."
        );
    }

    /// <summary>
    /// Pushes as much as possible round the cycle that the new arc closes, and drops an arc that this empties.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Pivot(int source, int sink, double arcCost)
    {
        // Flow falls above the sources on the source's side and above the sinks on the sink's side.
        // Among equals, the last one along the cycle from its apex must leave for the tree to stay strongly feasible.
        var left = source;
        var right = sink;
        var leftLeast = double.PositiveInfinity;
        var rightLeast = double.PositiveInfinity;
        var leftNode = None;
        var rightNode = None;
        while (left != right)
        {
            if (depth[left] >= depth[right])
            {
                if (left >= firstSource && flow[left] < leftLeast)
                {
                    leftLeast = flow[left];
                    leftNode = left;
                }

                left = parent[left];
            }
            else
            {
                if (right < firstSource && flow[right] <= rightLeast)
                {
                    rightLeast = flow[right];
                    rightNode = right;
                }

                right = parent[right];
            }
        }

        bool leavesOnRight = rightLeast <= leftLeast;
        double mass = leavesOnRight ? rightLeast : leftLeast;
        int leaving = leavesOnRight ? rightNode : leftNode;
        int node = leavesOnRight ? sink : source;
        int above = leavesOnRight ? source : sink;
        int apex = left;
        if (mass > 0)
        {
            Push(source, apex, mass);
            Push(sink, apex, -mass);
        }

        // The part that is cut off now hangs from the new arc, so the path up to the leaving arc turns over.
        int top = node;
        while (above != leaving)
        {
            var oldParent = parent[node];
            var oldFlow = flow[node];
            var oldCost = cost[node];
            Detach(node);
            Attach(node, above, mass, arcCost);
            above = node;
            node = oldParent;
            mass = oldFlow;
            arcCost = oldCost;
        }

        UpdatePotentials(top);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Push(int node, int apex, double mass)
    {
        for (; node != apex; node = parent[node])
        {
            flow[node] += node >= firstSource ? -mass : mass;
        }
    }

    /// <summary>
    /// Restores depth, and the rule that the potentials at the ends of a tree arc add up to its cost, from a node
    /// downwards.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void UpdatePotentials(int top)
    {
        queue[0] = top;
        int tail = 1;
        for (int head = 0; head < tail; head++)
        {
            int node = queue[head];
            int above = parent[node];
            depth[node] = depth[above] + 1;
            potential[node] = cost[node] - potential[above];
            for (int child = firstChild[node]; child != None; child = nextSibling[child])
            {
                queue[tail++] = child;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Attach(int node, int above, double mass, double arcCost)
    {
        parent[node] = above;
        flow[node] = mass;
        cost[node] = arcCost;
        previousSibling[node] = None;
        nextSibling[node] = firstChild[above];
        firstChild[above] = node;
        if (nextSibling[node] != None)
        {
            previousSibling[nextSibling[node]] = node;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Detach(int node)
    {
        if (previousSibling[node] == None)
        {
            firstChild[parent[node]] = nextSibling[node];
        }
        else
        {
            nextSibling[previousSibling[node]] = nextSibling[node];
        }

        if (nextSibling[node] != None)
        {
            previousSibling[nextSibling[node]] = previousSibling[node];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double ArcCost(int source, int sink)
    {
        double sum = 0;
        for (int k = 0; k < sources.Dimension; k++)
        {
            double difference = sources[source][k] - sinks[sink][k];
            sum += difference * difference;
        }

        return sum;
    }
}
