namespace Scvm;

/// <summary>Refuses options that are out of range, contradict each other, or cannot solve the equation.</summary>
internal static class OptionCheck
{
    // So many doubles fill 1 GB.
    private const long MostNumbersPerBatch = 1 << 27;

    /// <summary>All checks for velocity matching.</summary>
    public static void Run(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        RequireOwnMethod(options);
        RequireNoAbsorbingWall(problem, options);
        Ranges(options);
        RequireNoTimeStepping(options);
        RequireBatchFits(problem, options);
        RequireNoContradiction(options);
        bool NeedsScore() => dynamics.General is not null && Pressure.PerDensity(problem, dynamics) is null;
        Refuse(
            options.Objective == Objective.Parts && NeedsScore(),
            "objective = \"parts\" cannot solve an equation that uses the score other than through "
                + "diffusion or an internal energy that vanishes with the density. Use objective = \"score\"."
        );
        if (options.Method == Method.Tipf)
        {
            RequireMapIsPossible(problem, options);
        }
        else
        {
            Refuse(
                options.Divergence == Divergence.Probes && dynamics.General is not null,
                "divergence = \"probes\" would bias a velocity that uses the density or the score. "
                    + "Use divergence = \"exact\", or method = \"tipf\"."
            );
        }
    }

    public static void RequireNoAbsorbingWall(Problem problem, SolverOptions options)
    {
        string method = options.Method is null
            ? "Velocity matching"
            : $"method = \"{StoredOptions.Word(options.Method)}\"";
        Refuse(
            problem.Absorbs,
            $"{method} keeps all its mass, so it cannot take an absorbing wall. "
                + "Use method = \"grid\" or \"mixture\" in one process, or leave the [solver] settings out."
        );
    }

    /// <summary>Refuses the comparison methods, which this library does not hold.</summary>
    public static void RequireOwnMethod(SolverOptions options) =>
        Refuse(
            options.IsBaseline,
            $"method = \"{StoredOptions.Word(options.Method)}\" is in Scvm.Baselines. "
                + "Use BaselineSolver.Init and BaselineSolver.Load, or the F# Pipeline."
        );

    /// <summary>The checks that hold for every method.</summary>
    public static void Ranges(SolverOptions options)
    {
        if (options.Training is { } training)
        {
            Refuse(
                options.Method is not (null or Method.Node or Method.Tipf),
                "A Training holds the parts of velocity matching, so it needs the method node or tipf."
            );
            Refuse(
                (options.Recipe ?? training.Recipe) != training.Recipe,
                $"The Training was made from the recipe {training.Recipe}, but the options ask for {options.Recipe}. "
                    + "Leave the recipe out."
            );
        }

        Within("substeps", options.Substeps, 1, 1000);
        Within("width", options.Width, 1, 2048);
        Within("depth", options.Depth, 1, 16);
        Within("networks", options.Networks, 1, 16);
        Within("batch", options.Batch, 2, 1_000_000);
        Within("times", options.Times, 1, 1000);
        Within("iterations", options.Iterations, 0, 1_000_000_000);
        Within("tolerance", options.Tolerance, 1e-12, 1);
        Within("learning_rate", options.LearningRate, 1e-12, 1e12);
        Within("target_error", options.TargetError, 1e-15, 1e6);
        Within("accuracy", options.Accuracy, 1e-8, 1);
        Within("max_seconds", options.MaxSeconds, 0.1, 1e8);
    }

    private static void RequireNoTimeStepping(SolverOptions options)
    {
        Refuse(
            options.Step is not null,
            "solver.step belongs to the methods sde, dfe, jko and jko-pd. Velocity matching has no time step."
        );
        Refuse(
            options.Particles is not null,
            "solver.particles belongs to the methods sde, dfe, jko and jko-pd. Velocity matching takes a batch."
        );
    }

    private static void RequireBatchFits(Problem problem, SolverOptions options)
    {
        // Where an option is left open, a large default stands in for it.
        long pointsPerBatch = (long)(options.Batch ?? 1000) * (options.Times ?? 24) * (options.Substeps ?? 1);

        // A particle has at most a position, a score and a log density.
        int numbersPerPoint = 2 * problem.Dimension + 1;
        Refuse(
            pointsPerBatch * numbersPerPoint > MostNumbersPerBatch,
            "solver.batch, solver.times and solver.substeps together ask for more than 1 GB per step. "
                + "Lower one of them."
        );
    }

    private static void RequireNoContradiction(SolverOptions options)
    {
        Refuse(
            options is { Integrator: Integrator.Adaptive, Substeps: not null },
            "solver.substeps belongs to integrator = \"rk4\"; the adaptive one takes a tolerance."
        );
        bool hasFixedSteps = options.Integrator == Integrator.Rk4 || options.Substeps is not null;
        Refuse(
            options.Tolerance is not null && hasFixedSteps,
            "solver.tolerance belongs to integrator = \"adaptive\"; \"rk4\" takes substeps."
        );
        bool hasOtherEnd = options.TargetError is not null || options.MaxSeconds is not null;
        Refuse(
            options.Iterations is not null && hasOtherEnd,
            "A given solver.iterations is run in full, "
                + "so it cannot go with solver.target_error or solver.max_seconds. Leave one out."
        );
    }

    private static void RequireMapIsPossible(Problem problem, SolverOptions options)
    {
        Refuse(
            problem.HasBoundary,
            "method = \"tipf\" cannot hold walls or periodic variables. Use method = \"node\"."
        );
        Refuse(
            options.NamesIntegrator,
            "method = \"tipf\" integrates nothing, so it takes no integrator, substeps or tolerance."
        );
        Refuse(options.Networks > 1, "solver.networks needs method = \"node\": a mean of maps has no inverse.");
        Refuse(
            options.Training?.Network.HasMap == false,
            "method = \"tipf\" needs an invertible network, and yours is a velocity. Use method = \"node\"."
        );
    }

    private static void Within(string key, double? value, double low, double high) =>
        Refuse(
            value is { } given && !(given >= low && given <= high),
            FormattableString.Invariant($"solver.{key} must be from {low} to {high}, not {value}.")
        );

    private static void Refuse(bool condition, string message)
    {
        if (condition)
        {
            throw new InputException(message);
        }
    }
}
