// Build once with `dotnet build -c Release`. Then run a script with `dotnet fsi examples/NAME.fsx`.
#I "../Scvm.Experiments/bin/Release/net10.0"
#r "MathNet.Numerics.dll"
#r "Scvm.Core.dll"
#r "Scvm.Experiments.dll"

/// Prints a result beside what it should be, and fails if they are further apart than the tolerance.
let verify (what: string) (expected: float) (tolerance: float) (actual: float) =
    printfn $"{what}: {actual:G4} (expected {expected:G4})"

    if not (abs (actual - expected) <= tolerance) then
        failwith $"{what} is off by more than {tolerance}."
