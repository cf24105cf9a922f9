using System.Diagnostics;

namespace Scvm;

/// <summary>
/// Solves problems by self-consistent velocity matching, or by another method where that suits the equation better.
/// </summary>
/// <example>
/// <code>
/// var solved = Solver.Solve(problem);
/// double[][] draws = solved.At(1).Sample(100, key);
/// </code>
/// </example>
public static class Solver
{
    private const double SecondsBetweenReports = 0.1;

    /// <summary>Trains from start to finish.</summary>
    /// <param name="problem">What to solve.</param>
    /// <param name="options">Any choices; by default they all follow from the problem.</param>
    /// <param name="seed">The same seed gives the same bits on the same machine, on any number of threads.</param>
    /// <param name="progress">
    /// Called on the caller's thread several times a second. Training can go on from any state that it receives.
    /// </param>
    /// <param name="cancellation">Stops the training with an <see cref="OperationCanceledException"/>.</param>
    /// <exception cref="InputException">The problem or the options cannot be used.</exception>
    /// <exception cref="NumericalException">The solution explodes.</exception>
    /// <example>
    /// <code>
    /// var brief = new SolverOptions { Width = 8, Iterations = 2 };
    /// var solved = Solver.Solve(problem, brief, seed: 1, progress: state => Console.WriteLine(state.Step));
    /// </code>
    /// </example>
    public static Solution Solve(
        Problem problem,
        SolverOptions? options = null,
        long seed = 0,
        Action<TrainingState>? progress = null,
        CancellationToken cancellation = default
    ) => Finish(Init(problem, options, seed, cancellation), progress, cancellation);

    /// <summary>
    /// Checks and measures the problem, chooses the method if need be, and gives the state before the first step.
    /// </summary>
    /// <example><code>Console.WriteLine(Solver.Init(problem).Options.Method);</code></example>
    public static TrainingState Init(
        Problem problem,
        SolverOptions? options = null,
        long seed = 0,
        CancellationToken cancellation = default
    )
    {
        options ??= new();
        return problem.IsStationary
            ? SteadyState.Init(problem, options, seed)
            : Supervisor.Start(problem, options, seed, cancellation);
    }

    /// <summary>
    /// A run with another <see cref="SolverOptions.Accuracy"/>. If it was finished and is not that accurate,
    /// <see cref="Finish"/> takes it further.
    /// </summary>
    /// <example><code>var better = Solver.Finish(Solver.WithAccuracy(solution.State, 0.001));</code></example>
    public static TrainingState WithAccuracy(TrainingState state, double accuracy) =>
        state switch
        {
            SteadyState steady => steady.WithAccuracy(accuracy),
            SupervisedState supervised => supervised.WithAccuracy(accuracy),
            _ => SupervisedState.Alone(state).WithAccuracy(accuracy),
        };

    /// <summary>
    /// Samples and updates from a state until its schedule is complete. The arguments are those of <see cref="Solve"/>.
    /// </summary>
    /// <example>
    /// <code>
    /// var start = Solver.Init(problem, new SolverOptions { Width = 8, Iterations = 2 });
    /// var solved = Solver.Finish(start);
    /// </code>
    /// </example>
    public static Solution Finish(
        TrainingState state,
        Action<TrainingState>? progress = null,
        CancellationToken cancellation = default
    ) => Drive(state, (current, steps) => current.Advance(steps), progress, cancellation);

    /// <summary>
    /// <see cref="Finish"/> with a stage of your own, which must take at least one step, in place of the built-in one.
    /// </summary>
    /// <example>
    /// <code>
    /// TrainingState Step(TrainingState state) => state.Apply(state.Gradient(state.Sample(state.NextKey)));
    /// var start = Solver.Init(problem, new SolverOptions { Width = 8, Iterations = 2 });
    /// var solved = Solver.Fold(start, Step);
    /// </code>
    /// </example>
    public static Solution Fold(
        TrainingState state,
        Func<TrainingState, TrainingState> stage,
        Action<TrainingState>? progress = null,
        CancellationToken cancellation = default
    ) => Drive(state, (current, steps) => current.Repeat(stage, steps), progress, cancellation);

    /// <summary>The state that <see cref="TrainingState.ToArchive"/> kept.</summary>
    internal static TrainingState Restore(Problem problem, SolverOptions options, long seed, Archive archive) =>
        problem.IsStationary
            ? SteadyState.Read(problem, options, seed, archive)
            : SupervisedState.Read(MethodTable.Read(problem, options, seed, archive), archive);

    /// <summary>
    /// Advances a run to its end, with pauses to report, to heed a cancellation and to keep to the time.
    /// </summary>
    private static Solution Drive(
        TrainingState state,
        Func<TrainingState, int, TrainingState> advance,
        Action<TrainingState>? progress,
        CancellationToken cancellation
    )
    {
        var watch = Stopwatch.StartNew();
        int firstStep = state.Step;
        double seconds = 0;
        progress?.Invoke(state);

        // Each pause copies the weights for a new state, so there is none if nobody waits for it.
        bool isWatched = progress is not null || cancellation.CanBeCanceled || state.Options.MaxSeconds is not null;
        int steps = isWatched ? 1 : int.MaxValue;
        while (!state.IsFinished)
        {
            cancellation.ThrowIfCancellationRequested();
            double secondsBefore = seconds;
            int stepBefore = state.Step;
            state = state is SteadyState steady ? steady.Solved(state.NextKey, cancellation) : advance(state, steps);
            seconds = state.Team.Agree(watch.Elapsed.TotalSeconds);

            // The next pause comes when a report is due at the present pace, but after at most twice as many steps.
            double stepsPerReport = SecondsBetweenReports * (state.Step - stepBefore) / (seconds - secondsBefore);
            double mostSteps = Math.Min(int.MaxValue, 2.0 * steps);
            steps = (int)Math.Clamp(stepsPerReport, 1, mostSteps);

            state = WithinTimeLimit(state, state.Step - firstStep, seconds);
            progress?.Invoke(state);
        }

        return state.ToSolution();
    }

    /// <summary>Plans for as many more steps as the user's time limit allows at the pace so far.</summary>
    private static TrainingState WithinTimeLimit(TrainingState state, int stepsTaken, double seconds)
    {
        if (state.Options.MaxSeconds is not { } limit || state.IsFinished)
        {
            return state;
        }

        // The first steps include compiling, so the pace is trusted only after a while.
        bool isPaceKnown = seconds > Math.Min(1, limit / 4);
        double stepsLeft = (limit - seconds) * stepsTaken / seconds;
        return isPaceKnown ? state.Within((int)Math.Clamp(stepsLeft, 0, int.MaxValue)) : state;
    }
}
