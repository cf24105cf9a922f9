/// Densities for drawing. Each point costs a solve of the flow, so the points are placed where a frame's particles are.
module internal Scvm.Reports.Density

open System
open Scvm

/// None if the law has no density, as a point has not, or if the flow cannot be followed back from these points.
let private tryAt (solution: Solution) (time: float) (points: float[][]) =
    try
        let values = solution.At(time).LogDensity points |> Array.map (fun value -> solution.Problem.Mass * exp value)

        if Array.forall Double.IsFinite values && Array.exists (fun value -> value > 0.0) values then
            Some values
        else
            None
    with
    | :? InputException
    | :? NumericalException -> None

/// The interval that holds the bulk of a cloud in one variable, with a margin.
let private around (problem: Problem) (cloud: float[][]) (variable: int) =
    (Film.column variable cloud |> Extent.ofBulk |> Extent.withLength).Padded 0.12
    |> Extent.within problem.Domain[variable]

/// The density of one variable, as a lightly smoothed histogram of the particles.
let marginal (problem: Problem) (cloud: float[][]) (variable: int) =
    let bins = 48
    let values = Film.column variable cloud
    let extent = around problem cloud variable
    let heights = Array.zeroCreate<float> bins
    let heightPerParticle = problem.Mass * float bins / extent.Length / float values.Length

    // Each particle is spread over five bins by the binomial weights, which sum to 16.
    let weights = [| 1.0; 4.0; 6.0; 4.0; 1.0 |]

    // What would fall beyond an end is reflected there, so that no mass is lost at a wall.
    let reflect bin =
        if bin < 0 then -1 - bin
        elif bin >= bins then 2 * bins - 1 - bin
        else bin

    for value in values do
        if extent.Contains value then
            for offset in -2 .. 2 do
                let bin = reflect (int (extent.ShareOf value * float bins) + offset)
                heights[bin] <- heights[bin] + heightPerParticle * weights[offset + 2] / 16.0

    Grid.centres bins extent, heights

/// The places and values of a one-dimensional solution's density.
let onLine (solution: Solution) (time: float) (cloud: float[][]) =
    let places = Grid.centres 256 (around solution.Problem cloud 0)
    places |> Array.map Array.singleton |> tryAt solution time |> Option.map (fun values -> places, values)

/// The density above which a tenth of the mass lies. A colour scale that ends there is not faded by a thin spike.
let highLevel (density: Grid) =
    let descending = density.Values |> Array.filter (fun value -> value > 0.0) |> Array.sortDescending
    let running = Array.scan (+) 0.0 descending |> Array.tail
    descending[running |> Array.findIndex (fun mass -> mass >= 0.1 * Array.last running)]

/// A density in colours that run from white at zero to navy at its `highLevel`.
let toImage (density: Grid) : Layer =
    let top = highLevel density
    density |> Grid.refine 4 |> Grid.toImage (fun value -> Palette.shade (value / top)) (fun _ -> 1.0)

/// Evaluates the cells near the marked ones, then those near any cell whose colour shows, and so on until the density
/// has faded everywhere. A cell that is still NaN has not been evaluated.
let rec private floodFill (evaluate: int[] -> float[] option) (marked: Grid) (known: Grid) : Grid option =
    let near = (Grid.dilate 2 marked).Values
    let isDue cell = near[cell] > 0.0 && Double.IsNaN known.Values[cell]
    let cells = Array.filter isDue [| 0 .. near.Length - 1 |]

    let values = if cells.Length = 0 then None else evaluate cells

    match values with
    | None -> None
    | Some found ->
        let grown = { known with Values = Array.copy known.Values }
        Array.iter2 (fun cell value -> grown.Values[cell] <- value) cells found
        let faintest = highLevel grown / float Palette.ramp.Length
        let visible = grown |> Grid.map (fun value -> if value > faintest then 1.0 else 0.0)
        floodFill evaluate visible grown |> Option.orElse (Some grown)

/// A two-dimensional solution's density, from its particles outwards, and taken as zero beyond where it has faded.
let onPlane (size: int) (solution: Solution) (time: float) (cloud: float[][]) =
    let window =
        { Across = around solution.Problem cloud 0
          Up = around solution.Problem cloud 1
          IsToScale = false }

    let occupied = { Window = window; Size = size; Values = Array.zeroCreate (size * size) }
    let cellOf (extent: Extent) value = int (Math.Clamp(extent.ShareOf value * float size, 0.0, float size - 1.0))

    for point in cloud do
        occupied.Values[cellOf window.Up point[1] * size + cellOf window.Across point[0]] <- 1.0

    let points = Grid.points size window
    let evaluate cells = cells |> Array.map (Array.get points) |> tryAt solution time

    floodFill evaluate occupied (Grid.map (fun _ -> nan) occupied)
    |> Option.map (Grid.map (fun value -> if Double.IsNaN value then 0.0 else value))
