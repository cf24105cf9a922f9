/// Draws scenes as bitmaps, for PNG and GIF files.
module internal Scvm.Reports.Picture

open System

// All these lengths are in pixels.
let private longestSide = 440.0
let private tickSize = 15.0
let private labelSize = 17.0
let private titleSize = 21.0
let private headroom = 62.0
let private footroom = 62.0
let private gutter = 24.0

/// Round values inside an interval, with their labels. The step is the least of 1, 2 or 5 times a power of ten that
/// fits into the interval at most six times.
let ticks (extent: Extent) =
    let power = 10.0 ** floor (log10 (extent.Length / 6.0))
    let step = [ 1.0; 2.0; 5.0; 10.0 ] |> List.map ((*) power) |> List.find (fun step -> extent.Length / step <= 6.01)

    // A label has enough digits to differ from its neighbours.
    let largest = max (abs extent.Low) (abs extent.High)
    let digits = Math.Clamp(2 + int (log10 (largest / step)), 1, 15)

    [ for multiple in ceil (extent.Low / step) .. floor (extent.High / step) ->
          multiple * step, (Text.number digits (multiple * step)).Replace('-', '−') ]

let private sizeOf (window: Window) =
    if window.IsToScale then
        let scale = longestSide / max window.Across.Length window.Up.Length
        round (scale * window.Across.Length), round (scale * window.Up.Length)
    else
        longestSide, 0.75 * longestSide

let private drawLayer (canvas: Canvas) (place: float -> float -> float * float) (layer: Layer) =
    let curve radius colour opacity across up =
        for start, finish in Array.map2 place across up |> Array.pairwise do
            canvas.Stroke(start, finish, radius, colour, opacity)

    match layer with
    | Line(_, colour, across, up) -> curve 1.3 colour 1.0 across up
    | Trail(colour, across, up) -> curve 0.6 colour 0.5 across up
    | Dots(colour, across, up) ->
        Array.map2 place across up |> Array.iter (fun centre -> canvas.Disc(centre, 1.5, colour, 0.8))
    | Band(colour, across, low, high) ->
        for i in 1 .. across.Length - 1 do
            let left, top = place across[i - 1] ((high[i - 1] + high[i]) / 2.0)
            let right, bottom = place across[i] ((low[i - 1] + low[i]) / 2.0)
            canvas.Fill({ Left = round left; Top = top; Right = round right; Bottom = bottom }, colour, 0.18)
    | Image(window, bitmap) ->
        let left, top = place window.Across.Low window.Up.High
        let right, bottom = place window.Across.High window.Up.Low
        canvas.Draw(bitmap, { Left = left; Top = top; Right = right; Bottom = bottom })

let private drawLegend (canvas: Canvas) (area: Area) (layers: Layer list) =
    let legend =
        [ for layer in layers do
              match layer with
              | Line(name, colour, _, _) when name <> "" -> name, colour
              | _ -> () ]

    for row, (name, colour) in List.indexed legend do
        Lettering.write canvas tickSize colour 1.0 (area.Right - 8.0, area.Top + 20.0 * float (row + 1)) name

/// The horizontal position in pixels of a value.
let private pixelAcross (area: Area) (window: Window) (value: float) =
    Double.Lerp(area.Left, area.Right, window.Across.ShareOf value)

/// The vertical position in pixels of a value.
let private pixelUp (area: Area) (window: Window) (value: float) =
    Double.Lerp(area.Bottom, area.Top, window.Up.ShareOf value)

/// Draws the border and the ticks with their labels.
let private drawAxes (canvas: Canvas) (area: Area) (window: Window) =
    let xOf = pixelAcross area window
    let yOf = pixelUp area window

    let rule left top right bottom =
        canvas.Fill({ Left = left; Top = top; Right = right + 1.0; Bottom = bottom + 1.0 }, Palette.rule, 1.0)

    for y in [ area.Top; area.Bottom ] do
        rule area.Left y area.Right y

    for x in [ area.Left; area.Right ] do
        rule x area.Top x area.Bottom

    // Where the labels would overlap, only every second or third tick gets one.
    let acrossTicks = ticks window.Across
    let room = acrossTicks |> List.sumBy (fun (_, label) -> Lettering.width tickSize label + 12.0)
    let stride = int (ceil (room / (area.Right - area.Left)))

    for index, (value, label) in List.indexed acrossTicks do
        rule (round (xOf value)) area.Bottom (round (xOf value)) (area.Bottom + 5.0)

        if index % stride = 0 then
            Lettering.write canvas tickSize Palette.muted 0.5 (xOf value, area.Bottom + 23.0) label

    for value, label in ticks window.Up do
        rule (area.Left - 5.0) (round (yOf value)) area.Left (round (yOf value))
        Lettering.write canvas tickSize Palette.muted 1.0 (area.Left - 9.0, yOf value + 5.0) label

let private drawTitles (canvas: Canvas) (area: Area) (chart: Chart) =
    // A long name is cut off before it reaches the next scene.
    let labels =
        canvas.Within
            { Left = area.Left - gutter
              Top = 0.0
              Right = area.Right + gutter
              Bottom = area.Bottom + footroom }

    let middle = (area.Left + area.Right) / 2.0
    Lettering.write labels labelSize Palette.muted 0.5 (middle, area.Bottom + 48.0) chart.AcrossLabel
    Lettering.write labels labelSize Palette.muted 0.0 (area.Left, area.Top - 9.0) chart.UpLabel
    Lettering.write labels titleSize Palette.ink 0.5 (middle, area.Top - 33.0) chart.Title

let private drawScene (canvas: Canvas) (area: Area) ({ Chart = chart; Window = window }: Scene) =
    let place x y = pixelAcross area window x, pixelUp area window y
    chart.Layers |> List.iter (drawLayer (canvas.Within area) place)
    drawLegend canvas area chart.Layers
    drawAxes canvas area window
    drawTitles canvas area chart

/// The room for a scene with its labels, and the area inside it where the scene itself is drawn.
type private Panel = { FullWidth: float; FullHeight: float; Inner: Area }

/// A panel that suits all of these scenes.
let private layout (scenes: Scene[]) : Panel =
    let width, height = sizeOf scenes[0].Window
    let upTicks = scenes |> Seq.collect (fun scene -> ticks scene.Window.Up)
    let widestLabel = upTicks |> Seq.map (snd >> Lettering.width tickSize) |> Seq.max
    let left = ceil widestLabel + gutter

    { FullWidth = left + width + gutter
      FullHeight = headroom + height + footroom
      Inner = { Left = left; Top = headroom; Right = left + width; Bottom = headroom + height } }

let private moved (x: float) (y: float) (area: Area) : Area =
    { Left = area.Left + x
      Top = area.Top + y
      Right = area.Right + x
      Bottom = area.Bottom + y }

/// The scenes side by side, in rows of at most six.
let strip (scenes: Scene[]) =
    let panel = layout scenes
    let rows = (scenes.Length + 5) / 6
    let columns = (scenes.Length + rows - 1) / rows
    let canvas = Canvas(columns * int panel.FullWidth, rows * int panel.FullHeight)

    for index, scene in Array.indexed scenes do
        let x = float (index % columns) * panel.FullWidth
        let y = float (index / columns) * panel.FullHeight
        drawScene canvas (moved x y panel.Inner) scene

    canvas.Bitmap

/// One bitmap for each scene, all of one size.
let frames (scenes: Scene[]) =
    let panel = layout scenes

    scenes
    |> Array.map (fun scene ->
        let canvas = Canvas(int panel.FullWidth, int panel.FullHeight)
        drawScene canvas panel.Inner scene
        canvas.Bitmap)
