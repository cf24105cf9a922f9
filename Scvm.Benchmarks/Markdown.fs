/// The form in which every benchmark prints its results.
module internal Scvm.Benchmarks.Markdown

open System
open System.IO
open System.Runtime.InteropServices
open Scvm

/// The cell for something that may not have been measured.
let optional (show: 'T -> string) (value: 'T option) : string = value |> Option.map show |> Option.defaultValue "–"

let private row (cells: string seq) = printfn "| %s |" (String.Join(" | ", cells))

/// Prints each row as soon as it is measured.
let table (headings: string list) (rows: string list seq) : unit =
    printfn ""
    row headings
    row (headings |> List.map (fun _ -> "---"))
    Seq.iter row rows

/// A time in the unit that suits it. The limits lie just under a power of ten, where three digits would round up to it.
let duration (seconds: float) : string =
    if seconds < 0.999e-3 then $"{seconds * 1e6:G3} µs"
    elif seconds < 0.999 then $"{seconds * 1e3:G3} ms"
    else $"{seconds:F1} s"

let percent (share: float) : string = $"{100.0 * share:F0}%%"

/// What the figures depend on.
let machine () : string =
    let facts = if File.Exists "/proc/cpuinfo" then File.ReadLines "/proc/cpuinfo" else []

    let processor =
        facts
        |> Seq.tryFind (fun line -> line.StartsWith("model name", StringComparison.Ordinal))
        |> Option.map (fun line -> line.Split(':', 2).[1].Trim())
        |> Option.defaultValue (string RuntimeInformation.ProcessArchitecture)

    $"{processor}, {Environment.ProcessorCount} processors, {8 * VectorUnit.Bytes}-bit vectors, "
    + $"{RuntimeInformation.FrameworkDescription}."
