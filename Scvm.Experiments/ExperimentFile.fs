/// Experiments written in TOML. Reading makes every check short of training, and an `InputException` names the file,
/// the line, the key and the cause. Each override is `key.key=value` with a TOML value, or else a plain text.
[<RequireQualifiedAccess>]
module Scvm.Experiments.ExperimentFile

open System.IO
open Scvm
open Scvm.Experiments.Reading

/// Reads a file. Paths in it are relative to its folder, and paths in overrides to the current folder.
let load (overrides: string list) (path: string) : Experiment =
    let text = TextFile.Read(path, Toml.MaxLength)
    Document.read { Name = path; Folder = Path.GetDirectoryName path; HasLines = true } overrides text

/// Reads the text of a file. Paths are relative to the current folder.
let parse (overrides: string list) (text: string) : Experiment =
    Document.read { Name = "experiment"; Folder = ""; HasLines = true } overrides text
