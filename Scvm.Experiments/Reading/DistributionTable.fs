/// The table of a start, a target or a keyframe.
module internal Scvm.Experiments.Reading.DistributionTable

open System
open System.IO
open Scvm
open Scvm.Experiments

/// What a distribution may draw on besides its own table. `Previous` is the one before it in time.
[<NoEquality; NoComparison>]
type Context = { Scope: FormulaScope; Names: string[]; Previous: Distribution option }

/// A covariance as it was written: a number, a diagonal or a matrix. Entries that are not finite are refused here.
let private covariance (scope: FormulaScope) (node: Node) =
    let value = Values.square scope Symbols.None node
    Values.entries node value |> ignore
    value

let private gaussian { Scope = scope } (table: Table) =
    let mean = Values.vector scope (table.Get("mean", "a number, or one per variable"))
    let node = table.Get("covariance", "a variance, one per variable, or a matrix")
    let value = covariance scope node
    Node.blame node (fun () -> Distribution.gaussian mean value)

let private mixtureMeans (scope: FormulaScope) (node: Node) : float[][] =
    let d = scope.Dimension

    match Values.formula scope Symbols.None node with
    | value when value.Columns = d -> Values.entries node value |> Array.chunkBySize d
    | value -> Node.fail node $"This must have one row of {d} per component, but it is {value.ShapeText}."

let private mixtureWeights (scope: FormulaScope) (components: int) (node: Node) : float[] =
    match Values.formula scope Symbols.None node |> Values.entries node with
    | values when values.Length <> components ->
        Node.fail node $"There are {components} means, but {values.Length} weights."
    | values when Array.min values < 0.0 || Array.max values = 0.0 ->
        Node.fail node "No weight may be negative, and at least one must be above 0."
    | values -> values

let private mixture { Scope = scope } (table: Table) =
    let d = scope.Dimension
    let means = mixtureMeans scope (table.Get("means", "one row per component"))

    let weights =
        match table.Find "weights" with
        | Some node -> mixtureWeights scope means.Length node
        | None -> Array.create means.Length 1.0

    let fullMatrix (node: Node) =
        let value = covariance scope node
        Node.blame node (fun () -> (Distribution.gaussian means[0] value).Covariance)

    match table.Either("covariance", "covariances") with
    | "covariance", node ->
        let value = covariance scope node
        Node.blame node (fun () -> Distribution.mixture (Array.zip weights means) value)
    | _, ({ Value = Items items } as node) when items.Length = means.Length ->
        if float items.Length * float d * float d > 8.0 * float Toml.MaxValues then
            Node.fail node $"{items.Length} covariances of {d} by {d} are too many numbers. Share one 'covariance'."

        let matrices = Array.map fullMatrix items
        Node.blame node (fun () -> Distribution.Mixture(means, matrices, weights))
    | _, node -> Node.wanted $"a list of {means.Length} covariances, one per mean" node

let private point { Scope = scope } (table: Table) =
    Distribution.Point(Values.vector scope (table.Get("at", "a number, or one per variable")))

let private uniform { Scope = scope } (table: Table) =
    let corner key = Values.vector scope (table.Get(key, "a corner of the box"))
    let low = corner "min"
    let high = corner "max"
    Node.blame table.Node (fun () -> Distribution.Uniform(low, high))

let private barenblatt { Scope = scope } (table: Table) =
    let exponent = table.Get("m", "the exponent, above 1")
    let m = Values.number scope exponent
    let radius = Values.positive scope (table.Get("radius", "that of the support"))

    let culprit = if m > 1.0 then table.Node else exponent
    Node.blame culprit (fun () -> Distribution.Barenblatt(scope.Dimension, m, radius))

let private density { Scope = scope } (table: Table) =
    let key, node = table.Either("formula", "log_formula")
    let value = Values.formula scope Symbols.Position node

    Node.blame node (fun () ->
        if key = "formula" then
            Distribution.Density(value, scope.Dimension)
        else
            Distribution.FromLogDensity(value, scope.Dimension))

let private bandwidth (scope: FormulaScope) (table: Table) =
    match table.Find "bandwidth" with
    | Some node when Values.number scope node < 0.0 -> Node.wanted "0 or more" node
    | given -> given |> Option.map (Values.number scope) |> Option.toNullable

/// Loads the file that a node names, and gives the node's place to any refusal.
let fromFile (node: Node) (load: string -> 'T) : 'T =
    let written = Node.text node

    if String.exists Char.IsControl written then
        Node.fail node "This path has a control character. Write it with forward slashes, or in single quotes."

    // A file that was written on Windows should work elsewhere.
    let path = Path.Combine(node.Origin.Folder, written)
    let portable = Path.Combine(node.Origin.Folder, written.Replace('\\', '/'))
    Node.blame node (fun () -> load (if File.Exists path then path else portable))

let private points (context: Context) (table: Table) =
    let width = bandwidth context.Scope table
    fromFile (table.Get("file", "a CSV or NPY file")) (fun path -> Distribution.Points(path, width, context.Names))

/// An image or a mesh, which is either loaded from a file or one of the built-in shapes.
let private fileOrShape (dimension: int) shapes load (scope: FormulaScope) (table: Table) =
    if scope.Dimension <> dimension then
        Node.fail table.Node $"This type has {dimension} dimensions, but the experiment has {scope.Dimension}."

    let width = bandwidth scope table

    match table.Either("file", "shape") with
    | "file", node -> fromFile node (fun path -> load path width)
    | _, node ->
        let draw = Choice.among shapes node
        Node.blame node (fun () -> draw width)

let private image (context: Context) =
    fileOrShape 2 (Shapes.images ()) (fun path width -> Distribution.Image(path, width)) context.Scope

let private mesh (context: Context) =
    fileOrShape 3 (Shapes.solids context.Previous) (fun path width -> Distribution.Mesh(path, width)) context.Scope

/// Each value of the key `type`, with the other keys that it takes and the function that reads them.
let private types: (string * (string list * (Context -> Table -> Distribution))) list =
    [ "gaussian", ([ "mean"; "covariance" ], gaussian)
      "mixture", ([ "means"; "weights"; "covariance"; "covariances" ], mixture)
      "point", ([ "at" ], point)
      "uniform", ([ "min"; "max" ], uniform)
      "barenblatt", ([ "m"; "radius" ], barenblatt)
      "density", ([ "formula"; "log_formula" ], density)
      "points", ([ "file"; "bandwidth" ], points)
      "image", ([ "file"; "shape"; "bandwidth" ], image)
      "mesh", ([ "file"; "shape"; "bandwidth" ], mesh) ]

/// Checks the keys, of which `others` are the caller's to read. The distribution itself is built on demand.
let prepare (others: string list) (node: Node) : Table * (Context -> Distribution) =
    let kind =
        match Node.entries node |> Array.tryFind (fst >> Keys.same "type") with
        | Some(_, kind) -> kind
        | None ->
            // This always fails: at a misspelt key if there is one, and otherwise because the type is missing.
            let anyKey = "type" :: others @ List.distinct (List.collect (snd >> fst) types)
            Table(node, anyKey).Get("type", "one of " + String.Join(", ", List.map fst types))

    let keys, build = Choice.among types kind
    let table = Table(node, "type" :: keys @ others)

    let buildChecked (context: Context) =
        match build context table with
        | law when law.Dimension = context.Scope.Dimension -> law
        | law ->
            Node.fail node $"This has {law.Dimension} dimensions, but the experiment has {context.Scope.Dimension}."

    table, buildChecked
