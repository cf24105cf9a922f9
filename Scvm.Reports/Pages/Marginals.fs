/// Pictures of the laws of chosen formulas.
module internal Scvm.Reports.Marginals

open System
open Scvm

let private key = RandomKey(0L).Split "marginals"
let private draws (solution: Solution) = min 50_000 (2_000_000 / solution.Dimension)
let private cells = 56

/// The times to show. The start is left out, since a narrow one would flatten the rest.
let private timesOf (solution: Solution) =
    Film.highlights solution
    |> Array.filter (fun time -> time > 0.0 || solution.Problem.IsStationary)
    |> Array.rev
    |> Array.truncate 4
    |> Array.rev

let private caption (solution: Solution) (time: float) = if solution.Problem.IsStationary then "" else Text.time time

/// The density of a scalar at each time, in a band of two standard errors.
let private curves (solution: Solution) (formula: Expr) : Scene =
    let curve index (time: float) =
        let marginal = Marginal.Of(solution, time, formula, key, draws solution)

        let places, found =
            marginal.Grid 160
            |> Array.map (fun place -> place, marginal.Density place)
            |> Array.filter (fun (_, density) -> Double.IsFinite density.Value)
            |> Array.unzip

        let shifted errors =
            found |> Array.map (fun density -> max 0.0 (density.Value + errors * density.StandardError))

        let colour = Palette.series index
        let upper = shifted 2.0
        let band = Band(colour, places, shifted -2.0, upper)
        let line = Line(caption solution time, colour, places, shifted 0.0)
        places, upper, [ band; line ]

    let placesByTime, heightsByTime, layers = timesOf solution |> Array.mapi curve |> Array.unzip3
    let places = Array.concat placesByTime
    let heights = Array.concat heightsByTime
    let name = FormulaText.Of(formula, solution.Problem.Names)

    if not (Array.exists (fun height -> height > 0.0) heights) then
        raise (InputException $"'{name}' takes only a few values, so it has no density to draw. Ask for its mean.")

    let across = Extent.withLength { Low = Array.min places; High = Array.max places }
    let up = { Low = 0.0; High = 1.06 * Array.max heights }
    Scenes.scene { Across = across; Up = up; IsToScale = false } (name, "density") "" (List.concat layers)

/// Shares each weighted point among the four nearest cells, which is smoother than a histogram.
/// Point i has the coordinates pairs[2i] and pairs[2i + 1].
let private binned (window: Window) (pairs: float[]) (weights: float[]) : Grid =
    let values = Array.zeroCreate<float>(cells * cells)

    let nearest (extent: Extent) (value: float) =
        let place = extent.ShareOf value * float cells - 0.5
        let below = int (floor place)
        let share = place - floor place
        [ max 0 below, 1.0 - share; min (cells - 1) (below + 1), share ]

    for i in 0 .. weights.Length - 1 do
        let x = pairs[2 * i]
        let y = pairs[2 * i + 1]

        if window.Across.Contains x && window.Up.Contains y then
            for row, up in nearest window.Up y do
                for column, across in nearest window.Across x do
                    values[row * cells + column] <- values[row * cells + column] + weights[i] * up * across

    { Window = window; Size = cells; Values = values }

/// The joint density of two formulas at one time.
let private joint (solution: Solution) (formula: Expr) (time: float) : Scene =
    let law = solution.At time
    let pair = Moments.InPosition(formula, time, law.Dimension)
    let sample = Cubature.OfSample(law, draws solution, key)
    let drawn = Array.concat (sample.Evaluate pair)

    if not (Array.forall Double.IsFinite drawn) then
        raise (NumericalException "A formula to draw is not finite at some points of the solution.")

    let extent axis =
        (drawn |> Array.chunkBySize 2 |> Film.column axis |> Extent.ofBulk |> Extent.withLength).Padded 0.08

    let window = { Across = extent 0; Up = extent 1; IsToScale = false }

    // A quadrature on the density is smoother than the draws, but exists only for some laws.
    let rule = Cubature.OnDensity(law, solution.Problem.Domain, key) |> Option.ofObj |> Option.defaultValue sample
    let density = binned window (Array.concat (rule.Evaluate pair)) (Array.concat rule.Weights)
    let name (axis: int) = FormulaText.Of(formula[axis], solution.Problem.Names)
    Scenes.scene window (name 0, name 1) (caption solution time) [ Density.toImage density ]

/// One scene for a scalar, and one for each time for a pair.
let scenes (solution: Solution) (formula: Expr) : Scene list =
    match formula.Size with
    | 1 -> [ curves solution formula ]
    | 2 -> [ for time in timesOf solution -> joint solution formula time ]
    | _ -> raise (InputException $"A picture shows one formula or a pair [a, b], but this is {formula.ShapeText}.")

let section (scenes: Scene list) : Section =
    { Heading = "Marginals"
      Blocks =
        [ if not scenes.IsEmpty then
              Paragraph(
                  "The law of each chosen formula, with mass 1. A band is two standard errors of a sampled density. "
                  + "A joint density runs from white at zero to navy where its densest tenth lies."
              )

              Figures(List.map Still scenes) ] }
