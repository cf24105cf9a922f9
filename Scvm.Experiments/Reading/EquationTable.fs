/// The table [equation], as terms that remember where they were written.
module internal Scvm.Experiments.Reading.EquationTable

open System
open Scvm

[<Literal>]
let MaxKeyframes = 200

[<Literal>]
let private LongestSource = 400

/// The value as it was typed, if that is short enough for a summary.
let rec private source (node: Node) : string option =
    match node.Value with
    | Text text -> Some text
    | Number number -> Some(Node.show number)
    | Items items when items.Length <= 12 ->
        let parts = Array.choose source items
        let text = "[" + String.Join(", ", parts) + "]"
        if parts.Length = items.Length && text.Length <= LongestSource then Some text else None
    | _ -> None

/// The term with the text that summaries show for it.
let private withSource (node: Node option) (term: Equation) =
    match Option.bind source node with
    | Some text -> term.WithSource text
    | None -> term

/// The term, shown by the name of its distribution's file or shape if it has one.
let private withFileName (table: Table) = withSource (table.Find "file" |> Option.orElse (table.Find "shape"))

/// A vector is a diagonal, with a Brownian motion for each variable; a column has one for all.
let private noise (columns: string list) (calculus: Calculus) (node: Node) (value: Expr) =
    let mayBeColumn (text: string) =
        Keys.normalise(text).Contains "[[" || columns |> List.exists (fun name -> Node.mentions name node)

    match node.Value with
    | _ when value.Columns > 1 || value.Rows = 1 -> Equation.Noise(value, calculus)
    | _ when Values.isColumn node -> Equation.SharedNoise(value, calculus)
    | Text text when List.contains (text.Trim()) columns -> Equation.SharedNoise(value, calculus)
    | Text text when mayBeColumn text ->
        Node.fail
            node
            ("A formula cannot tell one column from a diagonal. Write [[\"a\"], [\"b\"]] for one Brownian motion "
             + "that drives all variables, or [\"a\", \"b\"] for one each.")
    | _ -> Equation.Noise(value, calculus)

/// A keyframe whose distribution is not built yet, since it may depend on the one before it in time.
[<NoEquality; NoComparison>]
type private PendingKeyframe =
    { Time: float
      By: Interpolation
      Table: Table
      Build: DistributionTable.Context -> Distribution }

let private keyframes (context: DistributionTable.Context) (node: Node) : (Node * Equation) list =
    let items =
        match node.Value with
        | Items items when items.Length > MaxKeyframes ->
            Node.fail node $"There may be {MaxKeyframes} keyframes, but there are {items.Length}."
        | Items items -> items
        | Entries _ -> [| node |]
        | _ -> Node.wanted "tables, each under [[equation.keyframes]]" node

    let prepare (item: Node) =
        let table, build = DistributionTable.prepare [ "time"; "by" ] item
        let time = Values.number context.Scope (table.Get("time", "the time at which to reach this distribution"))
        let by = Choice.ofEnum<Interpolation>(table.Get("by", "\"score\" or \"transport\""))
        { Time = time; By = by; Table = table; Build = build }

    let complete (previous: Distribution option) (keyframe: PendingKeyframe) =
        let law = keyframe.Build { context with Previous = previous }
        let term = Equation.Keyframe(keyframe.Time, law, keyframe.By) |> withFileName keyframe.Table
        (keyframe.Table.Node, term), Some law

    let inOrder = items |> List.ofArray |> List.map prepare |> List.sortBy _.Time
    let terms, _ = List.mapFold complete context.Previous inOrder
    terms

/// The terms, in a fixed order. `columns` are the parameters that were written as matrices of one column.
let read (context: DistributionTable.Context) (columns: string list) (node: Node) : (Node * Equation) list =
    let table = Table(node, Keys.equation)
    let scope = context.Scope
    let calculus = table.Find "calculus" |> Option.map Choice.ofEnum<Calculus> |> Option.defaultValue Calculus.Ito
    table.AtMostOne("diffusion", "noise") |> ignore

    // The term of a key, as a list of one, or of none if the key is not given.
    let term key (readValue: Node -> Expr) (make: Node -> Expr -> Equation) =
        match table.Find key with
        | Some child -> [ child, make child (readValue child) |> withSource (Some child) ]
        | None -> []

    let field = Values.perVariable scope
    let scalar = Values.formula scope

    let terms =
        [ yield! term "drift" (field Symbols.Coefficient) (fun _ b -> Equation.Drift b)
          yield! term "potential" (scalar Symbols.Coefficient) (fun _ v -> Equation.Potential v)
          for child in Option.toList (table.Find "target") do
              let target, build = DistributionTable.prepare [] child
              yield child, Equation.Target(build context) |> withFileName target
          yield! term "diffusion" (Values.square scope Symbols.Coefficient) (fun _ d -> Equation.Diffusion(d, calculus))
          yield! term "noise" (field Symbols.Coefficient) (noise columns calculus)
          yield! term "interaction" (scalar Symbols.Interaction) (fun _ w -> Equation.Interaction w)
          yield! term "internal_energy" (scalar Symbols.InternalEnergy) (fun _ u -> Equation.InternalEnergy u)
          yield! term "velocity" (field Symbols.Velocity) (fun _ f -> Equation.Velocity f)
          for child in Option.toList (table.Find "keyframes") do
              yield! keyframes context child ]

    if terms.IsEmpty then
        Node.fail node "The equation has no terms. Give at least one, such as a drift, a potential or a diffusion."

    terms
