namespace Scvm.Baselines;

/// <summary>
/// The methods that the paper compares with: <see cref="Method.Sde"/>, <see cref="Method.Dfe"/>,
/// <see cref="Method.Adjoint"/>, <see cref="Method.Jko"/> and <see cref="Method.JkoPd"/>. Their states are trained by
/// <see cref="Solver.Finish"/> and saved by <see cref="RunFolder.Save"/>, like any other.
/// </summary>
/// <example>
/// <code>
/// var options = new SolverOptions { Method = Method.Sde, Particles = 1000 };
/// Solution simulated = Solver.Finish(BaselineSolver.Init(problem, options, seed: 1));
/// double[][] particles = simulated.At(2).Sample(100, key);
/// </code>
/// </example>
public static class BaselineSolver
{
    /// <summary>
    /// Checks the problem, and gives the state before the first step. The arguments are those of
    /// <see cref="Solver.Solve"/>.
    /// </summary>
    /// <exception cref="InputException">
    /// The options name no comparison method, hold a key that it does not use, or it cannot solve the problem.
    /// </exception>
    public static TrainingState Init(
        Problem problem,
        SolverOptions options,
        long seed = 0,
        CancellationToken cancellation = default
    )
    {
        if (Team.Current.Size != 1)
        {
            throw new InputException(
                "The comparison methods run in one process. Start one, or use method = \"node\" or \"tipf\"."
            );
        }

        return Start(problem, options, seed, cancellation);
    }

    /// <summary><see cref="RunFolder.Load(string)"/> for a run of any method.</summary>
    /// <example>
    /// <code>
    /// var options = new SolverOptions { Method = Method.Sde, Particles = 1000 };
    /// RunFolder.Save(BaselineSolver.Init(problem, options), "simulation", overwrite: true);
    /// Solution resumed = Solver.Finish(BaselineSolver.Load("simulation"));
    /// </code>
    /// </example>
    public static TrainingState Load(string path) => RunFolder.Load(path, Restore);

    /// <summary><see cref="Init"/> for this process alone, whatever team it belongs to.</summary>
    internal static TrainingState Start(
        Problem problem,
        SolverOptions options,
        long seed,
        CancellationToken cancellation
    )
    {
        var dynamics = Dynamics.Of(problem);
        Admission.Check(problem, dynamics, options);
        var scheme = NewScheme(problem, dynamics, options, seed, cancellation);
        return SupervisedState.Alone(new BaselineState(scheme, new(scheme.First())));
    }

    private static Scheme NewScheme(
        Problem problem,
        Dynamics dynamics,
        SolverOptions options,
        long seed,
        CancellationToken cancellation
    )
    {
        if (options.Method == Method.Adjoint)
        {
            return AdjointMethod.Create(problem, options, seed, cancellation);
        }

        // Plain Euler-Maruyama steps remain for the paper's recipe, and for equations that the simulator cannot follow.
        bool prefersSimulator = options.Method == Method.Sde && options.Recipe != Recipe.Paper;
        if (prefersSimulator && Simulator.Obstacle(dynamics) is null)
        {
            var simulator = Simulator.Rough(problem, dynamics, cancellation, options.Step).Controlled(cancellation);
            return Simulation(problem, dynamics, options, seed, simulator);
        }

        return FixedStepScheme(problem, dynamics, options, seed);
    }

    private static TrainingState Restore(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        if (!options.IsBaseline)
        {
            return Solver.Restore(problem, options, seed, archive);
        }

        var scheme = StoredScheme(problem, options, seed, archive);
        return SupervisedState.Read(BaselineState.Read(scheme, archive), archive);
    }

    private static Scheme StoredScheme(Problem problem, SolverOptions options, long seed, Archive archive)
    {
        if (options.Method == Method.Adjoint)
        {
            return AdjointMethod.Restore(problem, options, seed, archive);
        }

        var dynamics = Dynamics.Of(problem);
        if (!StepPlan.IsIn(archive))
        {
            return FixedStepScheme(problem, dynamics, options, seed);
        }

        var simulator = new Simulator(problem, dynamics, StepPlan.Read(archive, problem.Dimension));
        return Simulation(problem, dynamics, options, seed, simulator);
    }

    private static ControlledSimulation Simulation(
        Problem problem,
        Dynamics dynamics,
        SolverOptions options,
        long seed,
        Simulator simulator
    ) => new(problem, dynamics, Defaults.Simulation(problem, dynamics, options), seed, simulator);

    private static Scheme FixedStepScheme(Problem problem, Dynamics dynamics, SolverOptions options, long seed) =>
        options.Method switch
        {
            Method.Sde => new EulerMaruyama(problem, dynamics, Defaults.Sde(problem, dynamics, options), seed),
            Method.Dfe => new ScoreTransport(problem, dynamics, Defaults.Dfe(problem, dynamics, options), seed),
            _ => new JkoMethod(problem, dynamics, Defaults.Jko(problem, options), seed),
        };
}
