namespace Scvm.Experiments.Reading

open System
open System.Globalization
open Scvm

/// A file, a preset or an override, and the folder that its paths start from.
[<ReferenceEquality>]
type internal Origin = { Name: string; Folder: string; HasLines: bool }

/// A TOML value that knows where it was written. The key is the whole dotted path, and line 0 is no line.
[<ReferenceEquality>]
type internal Node = { Value: Value; Origin: Origin; Line: int; Key: string }

and [<ReferenceEquality>] internal Value =
    | Number of float
    | Text of string
    | Flag of bool
    | Items of Node[]
    | Entries of (string * Node)[]

module internal Node =
    /// Where a value was written, as in "well.toml, line 7, equation.drift".
    let private place (origin: Origin) (line: int) (key: string) =
        let linePart = if origin.HasLines && line > 0 then $", line {line}" else ""

        // Quoting makes a key safe to print. The quotes themselves are not wanted here.
        let quoted = InputFile.Quote key
        let keyPart = if key = "" then "" else ", " + quoted.Substring(1, quoted.Length - 2)
        origin.Name + linePart + keyPart

    let failAt (origin: Origin) (line: int) (key: string) (cause: string) : 'T =
        raise (InputException(place origin line key + ": " + cause))

    let fail (node: Node) (cause: string) : 'T = failAt node.Origin node.Line node.Key cause

    /// Gives the node's place to whatever the library refuses. The action must not read nodes itself.
    let blame (node: Node) (action: unit -> 'T) : 'T =
        try
            action ()
        with :? InputException as error ->
            raise (InputException(place node.Origin node.Line node.Key + ": " + error.Message, error))

    let childKey (parent: string) (name: string) = if parent = "" then name else parent + "." + name

    let show (number: float) = number.ToString CultureInfo.InvariantCulture

    let describe (node: Node) =
        match node.Value with
        | Number number -> "the number " + show number
        | Text text -> "the text " + InputFile.Quote text
        | Flag flag -> if flag then "true" else "false"
        | Items [||] -> "an empty list"
        | Items items -> $"a list of {items.Length}"
        | Entries _ -> "a table"

    /// Refuses a value of the wrong kind.
    let wanted (what: string) (node: Node) : 'T = fail node $"This must be {what}, but it is {describe node}."

    /// Refuses the second of two entries that have the same key.
    let repeated (first: Node) (second: Node) : 'T =
        fail second $"This key is already given on line {first.Line}. Keep one of the two."

    let entries (node: Node) =
        match node.Value with
        | Entries entries -> entries
        | _ -> wanted "a table" node

    let text (node: Node) =
        match node.Value with
        | Text text -> text
        | _ -> wanted "a text in quotes" node

    /// Whether a text anywhere in the node has this name as a whole word.
    let rec mentions (name: string) (node: Node) =
        match node.Value with
        | Text text ->
            let isLetter letter = Char.IsLetterOrDigit letter || letter = '_'
            let spaced = text |> String.map (fun letter -> if isLetter letter then letter else ' ')
            Array.contains name (spaced.Split ' ')
        | Items items -> Array.exists (mentions name) items
        | Entries entries -> Array.exists (snd >> mentions name) entries
        | Number _
        | Flag _ -> false
