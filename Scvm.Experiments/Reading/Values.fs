/// Numbers, vectors and matrices, written out or as formulas.
module internal Scvm.Experiments.Reading.Values

open System
open Scvm

let private finite (node: Node) (value: float) =
    if Double.IsFinite value then
        value
    else
        Node.fail node $"This must be finite, but it is {Node.show value}."

let private isList (node: Node) = node.Value.IsItems

/// A number, a formula, a list of those, or a list of rows.
let rec formula (scope: FormulaScope) (allowed: Symbols) (node: Node) : Expr =
    let scalar (item: Node) =
        match formula scope allowed item with
        | value when value.Size = 1 && not (isList item) -> value
        | value -> Node.fail item $"Each entry of this list must be a scalar, but one is {shapeOf item value}."

    // Thousands of plain numbers are common, and need no expression each.
    let row (items: Node[]) =
        let literal (item: Node) =
            match item.Value with
            | Number number -> Some(finite item number)
            | _ -> None

        match Array.choose literal items with
        | numbers when numbers.Length = items.Length -> Expr.Vector numbers
        | _ -> Expr.Stack(Array.map scalar items)

    match node.Value with
    | Number number -> Expr.Constant(finite node number)
    | Text text -> Node.blame node (fun () -> Formula.Parse(text, scope, allowed))
    | Items items when items.Length > 0 && not (isList items[0]) -> row items
    | Items items when items.Length > 0 ->
        let rows =
            [| for item in items ->
                   match item.Value with
                   | Items entries when entries.Length > 0 -> row entries
                   | _ -> Node.wanted "a row of the matrix" item |]

        match rows |> Array.tryFindIndex (fun other -> other.Size <> rows[0].Size) with
        | Some i -> Node.fail items[i] $"Row {i + 1} has {rows[i].Size} entries, but the first has {rows[0].Size}."
        | None -> Expr.Stack(rows).Reshape(rows.Length, rows[0].Size)
    | _ -> Node.wanted "a number, a formula in quotes, or a list of them" node

and private shapeOf (node: Node) (value: Expr) = if isList node then "a list" else value.ShapeText

/// Whether a value was written as a matrix of one column, which an expression cannot tell from a vector.
let isColumn (node: Node) =
    match node.Value with
    | Items rows when rows.Length > 1 ->
        match rows[0].Value with
        | Items [| _ |] -> true
        | _ -> false
    | _ -> false

/// Like `formula`, but a list must have one entry or row per variable.
let perVariable (scope: FormulaScope) (allowed: Symbols) (node: Node) : Expr =
    match node.Value with
    | Items items when items.Length <> scope.Dimension ->
        Node.fail node $"This list needs one entry per variable, so {scope.Dimension}, but it has {items.Length}."
    | _ -> formula scope allowed node

/// Like `perVariable`, for a number, a diagonal or a square matrix.
let square (scope: FormulaScope) (allowed: Symbols) (node: Node) : Expr =
    let value = perVariable scope allowed node
    let d = scope.Dimension
    let isSquare = value.Rows = d && value.Columns = d
    let isDiagonal = value.Rows = d && value.Columns = 1 && not (isColumn node)

    if value.Size = 1 || isSquare || isDiagonal then
        value
    else
        let shape = if isColumn node then "one column" else value.ShapeText
        Node.fail node $"This must be a number, a diagonal of {d} or a {d} by {d} matrix, but it is {shape}."

/// The entries of an expression that has no variables, row by row.
let entries (node: Node) (value: Expr) : float[] =
    Node.blame node (fun () -> value.Evaluate()) |> Array.map (finite node)

let number (scope: FormulaScope) (node: Node) : float =
    match node.Value with
    | Number value -> finite node value
    | Text _ ->
        match formula scope Symbols.None node with
        | value when value.Size = 1 -> (entries node value)[0]
        | value -> Node.fail node $"This must be a number, but it is {value.ShapeText}."
    | _ -> Node.wanted "a number" node

let positive (scope: FormulaScope) (node: Node) : float =
    match number scope node with
    | value when value > 0.0 -> value
    | value -> Node.fail node $"This must be above 0, but it is {Node.show value}."

let whole (scope: FormulaScope) (node: Node) : int =
    match number scope node with
    | value when Double.IsInteger value && abs value <= float Int32.MaxValue -> int value
    | value -> Node.fail node $"This must be a whole number up to {Int32.MaxValue}, but it is {Node.show value}."

/// One number per variable. A single number stands for copies of itself.
let vector (scope: FormulaScope) (node: Node) : float[] =
    match perVariable scope Symbols.None node with
    | value when value.Size = 1 -> Array.create scope.Dimension ((entries node value)[0])
    | value when value.Size = scope.Dimension && value.Columns = 1 -> entries node value
    | value -> Node.fail node $"This must be a number or a vector of {scope.Dimension}, but it is {value.ShapeText}."

let flag (node: Node) : bool =
    match node.Value with
    | Flag value -> value
    | _ -> Choice.among [ "true", true; "false", false ] node
