namespace Scvm.Experiments

open System
open Scvm

/// <summary>What a solution is compared with.</summary>
/// <example><code>let isError (distance: Distance) = distance.Reference = Reference.Exact</code></example>
[<RequireQualifiedAccess>]
type Reference =
    /// The exact solution, so the distance is an error.
    | Exact
    /// The law that a target flow tends to. At a finite time the exact solution is away from it too.
    | Target
    /// A keyframe, at its own time. The exact solution comes near it, but does not reach it.
    | Keyframe

/// <summary>One metric at one time. No distance is squared.</summary>
/// <example><code>
/// let describe (distance: Distance) = $"{distance.Metric} at t = {distance.Time}: {distance.Estimate.Mean}"
/// </code></example>
type Distance =
    {
        Time: float
        Reference: Reference
        Metric: Metric
        /// The mean and the deviation over the repeats.
        Estimate: Estimate
        /// For a metric on samples, its value between two samples of the reference: what a perfect match would score.
        Floor: float option
    }

/// <summary>How to measure a solution.</summary>
/// <example><code>
/// let quick = { EvaluationSettings.Default with Times = [ 1.0 ]; Count = 200; Repeats = 3 }
/// </code></example>
[<NoComparison>]
type EvaluationSettings =
    {
        /// When to compare with the exact solution. If empty, at each quarter of the final time.
        Times: float list
        /// Those that need a density are left out where the reference has none.
        Metrics: Metric list
        /// The points in one sample.
        Count: int
        /// The number of independent samples.
        Repeats: int
        Key: RandomKey
    }

    /// The paper's 20 repeats of 1,000 points, for every metric.
    static member Default: EvaluationSettings =
        { Times = []
          Metrics = List.ofArray (Enum.GetValues<Metric>())
          Count = 1000
          Repeats = 20
          Key = RandomKey(0L).Split "evaluation" }

/// <summary>How good a solution is.</summary>
/// <example><code>
/// let settings = { EvaluationSettings.Default with Metrics = [ Metric.TotalVariation ]; Repeats = 2 }
/// let evaluation = solution |> Pipeline.evaluateWith settings
/// let worst = evaluation.Distances |> List.maxBy _.Estimate.Mean
/// </code></example>
[<NoComparison; StructuredFormatDisplay("{Description}")>]
type Evaluation =
    {
        /// Empty if the problem has no known solution, target or keyframe.
        Distances: Distance list
        /// The solution's own measure of its error, with the self-consistency loss, if its method has one.
        Verdict: Verdict option
    }

    member private this.Description: string = this.ToString()

    /// One figure a line.
    override this.ToString() : string =
        let show (value: float) = FormattableString.Invariant $"{value:G3}"

        let describe (distance: Distance) =
            let reference =
                match distance.Reference with
                | Reference.Exact -> "the exact solution"
                | Reference.Target -> "the target (not an error)"
                | Reference.Keyframe -> "the keyframe (not an error)"

            let floor =
                match distance.Floor with
                | Some value -> ", sampling floor " + show value
                | None -> ""

            let value = show distance.Estimate.Mean + " ± " + show distance.Estimate.Deviation
            $"t = {string distance.Time}: {distance.Metric} to {reference} {value}{floor}"

        let verdictLines =
            match this.Verdict with
            | None -> []
            | Some verdict when verdict.HasResidual ->
                [ "self-consistency loss " + show verdict.SelfConsistency; string verdict ]
            | Some verdict -> [ string verdict ]

        List.map describe this.Distances @ verdictLines |> String.concat "\n"

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Evaluation =
    /// A floor only gives a scale, so a few repeats do.
    [<Literal>]
    let private FloorRepeats = 4

    /// The work that a reference grid may take, in about the seconds of one core.
    [<Literal>]
    let private ReferenceWork = 20.0

    /// The law that the solution tends to, if the equation is a target with unit diffusion and nothing else.
    let private target (problem: Problem) : Distribution option =
        let isIdentity (diffusion: Expr) =
            let identity = (Expr.Identity problem.Dimension).Values

            match diffusion.Values with
            | null -> false // Only a constant expression has values.
            | entries -> Array.forall2 (fun entry wanted -> abs (entry - wanted) < 1e-6) entries identity

        let withoutNoise =
            [ for term in problem.Equation.Terms do
                  if not (term :? DiffusionTerm || term :? NoiseTerm) then
                      term ]

        match withoutNoise with
        | [ :? TargetTerm as term ] when isIdentity (Dynamics.Of problem).DiffusionMatrix ->
            Some(term.Law.Restrict problem.Domain)
        | _ -> None

    /// Every law that the solution can be compared with, each with its kind and its time.
    let private references (times: float list) (problem: Problem) : (Reference * float * ILaw) list =
        [ match ExactSolution.Of problem with
          | null -> ()
          | exact ->
              for time in times do
                  Reference.Exact, time, exact.At time
          for law in Option.toList (target problem) do
              Reference.Target, problem.Time, law
          for term in problem.Equation.Terms do
              match term with
              | :? KeyframeTerm as key -> Reference.Keyframe, key.Time, key.Law
              | _ -> () ]

    /// The distances from one reference. The draws at a time do not depend on which other times are asked for.
    let private measure (settings: EvaluationSettings) (solution: Solution) (reference, time: float, law: ILaw) =
        let hasDensity =
            match law with
            // A keyframe's thin tails make density ratios huge however good the match looks.
            | :? Distribution as known -> known.HasDensity && reference <> Reference.Keyframe
            | _ -> true

        let onSamples = settings.Metrics |> List.filter (Metrics.NeedsDensity >> not)
        let metrics = List.distinct (if hasDensity then settings.Metrics else onSamples)
        let key = settings.Key.Split(BitConverter.DoubleToInt64Bits time)
        let values = Metrics.Compare(solution.At time, law, metrics, key.Split 0L, settings.Count, settings.Repeats)

        let floorRepeats = min FloorRepeats settings.Repeats
        let floors = Metrics.Compare(law, law, onSamples, key.Split 1L, settings.Count, floorRepeats)

        [ for metric in metrics ->
              { Time = time
                Reference = reference
                Metric = metric
                Estimate = values[metric]
                Floor = if floors.ContainsKey metric then Some floors[metric].Mean else None } ]

    let private timesOf (settings: EvaluationSettings) (solution: Solution) =
        match settings.Times with
        | [] -> [ for quarter in 1..4 -> float quarter / 4.0 * solution.Time ]
        | given -> [ for time in given -> TimeRange.Checked(time, solution.Time) ]

    /// A grid solution that stands in for the exact one, if a grid can solve the problem with the work allowed.
    /// It aims at a total variation that is at most `finerThan`.
    let grid (finerThan: float) (problem: Problem) : GridSolution option =
        let affordable = if problem.Dimension = 1 then 2e-5 else 5e-4
        let tolerance = min finerThan affordable
        let dynamics = Dynamics.Of problem

        try
            Some(GridSolver.Reference(problem, dynamics, tolerance, ReferenceWork, Threading.CancellationToken.None))
        with :? NumericalException ->
            None

    /// The distances from a reference grid. The floor of the total variation is that grid's own error.
    let fromGrid (settings: EvaluationSettings) (solution: Solution) : Distance list =
        // A grid is judged by a finer one.
        let finerThan =
            match solution.State.Inner with
            | :? GridState as own -> own.Grid.LargestError / 2.0
            | _ -> 1.0

        [ for reference in Option.toList (grid finerThan solution.Problem) do
              for time in timesOf settings solution do
                  for distance in measure settings solution (Reference.Exact, time, reference.At time) do
                      match distance.Metric with
                      | Metric.TotalVariation -> { distance with Floor = Some(reference.ErrorAt time) }
                      | _ -> distance ]

    let run (settings: EvaluationSettings) (solution: Solution) : Evaluation =
        let times = timesOf settings solution

        { Distances = references times solution.Problem |> List.collect (measure settings solution)
          Verdict = Option.ofObj solution.Verdict }
