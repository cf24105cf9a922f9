/// Figures that have been measured, kept on disk so that an interrupted reproduction goes on where it stopped.
module internal Scvm.Benchmarks.ResultCache

open System
open System.IO
open System.Security.Cryptography
open System.Text
open Scvm

/// The cells of a table's row, computed unless the folder holds them under this description.
/// A numerical failure is a result too.
let cells (folder: string) (description: string) (compute: unit -> string list) : string list =
    let name = Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes description), 0, 8)
    let path = Path.Combine(folder, name + ".txt")

    if not (File.Exists path) then
        let result =
            try
                compute ()
            with :? NumericalException as failure ->
                [ "failed: " + failure.Message ]

        Directory.CreateDirectory folder |> ignore
        let text = result |> Seq.map (fun line -> line + "\n") |> String.concat ""
        OutputFile.Write(path, Encoding.UTF8.GetBytes text)

    List.ofArray (File.ReadAllLines path)
