// Writes reports of small runs, and uses each in a browser as a reader would.
#I "../../Scvm.Reports/bin/Release/net10.0"
#r "Scvm.Core.dll"
#r "Scvm.Experiments.dll"
#r "Scvm.Reports.dll"
#load "Browser.fsx"

open System
open System.IO
open Browser
open Scvm
open Scvm.Experiments
open Scvm.Reports

let markup = "</title></script><!-- <img id=injected src=x onerror=alert(1)> <a href='#'>link</a> &amp; \"%{x}\""

let solve (dimension: int) (title: string) (names: string list) =
    let x = Variables.Position dimension
    let equation = Equation.Potential(Expr.Dot(x, x)) + Equation.Diffusion(Expr.op_Implicit 0.5)
    let start = Distribution.Gaussian(Array.init dimension (fun i -> 2.0 - float i), 0.1)

    Solver.Solve(
        Problem(equation, start, 1.0, Title = title, Names = names),
        SolverOptions(Iterations = 20, Width = 16)
    )

/// The pixels of each moving figure, without its caption, which changes with the time whatever is drawn.
let pictures (browser: Browser) =
    let boxes =
        browser.Evaluate
            """new Promise(done => requestAnimationFrame(() => setTimeout(done, 100))).then(() =>
                 [...document.querySelectorAll("figure.moving > :last-child")].map(plot => plot.getBoundingClientRect())
                   .map(box => [box.x + scrollX, box.y + scrollY, box.width, box.height].map(Math.round)).join(";"))"""

    [ for box in boxes.Split(';', StringSplitOptions.RemoveEmptyEntries) ->
          let sides = box.Split ',' |> Array.map int
          let clip = {| x = sides[0]; y = sides[1]; width = sides[2]; height = sides[3]; scale = 1 |}
          string (browser.Call("Page.captureScreenshot", {| clip = clip |})["data"]) ]

let slide (browser: Browser) (position: string) =
    browser.Evaluate $"""time.value = {position}; time.dispatchEvent(new Event("input"))""" |> ignore

    pictures browser

let motionFaults (browser: Browser) =
    [ let first, last = slide browser "0", slide browser "time.max"

      if first.IsEmpty || List.exists2 (=) first last then
          "a frame did not change"

      if browser.Evaluate "document.querySelector('figure > canvas') !== null" = "true" then
          browser.Evaluate
              "document.querySelector('canvas').dispatchEvent(new KeyboardEvent('keydown', { key: 'ArrowLeft' }))"
          |> ignore

          let turned = pictures browser
          slide browser "0" |> ignore

          if turned = last || slide browser "time.max" <> turned then
              "the cloud did not turn, or did not stay turned"

      let plays =
          """play.click();
             new Promise(done => setTimeout(done, 400)).then(() => time.value !== time.max)"""

      if browser.Evaluate plays <> "true" then
          "the play button did nothing" ]

let faults (browser: Browser) (page: string) (title: string) =
    [ yield! motionFaults browser

      if browser.Evaluate "document.querySelectorAll('#injected, img, svg a').length" <> "0" then
          "an element was injected"

      if browser.Evaluate "document.title + document.querySelector('h1').textContent" <> title + title then
          "the title is not the text that was given"

      for thrown in browser.Events "Runtime.exceptionThrown" do
          $"console error: {thrown}"

      for logged in browser.Events "Runtime.consoleAPICalled" do
          if string logged["type"] = "error" then
              $"console error: {logged}"

      for logged in browser.Events "Log.entryAdded" do
          if string (logged["entry"]["level"]) = "error" then
              $"console error: {logged}"

      for sent in browser.Events "Network.requestWillBeSent" do
          let address = string (sent["request"]["url"])

          if address <> Uri(page).AbsoluteUri && not (address.StartsWith "data:") then
              $"a request left the page: {address}" ]

/// Ways to break a page, and the fault that each must be reported as.
let controls =
    [ "document.getElementById('time').oninput = null", "a frame did not change"
      "document.body.insertAdjacentHTML('beforeend', '<b id=injected></b>')", "an element was injected"
      "setTimeout(() => { throw new Error('on purpose'); })", "console error" ]

let check (folder: string) =
    use browser = new Browser(Path.Combine(folder, "profile"))
    let pageOf dimension = Path.Combine(folder, string dimension, "report.html")

    [ for dimension, title in [ 1, "A line"; 2, markup; 3, "A cloud"; 5, "Five variables" ] do
          let solution =
              solve dimension title [ for i in 1..dimension -> if title = markup then $"{i}{markup}" else $"x{i}" ]

          Report.write (Path.GetDirectoryName(pageOf dimension)) solution None
          browser.Open(pageOf dimension)

          for fault in faults browser (pageOf dimension) title do
              $"Dimension {dimension}: {fault}"

      browser.Open(pageOf 1)
      controls |> List.iter (fst >> browser.Evaluate >> ignore)
      let noticed = faults browser (pageOf 1) "A line"

      for _, expected in controls do
          if not (noticed |> List.exists _.StartsWith(expected)) then
              $"A page was broken on purpose, and this went unnoticed: {expected}" ]

let scratch = Directory.CreateTempSubdirectory "scvm-report"

let found =
    try
        check scratch.FullName
    finally
        scratch.Delete true

found |> List.iter (eprintfn "%s")
exit (min 1 found.Length)
