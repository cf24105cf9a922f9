namespace Scvm.Experiments.Reading

open System
open Scvm

/// Values that are one of a few words.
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

    let ofEnum<'T when 'T: struct and 'T :> Enum and 'T: (new: unit -> 'T)> (node: Node) : 'T =
        among [ for value in Enum.GetValues<'T>() -> StoredOptions.Word value, value ] node
