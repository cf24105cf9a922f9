using static System.FormattableString;

namespace Scvm;

/// <summary>
/// Takes a snapshot forward in time. It chooses each step from its error, and new axes whenever the mass has outgrown
/// the old ones. From the same snapshot it always takes the same steps.
/// </summary>
internal sealed class Marcher
{
    // The axes are reviewed when the mass has moved this far in L¹, or after this many steps.
    private const double MotionBetweenReviews = 0.25;
    private const int StepsBetweenReviews = 12;

    // A step in which mass spills from the box is tried this many more times, in a wider box.
    private const int MostSpills = 2;

    // The steps have stalled if so many in a row each move less than this mass.
    private const int StepsOfStall = 50;
    private const double CalmChange = 3e-4;

    // The mass that is allowed in a margin of the box falls no further than this.
    private const double LeastTail = 1e-14;

    // The run fails once this much mass has left the box, or lies where a coefficient is not finite.
    private const double MostLost = 0.02;
    private const double MostAtUndefinedFaces = 1e-3;

    private readonly GridEquation equation;
    private readonly Resolution resolution;
    private Workspace workspace;

    // The present time and figures. Its cells are out of date, since the masses are in the workspace.
    private Snapshot now;

    // The mass that has moved, and the steps that count, since the axes were last reviewed.
    private double motion;
    private double steps;

    // How many steps in a row have moved next to no mass, and the longest of them.
    private int calmSteps;
    private double longestCalmStep;

    // The length of the steps when the axes last changed.
    private double stepBeforeMove;

    public Marcher(GridEquation equation, Resolution resolution, Snapshot from)
    {
        this.equation = equation;
        this.resolution = resolution;
        now = from;
        workspace = new(equation, from.Cells, from.StalledStep);
    }

    public double Time => now.Time;

    public bool IsSlow => now.IsSlow;

    public double Work => now.Work + workspace.System.Work;

    /// <summary>The cells times the steps so far.</summary>
    public long CellSteps { get; private set; }

    public Snapshot Capture() => now with { Cells = workspace.System.Unpack(workspace.State), Work = Work };

    /// <summary>Takes one step, which ends no later than <paramref name="until"/>.</summary>
    public void Advance(double until)
    {
        if (motion > MotionBetweenReviews || steps >= StepsBetweenReviews)
        {
            Review();
        }

        until = Math.Min(until, NextAbruptTime());
        double horizon = equation.Problem.Time;
        double longest = equation.IsDriven ? horizon / resolution.FewestDrivenSteps : horizon;
        double wanted = Math.Min(now.Step, longest);
        int spills = 0;
        while (true)
        {
            workspace.System.Survival = now.Survival;

            // A step is stretched by up to 5% rather than leave a sliver for the next.
            bool isLast = now.Time + 1.05 * wanted >= until;
            double step = isLast ? until - now.Time : wanted;
            var (error, change) = workspace.Stepper.Try(now.Time, step, workspace.State, workspace.Next);

            // An error in proportion to the motion sums to one in proportion to the path's length, and it notices a
            // slow leak between wells however little one step moves. The constant lets a step cross a jump in time.
            double excess = error / (resolution.StepTolerance * (change + 0.1 * step / horizon + 1e-5));

            // The error estimate grows as h³ and the motion as h, so the excess grows as h².
            double factor = double.IsNaN(excess) ? 0.1 : Math.Clamp(0.85 / Math.Sqrt(excess), 0.1, 4);
            if (!(excess <= 1))
            {
                wanted = factor * step;
                RequireProgress(wanted);
                continue;
            }

            if (spills < MostSpills && Leak(workspace.Next) > resolution.Leak / 100)
            {
                spills++;
                now = now with { Tail = Math.Max(LeastTail, now.Tail / 4) };
                Review();
                wanted = spills > 1 ? step / 2 : step;
                continue;
            }

            double next = NextStep(step, factor);
            if (isLast && factor > 1)
            {
                // A step that was cut short to end on time is no reason for the next to be short.
                next = Math.Max(wanted, next);
            }

            Accept(step, isLast ? until : now.Time + step, next);
            motion += change;
            WatchForStall(step, change);
            return;
        }
    }

    /// <summary>The first abrupt time after the present, or infinity.</summary>
    private double NextAbruptTime()
    {
        int found = Array.BinarySearch(equation.AbruptTimes, now.Time);
        int next = found < 0 ? ~found : found + 1;
        return next < equation.AbruptTimes.Length ? equation.AbruptTimes[next] : double.PositiveInfinity;
    }

    /// <summary>An unchanged step needs no new factors, so a small change is not made.</summary>
    private double NextStep(double step, double factor)
    {
        double leastGrowth = now.IsSlow ? 2 : 1.2;
        return factor > 0.9 && factor < leastGrowth ? step : factor * step;
    }

    /// <summary>Fails if a step is so short that it would be lost in the rounding of the time.</summary>
    private void RequireProgress(double step)
    {
        if (step < 1e-14 * now.Time + 1e-40 * equation.Problem.Time)
        {
            throw new NumericalException(
                Invariant($"The solution explodes at t = {now.Time:G4}: it changes ever faster, ")
                    + "so that no time step is short enough."
            );
        }
    }

    /// <summary>
    /// Where mass circulates, solving along each variable in turn keeps a step within a fraction of a turn, even if the
    /// law hardly changes. Over a long horizon it then pays to factor the whole matrix.
    /// </summary>
    private void WatchForStall(double step, double change)
    {
        calmSteps = change < CalmChange ? calmSteps + 1 : 0;
        longestCalmStep = calmSteps > 0 ? Math.Max(longestCalmStep, step) : 0;
        bool isTooEarly = calmSteps < StepsOfStall || now.Time < 100 * longestCalmStep;
        if (isTooEarly || now.IsSlow || !CanCouple())
        {
            return;
        }

        double workLeft = workspace.System.StepWork * (equation.Problem.Time - now.Time) / longestCalmStep;
        if (workLeft > 30 * workspace.System.Coupled.FactorWork)
        {
            now = now with { StalledStep = longestCalmStep };
            MoveTo(workspace.System.Unpack(workspace.State));
            steps = StepsBetweenReviews;
        }
    }

    /// <summary>Whether there are two variables, and a matrix that is banded and never changes.</summary>
    private bool CanCouple()
    {
        bool isFixed = !equation.IsDriven && !equation.IsNonlinear;
        bool hasReset = equation.Domain.Any(range => range.Reset is not null);
        return equation.Dimension > 1 && isFixed && !hasReset;
    }

    /// <summary>What a step has lost through the open sides of the box.</summary>
    private double Leak(double[] state)
    {
        double leak = 0;
        for (int end = 0; end < GridOperator.Ends; end++)
        {
            if (workspace.System.EndKinds[end] == AxisEnd.Open)
            {
                leak += Math.Max(0, state[workspace.System.TallyStart + end]);
            }
        }

        return leak;
    }

    /// <summary>Keeps the step that was tried, books what has left, and rescales the masses to a sum of 1.</summary>
    private void Accept(double step, double time, double nextStep)
    {
        var system = workspace.System;
        double[] state = workspace.Swap();
        var tallies = state.AsSpan(system.TallyStart);
        var ends = system.EndKinds;
        double mass = system.Mass(state);
        double leaked = Leak(state);

        // What an absorbing wall takes is gone for good, unless it has a reset.
        double removed = 0;
        for (int end = 0; end < ends.Length; end++)
        {
            tallies[end] = ends[end] == AxisEnd.Absorbing ? Math.Max(0, tallies[end]) : 0;
            if (tallies[end] > 0 && equation.Domain[end / 2].Reset is null)
            {
                removed += tallies[end];
            }
        }

        double[] exits = [.. now.Exits];
        Spans.AddScaled<double>(exits, now.Survival / (mass + removed), tallies);

        // The box is too small if this step's rate of loss would have lost too much over the time so far.
        bool isLeaking = leaked * time / step > resolution.Leak;
        now = now with
        {
            Time = time,
            Step = nextStep,
            Tail = isLeaking ? Math.Max(LeastTail, now.Tail / 2) : Math.Min(resolution.Tail, 1.02 * now.Tail),
            Survival = now.Survival * (mass / (mass + removed)),
            MeanTime = now.MeanTime + now.Survival * (removed > 0 ? tallies[GridOperator.Ends] : step),
            Exits = exits,
            Lost = now.Lost + leaked,
        };
        tallies.Clear();
        Spans.Scale(state, 1 / mass);

        steps += WeightTowardsReview(step, isLeaking);
        CellSteps += system.TallyStart;
        if (now.Lost > MostLost)
        {
            throw new NumericalException(
                Invariant($"The solution explodes: by t = {time:G4}, {100 * now.Lost:G2}% of its mass has escaped ")
                    + "towards infinity."
            );
        }
    }

    /// <summary>How much a step counts towards the next review of the axes.</summary>
    private double WeightTowardsReview(double step, bool isLeaking)
    {
        if (isLeaking)
        {
            return StepsBetweenReviews / 3;
        }

        // New axes upset a jump, and the short steps in which it settles are no reason to change them again.
        return step < stepBeforeMove / 2 ? 0.1 : 1;
    }

    /// <summary>Moves the masses to new axes if the present ones no longer suit them.</summary>
    private void Review()
    {
        motion = 0;
        steps = 0;
        if (workspace.System.MassAtUndefinedFaces(workspace.State) > MostAtUndefinedFaces)
        {
            throw new NumericalException(
                Invariant($"At t = {now.Time:G4} the solution reaches points where a coefficient is not finite. ")
                    + "If the variables cannot go there, give them a domain."
            );
        }

        var cells = workspace.System.Unpack(workspace.State);

        // Over a long horizon, what crosses a barrier matters however little mass is on it.
        var planner = new GridPlanner(equation, resolution) { ResolvesBarriers = now.IsSlow };
        double tail = now.IsSlow ? Math.Min(now.Tail, GridPlanner.BarrierTail) : now.Tail;
        if (planner.Improve(cells, now.Time, tail) is not var (x, y))
        {
            return;
        }

        stepBeforeMove = now.Step;
        calmSteps = 0;
        MoveTo(cells.On(x, y));

        // A change may uncover more to change, so the next review comes early.
        steps = StepsBetweenReviews / 2;
    }

    private void MoveTo(Cells cells)
    {
        now = now with { Work = Work };
        workspace = new(equation, cells, now.StalledStep);
    }

    /// <summary>What belongs to one pair of axes.</summary>
    private sealed class Workspace
    {
        public Workspace(GridEquation equation, Cells cells, double stalledStep)
        {
            System = new(equation, cells.X, cells.Y, stalledStep);
            Stepper = new(System, equation);
            State = System.Pack(cells);
            Next = new double[State.Length];
        }

        public GridOperator System { get; }

        public Rosenbrock Stepper { get; }

        public double[] State { get; private set; }

        public double[] Next { get; private set; }

        /// <summary>Makes the step that was tried the present state, and returns it.</summary>
        public double[] Swap()
        {
            (State, Next) = (Next, State);
            return State;
        }
    }
}
