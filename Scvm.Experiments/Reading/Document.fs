/// A whole experiment file: its top table, and the checks that need all of it.
module internal Scvm.Experiments.Reading.Document

open System
open Scvm
open Scvm.Experiments

let dimensionOf (node: Node) : int =
    let size = Values.whole (FormulaScope 1) node
    Node.blame node (fun () -> Limits.CheckDimension size)

/// The dimension, and the names if the file gives any.
let private variables (top: Table) : int * string[] option =
    match top.Find "variables", top.Find "dimension" with
    | None, None -> Node.fail top.Node "Give the 'variables', such as [\"x\", \"v\"], or the 'dimension'."
    | None, Some size -> dimensionOf size, None
    | Some node, size ->
        let names =
            match node.Value with
            | Items items when items.Length > 0 -> items |> Array.map (fun item -> (Node.text item).Trim())
            | Text name -> [| name.Trim() |]
            | _ -> Node.wanted "a list of names, such as [\"x\", \"v\"]" node

        Node.blame node (fun () -> FormulaScope(names.Length, null, names)) |> ignore

        match size with
        | Some other when dimensionOf other <> names.Length ->
            Node.fail other $"This is {dimensionOf other}, but 'variables' names {names.Length}."
        | _ -> names.Length, Some names

/// The message with which an action refuses its input, if it does.
let private refusal (action: unit -> 'T) : string option =
    try
        action () |> ignore
        None
    with :? InputException as error ->
        Some error.Message

/// A refusal of the whole problem belongs to the start, or else to the first term whose arrival brings it about.
let private dynamicsOf (problemWith: Equation list -> Problem) (initial: Node) (terms: (Node * Equation) list) =
    let refusalOf equations = refusal (fun () -> Dynamics.Of(problemWith equations))
    let equations = List.map snd terms

    try
        Dynamics.Of(problemWith equations)
    with :? InputException as error ->
        let failsAlike (some: Equation list) = refusalOf some = Some error.Message

        if failsAlike [ Equation.drift 0.0 ] then
            Node.fail initial error.Message

        let count =
            seq { 1 .. terms.Length - 1 }
            |> Seq.tryFind (fun count -> failsAlike (List.take count equations))
            |> Option.defaultValue terms.Length

        let culprit, _ = terms[count - 1]
        Node.fail culprit error.Message

let private title (node: Node) =
    let printable = Node.text node |> String.map (fun letter -> if Char.IsControl letter then ' ' else letter)

    match printable.Trim() with
    | "" -> None
    | text -> Some text

/// Whether a value is a fixed word. A parameter of that name comes first.
let private isWord (scope: FormulaScope) (word: string) (node: Node) =
    match node.Value with
    | Text text -> Keys.same text word && not (scope.Defines text)
    | _ -> false

/// The entries of a table that may be left out.
let private entriesOf (top: Table) (key: string) : (string * Node)[] =
    match top.Find key with
    | Some node -> Node.entries node
    | None -> [||]

/// Refuses options and starts that the method cannot use, at the place where each was written.
let private checkMethod (top: Table) (start: Node) (problem: Problem) (dynamics: Dynamics) (options: SolverOptions) =
    match refusal (fun () -> Methods.checkOptions problem dynamics options), top.Find "solver" with
    | Some message, Some solver -> Node.fail (SolverTable.culprit solver message) message
    | Some message, None -> Node.fail top.Node message
    | None, _ -> Node.blame start (fun () -> Methods.checkStart problem dynamics options) |> ignore

let private experiment (document: Node) : Experiment =
    if Array.isEmpty (Node.entries document) then
        Node.fail document "This is empty. An experiment needs variables, a time, [initial] and [equation]."

    let top = Table(document, Keys.top)
    let dimension, names = variables top
    let parameters = entriesOf top "parameters"
    let scope, values = Definitions.read dimension names parameters (entriesOf top "tables")

    let span = top.Get("time", "the final time or \"stationary\", above the first [table]")
    let isStationary = isWord scope "stationary" span
    let time = if isStationary then 1.0 else Values.positive scope span

    // A problem in which nothing moves gives the library's default names and ranges.
    let defaults = Problem(Equation.drift 0.0, Distribution.point (Array.zeroCreate dimension), time)
    let labels = names |> Option.defaultWith (fun () -> Array.ofSeq defaults.Names)

    let ranges =
        match top.Find "domain" with
        | Some node -> DomainTable.read scope labels node
        | None -> Array.ofSeq defaults.Domain

    let start, build =
        if isStationary && (top.Find "initial").IsNone then
            Table({ span with Value = Entries [||] }, []), (fun _ -> SteadyStart.On ranges)
        else
            DistributionTable.prepare [ "mass" ] (top.Get("initial", "a table with the distribution at time 0"))

    let context: DistributionTable.Context = { Scope = scope; Names = labels; Previous = None }
    let initial = build context

    let equation = top.Get("equation", "a table with terms such as a drift and a diffusion")
    let columns = parameters |> Seq.filter (snd >> Values.isColumn) |> Seq.map fst |> List.ofSeq
    let terms = EquationTable.read { context with Previous = Some initial } columns equation

    let heading = top.Find "title" |> Option.bind title |> Option.toObj
    let options = top.Find "solver" |> Option.map (SolverTable.read scope) |> Option.defaultWith SolverOptions

    let mass =
        match start.Find "mass" with
        | Some node when isWord scope "integral" node ->
            Node.blame node (fun () ->
                let unitMass = Problem(defaults.Equation, initial, time, Domain = ranges)
                unitMass.WithIntegralMass().Mass)
        | given -> given |> Option.map (Values.positive scope) |> Option.defaultValue 1.0

    let problemWith (equations: Equation list) =
        Problem(
            List.reduce (+) equations,
            initial,
            time,
            IsStationary = isStationary,
            Mass = mass,
            Names = labels,
            Domain = ranges,
            Title = heading,
            Parameters = values,
            Tables = scope.Tables
        )

    let problem = problemWith (List.map snd terms)
    let dynamics = dynamicsOf problemWith start.Node terms
    checkMethod top start.Node problem dynamics options
    { Problem = problem; Options = options; Seed = 0L }

let read (origin: Origin) (overrides: string list) (text: string) : Experiment =
    Toml.parse origin text |> Overrides.apply overrides |> experiment
