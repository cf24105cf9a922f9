/// From TOML text to nodes.
module internal Scvm.Experiments.Reading.Toml

open System
open System.Collections.Generic
open Scvm
open Tomlyn
open Tomlyn.Parsing

/// Enough for a full matrix in the largest dimension.
[<Literal>]
let MaxLength = 33_554_432

[<Literal>]
let MaxValues = 4_000_000

[<Literal>]
let MaxNesting = 16

let private isTable (node: Node) = node.Value.IsEntries

/// The parser reports a table again each time a header or a dotted key returns to it.
let rec private merge (entries: (string * Node) seq) : (string * Node)[] =
    let groups = Dictionary<string, ResizeArray<Node>>()

    for name, node in entries do
        groups.TryAdd(name, ResizeArray()) |> ignore
        groups[name].Add node

    [| for group in groups -> group.Key, combine (group.Value.ToArray()) |]

/// The one node that several of the same key stand for: a table, or a list of tables. Anything else is a repetition.
and private combine (nodes: Node[]) : Node =
    let tablesIn (node: Node) =
        match node.Value with
        | Items items when Array.forall isTable items -> items
        | _ -> [||]

    if nodes.Length = 1 then
        nodes[0]
    elif Array.forall isTable nodes then
        { nodes[0] with Value = Entries(merge (Array.collect Node.entries nodes)) }
    elif nodes |> Array.forall (fun node -> (tablesIn node).Length > 0) then
        { nodes[0] with Value = Items(Array.collect tablesIn nodes) }
    else
        Node.repeated nodes[0] nodes[1]

/// Gives every node its dotted key, in which the tables of a list count from 1.
let rec private withKeys (key: string) (node: Node) : Node =
    let value =
        match node.Value with
        | Entries entries -> Entries [| for word, child in entries -> word, withKeys (Node.childKey key word) child |]
        | Items items ->
            let keyOf index item = if isTable item then Node.childKey key (string (index + 1)) else key
            Items(items |> Array.mapi (fun index item -> withKeys (keyOf index item) item))
        | scalar -> scalar

    { node with Key = key; Value = value }

/// Builds the tree of nodes from the parser's stream of events.
let private build (origin: Origin) (parser: TomlParser) : Node =
    let count = ref 0

    let advance () = if parser.MoveNext() then parser.Current.Kind else TomlParseEventKind.EndDocument

    let rec read (depth: int) (key: string) (line: int) : Node =
        let refuse cause = Node.failAt origin line key cause
        count.Value <- count.Value + 1

        if depth > MaxNesting then
            refuse $"Lists and tables may be nested {MaxNesting} deep, but these go deeper."
        elif count.Value > MaxValues then
            refuse $"An experiment may hold {MaxValues} values. Put clouds of points into CSV or NPY files."

        let value =
            match parser.Current.Kind with
            | TomlParseEventKind.Integer -> Number(float (parser.Current.GetInt64()))
            | TomlParseEventKind.Float -> Number(parser.Current.GetDouble())
            | TomlParseEventKind.Boolean -> Flag(parser.Current.GetBoolean())
            | TomlParseEventKind.String -> Text(parser.GetString())
            | TomlParseEventKind.StartArray ->
                Items
                    [| while advance () <> TomlParseEventKind.EndArray do
                           let itemLine = if parser.Current.Line > 0 then parser.Current.Line else line
                           read (depth + 1) key itemLine |]
            | TomlParseEventKind.StartTable ->
                [| while advance () = TomlParseEventKind.PropertyName do
                       let word = parser.GetPropertyName()
                       let entryLine = parser.Current.Line
                       advance () |> ignore
                       word, read (depth + 1) (Node.childKey key word) entryLine |]
                |> merge
                |> Entries
            | TomlParseEventKind.DateTime -> refuse "No key takes a date or a time of day. Put text in quotes."
            | _ -> refuse "A value is missing or unfinished."

        { Value = value; Origin = origin; Line = line; Key = key }

    while parser.Current.Kind <> TomlParseEventKind.StartTable && parser.MoveNext() do
        ()

    read 0 "" 0

/// A guess at what is wrong with a line that the parser refuses.
let private advice (line: string) =
    let hasEquals = line.Contains '='
    let value = line.Substring(line.IndexOf '=' + 1).Trim()
    let isUnquoted = value <> "" && value.IndexOfAny [| '"'; '\'' |] < 0

    if line.StartsWith("```", StringComparison.Ordinal) then
        " Remove the Markdown fence around the text."
    elif line.Contains '\\' then
        " Write a path with forward slashes, or in single quotes, and save the file as UTF-8."
    elif not hasEquals && line.Contains ':' then
        " Write key = value."
    elif hasEquals && isUnquoted then
        " Words and formulas go in quotes, and numbers have a decimal point and no unit."
    else
        ""

let private malformed (origin: Origin) (text: string) (error: TomlException) =
    let lines = text.TrimEnd().Split '\n'
    let number = Math.Clamp(error.Line.GetValueOrDefault(), 1, lines.Length)
    let line = lines[number - 1]
    let cause = if error.Diagnostics.Count > 0 then error.Diagnostics[0].Message else error.Message

    let shown =
        cause.Replace("`␤`", "the end of the line")
        |> String.filter (Char.IsControl >> not)
        |> Seq.truncate 200
        |> Seq.toArray
        |> String

    Node.failAt origin number "" $"{InputFile.Quote(line.Trim())} is not valid TOML. {shown.TrimEnd '.'}.{advice line}"

/// The top table of a text.
let parse (origin: Origin) (text: string) : Node =
    if text.Length > MaxLength then
        Node.failAt origin 0 "" $"An experiment may have {MaxLength} characters, but this has {text.Length}."

    let text = text.Replace("\r\n", "\n").Replace('\r', '\n')

    try
        let repaired = Typography.repair origin text + "\n"
        let parser = TomlParser.Create(repaired, TomlSerializerOptions.Default)
        build origin parser |> withKeys ""
    with :? TomlException as error ->
        malformed origin text error

/// One value, as if it stood at `key`.
let parseValue (origin: Origin) (key: string) (text: string) : Node =
    match Node.entries (parse origin ("value = " + text)) with
    | [| _, node |] -> withKeys key node
    | _ -> Node.failAt origin 0 key "This must be a single value."
