namespace Scvm;

/// <summary>Finds the errors of one method's state by the instrument that suits that method.</summary>
internal sealed class Inspection
{
    // An untrained flow whose residual is below this solves the equation already.
    private const double VanishingResidual = 1e-5;

    // A solution gives this many draws for a comparison with simulated points, unless it is judged by its density.
    private const int UsualDraws = 1 << 14;
    private const int DrawsBesideReversePaths = 1 << 15;

    private readonly TrainingState state;
    private readonly ErrorGauge gauge;
    private readonly Lazy<Refinement> refinement;

    public Inspection(TrainingState state, ErrorGauge gauge)
    {
        this.state = state;
        this.gauge = gauge;
        Solution = state.ToSolution();
        refinement = new(CreateRefinement);
    }

    /// <summary>The method's own solution, whose verdict holds only its residual.</summary>
    public Solution Solution { get; }

    /// <summary>The residual, if the method has one and its paths can be followed.</summary>
    public Verdict? Residual
    {
        get
        {
            try
            {
                return Solution.Verdict;
            }
            catch (NumericalException)
            {
                return null;
            }
        }
    }

    private string? RefinementObstacle => ReversePaths.Obstacle(state.Problem, gauge.Pilot.Dynamics);

    /// <summary>The errors at those of the usual times that the solution has reached.</summary>
    /// <param name="isQuick">Whether a look at its draws will do, which shows only large errors.</param>
    public ErrorReport AtUsualTimes(bool isQuick = false)
    {
        var usual = state is GridState { IsFinished: true } grid ? grid.Grid.ComparedTimes : gauge.UsualTimes;
        double[] times = [.. usual.Where(HasLawAt)];
        if (times.Length == 0)
        {
            return ErrorReport.None("the run has hardly begun");
        }

        if (isQuick)
        {
            // One early time and the last one are enough to show a large error.
            times = [times[times.Length / 3], times[^1]];
        }

        return At(times, isQuick);
    }

    /// <summary>The errors at ascending times after 0.</summary>
    public ErrorReport At(double[] times, bool isQuick = false)
    {
        // The solution refuses a time at which it has no law, and should do so before any costly work.
        foreach (double time in times)
        {
            Solution.At(time);
        }

        switch (state)
        {
            case GridState grid:
                return Report(times, Instrument.TwoResolutions, time => OrderOfMagnitude(grid.Grid.ErrorAt(time)));
            case CharacteristicState characteristics:
                var key = new RandomKey(state.Seed).Split("error");
                return Report(times, Instrument.RoundTrip, time => characteristics.Flow.ErrorAt(time, key));
            case MixtureState mixture:
                return gauge.Measure(Solution, times, new() { Mixture = mixture.Laws });
            case MatchingState:
                return OfLearnedFlow(times, isQuick);
            default:
                return gauge.Measure(Solution, times, new() { MostDraws = state.Options.Particles ?? UsualDraws });
        }
    }

    /// <summary>Log densities that reverse paths have corrected.</summary>
    public Measurement[] Refine(double time, double[][] points, int paths, RandomKey key)
    {
        var law = Solution.At(time);
        if (time == 0 || state is CharacteristicState)
        {
            return [.. law.LogDensity(points).Select(value => new Measurement(value, 0))];
        }

        if (state is not MatchingState)
        {
            throw new InputException(
                "Reverse paths follow a learned flow, "
                    + $"which method = \"{StoredOptions.Word(state.Options.Method)}\" has not. "
                    + "Solve with method = \"node\", or ask for a smaller solver.accuracy instead."
            );
        }

        if (RefinementObstacle is { } obstacle)
        {
            throw new InputException($"Reverse paths cannot correct this equation's density: {obstacle}.");
        }

        return refinement.Value.LogDensities(time, points, paths, key);
    }

    private static ErrorReport Report(double[] times, Instrument instrument, Func<double, Measurement> measure) =>
        new([.. times.Select(time => MeasuredError.Of(time, measure(time), instrument))]);

    /// <summary>Two resolutions, or a bound, give the size of an error but not its digits.</summary>
    private static Measurement OrderOfMagnitude(double size) => new(size, size / 2);

    private ErrorReport OfLearnedFlow(double[] times, bool isQuick)
    {
        // The residual bounds the KL divergence, and by Pinsker's inequality the total variation is at most √(KL/2).
        // No sampled path meets a jump in a coefficient, so the residual says nothing about one.
        var untrained = state.Step == 0 ? Residual : null;
        if (untrained is { Error: <= VanishingResidual } && !Traits.HasJump(gauge.Pilot.Dynamics))
        {
            return Report(times, Instrument.Residual, _ => OrderOfMagnitude(Math.Sqrt(untrained.Error / 2)));
        }

        var velocity = ((MatchingState)state).Plan.Model.Flow.Velocity;
        var subject = new Subject { Flow = Solution.Flow, VelocityWork = Work.Of(velocity, Precision.Bits32) };
        if (isQuick)
        {
            subject = subject with { MostDraws = UsualDraws };
        }
        else if (RefinementObstacle is null)
        {
            subject = subject with { Refinement = refinement, MostDraws = DrawsBesideReversePaths };
        }
        else
        {
            subject = subject with { HasTrueDensity = true };
        }

        return gauge.Measure(Solution, times, subject);
    }

    private Refinement CreateRefinement()
    {
        var matching = (MatchingState)state;
        var model = matching.Plan.Model;
        var precision = state.Options.Precision ?? Precision.Bits32;
        var paths = new ReversePaths(state.Problem, gauge.Pilot.Dynamics, model, matching.Progress.Weights, precision);
        return new(state.Problem, paths, Solution);
    }

    private bool HasLawAt(double time)
    {
        try
        {
            Solution.At(time);
            return true;
        }
        catch (InputException)
        {
            return false;
        }
    }
}
