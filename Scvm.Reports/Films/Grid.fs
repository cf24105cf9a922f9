namespace Scvm.Reports

open System

/// Values at the centres of the cells of a window, by rows from the bottom. Each side has `Size` cells.
type internal Grid = { Window: Window; Size: int; Values: float[] }

module internal Grid =
    /// The centres of this many equal parts of an interval.
    let centres (count: int) (extent: Extent) = Array.init count (fun i -> extent.At((float i + 0.5) / float count))

    /// The centres of the cells, in the order of a grid's values.
    let points (size: int) (window: Window) =
        let across = centres size window.Across
        let up = centres size window.Up
        Array.init (size * size) (fun cell -> [| across[cell % size]; up[cell / size] |])

    /// The greatest value in the square that reaches this many cells around each cell.
    let dilate (reach: int) (grid: Grid) =
        let size = grid.Size

        // A pass works along the rows and transposes, so two passes cover both directions.
        let pass (values: float[]) =
            let result = Array.zeroCreate values.Length

            for row in 0 .. size - 1 do
                for column in 0 .. size - 1 do
                    let mutable greatest = -infinity

                    for other in max 0 (column - reach) .. min (size - 1) (column + reach) do
                        greatest <- Double.MaxNative(greatest, values[row * size + other])

                    result[column * size + row] <- greatest

            result

        { grid with Values = pass (pass grid.Values) }

    let map (change: float -> float) (grid: Grid) = { grid with Values = Array.map change grid.Values }

    /// The same window with finer cells, by Catmull-Rom interpolation. Between b and c of four values a, b, c, d,
    /// that is the cubic with the slopes (c − a) / 2 at b and (d − b) / 2 at c.
    let refine (factor: int) (grid: Grid) =
        let size = grid.Size
        let fine = grid.Size * factor

        let pass (values: float[]) =
            let rows = values.Length / size
            let result = Array.zeroCreate (rows * fine)

            for column in 0 .. fine - 1 do
                let place = (float column + 0.5) / float factor - 0.5
                let left = int (floor place)
                let t = place - floor place

                for row in 0 .. rows - 1 do
                    let inline at offset = values[row * size + Math.Clamp(left + offset, 0, size - 1)]
                    let a, b, c, d = at -1, at 0, at 1, at 2
                    let bend = 2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)
                    result[column * rows + row] <- b + 0.5 * t * (c - a + t * bend)

            result

        { grid with Size = fine; Values = pass (pass grid.Values) }

    /// One pixel for each cell, with a colour and an opacity from 0 to 1 that follow from its value.
    let toImage (colourOf: float -> Colour) (opacityOf: float -> float) (grid: Grid) =
        let size = grid.Size
        let pixels = Array.zeroCreate (4 * size * size)

        for cell in 0 .. grid.Values.Length - 1 do
            let colour = colourOf grid.Values[cell]
            // A grid's rows count from the bottom, and a bitmap's from the top.
            let row = size - 1 - cell / size
            let first = 4 * (row * size + cell % size)
            pixels[first] <- colour.Red
            pixels[first + 1] <- colour.Green
            pixels[first + 2] <- colour.Blue
            pixels[first + 3] <- byte (255.0 * Math.Clamp(opacityOf grid.Values[cell], 0.0, 1.0))

        Image(grid.Window, { Width = size; Height = size; Pixels = pixels })
