/// The command line, called within the test's own process.
module Scvm.PropertyTests.Shell

open System
open System.Globalization
open System.IO
open Expecto
open Scvm.Cli

type Outcome = { Code: int; Out: string; Error: string }

let internal callWith (out: TextWriter) (interruption: Interruption) (words: string list) : Outcome =
    use error = new StringWriter()
    let terminal = { Out = out; Error = error; IsInteractive = false; Interruption = interruption }
    let code = CommandLine.execute terminal words
    { Code = code; Out = string out; Error = string error }

let call (words: string list) : Outcome = callWith (new StringWriter()) (Interruption()) words

/// The output of a command that must succeed.
let scvm (words: string list) : string =
    let outcome = call words
    Expect.equal outcome.Code 0 $"the exit code of %A{words}, which said: {outcome.Error}"
    outcome.Out

let mentions (fragments: string list) (text: string) : unit =
    fragments |> List.iter (fun fragment -> Expect.stringContains text fragment "the output")

/// Fails unless the command exits with this code, and a message that holds every fragment and no stack trace.
let exits (code: int) (fragments: string list) (words: string list) : unit =
    let outcome = call words
    Expect.equal outcome.Code code $"the exit code of %A{words}, which said: {outcome.Error}"
    mentions fragments outcome.Error
    Expect.isFalse (outcome.Error.Contains "   at ") $"a stack trace: {outcome.Error}"

/// The cells of CSV, below its header.
let cells (csv: string) : string[][] =
    csv.Split([| '\r'; '\n' |], StringSplitOptions.RemoveEmptyEntries) |> Array.tail |> Array.map _.Split(',')

let number (cell: string) : float = Double.Parse(cell, CultureInfo.InvariantCulture)

let table (csv: string) : float[][] = cells csv |> Array.map (Array.map number)

/// Writes a file into a folder, and gives its path.
let put (folder: string) (name: string) (text: string) : string =
    let path = Path.Combine(folder, name)
    File.WriteAllText(path, text)
    path

/// An experiment that no frame solves, with a network that is small enough to train in a moment.
let doubleWell =
    """
    dimension = 1
    time = 1
    [initial]
    type = "gaussian"
    mean = 0.2
    covariance = 0.1
    [equation]
    drift = "x - x^3"
    diffusion = 0.3
    [solver]
    width = 8
    depth = 1
    batch = 32
    times = 3
    iterations = 20
    """
