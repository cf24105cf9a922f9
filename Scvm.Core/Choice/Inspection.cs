namespace Scvm;

/// <summary>Finds the errors of one method's state by the instrument that suits that method.</summary>
internal sealed class Inspection
{
    private const double VanishingResidual = 1e-5;

    private readonly TrainingState state;
    private readonly ErrorGauge gauge;
    private readonly Lazy<Refinement> refinement;

    public Inspection(TrainingState state, ErrorGauge gauge)
    {
        this.state = state;
        this.gauge = gauge;
        Solution = state.ToSolution();
        refinement = new(() =>
        {
            var matching = (MatchingState)state;
            var precision = state.Options.Precision ?? Precision.Bits32;
            var paths = new ReversePaths(
                state.Problem,
                gauge.Pilot.Dynamics,
                matching.Plan.Model,
                matching.Progress.Weights,
                precision
            );
            return new(state.Problem, paths, Solution);
        });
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

    /// <summary>The errors at those of the usual times that the solution has reached.</summary>
    /// <param name="isQuick">Whether a look at its draws will do, which shows only large errors.</param>
    public ErrorReport AtUsualTimes(bool isQuick = false)
    {
        var usual = state is GridState { IsFinished: true } grid ? grid.Grid.ComparedTimes : gauge.UsualTimes;
        double[] times = [.. usual.Where(IsOffered)];
        return times.Length > 0
            ? At(isQuick ? [times[times.Length / 3], times[^1]] : times, isQuick)
            : ErrorReport.None("the run has hardly begun");
    }

    /// <summary>The errors at ascending times after 0.</summary>
    public ErrorReport At(double[] times, bool isQuick = false)
    {
        ErrorReport Each(Instrument instrument, Func<double, Measurement> measure) =>
            new([
                .. times.Zip(times.Select(measure), (time, found) =>
                    new MeasuredError(time, found.Value, found.StandardError, instrument)
                ),
            ]);

        // Two resolutions give the size of a grid's error, but not its digits.
        static Measurement Rough(double size) => new(size, size / 2);
        Array.ForEach(times, time => Solution.At(time));
        return state switch
        {
            GridState grid => Each(Instrument.TwoResolutions, time => Rough(grid.Grid.ErrorAt(time))),
            CharacteristicState carried => Each(Instrument.RoundTrip, time =>
                carried.Flow.ErrorAt(time, new RandomKey(state.Seed).Split("error"))
            ),
            MixtureState mixture => gauge.Measure(
                Solution,
                times,
                new() { Mixture = mixture.Plan, LeastError = mixture.Laws.SamplingError }
            ),
            MatchingState { Step: 0 }
                when Residual is { Error: <= VanishingResidual } residual && !Traits.HasJump(gauge.Pilot.Dynamics) =>
                Each(Instrument.Residual, _ => Rough(Math.Sqrt(residual.Error / 2))),
            MatchingState when isQuick => gauge.Measure(
                Solution,
                times,
                new() { MostDraws = 1 << 14, Flow = Solution.Flow }
            ),
            MatchingState => gauge.Measure(
                Solution,
                times,
                RefinementObstacle is null
                    ? new()
                    {
                        Refinement = refinement,
                        Flow = Solution.Flow,
                        MostDraws = 1 << 15,
                    }
                    : new() { HasTrueDensity = true, Flow = Solution.Flow }
            ),
            _ => gauge.Measure(Solution, times, new() { MostDraws = state.Options.Particles ?? 1 << 14 }),
        };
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

        return RefinementObstacle is { } obstacle
            ? throw new InputException($"Reverse paths cannot correct this equation's density: {obstacle}.")
            : refinement.Value.LogDensities(time, points, paths, key);
    }

    private string? RefinementObstacle => ReversePaths.Obstacle(state.Problem, gauge.Pilot.Dynamics);

    private bool IsOffered(double time)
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
