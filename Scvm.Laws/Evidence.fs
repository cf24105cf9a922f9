/// The two ways in which a law is judged: against finite differences, and against a Monte Carlo mean.
module internal Scvm.Laws.Evidence

open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.Statistics
open Scvm

/// With the rule of fourth order below, this leaves an error near 1e-12 for a function of unit scale.
[<Literal>]
let private Step = 1e-3

/// A true law strays further than this many standard errors about once in two million trials.
[<Literal>]
let private StandardErrors = 5.0

/// A mean that is less certain than this, relative to what it is compared with, shows nothing.
[<Literal>]
let private LargestUncertainty = 0.05

let forAll (inputs: Gen<'T>) (holds: 'T -> Property) : Property = Prop.forAll (Arb.fromGen inputs) holds

let valueAt (point: float[]) (value: Expr) : float[] = value.Evaluate(struct (Variables.Position point.Length, point))

/// The derivative of each component along an axis, by the central differences of fourth order:
/// f′(x) ≈ (8 (f(x + h) − f(x − h)) − (f(x + 2h) − f(x − 2h))) / (12 h).
let slope (f: float[] -> float[]) (point: float[]) (axis: int) : float[] =
    let rise (step: float) =
        let at shift = f (Array.updateAt axis (point[axis] + shift) point)
        Array.map2 (-) (at step) (at -step)

    Array.map2 (fun near far -> (8.0 * near - far) / (12.0 * Step)) (rise Step) (rise (2.0 * Step))

/// Holds if no entry is off by more than the tolerance, in units of the largest expected entry or of 1. NaN fails.
let close (tolerance: float) (what: string) (expected: float[]) (actual: float[]) : Property =
    let scale = Array.fold (fun largest value -> max largest (abs value)) 1.0 expected
    let allowed = tolerance * scale
    let isComparable = expected.Length = actual.Length && allowed < infinity
    let isNear wanted found = abs (found - wanted) <= allowed
    let holds = isComparable && Array.forall2 isNear expected actual
    Prop.label $"{what}: expected %0A{expected}, got %0A{actual}" holds

/// Holds if independent values have the expected mean, and are enough to tell it to a small part of `scale`.
let hasMean (what: string) (expected: float) (scale: float) (values: float[]) : Property =
    let mean = Statistics.Mean values
    let error = Statistics.StandardDeviation values / sqrt (float values.Length)

    if error > LargestUncertainty * scale then
        Prop.label $"{what}: the estimate %.4g{mean} ± %.2g{error} is too uncertain. Use more draws." false
    else
        abs (mean - expected) <= StandardErrors * error
        |> Prop.label $"{what}: expected %g{expected}, got %.4g{mean} ± %.2g{error}"
