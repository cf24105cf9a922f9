namespace Scvm.Experiments.Reading

open Scvm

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

    /// A key that must be there. `meaning` tells the user what to give if it is not.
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

    /// Like `AtMostOne`, but one of the two must be given.
    member this.Either(first: string, second: string) : string * Node =
        match this.AtMostOne(first, second) with
        | Some choice -> choice
        | None -> Node.fail node $"A key is missing. Give '{first}' or '{second}'."
