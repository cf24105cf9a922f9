/// Finds the obstacles in a plane: the narrow ridges and peaks of the potential that stand above its smooth trend.
module internal Scvm.Reports.Obstacles

open System
open MathNet.Numerics.LinearAlgebra
open Scvm

/// The cells along each side of the window.
let private cells = 168

/// Half the width, in cells, of the widest ridge that counts.
let private reach = 14

/// The grid extends this far beyond the window, so that its edge is not taken for a crest.
let private margin = 2 * reach

/// The values less the quadratic that fits them best, so that a ridge on a steep slope still has a crest.
let private detrend (grid: Grid) =
    let size = grid.Size

    let basis cell =
        let x = float (cell % size) / float size - 0.5
        let y = float (cell / size) / float size - 0.5
        [| 1.0; x; y; x * x; x * y; y * y |]

    // Every 37th cell is enough for six coefficients. The stride is prime, so the cells fall in all columns.
    let sample = [| 0..37 .. grid.Values.Length - 1 |]
    let design = Matrix<float>.Build.DenseOfRowArrays(Array.map basis sample)
    let observed = Vector<float>.Build.DenseOfArray(Array.map (Array.get grid.Values) sample)
    let fit = design.Solve(observed).ToArray()
    let trend cell = Array.fold2 (fun sum weight value -> sum + weight * value) 0.0 fit (basis cell)
    { grid with Values = grid.Values |> Array.mapi (fun cell value -> value - trend cell) }

/// The height above the surface that a flat square can reach from below: the top-hat transform.
let private prominence (halfWidth: int) (grid: Grid) =
    let eroded = grid |> Grid.map (~-) |> Grid.dilate halfWidth |> Grid.map (~-)
    let opened = Grid.dilate halfWidth eroded
    Array.map2 (-) grid.Values opened.Values

let private quantile (share: float) (values: float[]) = (Array.sort values)[int (share * float (values.Length - 1))]

/// The height of the ridges, in units of the height at which their outline is drawn; None if there are none.
let private ridges (potential: Grid) =
    match Array.filter Double.IsFinite potential.Values with
    | [||] -> None
    | finite ->
        let low = Array.min finite
        let high = Array.max finite

        let relief =
            potential
            |> Grid.map (fun value -> if Double.IsNaN value then high else Math.Clamp(value, low, high))
            |> detrend

        let narrow = prominence reach relief
        let wide = prominence margin relief

        // A ridge must stand out from the potential's usual range, from its whole range, and from rounding errors.
        let least = 0.01 * (quantile 0.9 finite - low) + 1e-6 * (high - low) + 1e-12 * abs high
        let size = potential.Size

        // Under a square of twice the width, a smooth hill stands four times as high, and a ridge hardly higher.
        let heights =
            Array.init (cells * cells) (fun cell ->
                let source = (cell / cells + margin) * size + cell % cells + margin
                if narrow[source] > max least (0.6 * wide[source]) then narrow[source] else 0.0)

        match heights |> Array.filter (fun height -> height > 0.0) with
        | [||] -> None
        | found ->
            let outline = 0.4 * quantile 0.9 found
            Some(heights |> Array.map (fun height -> min 2.0 (height / outline)))

/// The obstacles in a window, by time: a grid that is above 1 inside them. Terms with expectations are left out.
let find (problem: Problem) (window: Window) : float -> Grid option =
    let uses test (value: Expr) = Graph.Order [ value ] |> Seq.exists test
    let hasExpectation = uses (fun node -> node.Op :? Expectation)

    let energies =
        [ for term in problem.Equation.Terms do
              match term with
              | :? PotentialTerm as potential when not (hasExpectation potential.Value) -> potential.Value
              | _ -> () ]

    if energies.IsEmpty then
        fun _ -> None
    else
        let energy = List.reduce (+) energies
        let compiled = CompiledFunction([| Variables.Position 2; Variables.Time |], energy)
        let size = cells + 2 * margin
        let share = float margin / float cells
        let padded = { window with Across = window.Across.Padded share; Up = window.Up.Padded share }
        let points = Grid.points size padded |> Array.concat

        let at (time: float) =
            let values = compiled.EvaluateFlat(points, Array.create (size * size) time)

            ridges { Window = padded; Size = size; Values = values }
            |> Option.map (fun heights -> { Window = window; Size = cells; Values = heights })

        if energy |> uses (fun node -> node.Equals Variables.Time) then
            at
        else
            let always = at 0.0
            fun _ -> always
