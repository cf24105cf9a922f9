namespace Scvm;

/// <summary>
/// Chooses the way to a steady state: the closed form if there is one, else a grid in one or two dimensions, and else a
/// simulation.
/// </summary>
internal static class SteadySolver
{
    /// <summary>
    /// Refuses equations that cannot have a steady density, and options that have no meaning for one.
    /// </summary>
    public static void Check(Problem problem, Dynamics dynamics, SolverOptions options)
    {
        OptionCheck.Ranges(options);
        var keys = StoredOptions.Write(options).Select(entry => entry.Key);
        if (keys.FirstOrDefault(key => key is not ("recipe" or "method" or "accuracy")) is { } unused)
        {
            throw new InputException($"solver.{unused} has no meaning for a steady state. Leave it out.");
        }

        if (options.Method is not (null or Method.Grid or Method.Mixture))
        {
            throw new InputException(
                $"solver.method = \"{StoredOptions.Word(options.Method)}\" follows a solution in time. "
                    + "For a steady state leave it out, or use \"grid\" or \"mixture\"."
            );
        }

        if (Obstacle(problem, dynamics, options.Method) is { } reason)
        {
            throw new InputException($"This steady state cannot be found: {reason}.");
        }
    }

    /// <summary>Finds the steady state, by the method that is named or else by the first that applies.</summary>
    /// <exception cref="InputException">The equation provably has no steady state.</exception>
    /// <exception cref="NumericalException">None was found.</exception>
    public static SteadyResult Solve(SteadyTask task, Method? method)
    {
        if (method is null && InClosedForm(task) is { } exact)
        {
            return exact;
        }

        var result = Numerically(task, method);
        if (!task.Dynamics.IsMeanField)
        {
            return result;
        }

        string note = OtherSteadyStates.Note(task, result);
        return result with { Notes = [.. result.Notes, note] };
    }

    private static SteadyResult? InClosedForm(SteadyTask task) =>
        GibbsForm.Of(task.Problem, task.Dynamics) is { } form ? new GibbsSolver(task, form).Solve() : null;

    /// <summary>On a grid if one can be used, and by simulation if none can or if it fails.</summary>
    private static SteadyResult Numerically(SteadyTask task, Method? method)
    {
        bool canUseGrid = method != Method.Mixture && GridSolver.Obstacle(task.Problem, task.Dynamics) is null;
        if (!canUseGrid)
        {
            return new SimulatedSteadyState(task).Solve();
        }

        bool canSimulate = method != Method.Grid && SimulationObstacle(task.Problem, task.Dynamics) is null;
        try
        {
            return OnGrid(task);
        }
        catch (NumericalException failure) when (canSimulate)
        {
            var result = new SimulatedSteadyState(task).Solve();
            string note = $"A grid failed, so paths were simulated. {failure.Message}";
            return result with { Notes = [note, .. result.Notes] };
        }
    }

    private static SteadyResult OnGrid(SteadyTask task)
    {
        // An accuracy that is asked for allows ten times the work, which is counted in about seconds of one core.
        double tolerance = task.Accuracy ?? (task.Problem.Dimension == 1 ? 2e-5 : 1e-3);
        double mostWork = task.Accuracy is null ? 15 : 150;
        var grid = GridSolver.Stationary(task.Problem, task.Dynamics, tolerance, mostWork, task.Cancellation);
        var archive = new Archive();
        grid.Write(archive);
        string note = $"The steady state balances the fluxes between the {grid.Cells.Masses.Length} cells of a grid.";
        return new(archive, new(grid.Error, grid.Error / 2), Instrument.TwoResolutions, [note]);
    }

    private static string? SimulationObstacle(Problem problem, Dynamics dynamics) =>
        problem.Absorbs ? "a wall with a reset needs a grid, in one or two dimensions" : Simulator.Obstacle(dynamics);

    /// <summary>
    /// Why the method, or if none is named every method, cannot find the steady state; null if one can.
    /// </summary>
    private static string? Obstacle(Problem problem, Dynamics dynamics, Method? method)
    {
        if (dynamics.Diffusion is null && dynamics.General is null)
        {
            return "without noise the mass gathers on points or curves, and has no density. "
                + "Add a diffusion, or give a final time";
        }

        string? grid = GridSolver.Obstacle(problem, dynamics);
        string? simulation = SimulationObstacle(problem, dynamics);
        return method switch
        {
            Method.Grid => grid is null ? null : $"a grid cannot be used, since {grid}",
            Method.Mixture => simulation,
            _ => grid is null || simulation is null ? null : $"{simulation}, and a grid cannot be used, since {grid}",
        };
    }
}
