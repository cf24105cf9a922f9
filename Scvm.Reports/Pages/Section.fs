namespace Scvm.Reports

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
