namespace Scvm.Experiments.Reading

open System
open Scvm

/// The keys of each table, and how loosely a word may be spelt.
module internal Keys =
    let top = [ "title"; "variables"; "dimension"; "time"; "parameters"; "initial"; "equation"; "domain"; "solver" ]

    let equation =
        [ "drift"; "potential"; "target"; "diffusion"; "noise"; "calculus" ]
        @ [ "interaction"; "internal_energy"; "velocity"; "keyframes" ]

    let solver =
        [ "recipe"; "method"; "objective"; "divergence"; "integrator"; "tolerance"; "substeps"; "width"; "depth" ]
        @ [ "layer_norm"; "batch"; "times"; "iterations"; "learning_rate"; "precision"; "target_error"; "max_seconds" ]
        @ [ "step"; "particles" ]

    /// Neither letter case nor the way in which words are joined matters.
    let fold (word: string) =
        word.ToLowerInvariant().Replace("_", "").Replace("-", "").Replace(" ", "").Replace('ô', 'o').Replace('ō', 'o')

    let same (a: string) (b: string) = a = b || fold a = fold b

    /// What to do about a key that is not among the known ones.
    let advice (known: string list) (word: string) =
        let isIn keys = List.exists (same word) keys
        let listing = " The keys here are " + String.Join(", ", known) + "."

        if isIn [ "seed" ] then
            " The seed is no part of the file: give it with --seed."
        elif isIn [ "std"; "sd"; "sigma"; "variance"; "var" ] && List.contains "covariance" known then
            " Give 'covariance', which is the square of the standard deviation."
        elif isIn [ "mass" ] then
            " It belongs in [initial]."
        else
            let home =
                if isIn top then
                    " The key of this name belongs at the top of the file, above the first [table]."
                elif isIn equation then
                    " The key of this name belongs in [equation]."
                elif isIn solver then
                    " The key of this name belongs in [solver]."
                else
                    ""

            match Spelling.Suggestion(word, known) + home with
            | "" -> listing
            | hints -> hints

/// A table whose keys are all known and all different.
type internal Table(node: Node, known: string list) =
    let add (earlier: Map<string, Node>) (word: string, child: Node) =
        match List.tryFind (Keys.same word) known with
        | None -> Node.fail child $"The key {InputFile.Quote word} is unknown here.{Keys.advice known word}"
        | Some key when earlier.ContainsKey key -> Node.repeated earlier[key] child
        | Some key -> Map.add key child earlier

    let found = Array.fold add Map.empty (Node.entries node)

    member _.Node = node

    member _.Find(key: string) : Node option = found.TryFind key

    member this.Get(key: string, meaning: string) : Node =
        match this.Find key with
        | Some child -> child
        | None -> Node.fail node $"The key '{key}' is missing. Give {meaning}."

    /// Whichever of two alternatives is given, with its key.
    member this.AtMostOne(first: string, second: string) : (string * Node) option =
        match this.Find first, this.Find second with
        | Some _, Some child -> Node.fail child $"Give either '{first}' or '{second}', not both."
        | Some child, None -> Some(first, child)
        | None, Some child -> Some(second, child)
        | None, None -> None

    member this.Either(first: string, second: string) : string * Node =
        match this.AtMostOne(first, second) with
        | Some choice -> choice
        | None -> Node.fail node $"A key is missing. Give '{first}' or '{second}'."

module internal Choice =
    /// The value that a word stands for.
    let among (choices: (string * 'T) list) (node: Node) : 'T =
        let listing () = String.Join(", ", [ for name, _ in choices -> "\"" + name + "\"" ])

        match node.Value with
        | Text word ->
            match choices |> List.tryFind (fst >> Keys.same word) with
            | Some(_, value) -> value
            | None ->
                let suggestion = Spelling.Suggestion(word, List.map fst choices)
                Node.fail node $"{InputFile.Quote word} is not one of {listing ()}.{suggestion}"
        | _ -> Node.wanted ("one of " + listing ()) node

    /// JkoPd is written "jko-pd".
    let spell (name: string) : string =
        let spaced =
            name |> String.collect (fun letter -> if Char.IsUpper letter then "-" + string letter else string letter)

        spaced.TrimStart('-').ToLowerInvariant()

    let ofEnum<'T when 'T: struct and 'T :> Enum and 'T: (new: unit -> 'T)> (node: Node) : 'T =
        among [ for value in Enum.GetValues<'T>() -> spell (value.ToString()), value ] node
