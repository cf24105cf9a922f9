/// The tables [domain.NAME].
module internal Scvm.Experiments.Reading.DomainTable

open System
open Scvm

type private Wall =
    | Reflecting
    | Absorbing
    | Periodic

let private wall (node: Node) : Wall =
    match node.Value with
    | Text word when Keys.same word "dirichlet" -> Absorbing
    | _ -> Choice.among [ "reflecting", Reflecting; "absorbing", Absorbing; "periodic", Periodic ] node

/// The range without its reset. One word speaks of every end that is finite, and a list of each end in turn.
let private ends (node: Node) (kind: Node) (low: float) (high: float) : Boundary =
    match kind.Value with
    | Items [| lower; upper |] when wall lower <> Periodic && wall upper <> Periodic ->
        if low = -infinity || high = infinity then
            Node.fail kind "A list gives the kinds of two walls, so it needs both 'min' and 'max'."

        Node.blame node (fun () -> Boundary.Walls(low, high, wall lower = Absorbing, wall upper = Absorbing))
    | Items _ -> Node.fail kind "A list holds two words, for 'min' and 'max'. Each is \"reflecting\" or \"absorbing\"."
    | _ ->
        match wall kind with
        | Periodic -> Node.blame node (fun () -> Boundary.Periodic(low, high))
        | _ when low = -infinity && high = infinity -> Node.fail node "A wall needs a 'min', a 'max' or both."
        | Absorbing -> Node.blame node (fun () -> Boundary.Absorbing(low, high))
        | Reflecting -> Node.blame node (fun () -> Boundary.Reflecting(low, high))

let private range (scope: FormulaScope) (node: Node) : Boundary =
    let table = Table(node, [ "min"; "max"; "boundary"; "reset" ])
    let kind = table.Get("boundary", "\"reflecting\", \"absorbing\" or \"periodic\"")

    let limit key (unbounded: float) =
        match table.Find key with
        | None -> unbounded
        | Some { Value = Number value } when value = unbounded -> unbounded
        | Some child -> Values.number scope child

    let plain = ends node kind (limit "min" -infinity) (limit "max" infinity)

    match table.Find "reset" with
    | None -> plain
    | Some reset ->
        let value = Values.number scope reset
        Node.blame reset (fun () -> plain.WithReset value)

/// The components that a name stands for. It is read as in a formula, so x is all of them unless one is called so.
let private components (scope: FormulaScope) (names: string[]) (name: string) (node: Node) : int list =
    let x = Variables.Position scope.Dimension
    let all = [ 0 .. scope.Dimension - 1 ]

    let parsed =
        try
            Formula.Parse(name, scope, Symbols.Position)
        with :? InputException ->
            null

    // Expressions that are built alike are one object, so identity tells which component was parsed.
    let exactMatch = all |> List.tryFind (fun i -> obj.ReferenceEquals(x[i], parsed))
    let matchesInAnyCase = all |> List.filter (fun i -> names[i].Equals(name, StringComparison.OrdinalIgnoreCase))

    match exactMatch, matchesInAnyCase with
    | Some index, _
    | None, [ index ] -> [ index ]
    | None, _ when obj.ReferenceEquals(x, parsed) -> all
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
