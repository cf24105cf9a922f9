using static System.FormattableString;

namespace Scvm.Baselines;

/// <summary>Refuses an option that a comparison method does not use, and an equation that it cannot solve.</summary>
internal static class Admission
{
    private const int MostTimeSteps = 10_000_000;
    private const int FewestParticles = 16;
    private const int MostCoordinates = 5_000_000;

    private static readonly string[] ParticleKeys = ["step", "particles"];
    private static readonly string[] IntegratorKeys = ["integrator", "tolerance", "substeps"];
    private static readonly string[] NetworkKeys =
    [
        "width",
        "depth",
        "batch",
        "iterations",
        "learning_rate",
        "precision",
    ];

    /// <summary>Whether a method reads this key of the table [solver].</summary>
    public static bool Uses(Method method, string key)
    {
        if (key is "recipe" or "method")
        {
            return true;
        }

        bool isForParticles = ParticleKeys.Contains(key);
        bool isForIntegrator = IntegratorKeys.Contains(key);
        bool isForNetwork = NetworkKeys.Contains(key);
        return method switch
        {
            Method.Grid => GridState.Uses(key),
            Method.Mixture or Method.Characteristics => MethodTable.Uses(method, key),
            Method.Sde => isForParticles,
            Method.Dfe or Method.Jko or Method.JkoPd => isForParticles || isForNetwork,
            Method.Adjoint => isForIntegrator || isForNetwork || key is "times" or "layer_norm",
            Method.Tipf => !(isForParticles || isForIntegrator || key == "networks"),
            _ => !isForParticles,
        };
    }

    public static void Check(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        if (problem.IsStationary)
        {
            SteadySolver.Check(problem, dynamics, options);
        }

        if (!options.IsBaseline)
        {
            throw new InputException(
                "Scvm.Baselines needs the method sde, dfe, adjoint, jko or jko-pd. For node and tipf, use Solver."
            );
        }

        var method = options.Method!.Value;
        string name = $"method = \"{StoredOptions.Word(method)}\"";
        foreach (var entry in StoredOptions.Write(options))
        {
            if (!Uses(method, entry.Key))
            {
                throw new InputException($"solver.{entry.Key} has no meaning for {name}. Leave it out.");
            }
        }

        OptionCheck.RequireNoAbsorbingWall(problem, options);
        CheckRanges(problem, options);
        if (Obstacle(problem, dynamics, method) is { } reason)
        {
            throw new InputException($"{name} cannot solve this problem: {reason}. Use method = \"node\".");
        }

        if (method == Method.Adjoint)
        {
            AdjointMethod.CheckOptions(problem, dynamics, options);
        }
    }

    /// <summary>Why a method cannot solve a problem, or null if it can.</summary>
    public static string? Obstacle(Problem problem, Dynamics dynamics, Method method)
    {
        if (method == Method.Adjoint)
        {
            return AdjointObstacle(problem, dynamics);
        }

        if (method is Method.Sde or Method.Dfe && dynamics.General is not null)
        {
            return "its particles know no density, so the velocity may use p and the score only through diffusion";
        }

        if (method == Method.Sde)
        {
            return null;
        }

        // The remaining methods move particles by deterministic maps.
        if (problem.HasBoundary)
        {
            return "it has no way to hold walls or periodic variables";
        }

        if (!problem.Initial.HasDensity)
        {
            return "it moves particles by a map, which cannot spread a start that has no density";
        }

        return method == Method.Dfe ? ScoreObstacle(problem, dynamics) : Energy.Obstacle(problem, dynamics);
    }

    private static string? AdjointObstacle(Problem problem, Dynamics dynamics)
    {
        var observer = Observer.Plain(problem.Dimension);
        var nonlocal = new NonlocalTerms(dynamics, observer, Precision.Bits64, mostPartners: 1);
        if (!nonlocal.AreEstimated)
        {
            return null;
        }

        return "the adjoint equation differentiates each path alone, which rules out expect(...), "
            + "interactions, transport and a drift that is a function";
    }

    private static string? ScoreObstacle(Problem problem, Dynamics dynamics)
    {
        if (dynamics.Diffusion is null)
        {
            return "without diffusion there is no score to fit, and method = \"sde\" takes the same steps";
        }

        bool hasSharpEdge = FlowStart.Of(problem, dynamics).Time > 0;
        return hasSharpEdge ? "a start with a sharp edge has no score to fit" : null;
    }

    private static void CheckRanges(Problem problem, SolverOptions options)
    {
        OptionCheck.Ranges(options);
        double leastStep = problem.Time / MostTimeSteps;
        if (options.Step is { } step && !(step >= leastStep && step <= problem.Time))
        {
            throw new InputException(
                Invariant($"solver.step must be from {leastStep:G3} to the final time {problem.Time}, not {step}.")
            );
        }

        int mostParticles = MostCoordinates / problem.Dimension;
        if (options.Particles < FewestParticles || options.Particles > mostParticles)
        {
            throw new InputException(
                Invariant(
                    $"solver.particles must be from {FewestParticles} to {mostParticles}, not {options.Particles}."
                )
            );
        }

        if (options.Batch > options.Particles)
        {
            throw new InputException(
                Invariant($"solver.batch is {options.Batch}, but it is drawn from only {options.Particles} particles. ")
                    + "Lower it."
            );
        }

        if (options is { Method: not Method.Adjoint, Iterations: 0 })
        {
            throw new InputException(
                "solver.iterations counts this method's updates in each time step, so it must be at least 1."
            );
        }
    }
}
