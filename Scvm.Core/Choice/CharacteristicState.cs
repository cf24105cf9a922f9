using System.Collections.Immutable;

namespace Scvm;

/// <summary>The method characteristics. It takes no steps: all that it chooses is the integrator's tolerance.</summary>
internal sealed class CharacteristicState : TrainingState
{
    private const double LoosestTolerance = 1e-8;
    private const double TightestTolerance = 1e-12;
    private const double UsualAccuracy = 1e-5;

    private readonly Dynamics dynamics;

    private CharacteristicState(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
    {
        Problem = problem;
        this.dynamics = dynamics;
        Options = options;
        Seed = seed;
        Flow = new(problem, dynamics, options.Tolerance ?? TightestTolerance);
    }

    public CarriedFlow Flow { get; }

    public override Problem Problem { get; }

    public override SolverOptions Options { get; }

    public override long Seed { get; }

    public override IReadOnlyList<string> Notes =>
        [.. dynamics.Notes, .. Problem.Initial.Restrict(Problem.Domain).Notes];

    public override int Step => 0;

    public override int PlannedSteps => 0;

    public override double Loss => 0;

    internal override ImmutableList<(int Step, double Loss)> History => [];

    /// <summary>Why this method cannot solve a problem, or null if it can.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics)
    {
        if (dynamics.Diffusion is not null)
        {
            return "it has noise";
        }

        if (dynamics.IsMeanField)
        {
            return "its velocity depends on the solution";
        }

        if (dynamics.Callbacks.Count > 0)
        {
            return "a drift that is a function has no divergence";
        }

        if (problem.Domain.Any(range => range.HasWall))
        {
            return "mass may gather at its walls, where it has no density";
        }

        return problem.Initial.HasDensity ? null : "its start has no density";
    }

    /// <summary>Tightens the tolerance until the error at the final time is small enough.</summary>
    /// <exception cref="NumericalException">The solution explodes.</exception>
    public static CharacteristicState Init(Problem problem, Dynamics dynamics, SolverOptions options, long seed)
    {
        double allowedError = (options.Accuracy / 2) ?? UsualAccuracy;
        double tolerance = options.Tolerance ?? LoosestTolerance;
        while (true)
        {
            var chosen = options with { Method = Method.Characteristics, Tolerance = tolerance };
            var state = new CharacteristicState(problem, dynamics, chosen, seed);

            // The error is measured even if the user fixed the tolerance, since that reveals an explosion.
            double error = state.Flow.ErrorAt(problem.Time, new RandomKey(0).Split("tolerance")).Value;
            bool isLastTry = options.Tolerance is not null || tolerance < 2 * TightestTolerance;
            if (error <= allowedError || isLastTry)
            {
                return state;
            }

            tolerance /= 100;
        }
    }

    public static CharacteristicState Read(Problem problem, SolverOptions options, long seed) =>
        new(problem, Dynamics.Of(problem), options, seed);

    public override Batch Sample(RandomKey key) => new(this, key, [], null);

    public override TrainingState Update(Batch batch) =>
        throw new InputException("method = \"characteristics\" is exact from the start, and takes no steps.");

    public override Solution ToSolution() => new(this, Flow.At, Flow, () => null);

    internal override Archive ToArchive() => new();
}
