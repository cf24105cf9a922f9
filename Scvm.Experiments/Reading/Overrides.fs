/// Changes to a document from outside it, each written `key.key=value`.
module internal Scvm.Experiments.Reading.Overrides

open System
open System.Globalization
open Scvm

/// Setting one of these keys takes the other away.
let private alternatives =
    [ "file", "shape"; "diffusion", "noise"; "covariance", "covariances"; "formula", "log_formula" ]

let private displaces (word: string) (other: string) =
    let arePair (first, second) = Keys.same word first && Keys.same other second
    alternatives |> List.exists (fun (a, b) -> arePair (a, b) || arePair (b, a))

/// The names in these tables are the user's own, so Gamma is not gamma.
let private holdsNames (table: Node) = Keys.same table.Key "parameters" || Keys.same table.Key "domain"

/// The node with the value put at the end of a path of keys. Tables on the way are made if they are missing.
let rec private set (path: string list) (value: Node) (node: Node) : Node =
    match path, node.Value with
    | [], _ -> value
    | word :: rest, Entries entries ->
        let matches (name, _) = if holdsNames node then name = word else Keys.same name word
        let kept = entries |> Array.filter (fun (name, _) -> holdsNames node || not (displaces word name))

        match Array.tryFindIndex matches kept with
        | Some index ->
            let changed = set rest value (snd kept[index])
            { node with Value = Entries(Array.updateAt index (word, changed) kept) }
        | None ->
            let table = { value with Value = Entries [||]; Key = Node.childKey node.Key word }
            { node with Value = Entries(Array.append kept [| word, set rest value table |]) }
    | word :: rest, Items items ->
        match Int32.TryParse(word, NumberStyles.None, CultureInfo.InvariantCulture) with
        | true, number when number >= 1 && number <= items.Length ->
            let changed = set rest value items[number - 1]
            { node with Value = Items(Array.updateAt (number - 1) changed items) }
        | _ ->
            let cause = $"'{node.Key}' is {Node.describe node}, counted from 1. It has no entry {InputFile.Quote word}."
            Node.fail value cause
    | word :: _, _ -> Node.fail value $"'{node.Key}' is {Node.describe node}, so it has no key {InputFile.Quote word}."

/// The value of an override. What is not TOML is taken as plain text, so that a shell needs no second pair of quotes.
let private valueOf (origin: Origin) (key: string) (lastWord: string) (text: string) : Node =
    let plain = { Value = Text text; Origin = origin; Line = 0; Key = key }
    let wantsText = [ "title"; "file" ] |> List.exists (Keys.same lastWord)
    let isMeantAsToml = "{\"'".Contains text[0]

    try
        let node = Toml.parseValue origin key text
        if wantsText && not node.Value.IsText then plain else node
    with :? InputException when not isMeantAsToml ->
        plain

/// The path of keys of an override, and its value.
let read (setting: string) : string list * Node =
    let origin = { Name = "--set"; Folder = ""; HasLines = false }

    match setting.Split('=', 2, StringSplitOptions.TrimEntries) with
    | [| key; text |] when text <> "" ->
        let path = key.Split('.', StringSplitOptions.TrimEntries)

        if Array.contains "" path || path.Length > Toml.MaxNesting then
            Node.failAt origin 0 "" $"{InputFile.Quote key} is not a key. Write one like solver.width."

        List.ofArray path, valueOf origin key (Array.last path) text
    | _ -> Node.failAt origin 0 "" $"{InputFile.Quote setting} must be a key and a value, like solver.width=128."

let private parameters (document: Node) =
    Node.entries document
    |> Array.filter (fun (word, table) -> Keys.same word "parameters" && table.Value.IsEntries)
    |> Array.collect (snd >> Node.entries)

let apply (overrides: string list) (document: Node) : Node =
    let changed = overrides |> List.map read |> List.fold (fun node (path, value) -> set path value node) document
    let known = Array.map fst (parameters document)

    // Any name may be a parameter, so a misspelt one would otherwise change nothing, silently.
    for name, node in parameters changed do
        let isOverride = not node.Origin.HasLines
        let isUsed () = Array.contains name known || Node.mentions name changed

        if isOverride && not (isUsed ()) then
            Node.fail node $"No formula uses a parameter {InputFile.Quote name}.{Spelling.Suggestion(name, known)}"

    changed
