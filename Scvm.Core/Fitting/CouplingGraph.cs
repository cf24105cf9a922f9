using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>Which variables an equation couples: those between which its drift or its noise has an entry.</summary>
internal sealed class CouplingGraph
{
    private readonly int[][] neighbours;

    /// <summary>The graph of the drift's Jacobians at some points, and of the diffusion matrix.</summary>
    public CouplingGraph(Problem problem, Dynamics dynamics, Matrix<double>[] jacobians)
    {
        int d = problem.Dimension;
        double[] diffusion = Dynamics
            .Pointwise(dynamics.DiffusionMatrix)
            .Evaluate((Variables.Position(d), problem.Initial.Mean), (Variables.Time, [problem.Time / 2]));
        Matrix<double>[] matrices = [.. jacobians, Matrix<double>.Build.Dense(d, d, diffusion)];
        bool AreCoupled(int i, int j) => Array.Exists(matrices, matrix => matrix[i, j] != 0 || matrix[j, i] != 0);
        int[] NeighboursOf(int i) => [.. Enumerable.Range(0, d).Where(j => j != i && AreCoupled(i, j))];
        neighbours = [.. Enumerable.Range(0, d).Select(NeighboursOf)];
    }

    /// <summary>
    /// The variables in the order in which they are drawn, each after its parents: the earlier variables that are at
    /// most <paramref name="reach"/> couplings away.
    /// </summary>
    public int[][] Families(int reach)
    {
        int[] order = Order();
        int[] FamilyOf(int variable, int place)
        {
            var near = Within(reach, variable);
            return [.. order[..place].Where(near.Contains), variable];
        }

        return [.. order.Select(FamilyOf)];
    }

    /// <summary>
    /// Takes next the variable with the most neighbours already taken, and of those the one whose neighbour was taken
    /// last. That walks along a chain, and leaves few earlier variables that a later one depends on.
    /// </summary>
    private int[] Order()
    {
        var takenNeighbours = new int[neighbours.Length];
        var lastTouched = new int[neighbours.Length];
        List<int> left = [.. Enumerable.Range(0, neighbours.Length)];
        List<int> order = [];
        while (left.Count > 0)
        {
            int next = left.MaxBy(i => (takenNeighbours[i], lastTouched[i]));
            left.Remove(next);
            order.Add(next);
            foreach (int neighbour in neighbours[next])
            {
                takenNeighbours[neighbour]++;
                lastTouched[neighbour] = order.Count;
            }
        }

        return [.. order];
    }

    private HashSet<int> Within(int reach, int variable)
    {
        HashSet<int> near = [variable];
        for (int link = 0; link < reach; link++)
        {
            near.UnionWith([.. near.SelectMany(i => neighbours[i])]);
        }

        return near;
    }
}
