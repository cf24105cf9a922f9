using System.Collections.Concurrent;

namespace Scvm;

/// <summary>
/// What stays the same throughout one velocity-matching run. Its kernels are compiled when they are first needed.
/// </summary>
internal sealed class Plan
{
    private readonly Lazy<Dynamics> dynamics;
    private readonly Lazy<Settings> settings;
    private readonly ConcurrentDictionary<Objective, Matcher> matchers = new();
    private readonly Lazy<Optimiser> optimiser;
    private readonly Lazy<Assessor> assessor;
    private readonly Lazy<Assessor> memberAssessor;

    /// <summary>
    /// A loaded run works out its dynamics and settings only if it is trained further, since queries need neither.
    /// </summary>
    public Plan(
        Problem problem,
        SolverOptions options,
        long seed,
        Model model,
        string[] notes,
        (Dynamics Dynamics, Settings Settings)? known = null
    )
    {
        Problem = problem;
        Options = options;
        Seed = seed;
        Model = model;
        Notes = notes;
        dynamics = new(() => known?.Dynamics ?? Dynamics.Of(problem));
        settings = new(() => known?.Settings ?? Settings.Resolve(problem, Dynamics, options));
        optimiser = new(() => Training.Optimiser.For(model.Flow.Shapes));
        assessor = new(() => new(problem, Dynamics, model, Settings.Precision));
        memberAssessor = new(() => new(problem, Dynamics, MemberModel, Settings.Precision));
    }

    public Problem Problem { get; }

    public SolverOptions Options { get; }

    public long Seed { get; }

    public Model Model { get; }

    public string[] Notes { get; }

    /// <summary>
    /// The processes that train this run: those that were together when it was set up or loaded. No stage looks
    /// elsewhere, so a state does the same on whichever thread it is used.
    /// </summary>
    public Team Team { get; init; } = Team.Current;

    public Dynamics Dynamics => dynamics.Value;

    public Settings Settings => settings.Value;

    public Training Training => Settings.Training;

    /// <summary>The training's optimiser, for the shapes of this flow's weights.</summary>
    public Optimiser Optimiser => optimiser.Value;

    /// <summary>The model of any one member of the flow, which is the model itself if there is only one.</summary>
    public Model MemberModel => Model with { Flow = Model.Flow.Member ?? Model.Flow };

    private RandomKey AssessmentKey => new RandomKey(Seed).Split("assessment");

    /// <summary>Checks the problem, measures it, and builds a model with its first weights.</summary>
    public static (Plan Plan, double[] Weights) Make(
        Problem problem,
        SolverOptions options,
        long seed,
        CancellationToken cancellation
    )
    {
        var dynamics = Dynamics.Of(problem);
        var settings = Settings.Resolve(problem, dynamics, options);
        var start = FlowStart.Of(problem, dynamics);
        var choice = new FrameChoice(problem, dynamics, start);
        var training = settings.Training;
        var clock = training.Points.HasGradedTimes ? choice.GradedClock() : Clock.Uniform(start.Time, problem.Time);
        var frame =
            training.Frame == Framing.Moving
                ? choice.MovingFrame(clock, cancellation)
                : Frame.Identity(clock, problem.Dimension);
        if (options.Precision is null)
        {
            settings = settings with { Precision = frame.FitsSinglePrecision() ? Precision.Bits32 : Precision.Bits64 };
        }

        var (flow, weights) = settings.BuildFlow(problem, frame, new RandomKey(seed).Split("weights"));
        string[] notes =
        [
            .. dynamics.Notes,
            .. start.Notes,
            .. KeyframeSlowdown.Notes(KeyframeSlowdown.Strength(problem, dynamics, training.Loss)),
            .. Ensemble.Notes(flow, isAskedFor: options.Networks is not null),
        ];
        var model = new Model(start.Law, frame, flow);
        var plan = new Plan(problem, settings.ToOptions(options), seed, model, notes, known: (dynamics, settings));
        return (plan, weights);
    }

    /// <summary>This run with other parts. Its frame and its network stay, since the weights belong to them.</summary>
    public Plan With(Training training)
    {
        var options = Options with { Training = training, Recipe = training.Recipe };
        return new(Problem, options, Seed, Model, Notes) { Team = Team };
    }

    /// <summary>The matcher for the objective that the settings fix, or else for the round's own.</summary>
    public Matcher MatcherFor(Round round) =>
        matchers.GetOrAdd(Settings.Objective ?? round.Objective, objective => new(this, objective));

    public Verdict Assess(double[] weights) => assessor.Value.Assess(weights, AssessmentKey);

    /// <summary>The typical residual of one member alone; infinite if it cannot be followed.</summary>
    public double MemberResidual(double[] weights)
    {
        try
        {
            return memberAssessor.Value.Assess(weights, AssessmentKey).Typical;
        }
        catch (NumericalException)
        {
            return double.PositiveInfinity;
        }
    }
}
