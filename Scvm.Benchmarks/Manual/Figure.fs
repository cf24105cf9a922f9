/// The manual's pictures.
module internal Scvm.Benchmarks.Figure

open System
open Scvm
open Scvm.Experiments
open Scvm.Reports
open Sdcb.SimdCodecs.Png

/// Writes docs/pictures/NAME.png with a palette, which takes a fraction of the space.
let save (name: string) (bitmap: Bitmap) : unit =
    let options = PngWriteOptions(Quantize = PngQuantizeOptions())
    let bytes = PngWriter.Encode(ReadOnlySpan bitmap.Pixels, bitmap.Width, bitmap.Height, options)
    OutputFile.Write($"docs/pictures/{name}.png", bytes)

let private drift (x: float) = x - x ** 3.0

[<Literal>]
let private Diffusion = 0.25

let private doubleWell () =
    let x = Var.position 1

    Equation.drift (x - x ** 3.0) + Equation.diffusion Diffusion
    |> Experiment.create (Distribution.gaussian [ 0.0 ] 0.05) 3.0
    |> Experiment.withMethod Method.Node

let private scene (title: string) (labels: string * string) (across: Extent) (up: Extent) (layers: Layer list) =
    Scenes.scene { Across = across; Up = up; IsToScale = false } labels title layers

/// Paths of the stochastic equation, by Euler-Maruyama steps, under those of the flow.
let private paths (solution: Solution) =
    let steps = 300
    let step = solution.Time / float steps
    let times = Array.init (steps + 1) (fun i -> min solution.Time (float i * step))
    let smooth = solution.Flow.Paths(times, 16, RandomKey 1L) |> Array.transpose |> Array.map (Array.map Array.head)
    let random = Random 1

    // A step is x ← x + h b(x) + √(2 D h) ξ, with a standard normal ξ.
    let noisy (start: float) =
        let deviation = sqrt (2.0 * Diffusion * step)
        let kicks = Array.init steps (fun _ -> MathNet.Numerics.Distributions.Normal.Sample(random, 0.0, deviation))
        Array.scan (fun x kick -> x + step * drift x + kick) start kicks

    [ for path in smooth[..7] do
          Trail(Palette.muted, times, noisy path[0])
      for path in smooth do
          Line("", Palette.series 0, times, path) ]
    |> scene "Two kinds of path, one density" ("t", "x") { Low = 0.0; High = solution.Time } { Low = -2.0; High = 2.0 }

/// The network's velocity beside the one that the equation asks of the network's own density.
let private velocities (title: string) (solution: Solution) =
    let across = { Low = -1.5; High = 1.5 }
    let places = Grid.centres 200 across
    let points = Array.map Array.singleton places
    let learned = solution.Flow.Velocity(1.0, points) |> Array.map Array.head
    let asked = solution.Flow.Score(1.0, points) |> Array.map2 (fun x score -> drift x - Diffusion * score[0]) places

    [ Line("", Palette.series 1, places, asked); Line("", Palette.series 0, places, learned) ]
    |> scene title ("x", "velocity") across { Low = -1.0; High = 1.0 }

/// The figure of docs/velocity-matching.md.
let velocityMatching () : Bitmap =
    let start = Pipeline.init (doubleWell ())
    let trained = Pipeline.finish start

    Picture.strip
        [| paths trained
           velocities "Before training" (Pipeline.solution start)
           velocities "After training" trained |]
