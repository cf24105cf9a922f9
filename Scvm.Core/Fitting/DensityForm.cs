using MathNet.Numerics.LinearAlgebra;

namespace Scvm;

/// <summary>
/// What an equation says about the form of its solution, before any fit. A density is one mixture of Gaussians, or a
/// product in which each variable is given its parents. Where each variable is coupled to only a few others, it needs
/// only those as parents, and such small factors can be fitted far more accurately than one density in all variables.
/// </summary>
/// <param name="Domain">The variables' ranges.</param>
/// <param name="HasMultiplicativeNoise">Whether the noise depends on the state.</param>
internal sealed record DensityForm(IReadOnlyList<Boundary> Domain, bool HasMultiplicativeNoise)
{
    /// <summary>The most variables that the conditional of a mixture may depend on.</summary>
    public const int MostParents = 3;

    // A transient spreads dependence beyond a variable's neighbours, so a network sees this many couplings far.
    private const int NetworkReach = 6;

    // In so few dimensions one mixture is accurate, and needs no assumption.
    private const int MostJointVariables = 4;

    // An entry off the diagonal counts as zero below this fraction of the largest one on it.
    private const double Negligible = 1e-6;

    /// <summary>The rows of the matrix that takes x to the variables that are fitted, or null for x itself.</summary>
    public double[][]? Basis { get; init; }

    /// <summary>
    /// For a product of mixtures, each variable's parents followed by itself. The variables are in the order in which
    /// they are drawn. Null for one mixture in all variables.
    /// </summary>
    public int[][]? Families { get; init; }

    /// <summary>
    /// The same for a product of networks, or null. It takes the place of the mixtures, except in small and rough fits.
    /// </summary>
    public int[][]? NetworkFamilies { get; init; }

    /// <summary>How often a network goes through the points. With more passes it begins to learn their noise.</summary>
    public int NetworkPasses { get; init; } = 4;

    /// <summary>Whether the variables are independent, so that each is fitted on a line of its own.</summary>
    public bool Separates => Families?.All(family => family.Length == 1) == true;

    /// <summary>The form, as a sentence.</summary>
    public string Description =>
        this switch
        {
            { NetworkFamilies: not null } =>
                "The density is fitted to them variable by variable, each by a small network of the earlier ones.",
            { Families: null } => "The density is a mixture of Gaussians that is fitted to them.",
            { Basis: null } => "The density is fitted to them variable by variable, each given its neighbours.",
            _ => "The drift separates along oblique axes, and the density is fitted to them axis by axis.",
        };

    /// <summary>Whether there are enough variables for a product to be worth trying.</summary>
    public static bool MayFactorise(Problem problem) => problem.Dimension > MostJointVariables;

    /// <summary>One mixture in all variables.</summary>
    public static DensityForm Joint(Problem problem, Dynamics dynamics) =>
        new(problem.Domain, BuiltIn.VariesInSpace(dynamics.Diffusion ?? 0, problem.Dimension));

    /// <summary>
    /// The product of mixtures that the drift's Jacobians suggest, or null if the variables are coupled too densely.
    /// </summary>
    public static DensityForm? Product(Problem problem, Dynamics dynamics, Matrix<double>[] jacobians)
    {
        if (!MayFactorise(problem) || jacobians.Length == 0)
        {
            return null;
        }

        var joint = Joint(problem, dynamics);
        bool mayTurnAxes = !problem.HasBoundary && !joint.HasMultiplicativeNoise && !jacobians.All(IsDiagonal);
        if (mayTurnAxes && SeparatingBasis(jacobians) is { } basis)
        {
            int[][] alone = [.. Enumerable.Range(0, problem.Dimension).Select(i => new[] { i })];
            return joint with { Basis = basis.ToRowArrays(), Families = alone };
        }

        int[][] families = new CouplingGraph(problem, dynamics, jacobians).Families(reach: 1);
        return families.All(family => family.Length <= MostParents + 1) ? joint with { Families = families } : null;
    }

    public static DensityForm Read(Problem problem, Dynamics dynamics, Archive archive)
    {
        int d = problem.Dimension;
        bool hasBasis = archive.Numbers("basis").Length > 0;
        return Joint(problem, dynamics) with
        {
            Basis = hasBasis ? [.. archive.Numbers("basis", d * d).Chunk(d)] : null,
            Families = Unpadded(archive.Numbers("families"), MostParents + 1),
            NetworkFamilies = Unpadded(archive.Arrays.GetValueOrDefault("network families", []), d),
        };
    }

    /// <summary>This form with a product of networks.</summary>
    public DensityForm WithNetworks(Problem problem, Dynamics dynamics, Matrix<double>[] jacobians)
    {
        // Without noise nothing forgets, so dependence spreads to all variables however sparse the couplings are.
        int reach = dynamics.Diffusion is null ? problem.Dimension : NetworkReach;
        return this with { NetworkFamilies = new CouplingGraph(problem, dynamics, jacobians).Families(reach) };
    }

    public void WriteTo(Archive archive)
    {
        archive.Arrays["basis"] = [.. (Basis ?? []).SelectMany(row => row)];
        archive.Arrays["families"] = Padded(Families ?? [], MostParents + 1);
        if (NetworkFamilies is not null)
        {
            archive.Arrays["network families"] = Padded(NetworkFamilies, Domain.Count);
            archive.Version = Math.Max(archive.Version, 3);
        }
    }

    /// <summary>Families as rows of one length, each with as many −1 before it as that takes.</summary>
    private static double[] Padded(int[][] families, int length) =>
        [.. families.SelectMany(family => Enumerable.Repeat(-1, length - family.Length).Concat(family))];

    private static int[][]? Unpadded(double[] rows, int length)
    {
        static int[] FamilyIn(double[] row) => [.. row.Where(index => index >= 0).Select(index => (int)index)];
        return rows.Length == 0 ? null : [.. rows.Chunk(length).Select(FamilyIn)];
    }

    /// <summary>
    /// The matrix that takes x to oblique axes along which the drift separates, or null if there are none. Such axes
    /// are the eigenvectors of the Jacobian at every point, and so also of any sum of multiples of the Jacobians.
    /// </summary>
    private static Matrix<double>? SeparatingBasis(Matrix<double>[] jacobians)
    {
        var multiples = jacobians.Select((jacobian, k) => jacobian * Math.Sin(k + 1));
        var axes = multiples.Aggregate((sum, term) => sum + term).Evd().EigenVectors;
        var basis = axes.Inverse();
        bool isWellConditioned = basis.Enumerate().All(entry => Math.Abs(entry) < 1e4);
        return isWellConditioned && jacobians.All(jacobian => IsDiagonal(basis * jacobian * axes)) ? basis : null;
    }

    private static bool IsDiagonal(Matrix<double> matrix)
    {
        double limit = Negligible * matrix.Diagonal().AbsoluteMaximum();
        return matrix.EnumerateIndexed().All(entry => entry.Item1 == entry.Item2 || Math.Abs(entry.Item3) <= limit);
    }
}
