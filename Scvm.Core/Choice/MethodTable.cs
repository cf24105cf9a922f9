namespace Scvm;

/// <summary>Checks, starts and restores each of the core's methods.</summary>
internal static class MethodTable
{
    /// <summary>Whether the options leave the method to the solver.</summary>
    public static bool IsOpen(SolverOptions options) => options.Method is null && !options.AsksForMatching;

    /// <summary>
    /// Refuses options that are out of range, or that the method does not use or cannot solve the equation with.
    /// </summary>
    public static void Check(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        bool hasOtherEnd = options.Iterations is not null || options.TargetError is not null;
        if (options.Accuracy is not null && hasOtherEnd)
        {
            throw new InputException(
                "solver.accuracy decides when a run ends, "
                    + "so it cannot go with solver.iterations or solver.target_error. Leave one out."
            );
        }

        RequireStartOffAbsorbingWalls(problem);
        switch (options.Method)
        {
            case Method.Grid:
                GridState.Check(problem, dynamics, options);
                break;
            case Method.Mixture:
                RequireUsable(options, MixtureState.Obstacle(dynamics) ?? Absorption.Obstacle(problem, dynamics));
                MixtureState.CheckOptions(problem, options);
                break;
            case Method.Characteristics:
                RequireUsable(options, CharacteristicState.Obstacle(problem, dynamics));
                break;
            case null when problem.Absorbs && IsOpen(options):
                OptionCheck.Ranges(options);
                RequireAbsorbingMethod(problem, dynamics, options);
                break;
            default:
                OptionCheck.Run(problem, dynamics, options);
                break;
        }
    }

    /// <summary>
    /// The state before the first step of the method that the options name, or else of velocity matching.
    /// </summary>
    public static TrainingState Start(Pilot pilot, SolverOptions options, long seed, CancellationToken cancellation)
    {
        bool needsOneProcess = options.Method is Method.Grid or Method.Mixture or Method.Characteristics;
        if (needsOneProcess && Team.Current.Size > 1)
        {
            throw new InputException(
                $"{Name(options.Method)} runs in one process. Start one, or use method = \"node\" or \"tipf\"."
            );
        }

        return options.Method switch
        {
            Method.Grid => GridState.Init(pilot.Problem, pilot.Dynamics, options, seed, cancellation),
            Method.Mixture => MixtureState.Init(pilot, options, seed, cancellation),
            Method.Characteristics => CharacteristicState.Init(pilot.Problem, pilot.Dynamics, options, seed),
            _ => MatchingState.Init(pilot.Problem, options, seed, cancellation),
        };
    }

    /// <summary>The state that a method's <see cref="TrainingState.ToArchive"/> kept.</summary>
    public static TrainingState Read(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        OptionCheck.RequireOwnMethod(options);
        return options.Method switch
        {
            Method.Grid => GridState.Read(problem, options, seed, archive),
            Method.Mixture => MixtureState.Read(problem, options, seed, archive),
            Method.Characteristics => CharacteristicState.Read(problem, options, seed),
            _ => MatchingArchive.Read(problem, options, seed, archive),
        };
    }

    /// <summary>Whether the method mixture or characteristics reads this key of the table [solver].</summary>
    public static bool Uses(Method method, string key) =>
        key switch
        {
            "recipe" or "method" or "accuracy" => true,
            "step" or "particles" => method == Method.Mixture,
            "tolerance" => method != Method.Mixture,
            _ => false,
        };

    /// <summary>The first key that the options set and a method does not use, or null.</summary>
    public static string? FirstUnusedKey(SolverOptions options, Func<string, bool> isUsed) =>
        StoredOptions.Write(options).Select(entry => entry.Key).FirstOrDefault(key => !isUsed(key));

    /// <summary>A method as messages name it, which is how an experiment file sets it.</summary>
    public static string Name(Method? method) => $"method = \"{StoredOptions.Word(method)}\"";

    private static void RequireStartOffAbsorbingWalls(Problem problem)
    {
        foreach (var (variable, side) in ExitFigures.WallsOf(problem.Domain))
        {
            var range = problem.Domain[variable];
            double wall = side == 0 ? range.Min : range.Max;
            if (problem.Initial.Atom?[variable] == wall)
            {
                throw new InputException(
                    $"initial: the point lies on an absorbing wall of {problem.Names[variable]}, "
                        + "so nothing survives. Start inside."
                );
            }
        }
    }

    private static void RequireAbsorbingMethod(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        if (options.Step is not null || options.Particles is not null)
        {
            throw new InputException("solver.step and solver.particles need a method. Add method = \"mixture\".");
        }

        if (MethodChoice.Alternatives(problem, dynamics).Length == 0)
        {
            string grid = GridSolver.Obstacle(problem, dynamics) ?? "for this equation it must be asked for by name";
            string paths = MixtureState.Obstacle(dynamics)
                ?? Absorption.Obstacle(problem, dynamics)
                ?? "the start has no density";
            throw new InputException(
                $"Only two methods take absorbing walls. method = \"grid\" is not used: {grid}. "
                    + $"method = \"mixture\" is not used: {paths}."
            );
        }
    }

    private static void RequireUsable(SolverOptions options, string? obstacle)
    {
        if (FirstUnusedKey(options, key => Uses(options.Method!.Value, key)) is { } unused)
        {
            throw new InputException($"solver.{unused} has no meaning for {Name(options.Method)}. Leave it out.");
        }

        OptionCheck.Ranges(options);
        if (obstacle is not null)
        {
            throw new InputException(
                $"{Name(options.Method)} cannot solve this problem: {obstacle}. Leave solver.method out."
            );
        }
    }
}
