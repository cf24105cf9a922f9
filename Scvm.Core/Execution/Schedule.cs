namespace Scvm;

/// <summary>
/// Orders the nodes of a program into steps. A step is one fused loop over entries, or one other node. Nodes first form
/// trees, whose inner values have a single reader. Trees that touch the same values then share a loop.
/// </summary>
internal sealed class Schedule
{
    // Longer loops run out of registers and address streams, and take longer to compile.
    private const int LargestTree = 20;
    private const int LargestLoop = 36;

    private readonly List<Tree> trees;

    // For each computed value, these are the trees that read it.
    private readonly Dictionary<Expr, List<Tree>> readers = [];
    private readonly HashSet<Expr> done;

    private Schedule(List<Expr> order, HashSet<Expr> leaves, IEnumerable<Expr> roots)
    {
        done = [.. leaves];
        var computed = order.FindAll(node => node.Op is not View && !leaves.Contains(node));
        trees = FormTrees(computed, roots);
        foreach (var tree in trees)
        {
            tree.Inputs.AddRange(tree.Nodes.SelectMany(node => node.Args).Except(tree.Nodes));
            foreach (var input in tree.Inputs.Select(Storage).Where(input => !leaves.Contains(input)))
            {
                readers.TryAdd(input, []);
                readers[input].Add(tree);
            }
        }
    }

    /// <summary>The node that holds the entries of this one: a view has none of its own.</summary>
    public static Expr Storage(Expr node) => node.Op is View ? node.Args[0] : node;

    /// <summary>The number of entries that a fused loop goes through for this node; 0 if it cannot be in one.</summary>
    public static int LoopLength(Expr node) =>
        node.Op switch
        {
            Elementwise { Vector: not null } => node.Size,
            Summation or Peak => node.Args[0].Size,
            _ => 0,
        };

    /// <summary>The nodes of each step, in an order in which the steps can run.</summary>
    public static List<List<Expr>> Steps(List<Expr> order, HashSet<Expr> leaves, IEnumerable<Expr> roots)
    {
        var schedule = new Schedule(order, leaves, roots);
        var steps = new List<List<Expr>>();
        foreach (var tree in schedule.trees)
        {
            if (!tree.IsTaken)
            {
                steps.Add(schedule.StepFrom(tree));
            }
        }

        return steps;
    }

    private static bool StaysInRegister(Expr node) => node.Op is Elementwise { Vector: not null };

    private static List<Tree> FormTrees(List<Expr> nodes, IEnumerable<Expr> roots)
    {
        var reads = nodes.SelectMany(node => node.Args.Distinct()).Concat(roots);
        var uses = reads.CountBy(Storage).ToDictionary();
        var trees = new List<Tree>();
        var treeOf = new Dictionary<Expr, Tree>();
        foreach (var node in nodes)
        {
            var tree = new Tree();
            foreach (var arg in node.Args.Distinct())
            {
                // A value that only this node reads, in a loop of the same length, need never be stored.
                if (!treeOf.TryGetValue(arg, out var inner) || uses[arg] > 1)
                {
                    continue;
                }

                bool fuses = StaysInRegister(arg) && arg.Size == LoopLength(node);
                if (fuses && tree.Nodes.Count + inner.Nodes.Count < LargestTree)
                {
                    tree.Nodes.AddRange(inner.Nodes);
                    inner.IsTaken = true;
                }
            }

            tree.Nodes.Add(node);
            treeOf[node] = tree;
            trees.Add(tree);
        }

        return trees.FindAll(tree => !tree.IsTaken);
    }

    /// <summary>
    /// Starts a step with one tree, and adds those that could run now and read something that the step touches.
    /// </summary>
    private List<Expr> StepFrom(Tree first)
    {
        var step = new List<Expr>();
        var inRegisters = new HashSet<Expr>();
        var candidates = new Queue<Tree>();
        int length = LoopLength(first.Root);

        bool IsReady(Expr input) => done.Contains(Storage(input)) || inRegisters.Contains(input);

        bool Fits(Tree tree)
        {
            bool sharesLoop = length > 0 && LoopLength(tree.Root) == length;
            bool hasRoom = step.Count + tree.Nodes.Count <= LargestLoop;
            return sharesLoop && hasRoom && tree.Inputs.All(IsReady);
        }

        void Take(Tree tree)
        {
            tree.IsTaken = true;
            step.AddRange(tree.Nodes);
            inRegisters.UnionWith(tree.Nodes.Where(StaysInRegister));
            foreach (var touched in tree.Inputs.Prepend(tree.Root).Where(value => value.Size == length))
            {
                readers.GetValueOrDefault(touched)?.ForEach(candidates.Enqueue);
            }
        }

        Take(first);
        while (candidates.TryDequeue(out var candidate))
        {
            if (!candidate.IsTaken && Fits(candidate))
            {
                Take(candidate);
            }
        }

        done.UnionWith(step);
        return step;
    }

    /// <summary>A node with the intermediate values that only it uses.</summary>
    private sealed class Tree
    {
        /// <summary>In the order of computation, so the root is last.</summary>
        public List<Expr> Nodes { get; } = [];

        public Expr Root => Nodes[^1];

        public List<Expr> Inputs { get; } = [];

        /// <summary>Whether it has become part of a larger tree or of a step.</summary>
        public bool IsTaken { get; set; }
    }
}
