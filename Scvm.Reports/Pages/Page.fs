/// Lays sections out as one HTML page that holds everything it needs.
module internal Scvm.Reports.Page

open System
open System.Security.Cryptography
open System.Text
open Giraffe.ViewEngine

/// The empty element into which the page's scripts draw a figure.
let private placeholder (shown: Figure) =
    let kind =
        match shown with
        | Moving(Small, _) -> "moving small"
        | Moving(Wide, _) -> "moving"
        | Moving(Large, _)
        | Rotatable _ -> "moving large"
        | Curves _
        | Still _ -> "still"

    figure [ _class kind ] []

let private slider (times: float[]) (keyTimes: float[]) =
    div
        [ _class "player" ]
        [ button [ _id "play"; _type "button" ] [ str "Play" ]
          input
              [ _id "time"
                _type "range"
                _min "0"
                _max (string (times.Length - 1))
                _value "0"
                attr "aria-label" "Time" ]
          output [ _id "clock" ] []
          for frame, time in Array.indexed times do
              if Array.contains time keyTimes then
                  button
                      [ _class "key"; _type "button"; _value (string frame); _title "Go to this key time" ]
                      [ str (Text.time time) ] ]

let private block (block: Block) =
    let row cell texts = tr [] [ for text in texts -> cell [] [ str text ] ]

    match block with
    | Paragraph text -> p [] [ str text ]
    | Warning text -> p [ _class "warning" ] [ str text ]
    | Code text -> pre [] [ str text ]
    | Facts facts -> dl [] [ for name, value in facts -> div [] [ dt [] [ str name ]; dd [] [ str value ] ] ]
    | Table(heads, rows) -> table [] (row th heads :: List.map (row td) rows)
    | Figures figures -> div [ _class "figures" ] (List.map placeholder figures)
    | Slider(times, keyTimes) -> slider times keyTimes

/// The browser is to run these scripts and no others, and to fetch nothing.
let private policy (scripts: string list) =
    let source (code: string) =
        let hash = SHA256.HashData(Encoding.UTF8.GetBytes code)
        $"'sha256-{Convert.ToBase64String hash}'"

    let sources = scripts |> List.map source |> String.concat " "
    $"default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src {sources}"

let render (heading: string) (sections: Section list) : string =
    let blocks = sections |> List.collect _.Blocks

    let figures =
        blocks
        |> List.collect (function
            | Figures figures -> figures
            | _ -> [])

    let times =
        blocks
        |> List.tryPick (function
            | Slider(times, _) -> Some times
            | _ -> None)

    // A browser hashes a script after it has made the line endings uniform.
    let scripts =
        Assets.plotly () :: List.map Assets.text [ "chart.js"; "cloud.js"; "page.js" ]
        |> List.map _.Replace("\r\n", "\n")

    let header =
        [ meta [ _charset "utf-8" ]
          meta [ _httpEquiv "Content-Security-Policy"; _content (policy scripts) ]
          meta [ _name "viewport"; _content "width=device-width, initial-scale=1" ]
          title [] [ str heading ]
          style [] [ rawText (Assets.text "page.css") ] ]

    let content =
        [ h1 [] [ str heading ]
          for part in sections do
              if not part.Blocks.IsEmpty then
                  section [] (h2 [] [ str part.Heading ] :: List.map block part.Blocks) ]

    let json = PageData.serialise (defaultArg times [||]) figures
    let data = script [ _id "data"; _type "application/json" ] [ rawText json ]
    let programs = [ for code in scripts -> script [] [ rawText code ] ]
    let page = html [ _lang "en" ] [ head [] header; body [] (main [] content :: data :: programs) ]
    RenderView.AsString.htmlDocument page
