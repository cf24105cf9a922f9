namespace Scvm.Reports

/// An interval of one coordinate.
type internal Extent =
    { Low: float
      High: float }

    member extent.Length = extent.High - extent.Low
    member extent.Middle = (extent.Low + extent.High) / 2.0

    /// The value that lies this share of the way from low to high.
    member extent.At(share: float) = extent.Low + share * extent.Length

    /// The inverse of `At`.
    member extent.ShareOf(value: float) = (value - extent.Low) / extent.Length

    member extent.Contains(value: float) = value >= extent.Low && value <= extent.High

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
