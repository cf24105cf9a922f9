/// <summary>
/// Experiments written in TOML. Reading makes every check short of training, and an `InputException` names the file,
/// the line, the key and the cause. Each override is `key.key=value` with a TOML value, or else a plain text.
/// </summary>
/// <example><code>
/// System.IO.File.WriteAllText("flock.toml", Presets.text "flock" [])
/// let shorter = ExperimentFile.load [ "time=2"; "solver.width=32" ] "flock.toml"
/// </code></example>
[<RequireQualifiedAccess>]
module Scvm.Experiments.ExperimentFile

open System.IO
open Scvm
open Scvm.Experiments.Reading

/// Reads a file. Paths in it are relative to its folder, and paths in overrides to the current folder.
let load (overrides: string list) (path: string) : Experiment =
    let text = TextFile.Read(path, Toml.MaxLength)
    Document.read { Name = path; Folder = Path.GetDirectoryName path; HasLines = true } overrides text

/// <summary>Reads the text of a file. Paths are relative to the current folder.</summary>
/// <example><code>
/// let text =
///     """
///     dimension = 1
///     time = 2
///     initial = { type = "gaussian", mean = 0, covariance = 0.1 }
///     equation = { drift = "x - x^3", diffusion = 0.25 }
///     """
///
/// let doubleWell = ExperimentFile.parse [] text
/// </code></example>
let parse (overrides: string list) (text: string) : Experiment =
    Document.read { Name = "experiment"; Folder = ""; HasLines = true } overrides text
