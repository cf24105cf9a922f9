/// Measurements that need a process of their own. Each prints numbers on its last line.
module internal Scvm.Benchmarks.Child

open System
open System.ComponentModel
open System.Diagnostics
open System.IO
open System.Reflection
open Scvm

/// What a command prints, or why it failed.
let output (environment: (string * string) list) (command: string list) : Result<string, string> =
    let start =
        ProcessStartInfo(command.Head, command.Tail, RedirectStandardOutput = true, RedirectStandardError = true)

    for name, value in environment do
        start.Environment[name] <- value

    try
        use child = Process.Start start
        // Both streams are read at once, since a child blocks when either pipe is full.
        let errors = child.StandardError.ReadToEndAsync()
        let printed = child.StandardOutput.ReadToEnd()
        child.WaitForExit()

        if child.ExitCode = 0 then
            Ok printed
        else
            Error $"{command.Head} ended with code {child.ExitCode}: {errors.Result.Trim()}"
    with :? Win32Exception ->
        Error $"{command.Head} is not installed"

/// The numbers on a command's last line, or why it gave none.
let run (environment: (string * string) list) (command: string list) : Result<float list, string> =
    let lastNumbers (printed: string) =
        let lastLine = printed.Trim().Split '\n' |> Array.last
        [ for word in lastLine.Split ' ' -> float word ]

    output environment command |> Result.map lastNumbers

/// The child's side of `run`.
let answer (numbers: float list) : unit = printfn "%s" (String.Join(' ', numbers))

/// The command that starts this program again.
let self (words: string list) : string list =
    [ if Path.GetFileNameWithoutExtension Environment.ProcessPath = "dotnet" then
          Environment.ProcessPath
          Assembly.GetExecutingAssembly().Location
      else
          Environment.ProcessPath
      yield! words ]

/// Runs a script of the folder Python, in the interpreter that PYTHON names or else the system's.
/// The threads are those of element-wise work and those of matrix products.
let python (threads: int, productThreads: int) (script: string) (words: string list) : Result<float list, string> =
    let interpreter =
        match Environment.GetEnvironmentVariable "PYTHON" with
        | null when File.Exists "/usr/bin/python3" -> "/usr/bin/python3"
        | null -> "python3"
        | chosen -> chosen

    let environment =
        [ "OMP_NUM_THREADS", string threads
          "OPENBLAS_NUM_THREADS", string productThreads
          // On a processor newer than itself OpenBLAS falls back to slow code. This gives it the vectors that we use.
          match VectorUnit.Bytes with
          | 64 -> "OPENBLAS_CORETYPE", "SkylakeX"
          | 32 -> "OPENBLAS_CORETYPE", "Haswell"
          | _ -> () ]

    run environment (interpreter :: Path.Combine(AppContext.BaseDirectory, "Python", script) :: words)

/// The floating-point operations a second of a large matrix product in NumPy. It says what it found.
let productRate (threads: int) (precision: Precision) (seconds: float) : float option =
    let bits = if precision = Precision.Bits32 then 32 else 64

    match python (threads, threads) "product.py" [ string bits; string seconds ] with
    | Ok numbers ->
        printfn $"NumPy's matrix product, {bits} bits, threads = {threads}: {numbers.Head / 1e9:F0} GFLOP/s."
        Some numbers.Head
    | Error cause ->
        printfn $"The matrix product is skipped ({cause}). It needs python3-numpy and libopenblas0-pthread."
        None
