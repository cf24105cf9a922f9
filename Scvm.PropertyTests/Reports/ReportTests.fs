module Scvm.PropertyTests.ReportTests

open System
open System.Globalization
open System.IO
open System.Text.Json.Nodes
open System.Text.RegularExpressions
open Expecto
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Scratch
open Scvm.Reports
open StbImageSharp

let private relaxation (start: Distribution) =
    Problem(Equation.Drift(-Variables.Position start.Dimension) + Equation.Diffusion(Expr.op_Implicit 0.5), start, 2.0)

let private line = lazy (Solver.Solve(relaxation (Distribution.Gaussian([| 1.5 |], 0.1))))

let private pageOf (solution: Solution) (evaluation: Evaluation option) =
    inFolder (fun folder ->
        Report.write folder solution evaluation

        Expect.isGreaterThan
            (ImageResult.FromMemory(File.ReadAllBytes(Path.Combine(folder, "snapshots.png"))).Width)
            1000
            "the snapshots"

        File.ReadAllText(Path.Combine(folder, "report.html")))

let private dataOf (page: string) =
    JsonNode.Parse(Regex.Match(page, "application/json\">(.*?)</script>").Groups[1].Value)

let private headings (page: string) = [ for found in Regex.Matches(page, "<h2>(.*?)</h2>") -> found.Groups[1].Value ]

let private chartsOf (page: string) =
    [ for figure in (dataOf page).["figures"].AsArray() do
          yield! figure["charts"].AsArray() ]

let private numbers (node: JsonNode) = [| for entry in node.AsArray() -> entry.GetValue<float>() |]

let private written (write: string -> unit) =
    inFolder (fun folder ->
        let path = Path.Combine(folder, "new", "picture")
        write path
        File.ReadAllBytes path)

[<Tests>]
let tests =
    testList
        "Reports: files"
        [ test "the page shows the solution's own mean and errors" {
              let settings =
                  { EvaluationSettings.Default with
                      Metrics = [ Metric.BuresWasserstein ]
                      Count = 50
                      Repeats = 2 }

              let evaluation = Pipeline.evaluateWith settings line.Value
              let page = pageOf line.Value (Some evaluation)

              let layer title (index: int) =
                  (chartsOf page |> List.find (fun chart -> string chart["title"] = title)).["layers"].[index]

              let mean = layer "Mean" 0
              let error = layer "Bures-Wasserstein distance" 1

              Expect.equal
                  (headings page)
                  [ "Verdict"; "Equation"; "Evolution"; "Paths"; "Moments"; "Errors"; "Training" ]
                  "the sections"

              allClose 0.05 "the mean" [| for time in numbers mean["x"] -> 1.5 * exp (-time) |] (numbers mean["y"])

              allClose
                  0.0
                  "the errors"
                  [| for distance in evaluation.Distances -> distance.Estimate.Mean |]
                  (numbers error["y"])
          }

          test "markup in a title or a name stays text" {
              let markup = "</script><injected>"
              let start = Distribution.Gaussian([| 1.0 |], 0.2)

              let page =
                  pageOf
                      (Solver.Solve(
                          Problem(line.Value.Problem.Equation, start, 1.0, Title = markup, Names = [ markup ])
                      ))
                      None

              Expect.isFalse (page.Contains "<injected") "an injected element"
              Expect.equal (string (chartsOf page).Head["across"]) markup "the label, as data"
          }

          test "the machine's locale changes nothing" {
              let expected = pageOf line.Value None
              let before = CultureInfo.CurrentCulture
              let odd = CultureInfo.InvariantCulture.Clone() :?> CultureInfo
              odd.NumberFormat.NumberDecimalSeparator <- ","
              odd.NumberFormat.NegativeSign <- "~"

              try
                  CultureInfo.CurrentCulture <- odd
                  Expect.isTrue (pageOf line.Value None = expected) "the same page"
              finally
                  CultureInfo.CurrentCulture <- before
          }

          for dimension, title in [ 1, "t = 0, a point mass"; 2, "t = 0, particles only"; 4, "t = 0" ] do
              test $"a start from a point in dimension {dimension} is drawn without a density" {
                  let page = pageOf (Solver.Solve(relaxation (Distribution.Point(Array.create dimension 1.0)))) None
                  Expect.equal (string (chartsOf page).Head["title"]) title "the first frame"
              }

          test "a solution with no flow, which refuses some times, has a page" {
              let at time =
                  if time > 0.0 && time < 0.21 then
                      raise (InputException "Too early.")
                  else
                      line.Value.At time

              let page = pageOf (Solution(line.Value.State, at, null, (fun () -> line.Value.Verdict))) None
              let sections = [ "Verdict"; "Equation"; "Evolution"; "Moments"; "Training" ]
              Expect.equal (headings page) sections "the sections"

              Expect.equal
                  [ for time in (dataOf page).["times"].AsArray() |> Seq.take 2 -> string time ]
                  [ "t = 0"; "t = 0.25" ]
                  "the times"
          }

          test "a snapshot has the mass on the right side, and lettering" {
              let start = Distribution.Mixture([| [| 2.0; 1.0 |]; [| -2.0; -1.0 |] |], 0.1, [| 0.9; 0.1 |])
              let solution = Solver.Init(relaxation start, SolverOptions(Width = 8)).ToSolution()

              let image =
                  ImageResult.FromMemory(
                      written (fun path -> Report.plot path [ 0.0 ] solution),
                      ColorComponents.RedGreenBlue
                  )

              let pixels (test: byte[] -> bool) =
                  [| for index, pixel in image.Data |> Array.chunkBySize 3 |> Array.indexed do
                         if test pixel then
                             float (index % image.Width) / float image.Width,
                             float (index / image.Width) / float image.Height |]

              let navy = pixels (fun pixel -> pixel[0] < 60uy && pixel[2] > 90uy && pixel[1] < 70uy)
              Expect.isGreaterThan (Array.averageBy fst navy) 0.7 "the heavy part is on the right"
              Expect.isLessThan (Array.averageBy snd navy) 0.45 "the heavy part is at the top"

              Expect.isGreaterThan
                  (pixels (fun pixel -> pixel[2] < 100uy) |> Array.filter (fun (_, y) -> y < 0.09)).Length
                  30
                  "the title's ink"
          }

          test "the animation has a different picture for each time" {
              use file = new MemoryStream(written (fun path -> Report.gif path line.Value))

              let frames =
                  [ for frame in ImageResult.AnimatedGifFramesFromStream file -> Convert.ToBase64String frame.Data ]

              Expect.equal (List.distinct frames).Length 41 "the frames"
          }

          test "bad times and places are refused" {
              inFolder (fun folder ->
                  let path = Path.Combine(folder, "picture.png")
                  refuses [ "2.5"; "outside" ] (fun () -> Report.plot path [ 2.5 ] line.Value)
                  refuses [ "NaN" ] (fun () -> Report.plot path [ nan ] line.Value)
                  refuses [ "36"; "GIF" ] (fun () -> Report.plot path [ 0.0..0.01..1.0 ] line.Value)
                  refuses [ "Cannot write"; folder ] (fun () -> Report.plot folder [ 1.0 ] line.Value))
          } ]
