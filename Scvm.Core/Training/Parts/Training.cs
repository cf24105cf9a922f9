namespace Scvm;

/// <summary>
/// How velocity matching is done, as an immutable value made of parts. The two recipes are two such values, and any
/// part of either can be replaced. Sizes and rates are in <see cref="SolverOptions"/>.
/// </summary>
/// <example>
/// <code>
/// var training = Training.Default with
/// {
///     Optimiser = Optimiser.Chain(Optimiser.Clip(1), Optimiser.Adam(0.9, 0.99), Optimiser.Cosine(0.01)),
/// };
/// var solution = Solver.Solve(problem, new SolverOptions { Training = training });
/// </code>
/// </example>
public sealed record Training
{
    private const string NetworkName = "network";
    private const string OptimiserName = "optimiser";

    private Training() { }

    /// <summary>The default recipe, whose settings follow from the problem's measured properties.</summary>
    public static Training Default { get; } =
        new()
        {
            Recipe = Recipe.Auto,
            Defaults = Policy.Measured,
            Frame = Framing.Moving,
            Network = Network.Gated,
            Points = PointSource.Balanced,
            Loss = MatchingLoss.Preconditioned,
            Optimiser = Optimiser.Chain(
                Optimiser.ClipOutliers(Policy.LongestGradient),
                Optimiser.WeightDecay(Policy.WeightDecay),
                Optimiser.Soap(Policy.MeanDecay, Policy.SquareDecay),
                Optimiser.WarmUp,
                Optimiser.Cosine(Policy.LastRateFraction)
            ),
            Stopping = StoppingRule.ByResidual,
        };

    /// <summary>The paper's networks and settings.</summary>
    public static Training Paper { get; } =
        new()
        {
            Recipe = Recipe.Paper,
            Defaults = Policy.Paper,
            Frame = Framing.None,
            Network = Network.Paper,
            Points = PointSource.Independent,
            Loss = MatchingLoss.Paper,
            Optimiser = Optimiser.Chain(Optimiser.Adam(0.9, 0.9), Optimiser.Cosine(0.01)),
            Stopping = StoppingRule.AfterSteps(100_000),
        };

    /// <summary>The coordinates in which the network works.</summary>
    public required Framing Frame { get; init; }

    /// <summary>The family of flows.</summary>
    public required Network Network { get; init; }

    /// <summary>Where a batch's times and starting points come from.</summary>
    public required PointSource Points { get; init; }

    /// <summary>What a step descends.</summary>
    public required MatchingLoss Loss { get; init; }

    /// <summary>How a gradient changes the weights.</summary>
    public required Optimiser Optimiser { get; init; }

    /// <summary>When the run ends.</summary>
    public required StoppingRule Stopping { get; init; }

    /// <summary>The recipe that this value was made from.</summary>
    internal Recipe Recipe { get; private init; }

    /// <summary>Gives a value for each option that the user may leave open.</summary>
    internal Func<Problem, Dynamics, SolverOptions, SolverOptions> Defaults { get; private init; } = Policy.Measured;

    /// <summary>The parts that were the user's own code in a run that has since been saved and loaded.</summary>
    internal IReadOnlyList<string> LostParts { get; init; } = [];

    internal bool HasLostOptimiser => LostParts.Contains(OptimiserName);

    /// <summary>The names of the parts that are not the recipe's, except for the frame, which is an option.</summary>
    internal IReadOnlyList<string> OwnParts
    {
        get
        {
            var recipe = Of(Recipe);
            (string Name, bool IsOwn)[] parts =
            [
                (NetworkName, Network != recipe.Network),
                ("points", Points != recipe.Points),
                ("loss", Loss != recipe.Loss),
                (OptimiserName, Optimiser != recipe.Optimiser),
                ("stopping rule", Stopping != recipe.Stopping),
            ];
            return [.. parts.Where(part => part.IsOwn || LostParts.Contains(part.Name)).Select(part => part.Name)];
        }
    }

    /// <summary>The recipe, and the parts that replace its own.</summary>
    public override string ToString() =>
        OwnParts.Count == 0 ? $"{Recipe}" : $"{Recipe} with another {string.Join(", ", OwnParts)}";

    internal static Training Of(Recipe? recipe) => recipe == Recipe.Paper ? Paper : Default;

    /// <summary>
    /// Refuses to go on without parts that were lost in saving. A network is saved as an expression, so it is kept.
    /// </summary>
    internal void RequireAllParts()
    {
        if (LostParts.Any(part => part != NetworkName))
        {
            throw new InputException(
                $"This run was trained with its own {string.Join(", ", LostParts.Except([NetworkName]))}, "
                    + "which a run folder cannot hold. The run answers queries. To train further, "
                    + "give it the same training again with WithTraining, or Pipeline.withTraining in F#."
            );
        }
    }
}
