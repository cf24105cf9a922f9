/// Temporary files, and damage to feed to readers.
module Scvm.PropertyTests.Scratch

open System.IO
open FsCheck
open FsCheck.FSharp
open Scvm

/// Runs the action on a new, empty folder, which is deleted afterwards.
let inFolder (action: string -> 'T) =
    let folder = Directory.CreateTempSubdirectory "scvm-test-"

    try
        action folder.FullName
    finally
        folder.Delete true

let withFile (name: string) (content: byte[]) (action: string -> 'T) =
    inFolder (fun folder ->
        let path = Path.Combine(folder, name)
        File.WriteAllBytes(path, content)
        action path)

/// The bytes after a few edits: overwritten, inserted, removed, repeated or cut short.
let damaged (original: byte[]) : Gen<byte[]> =
    let edit (bytes: byte[]) (kind, place, value) =
        let at = place % (bytes.Length + 1)
        let before = bytes[.. at - 1]
        let after = bytes[at..]

        match kind with
        | 0 -> before
        | 1 -> Array.concat [ before; after[.. int value % 16]; after ]
        | 2 -> Array.append before after[1 + int value % 4 ..]
        | 3
        | 4 -> Array.concat [ before; [| value |]; after ]
        | _ -> Array.concat [ before; [| value |]; after[1..] ]

    let value = Gen.oneof [ Gen.map byte (Gen.choose (0, 255)); Gen.elements "0199-.,;e\"#/\\ \n\r()"B ]
    let oneEdit = Gen.zip3 (Gen.choose (0, 7)) (Gen.choose (0, 100_000)) value
    let edits = Gen.choose (1, 4) |> Gen.bind (fun count -> Gen.listOfLength count oneEdit)
    Gen.map (List.fold edit original) edits

/// Fails unless the reader succeeds, or refuses the file with a message that names it.
let readsOrRefuses (name: string) (read: string -> unit) (content: byte[]) =
    withFile name content (fun path ->
        try
            read path
        with :? InputException as error when error.Message.Contains name ->
            ())
