/// The tables [parameters] and [tables.NAME]: the names that a file defines for its formulas.
module internal Scvm.Experiments.Reading.Definitions

open System.Collections.Generic
open Scvm

[<Literal>]
let MaxParameters = 2000

let private column (scope: FormulaScope) (node: Node) : float[] =
    match Values.formula scope Symbols.None node with
    | value when value.Columns = 1 -> Values.entries node value
    | _ -> Node.wanted "a list of numbers" node

let private tabulated (scope: FormulaScope) (node: Node) : TabulatedFunction =
    let table = Table(node, [ "file"; "x"; "y"; "interpolation" ])
    let kinds = [ "cubic", TabulatedFunction.Cubic; "linear", TabulatedFunction.Linear ]

    let interpolate =
        match table.Find "interpolation" with
        | Some word -> Choice.among kinds word
        | None -> TabulatedFunction.Cubic

    // A file holds both columns, so it excludes 'y' as well as 'x'.
    table.AtMostOne("file", "y") |> ignore

    match table.Either("file", "x") with
    | "file", file ->
        DistributionTable.fromFile file (fun path ->
            let rows = PointFile.Read(path, 2)
            interpolate (Array.map Array.head rows, Array.map Array.last rows))
    | _, places ->
        let x = column scope places
        let y = column scope (table.Get("y", "the value at each x"))
        Node.blame places (fun () -> interpolate (x, y))

/// The scope of the file's formulas, and its parameters. A parameter may use those above it. A table is read when a
/// parameter first calls it, or else at the end, and may use the parameters that are known by then.
let read
    (dimension: int)
    (names: string[] option)
    (parameters: (string * Node)[])
    (tables: (string * Node)[])
    : FormulaScope * IReadOnlyDictionary<string, Expr> =
    let values = Dictionary<string, Expr>()
    let functions = Dictionary<string, TabulatedFunction>()
    let currentScope () = FormulaScope(dimension, values, Option.toObj names, Tables = functions)

    let addTables (isWanted: string -> bool) (scope: FormulaScope) =
        for name, node in tables do
            if not (Lexer.IsName name) then
                Node.fail node "A table's name must be letters, digits and underscores, and start with a letter."

            if isWanted name && not (functions.ContainsKey name) then
                functions[name] <- tabulated scope node

    let addParameter (scope: FormulaScope) (name: string, node: Node) =
        if values.Count = MaxParameters then
            Node.fail node $"There may be {MaxParameters} parameters. Gather them into vectors or matrices."

        addTables (fun table -> Node.mentions table node) scope
        let value = Values.formula scope Symbols.None node
        Values.entries node value |> ignore
        values[name] <- value
        Node.blame node currentScope

    let scope = Array.fold addParameter (currentScope ()) parameters
    addTables (fun _ -> true) scope
    scope, values
