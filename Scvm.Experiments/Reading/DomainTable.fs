/// The tables [domain.NAME].
module internal Scvm.Experiments.Reading.DomainTable

open System
open Scvm

let private range (scope: FormulaScope) (node: Node) : Boundary =
    let table = Table(node, [ "min"; "max"; "boundary" ])
    let kind = table.Get("boundary", "\"reflecting\" or \"periodic\"")

    let limit key (unbounded: float) =
        match table.Find key with
        | None -> unbounded
        | Some { Value = Number value } when value = unbounded -> unbounded
        | Some child -> Values.number scope child

    let low, high = limit "min" -infinity, limit "max" infinity

    match kind.Value with
    | Text word when Keys.fold(word).StartsWith("absor", StringComparison.Ordinal) || Keys.same word "dirichlet" ->
        Node.fail
            kind
            "An absorbing wall loses mass, and a flow can only move mass. Use \"reflecting\" or \"periodic\"."
    | _ when Choice.among [ "reflecting", false; "periodic", true ] kind ->
        Node.blame node (fun () -> Boundary.Periodic(low, high))
    | _ when low = -infinity && high = infinity -> Node.fail node "A reflecting wall needs a 'min', a 'max' or both."
    | _ -> Node.blame node (fun () -> Boundary.Reflecting(low, high))

/// The components that a name stands for. It is read as in a formula, so x is all of them unless one is called so.
let private components (scope: FormulaScope) (names: string[]) (name: string) (node: Node) : int list =
    let x, all = Variables.Position scope.Dimension, [ 0 .. scope.Dimension - 1 ]

    let meant =
        try
            Formula.Parse(name, scope, Symbols.Position)
        with :? InputException ->
            null

    let alike = all |> List.filter (fun i -> names[i].Equals(name, StringComparison.OrdinalIgnoreCase))

    match all |> List.tryFind (fun i -> obj.ReferenceEquals(x[i], meant)), alike with
    | Some index, _
    | None, [ index ] -> [ index ]
    | None, _ when obj.ReferenceEquals(x, meant) -> all
    | None, _ ->
        let advice =
            match Spelling.Suggestion(name, names) with
            | "" -> $" Name one, as in [domain.{names[0]}]."
            | suggestion -> suggestion

        Node.fail node $"There is no variable {InputFile.Quote name}.{advice}"

let read (scope: FormulaScope) (names: string[]) (node: Node) : Boundary[] =
    let ranges = Array.create scope.Dimension Boundary.Free

    for name, child in Node.entries node do
        for index in components scope names name child do
            if ranges[index] <> Boundary.Free then
                Node.fail child $"The variable {names[index]} already has a range. Keep one of the two."

            ranges[index] <- range scope child

    ranges
