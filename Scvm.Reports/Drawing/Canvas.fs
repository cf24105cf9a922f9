namespace Scvm.Reports

open System
open Sdcb.SimdCodecs.Png

/// A rectangle in pixels, counted from the top left.
type internal Area = { Left: float; Top: float; Right: float; Bottom: float }

/// Smooth-edged drawing on a white bitmap. It is all managed code, so it needs nothing from the system.
type internal Canvas private (bitmap: Bitmap, clip: Area) =
    // These are the first and last pixels that may be drawn on.
    let left = max 0 (int clip.Left)
    let right = min bitmap.Width (int clip.Right) - 1
    let top = max 0 (int clip.Top)
    let bottom = min bitmap.Height (int clip.Bottom) - 1

    // A coordinate far outside becomes the pixel just outside, so that loops over pixels stay short.
    let columnOf (x: float) = int (Math.Clamp(x, float left - 1.0, float right + 1.0))
    let rowOf (y: float) = int (Math.Clamp(y, float top - 1.0, float bottom + 1.0))

    new(width: int, height: int) =
        let bitmap = { Width = width; Height = height; Pixels = Array.create (4 * width * height) 255uy }
        Canvas(bitmap, { Left = 0.0; Top = 0.0; Right = float width; Bottom = float height })

    member _.Bitmap = bitmap

    /// The same bitmap, on which nothing is drawn outside the area.
    member _.Within(area: Area) = Canvas(bitmap, area)

    /// Lays a colour over one pixel: under + opacity · (over − under).
    member _.Blend(column: int, row: int, colour: Colour, opacity: float) =
        let isInColumns = column >= left && column <= right
        let isInRows = row >= top && row <= bottom

        if opacity > 0.0 && isInColumns && isInRows then
            let pixels = bitmap.Pixels
            let first = 4 * (row * bitmap.Width + column)

            let inline mix (under: byte) (over: byte) =
                byte (float under + min opacity 1.0 * (float over - float under) + 0.5)

            pixels[first] <- mix pixels[first] colour.Red
            pixels[first + 1] <- mix pixels[first + 1] colour.Green
            pixels[first + 2] <- mix pixels[first + 2] colour.Blue

    /// Fills a rectangle. A pixel at its edge is coloured by the share of it that is covered.
    member canvas.Fill(area: Area, colour: Colour, opacity: float) =
        for row in rowOf area.Top .. rowOf area.Bottom do
            for column in columnOf area.Left .. columnOf area.Right do
                let height = min area.Bottom (float row + 1.0) - max area.Top (float row)
                let width = min area.Right (float column + 1.0) - max area.Left (float column)
                canvas.Blend(column, row, colour, opacity * max 0.0 height * width)

    /// Colours everything within the radius of a segment. The colour fades out over one pixel at the edge.
    member canvas.Stroke
        ((x0: float, y0: float), (x1: float, y1: float), radius: float, colour: Colour, opacity: float)
        =
        let dx = x1 - x0
        let dy = y1 - y0

        if Double.IsFinite(dx + dy) then
            for row in rowOf (min y0 y1 - radius - 1.0) .. rowOf (max y0 y1 + radius + 1.0) do
                for column in columnOf (min x0 x1 - radius - 1.0) .. columnOf (max x0 x1 + radius + 1.0) do
                    let x = float column + 0.5 - x0
                    let y = float row + 0.5 - y0
                    let along = Math.Clamp((x * dx + y * dy) / max 1e-12 (dx * dx + dy * dy), 0.0, 1.0)
                    let distance = sqrt (pown (x - along * dx) 2 + pown (y - along * dy) 2)
                    canvas.Blend(column, row, colour, opacity * min 1.0 (radius + 0.5 - distance))

    member canvas.Disc(centre: float * float, radius: float, colour: Colour, opacity: float) =
        canvas.Stroke(centre, centre, radius, colour, opacity)

    /// Stretches a bitmap over an area, with bilinear interpolation.
    member canvas.Draw(source: Bitmap, area: Area) =
        // The position of a pixel's centre among the source's pixels, along one axis.
        let place (pixel: int) first last (count: int) =
            Math.Clamp((float pixel + 0.5 - first) / (last - first) * float count - 0.5, 0.0, float count - 1.0)

        for row in rowOf (area.Top + 0.5) .. rowOf (area.Bottom - 0.5) do
            let y = place row area.Top area.Bottom source.Height
            let above = int y * source.Width
            let below = int (ceil y) * source.Width

            for column in columnOf (area.Left + 0.5) .. columnOf (area.Right - 0.5) do
                let x = place column area.Left area.Right source.Width

                let inline channel index =
                    let inline at pixel = float source.Pixels[4 * pixel + index]
                    let inline along start = Double.Lerp(at (start + int x), at (start + int (ceil x)), x - floor x)
                    Double.Lerp(along above, along below, y - floor y) + 0.5

                let colour = { Red = byte (channel 0); Green = byte (channel 1); Blue = byte (channel 2) }
                canvas.Blend(column, row, colour, floor (channel 3) / 255.0)

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Bitmap =
    let toPng (bitmap: Bitmap) : byte[] = PngWriter.Encode(ReadOnlySpan bitmap.Pixels, bitmap.Width, bitmap.Height)
