/// Text on a canvas, in the typeface Inter, which is embedded so that no font need be installed.
module internal Scvm.Reports.Lettering

// The rasteriser's interface takes pointers.
#nowarn "9"
#nowarn "51"

open StbTrueTypeSharp

let private font = lazy (StbTrueType.CreateFont(Assets.bytes "Inter-Regular.otf", 0))

let private scaleOf (size: float) = StbTrueType.stbtt_ScaleForMappingEmToPixels (font.Value, float32 size)

/// How far the pen moves for a letter, in pixels.
let private advance (size: float) (letter: int) =
    let mutable width = 0
    let mutable bearing = 0
    StbTrueType.stbtt_GetCodepointHMetrics (font.Value, letter, &&width, &&bearing)
    float width * float (scaleOf size)

/// The code points of a text, with spaces in place of control characters.
let private letters (text: string) = [ for letter in text.EnumerateRunes() -> max (int ' ') letter.Value ]

let private drawLetter (canvas: Canvas) size colour (x: float) (baseline: int) (letter: int) =
    let scale = scaleOf size
    let shift = float32 (x - floor x)
    let mutable left, top, right, bottom = 0, 0, 0, 0

    StbTrueType.stbtt_GetCodepointBitmapBoxSubpixel (
        font.Value,
        letter,
        scale,
        scale,
        shift,
        0f,
        &&left,
        &&top,
        &&right,
        &&bottom
    )

    let width = right - left
    let height = bottom - top
    let coverage = Array.zeroCreate<byte>(width * height)
    use output = fixed coverage

    StbTrueType.stbtt_MakeCodepointBitmapSubpixel (
        font.Value,
        output,
        width,
        height,
        width,
        scale,
        scale,
        shift,
        0f,
        letter
    )

    for pixel in 0 .. coverage.Length - 1 do
        let column = int (floor x) + left + pixel % width
        let row = baseline + top + pixel / width
        canvas.Blend(column, row, colour, float coverage[pixel] / 255.0)

/// The width of a line in pixels.
let width (size: float) (text: string) = letters text |> List.sumBy (advance size)

/// Writes a line on the baseline y. The anchor is the share of it that lies to the left of x.
let write (canvas: Canvas) (size: float) (colour: Colour) (anchor: float) (x: float, y: float) (text: string) =
    let mutable pen = x - anchor * width size text

    for letter in letters text do
        drawLetter canvas size colour pen (int (round y)) letter
        pen <- pen + advance size letter
