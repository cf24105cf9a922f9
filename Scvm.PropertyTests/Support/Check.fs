/// Seeded properties, and the one way to compare numbers.
module Scvm.PropertyTests.Check

open Expecto
open FsCheck
open FsCheck.FSharp
open Scvm

/// A property over `count` generated inputs, the same ones on every run.
let property name count (inputs: Gen<'T>) (holds: 'T -> unit) =
    let config = { FsCheckConfig.defaultConfig with maxTest = count; replay = Some(20231210UL, 7UL, None) }

    testPropertyWithConfig config name (Prop.forAll (Arb.fromGen inputs) holds)

/// Fails unless |actual - expected| <= tolerance * max(1, |expected|). NaN always fails.
let close (tolerance: float) (what: string) (expected: float) (actual: float) =
    let isFinite = abs expected < infinity
    let isNear = abs (actual - expected) <= tolerance * max 1.0 (abs expected)

    // An infinite value is matched only by itself.
    let holds = actual = expected || (isFinite && isNear)

    if not holds then
        failtest $"{what}: expected {expected:R}, got {actual:R} (tolerance {tolerance:G3})"

let allClose tolerance (what: string) (expected: float[]) (actual: float[]) =
    Expect.equal actual.Length expected.Length $"{what}: lengths"
    Array.iteri2 (fun i -> close tolerance $"{what}, entry {i}") expected actual

/// Fails unless the action is refused as bad input, with a message that holds every fragment.
let refuses (fragments: string list) (action: unit -> 'T) =
    let message =
        try
            action () |> ignore
            None
        with :? InputException as error ->
            Some error.Message

    match message with
    | None -> failtest $"expected a refusal that mentions %A{fragments}"
    | Some text -> fragments |> List.iter (fun fragment -> Expect.stringContains text fragment "the refusal")

/// Like `allClose`, but relative to the largest expected entry: rounding errors spread from large entries to small.
let closeInNorm tolerance (what: string) (expected: float[]) (actual: float[]) =
    let scale = expected |> Array.fold (fun largest value -> max largest (abs value)) 1.0
    Expect.isLessThan scale infinity $"{what}: the expected values are finite"
    let scaled = Array.map (fun value -> value / scale)
    allClose tolerance $"{what}, in units of {scale:G3}" (scaled expected) (scaled actual)

/// A control: fails unless the check, given something wrong on purpose, fails.
let catches (what: string) (check: unit -> unit) = Expect.throwsT<AssertException> check $"{what} went unnoticed"
