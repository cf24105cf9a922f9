/// Figures as the JSON that the page's scripts draw.
module internal Scvm.Reports.PageData

open System
open System.Collections.Generic
open System.Runtime.InteropServices
open System.Text.Json

/// JSON has no NaN, so a value that is not finite becomes null, which also breaks a curve.
let private orNull (round: float -> float) =
    Array.map (fun value -> if Double.IsFinite value then Nullable(round value) else Nullable())

/// Rounds to a hundred-thousandth of the values' spread, which halves the page and cannot be seen.
let private compact (values: float[]) =
    let finite = Array.filter Double.IsFinite values
    let spread = if finite.Length = 0 then 0.0 else Array.max finite - Array.min finite
    let decimals = 5.0 - floor (log10 spread)

    // Math.Round takes at most 15 decimals.
    if decimals <= 15.0 then
        values |> orNull (fun value -> Math.Round(value, max 0 (int decimals)))
    else
        values |> orNull id

let private ends (extent: Extent) = [| extent.Low; extent.High |]

let private layer (imageIndex: Bitmap -> int) (layer: Layer) : obj =
    match layer with
    | Line(name, colour, across, up) ->
        {| kind = "line"
           name = name
           colour = Palette.toHex colour
           x = orNull id across
           y = orNull id up |}
    | Trail(colour, across, up) ->
        {| kind = "trail"; colour = Palette.toHex colour; x = compact across; y = compact up |}
    | Dots(colour, across, up) -> {| kind = "dots"; colour = Palette.toHex colour; x = compact across; y = compact up |}
    | Band(colour, across, low, high) ->
        let outline there back = Array.append there (Array.rev back)

        {| kind = "band"
           colour = Palette.toHex colour
           x = compact (outline across across)
           y = orNull id (outline low high) |}
    | Image(window, bitmap) ->
        {| kind = "image"
           x = ends window.Across
           y = ends window.Up
           image = imageIndex bitmap |}

let private chart (imageIndex: Bitmap -> int) (scale: Scale) (window: Window option) (chart: Chart) =
    {| title = chart.Title
       across = chart.AcrossLabel
       up = chart.UpLabel
       isLogarithmic = (scale = Logarithmic)
       isFromZero = (scale = FromZero)
       window =
        window
        |> Option.map (fun window -> {| x = ends window.Across; y = ends window.Up; isToScale = window.IsToScale |})
       layers = List.map (layer imageIndex) chart.Layers |}

/// Each frame is 16-bit integers in base 64: the offsets from the centre, in steps of `unit`.
let private cloud (cloud: Cloud) =
    let extents = Array.init 3 (fun variable -> cloud.Frames |> Array.map (Film.column variable) |> Extent.ofFrames)
    let radius = extents |> Array.map _.Length |> Array.max |> (*) 0.5
    let unit = radius / 4096.0

    let encode (points: float[][]) =
        let steps variable value =
            int16 (Math.Clamp(round ((value - extents[variable].Middle) / unit), -32767.0, 32767.0))

        let offsets = Array.collect (Array.mapi steps) points
        Convert.ToBase64String(MemoryMarshal.AsBytes(ReadOnlySpan offsets))

    let label (name: string) (extent: Extent) = $"{name}: {Text.number 3 extent.Low} to {Text.number 3 extent.High}"

    {| labels = Array.map2 label cloud.Names extents
       box = extents |> Array.map (fun extent -> extent.Length / 2.0 / unit)
       view = cloud.View
       colours = Array.init 48 (fun level -> Palette.toHex (Palette.depth (float level / 47.0)))
       frames = Array.map encode cloud.Frames |}

/// The serialiser escapes the characters of markup, so no text can end the script block that holds the result.
let serialise (times: float[]) (figures: Figure list) =
    // A bitmap that several scenes show is stored once, and they refer to it by its index.
    let images = OrderedDictionary<Bitmap, unit>()

    let imageIndex bitmap =
        images.TryAdd(bitmap, ()) |> ignore
        images.IndexOf bitmap

    let scene (scene: Scene) = chart imageIndex Linear (Some scene.Window) scene.Chart

    let described =
        figures
        |> List.map (function
            | Curves(scale, curves) -> box {| charts = [| chart imageIndex scale None curves |] |}
            | Still still -> {| charts = [| scene still |] |}
            | Moving(_, scenes) -> {| charts = Array.map scene scenes |}
            | Rotatable points -> {| cloud = cloud points |})

    let address bitmap = "data:image/png;base64," + Convert.ToBase64String(Bitmap.toPng bitmap)
    let addresses = [| for bitmap in images.Keys -> address bitmap |]
    JsonSerializer.Serialize {| times = Array.map Text.time times; figures = described; images = addresses |}
