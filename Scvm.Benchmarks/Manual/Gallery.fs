/// Solves the problems of docs/gallery.md, and rewrites its table and its pictures.
module internal Scvm.Benchmarks.Gallery

open System
open System.IO
open System.Text
open System.Text.RegularExpressions
open Scvm
open Scvm.Experiments
open Scvm.Reports

[<NoEquality; NoComparison>]
type private Entry =
    {
        /// A file of the folder examples, without its extension, or else a preset.
        Name: string
        Field: string
        /// The times of the snapshots, as shares of the final time.
        Shares: float list
        /// What is given to `--set`. The table shows it.
        Settings: string list
    }

let private entry (name: string) (field: string) (shares: float list) =
    { Name = name; Field = field; Shares = shares; Settings = [] }

let private entries =
    [ entry "double-well" "Chemical physics" [ 0.0; 0.15; 1.0 ]
      entry "van-der-pol" "Nonlinear oscillations" [ 0.0; 0.25; 1.0 ]
      entry "lorenz" "Chaos" [ 0.05; 0.3; 1.0 ]
      entry "heston" "Finance" [ 0.1; 0.4; 1.0 ]
      entry "kepler" "Orbits" [ 0.0; 0.3; 1.0 ]
      entry "oblique-wells" "Metastability" [ 0.0; 0.2; 1.0 ]
      entry "ring" "Lattice fields" [ 0.0; 0.2; 1.0 ]
      entry "lorenz-96" "Weather" [ 0.0; 0.5; 1.0 ]
      entry "circle" "Synchronisation" [ 0.0; 0.4; 1.0 ]
      entry "porous-heaps" "Porous media" [ 0.0; 0.2; 1.0 ]
      entry "neuron" "Neuroscience" [ 0.0; 0.2; 1.0 ]
      entry "obstacles" "Transport" [ 0.1; 0.3; 1.0 ]
      { entry "digits" "Shapes" [ 1.0 / 3.0; 2.0 / 3.0; 1.0 ] with
          Settings = [ "solver.iterations=4000" ] } ]

[<Literal>]
let private Page = "docs/gallery.md"

[<Literal>]
let private Untimed = "--untimed"

[<Literal>]
let private MethodFigure = "velocity-matching"

/// Solves a problem with the tool, as a user would. Gives the solution and the seconds of the whole process.
let private solve (source: string) (settings: string list) =
    let folder = Directory.CreateTempSubdirectory "scvm-gallery-"
    let tool = Path.Combine(AppContext.BaseDirectory, "scvm.dll")

    let command =
        [ "dotnet"; tool; "run"; source; "--no-report"; "--out"; folder.FullName ]
        @ List.collect (fun setting -> [ "--set"; setting ]) settings

    try
        match Pace.timed (fun () -> Child.output [] command) with
        | Ok _, seconds -> Pipeline.solution (Pipeline.load folder.FullName), seconds
        | Error cause, _ -> failwith cause
    finally
        folder.Delete true

let private pictureOf (entry: Entry) = $"(pictures/{entry.Name}.png)"

let private measure (isTimed: bool) (entry: Entry) : string =
    let file = $"examples/{entry.Name}.toml"
    let solution, seconds = solve (if File.Exists file then file else entry.Name) entry.Settings
    let times = [ for share in entry.Shares -> float (Text.number 2 (share * solution.Time)) |> min solution.Time ]
    Figure.save entry.Name (Report.snapshots times solution)

    let source =
        if File.Exists file then
            $"[{entry.Name}.toml](../{file})"
        else
            $"The preset `{entry.Name}`"

    let settings = entry.Settings |> List.map (fun setting -> $", with `{setting}`") |> String.concat ""
    let title = solution.Problem.Title

    let method = (StoredOptions.Write solution.State.Options)["method"]

    let error =
        match solution.Verdict.Worst with
        | null -> "unchecked"
        | worst -> Verdict.Percent worst.TotalVariation

    let time = if isTimed then Some seconds else None

    let cells =
        [ $"**{entry.Field}.** {title}, d = {solution.Dimension}.<br>{source}{settings}"
          $"![{title}]{pictureOf entry}"
          $"`{method}`"
          error
          time |> Markdown.optional (fun seconds -> $"{seconds:F0} s") ]

    $"""| {String.concat " | " cells} |"""

/// Puts a row in the place of the entry's old one. The table keeps the order of the entries.
let private rewrite (isTimed: bool) (changed: Entry) (row: string) =
    let page = File.ReadAllText(Page).ReplaceLineEndings "\n"

    // This matches the rows that follow the rule under the table's heads.
    let table = Regex.Match(page, @"(?m)(?<=^\| --- .*\n)(\|.*\n)*")
    let old (entry: Entry) = table.Value.Split '\n' |> Array.tryFind _.Contains(pictureOf entry)
    let rows = entries |> List.choose (fun entry -> if entry.Name = changed.Name then Some row else old entry)
    let text = page.Remove(table.Index, table.Length).Insert(table.Index, String.concat "\n" rows + "\n")
    let machine = $"The times are from this machine: {Markdown.machine ()}"
    let final = if isTimed then Regex.Replace(text, "(?m)^The times .*$", machine) else text
    OutputFile.Write(Page, Encoding.UTF8.GetBytes final)

let run (words: string list) : int =
    let known = MethodFigure :: List.map _.Name entries
    let named = List.except [ Untimed ] words
    let isChosen name = named.IsEmpty || List.contains name named
    let isTimed = not (List.contains Untimed words)

    if File.Exists Page && (List.except known named).IsEmpty then
        if isChosen MethodFigure then
            Figure.save MethodFigure (Figure.velocityMatching ())

        for entry in entries |> List.filter (_.Name >> isChosen) do
            let row = measure isTimed entry
            printfn $"{row}"
            rewrite isTimed entry row

        0
    else
        eprintfn $"USAGE, from the repository's root: gallery [NAME]... [{Untimed}]\n"
        eprintfn $"""The names are {String.concat ", " known}; all by default."""
        eprintfn $"{Untimed} leaves the times out, as is right on a busy machine."
        2
