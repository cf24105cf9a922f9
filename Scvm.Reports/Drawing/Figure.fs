namespace Scvm.Reports

open System
open System.Globalization

/// An interval of one coordinate.
type internal Extent =
    { Low: float
      High: float }

    member extent.Length = extent.High - extent.Low
    member extent.Middle = (extent.Low + extent.High) / 2.0

    /// The value that lies this share of the way from low to high.
    member extent.At(share: float) = extent.Low + share * extent.Length

    member extent.ShareOf(value: float) = (value - extent.Low) / extent.Length

    /// Longer by this share of its length at each end.
    member extent.Padded(share: float) = { Low = extent.At(-share); High = extent.At(1.0 + share) }

/// A rectangle of the plane. If it is to scale, a unit is equally long on both axes.
type internal Window = { Across: Extent; Up: Extent; IsToScale: bool }

/// Red, green, blue and opacity for each pixel, by rows from the top.
[<ReferenceEquality>]
type internal Bitmap = { Width: int; Height: int; Pixels: byte[] }

/// Something drawn in a chart's coordinates. A coordinate that is not finite breaks a curve.
type internal Layer =
    /// A curve, which is listed in the legend unless its name is empty.
    | Line of name: string * colour: Colour * across: float[] * up: float[]
    /// A thin, faint curve, for when there are many.
    | Trail of colour: Colour * across: float[] * up: float[]
    /// The region between two curves.
    | Band of colour: Colour * across: float[] * low: float[] * high: float[]
    | Dots of colour: Colour * across: float[] * up: float[]
    | Image of window: Window * bitmap: Bitmap

type internal Chart = { Title: string; AcrossLabel: string; UpLabel: string; Layers: Layer list }

/// A chart seen through a given window.
type internal Scene = { Chart: Chart; Window: Window }

/// Points in space at each time of the slider.
type internal Cloud =
    {
        Names: string[]
        /// Times × particles × coordinates.
        Frames: float[][][]
        /// The directions that first point right, up and at the reader.
        View: float[][]
    }

/// How much of the page a moving figure takes.
type internal Size =
    | Small
    | Wide
    | Large

/// The vertical axis of a chart whose window follows from its curves.
type internal Scale =
    | Linear
    | FromZero
    | Logarithmic

type internal Figure =
    | Curves of Scale * Chart
    | Still of Scene
    /// One scene for each time of the slider.
    | Moving of Size * Scene[]
    | Rotatable of Cloud

/// A part of a section. Every string is plain text, and shows as such whatever it holds.
type internal Block =
    | Paragraph of string
    | Warning of string
    | Code of string
    | Facts of (string * string) list
    | Table of heads: string list * rows: string list list
    /// Figures side by side, in as many rows as they need.
    | Figures of Figure list
    /// The control of all moving figures. A page has at most one.
    | Slider of times: float[] * keyTimes: float[]

/// A part of the page. Without blocks it is left out.
type internal Section = { Heading: string; Blocks: Block list }

module internal Text =
    /// A number to this many significant digits, in any locale.
    let number (digits: int) (value: float) =
        let rounded =
            Double.Parse(value.ToString($"G{digits}", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)

        let isPlain = rounded = 0.0 || abs rounded >= 1e-3 && abs rounded < 1e7
        (rounded + 0.0).ToString((if isPlain then "R" else "0.##############e0"), CultureInfo.InvariantCulture)

    let time (value: float) = $"t = {number 4 value}"

module internal Assets =
    /// A file that is embedded in this assembly.
    let stream (name: string) = typeof<Section>.Assembly.GetManifestResourceStream name

    let text (name: string) =
        use reader = new IO.StreamReader(stream name)
        reader.ReadToEnd()
