/// Writes numbers, and overrides, into the text of a preset.
module internal Scvm.Experiments.PresetText

open System
open System.Globalization
open Scvm.Experiments.Reading

/// Rounded, so that the last bits of a machine's arithmetic do not change the problem.
let number (value: float) = value.ToString("0.######", CultureInfo.InvariantCulture)

let row (values: float seq) = "[" + String.Join(", ", Seq.map number values) + "]"

let rows (matrix: float[][]) = "[\n" + String.Concat [| for values in matrix -> "  " + row values + ",\n" |] + "]"

/// Replaces each field's name in angle brackets by its value.
let fill (fields: (string * string) list) (template: string) =
    fields |> List.fold (fun (text: string) (name, value) -> text.Replace("<" + name + ">", value)) template

let private quoted (text: string) =
    let escape (letter: char) =
        if letter = '"' || letter = '\\' then "\\" + string letter
        elif Char.IsControl letter then "\\u" + (int letter).ToString "X4"
        else string letter

    "\"" + String.collect escape text + "\""

/// A key as TOML spells it, in quotes only if it needs them.
let private keyText (word: string) =
    let isBare = word |> String.forall (fun letter -> Char.IsAsciiLetterOrDigit letter || letter = '_')
    if word <> "" && isBare then word else quoted word

let rec private inlined (node: Node) : string =
    match node.Value with
    | Number value when Double.IsInfinity value -> if value > 0.0 then "inf" else "-inf"
    | Number value -> Node.show value
    | Text text -> quoted text
    | Flag flag -> if flag then "true" else "false"
    | Items items -> "[" + String.Join(", ", Array.map inlined items) + "]"
    | Entries entries -> "{ " + String.concat ", " (Array.map assignment entries) + " }"

and private assignment (word: string, node: Node) : string = keyText word + " = " + inlined node

/// Whether all of a value comes from the preset's own lines, and none from an override.
let rec private isUntouched (node: Node) =
    match node.Value with
    | _ when not node.Origin.HasLines -> false
    | Items items -> Array.forall isUntouched items
    | Entries entries -> Array.forall (snd >> isUntouched) entries
    | _ -> true

/// A preset's text, made to say what its changed document says. An entry that is still the same keeps its
/// lines and the comment above them. In a preset, every table has a header and every entry starts a line.
let rewrite (text: string) (changed: Node) : string =
    let lines = text.Split '\n'
    let isComment (line: string) = line.StartsWith '#'
    let isContinuation (line: string) = line.StartsWith ' ' || line.StartsWith ']'

    // The lines of the entry that starts on a line, which counts from 1, with the comment above them.
    let verbatim (line: int) =
        let index = line - 1
        let comment = lines[.. index - 1] |> Array.rev |> Array.takeWhile isComment |> Array.rev
        let continuation = lines[index + 1 ..] |> Array.takeWhile isContinuation
        [ yield! comment; yield lines[index]; yield! continuation ]

    let tablesIn (node: Node) =
        match node.Value with
        | Entries _ -> [ node ]
        | Items items when items.Length > 0 && items[0].Value.IsEntries -> List.ofArray items
        | _ -> []

    let rec table (path: string) (node: Node) : string list =
        let plain, nested = Node.entries node |> Array.partition (snd >> tablesIn >> List.isEmpty)

        [ for word, child in plain do
              if isUntouched child then yield! verbatim child.Line else yield assignment (word, child)
          for word, child in nested do
              let key = Node.childKey path (keyText word)

              for item in tablesIn child do
                  yield ""
                  yield if child.Value.IsEntries then "[" + key + "]" else "[[" + key + "]]"
                  yield! table key item ]

    let heading = lines |> Array.takeWhile ((<>) "") |> List.ofArray
    String.Join("\n", heading @ "" :: table "" changed) + "\n"
