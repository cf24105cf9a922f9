/// <summary>Pictures of a solution, and a page that tells all about it.</summary>
/// <example><code>Report.write "report" solution None</code></example>
[<RequireQualifiedAccess>]
module Scvm.Reports.Report

open System
open System.IO
open Scvm
open Scvm.Experiments
open Sdcb.SimdCodecs.Gif

/// The steps of time between the first frame of an animation and its last.
let private frameSteps = 40

/// The cells along each side of a density in a still picture. An animation has many frames, and so takes fewer.
let private cellsInPicture = 88

let private cellsInAnimation = 64

/// A cloud in space needs many particles to look solid. Elsewhere they only have to show where the mass is.
let private particlesInPicture (solution: Solution) = if solution.Dimension = 3 then 30_000 else 6_000

let private save (path: string) (contents: byte[]) = OutputFile.Write(path, contents)

/// The picture that `plot` writes.
let internal snapshots (times: float seq) (solution: Solution) : Bitmap =
    let times =
        if Seq.isEmpty times then
            Film.highlights solution
        else
            times |> Seq.distinct |> Seq.sort |> Seq.toArray

    if times.Length > Film.mostSnapshots then
        let cause = $"A picture holds up to {Film.mostSnapshots} times, not {times.Length}. Ask for fewer, or a GIF."
        raise (InputException cause)

    let particles = particlesInPicture solution

    if solution.Problem.IsStationary then
        Steady.singleFrame particles solution |> Steady.scenes cellsInPicture |> Array.ofList |> Picture.strip
    else
        Film.ofSolution particles times solution |> Scenes.ofFilm cellsInPicture |> Picture.strip

/// <summary>Writes a PNG file with snapshots of a solution side by side.</summary>
/// <param name="path">The file to write.</param>
/// <param name="times">The times to show, which are sorted. If empty, a few are chosen.</param>
/// <param name="solution">What to draw.</param>
/// <example><code>solution |> Report.plot "snapshots.png" [ 0.0; 0.5; 2.0 ]</code></example>
let plot (path: string) (times: float seq) (solution: Solution) : unit =
    snapshots times solution |> Bitmap.toPng |> save path

/// <summary>Writes an animated GIF file of a solution, which pauses at each key time and at the end.</summary>
/// <example><code>solution |> Report.gif "relaxation.gif"</code></example>
let gif (path: string) (solution: Solution) : unit =
    let film = Film.ofSolution (particlesInPicture solution) (Film.times frameSteps solution) solution
    let bitmaps = film |> Scenes.ofFilm cellsInAnimation |> Picture.frames
    let pauses = Array.append (Film.keyTimes solution.Problem) [| solution.Time |]

    let frame (bitmap: Bitmap) time =
        let seconds = if Array.contains time pauses then 1.0 else 0.1
        GifAnimationFrame(ReadOnlyMemory bitmap.Pixels, TimeSpan.FromSeconds seconds)

    let frames = Array.map2 frame bitmaps film.Times
    let bytesPerPixel = 4
    let forever = GifEncodeOptions(LoopCount = 0, Dither = false)
    GifEncoder.EncodeAnimation(frames, bitmaps[0].Width, bitmaps[0].Height, bytesPerPixel, forever) |> save path

/// Writes a PNG file of the laws of some formulas, if there are any, and gives them as a section too.
let internal drawMarginals (path: string) (formulas: Expr list) (solution: Solution) : Section =
    let scenes = List.collect (Marginals.scenes solution) formulas

    if not scenes.IsEmpty then
        scenes |> Array.ofList |> Picture.strip |> Bitmap.toPng |> save path

    Marginals.section scenes

/// Writes a page that has only these sections.
let internal writePage (path: string) (title: string) (sections: Section list) : unit =
    Page.render title sections |> System.Text.Encoding.UTF8.GetBytes |> save path

/// Like `write`, with further sections after those that show the solution.
let internal writeWith
    (further: Section list)
    (folder: string)
    (solution: Solution)
    (evaluation: Evaluation option)
    : unit =
    let particles = if solution.Dimension = 3 then 6_000 else 4_000

    let title =
        if String.IsNullOrWhiteSpace solution.Problem.Title then
            "Solution"
        else
            solution.Problem.Title

    [ Accuracy.verdict solution
      Sections.equation solution
      Exits.section solution
      if solution.Problem.IsStationary then
          Steady.section (Steady.singleFrame particles solution)
      else
          let film = Film.ofSolution particles (Film.times frameSteps solution) solution
          Sections.evolution film
          Paths.section film
          Sections.moments film
      yield! evaluation |> Option.toList |> List.collect Accuracy.sections
      yield! further
      Sections.training solution ]
    |> writePage (Path.Combine(folder, "report.html")) title

    plot (Path.Combine(folder, "snapshots.png")) [] solution

/// Writes report.html, a page that works offline, and snapshots.png into a folder.
/// An evaluation adds the errors over time.
let write (folder: string) (solution: Solution) (evaluation: Evaluation option) : unit =
    writeWith [] folder solution evaluation

/// <summary>
/// `write`, with the laws of chosen formulas in the page and in marginals.png. Each is a scalar or a vector of two.
/// </summary>
/// <example><code>Report.writeShowing [ norm x ] "report" solution None</code></example>
let writeShowing (formulas: Expr list) (folder: string) (solution: Solution) (evaluation: Evaluation option) : unit =
    let chosen = drawMarginals (Path.Combine(folder, "marginals.png")) formulas solution
    writeWith [ chosen ] folder solution evaluation
