/// The runtime fixes its instruction set at start-up, so the kernel tests run again in child processes.
module Scvm.PropertyTests.InstructionSetTests

open System
open System.Diagnostics
open System.Reflection
open System.Runtime.Intrinsics
open Expecto
open Scvm

/// Each switch, with the widest vector in bytes that it leaves.
let private switches = [ "DOTNET_EnableAVX512", 32; "DOTNET_EnableAVX2", 16; "DOTNET_EnableHWIntrinsic", 16 ]

let private narrows (switch: string) = $"{switch} narrows the vectors"

let private passWithout switch =
    let arguments = [ Assembly.GetExecutingAssembly().Location; "--filter"; "Kernels"; "--summary" ]
    let start = ProcessStartInfo("dotnet", arguments, RedirectStandardOutput = true)
    start.Environment[switch] <- "0"
    use child = Process.Start start
    let output = child.StandardOutput.ReadToEnd()
    child.WaitForExit()
    Expect.equal child.ExitCode 0 output
    Expect.stringContains output (narrows switch) "the child checked its vector width"

[<Tests>]
let inChild =
    testList
        "Kernels: width"
        [ for switch, bytes in switches do
              if Environment.GetEnvironmentVariable switch = "0" then
                  test (narrows switch) {
                      Expect.isLessThanOrEqual VectorUnit.Bytes bytes "the bytes in a vector"

                      Expect.isFalse
                          (switch.EndsWith "Intrinsic" && Vector128.IsHardwareAccelerated)
                          "vectors are emulated"
                  } ]

[<Tests>]
let tests =
    testList
        "Instruction sets"
        [ for switch, _ in switches -> test $"kernels pass with {switch}=0" { passWithout switch } ]
