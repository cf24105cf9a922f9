namespace Scvm.Reports

open System
open Scvm

/// A solution's particles at ascending times.
type internal Film =
    {
        Solution: Solution
        Times: float[]
        /// Times × particles × coordinates.
        Clouds: float[][][]
    }

    member film.Problem = film.Solution.Problem

module internal Film =
    let private key = RandomKey(0L).Split "pictures"

    /// The times of the equation's keyframes.
    let keyTimes (problem: Problem) =
        [| for term in problem.Equation.Terms do
               match term with
               | :? KeyframeTerm as keyframe when keyframe.Time >= 0.0 && keyframe.Time <= problem.Time -> keyframe.Time
               | _ -> () |]
        |> Array.distinct
        |> Array.sort

    /// Whether the solution has a law at a time. Some methods refuse the times just after the start.
    let private isOffered (solution: Solution) (time: float) =
        try
            solution.At time |> ignore
            true
        with :? InputException ->
            false

    /// Even steps from 0 to the end, where a key time replaces a step that is near it, less the times that are refused.
    let times (steps: int) (solution: Solution) =
        let keys = keyTimes solution.Problem

        let isNearKey time =
            keys |> Array.exists (fun keyTime -> abs (keyTime - time) < 0.3 * solution.Time / float steps)

        [| for step in 1 .. steps - 1 -> solution.Time * float step / float steps |]
        |> Array.filter (isNearKey >> not)
        |> Array.append [| 0.0; yield! keys; solution.Time |]
        |> Array.distinct
        |> Array.sort
        |> Array.filter (isOffered solution)

    /// The most times that one picture shows.
    let mostSnapshots = 36

    /// The times for snapshots: the key times if there are any, or else more early times than late ones.
    let highlights (solution: Solution) =
        let landmarks = Array.distinct [| 0.0; yield! keyTimes solution.Problem; solution.Time |]

        match landmarks with
        | _ when solution.Problem.IsStationary -> [| 0.0 |]
        | [| _; last |] -> [| for share in [ 0.0; 0.1; 0.25; 0.5; 1.0 ] -> share * last |]
        | [| first; middle; last |] -> [| first; middle / 2.0; middle; (middle + last) / 2.0; last |]
        | _ -> Array.truncate mostSnapshots landmarks
        |> Array.filter (isOffered solution)

    /// Follows the particles through all the times at once. A solution with no flow is sampled at each time instead.
    let ofSolution (count: int) (times: float[]) (solution: Solution) =
        // This bounds the memory and the work in high dimension.
        let count = min count (max 500 (150_000 / solution.Dimension))

        let clouds =
            match solution.Flow, box solution.State.Inner with
            | null, (:? IAbsorbingState as state) -> state.Survivors(times, count, key)
            | null, _ -> times |> Array.map (fun time -> solution.At(time).Sample(count, key))
            | flow, _ -> flow.Paths(times, count, key)

        { Solution = solution; Times = times; Clouds = clouds }

    /// A value for each frame, computed in parallel.
    let mapFrames (compute: float -> float[][] -> 'T) (film: Film) =
        let results = Array.zeroCreate<'T> film.Times.Length
        Workers.For(results.Length, fun frame -> results[frame] <- compute film.Times[frame] film.Clouds[frame])
        results

    let column (variable: int) (cloud: float[][]) = cloud |> Array.map (fun point -> point[variable])

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Extent =
    /// The interval of the values but for the rarest at each end, so that a stray particle does not set the scale.
    let ofBulk (values: float[]) =
        let sorted = Array.copy values
        Array.Sort sorted
        let strays = sorted.Length / 500
        { Low = sorted[strays]; High = sorted[sorted.Length - 1 - strays] }

    /// The interval itself, or one around it if it is a single point.
    let withLength (extent: Extent) =
        if extent.Length > 1e-12 * abs extent.Low then
            extent
        else
            let reach = max 1.0 (1e-3 * abs extent.Low)
            { Low = extent.Low - reach; High = extent.High + reach }

    /// The interval that holds the bulk of every frame, with a margin.
    let ofFrames (frames: float[][]) =
        let bulks = Array.map ofBulk frames
        let low = bulks |> Seq.map _.Low |> Seq.min
        let high = bulks |> Seq.map _.High |> Seq.max
        let whole = { Low = low; High = high }
        (withLength whole).Padded 0.08

    /// The part of an interval that lies between a variable's walls.
    let within (boundary: Boundary) (extent: Extent) =
        { Low = max extent.Low boundary.Min; High = min extent.High boundary.Max }

    /// The interval in which a variable is shown throughout a film.
    let ofVariable (film: Film) (variable: int) =
        match film.Problem.Domain[variable] with
        | circle when circle.IsPeriodic -> { Low = circle.Min; High = circle.Max }
        | range -> film.Clouds |> Array.map (Film.column variable) |> ofFrames |> within range

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Window =
    /// A window that is to scale, unless one side is eight times the other, so that they can hardly share a unit.
    /// In a window that is to scale, the short side is widened to half the long one.
    let create (across: Extent) (up: Extent) =
        let longest = max across.Length up.Length
        let widened (extent: Extent) = extent.Padded(max 0.0 (longest / 4.0 / extent.Length - 0.5))

        if longest < 8.0 * min across.Length up.Length then
            { Across = widened across; Up = widened up; IsToScale = true }
        else
            { Across = across; Up = up; IsToScale = false }

    /// The window that holds the first two coordinates of every frame.
    let ofFrames (frames: float[][][]) =
        let along axis = frames |> Array.map (Film.column axis) |> Extent.ofFrames
        create (along 0) (along 1)
