namespace Scvm;

/// <summary>
/// What a user can do about too large an error. It names only things that this run has not tried already.
/// </summary>
internal static class Advice
{
    public static string For(TrainingState state, Course course)
    {
        if (!state.IsFinished)
        {
            return "The run is unfinished, and resuming it will finish it.";
        }

        string remedy = Remedy(state, course);
        return CouldChooseAnotherMethod(state, course)
            ? $"{remedy} With no [solver] settings, Scvm chooses a method that suits the equation."
            : remedy;
    }

    private static string Remedy(TrainingState state, Course course) =>
        state switch
        {
            CharacteristicState => "The flow squeezes the mass more thinly than double precision resolves, "
                + "so its samples are better than its density. "
                + "Add a little diffusion, or shorten the time.",
            MixtureState when course.Accuracy is not null =>
                "It is the density's error: samples and moments are much closer.",
            MixtureState => "It is the density's error, and samples and moments are much closer. "
                + "A smaller solver.accuracy takes more paths.",
            { Options.Method: Method.Sde or Method.Dfe } =>
                "This method's density is a kernel estimate, so its samples may be closer than that.",
            { Options.IsBaseline: true } => "This method is here for comparison.",
            { Options.Iterations: not null } => "Raise solver.iterations, or leave it out.",
            { Options.MaxSeconds: not null } => "Raise solver.max_seconds, or leave it out.",
            MatchingState when course.Accuracy is not null =>
                "A larger solver.width, solver.batch or solver.times may do better.",
            GridState when course.Accuracy is not null =>
                "No grid within the bound on the work resolves the solution better.",
            _ => "Set solver.accuracy to the error that you need, and the run works longer for it.",
        };

    /// <summary>Whether the user fixed the method, and the solver would have had another to choose from.</summary>
    private static bool CouldChooseAnotherMethod(TrainingState state, Course course)
    {
        if (course.IsOpen || state.Problem.Equation.Terms.Any(term => term is CallbackTerm))
        {
            return false;
        }

        var others = MethodChoice.Alternatives(state.Problem, course.Gauge.Pilot.Dynamics);
        return state.Options.IsBaseline || others.Any(method => method != state.Options.Method);
    }
}
