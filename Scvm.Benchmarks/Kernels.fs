/// Compiled kernels under BenchmarkDotNet, beside the rate of a plain matrix product.
module Scvm.Benchmarks.Kernels

open System
open System.IO
open BenchmarkDotNet.Attributes
open BenchmarkDotNet.Configs
open BenchmarkDotNet.Jobs
open BenchmarkDotNet.Loggers
open BenchmarkDotNet.Running
open BenchmarkDotNet.Toolchains.InProcess.Emit
open Perfolizer.Horology
open Scvm
open Scvm.Experiments

[<Literal>]
let private Points = 4096

[<Literal>]
let private Dimension = 10

/// `Operations` counts those of the square matrix products for one point, and nothing else.
type private Case = { Name: string; Precision: Precision; Signature: Signature; Operations: float option }

let private x = Var.position Dimension

/// Three hidden layers: the field, its gradient by the weights, and the gradient of its exact divergence.
let private perceptron (precision: Precision) (width: int) =
    let sizes = [ Dimension; width; width; width; Dimension ]
    let weights = sizes |> List.pairwise |> List.mapi (fun i (columns, rows) -> Var.matrix $"w{i}" rows columns)
    let nextLayer (sums: Expr) (layer: Expr) = matmul layer (Expr.Silu sums)
    let field = List.fold nextLayer (matmul weights.Head x) weights.Tail
    let square = dot field field
    let gradient loss = Derivative.Reverse(loss, Array.ofList weights, Expr.Constant 1.0)

    // A pass through the two square layers costs 2 · width² operations in each. A gradient takes three passes, and
    // the exact divergence adds a tangent for each dimension.
    let case name passes (outputs: Expr[]) (sums: Expr[]) =
        { Name = $"{name}, width {width}"
          Precision = precision
          Signature = Signature(Shared = Array.ofList weights, PerPoint = [| x |], Outputs = outputs, Sums = sums)
          Operations = Some(float (passes * 2 * 2 * width * width)) }

    [ case "Field" 1 [| field |] [||]
      case "Gradient" 3 [||] (gradient square)
      case "Gradient with divergence" (3 * (1 + Dimension)) [||] (gradient (square + Derivative.Div(field, x))) ]

let private elementwise (precision: Precision) =
    { Name = "Σ tanh(x) exp(−x²) + sin x"
      Precision = precision
      Signature = Signature(PerPoint = [| x |], Outputs = [| sum (tanh x * exp (-(x * x)) + sin x) |])
      Operations = None }

let private cases () =
    [| for width in [ 64; 128; 256 ] do
           yield! perceptron Precision.Bits32 width
       elementwise Precision.Bits32
       yield! perceptron Precision.Bits64 128
       elementwise Precision.Bits64 |]

/// What BenchmarkDotNet runs, once for each case.
type Suite() =
    let mutable call: unit -> unit = ignore

    static member Numbers: int seq = seq { 0 .. cases().Length - 1 }

    [<ParamsSource("Numbers")>]
    member val Number: int = 0 with get, set

    [<GlobalSetup>]
    member this.Compile() : unit =
        let case = cases().[this.Number]
        let kernel = Kernel(case.Signature, case.Precision)
        let random = RandomKey 1L

        let numbers (count: int) (scale: float) =
            (Distribution.standardNormal 1).Sample(count, random.Split(int64 count))
            |> Array.map (fun row -> scale * row[0])

        let weights = numbers (Kernel.SizeOf case.Signature.Shared) 0.1
        let inputs = [| numbers (Points * Dimension) 1.0 |]
        let outputs = [| for output in case.Signature.Outputs -> Array.zeroCreate<float>(Points * output.Size) |]
        let sums = Array.zeroCreate<float>(Kernel.SizeOf case.Signature.Sums)
        call <- fun () -> kernel.Run(weights, Groups.One Points, inputs, outputs, sums)

    [<Benchmark>]
    member _.Run() : unit = call ()

let private measure (effort: float) =
    let job =
        Job.ShortRun
            .WithToolchain(InProcessEmitToolchain(TimeSpan.FromHours 1.0, logOutput = false))
            .WithIterationTime(TimeInterval.FromSeconds(0.3 * effort))
            .WithIterationCount(5)
            .WithUnrollFactor(1)
            .WithMinInvokeCount(1)

    let folder = Directory.CreateTempSubdirectory "scvm-kernels"

    try
        let config =
            ManualConfig.CreateEmpty().AddJob(job).AddLogger(NullLogger.Instance).WithArtifactsPath folder.FullName

        BenchmarkRunner.Run<Suite>(config).Reports
    finally
        folder.Delete true

let internal run (effort: float) : unit =
    let limits =
        [ Precision.Bits32; Precision.Bits64 ]
        |> List.map (fun bits -> bits, Child.productRate Workers.Threads bits effort)
        |> Map

    printfn $"Each call takes {Points} points in {Dimension} dimensions. Rates count the square layers' products alone."
    let cases = cases ()
    let reports = measure effort

    if reports.Length < cases.Length || reports |> Seq.exists (fun report -> not report.Success) then
        raise (InvalidOperationException "BenchmarkDotNet could not measure every kernel.")

    Markdown.table
        [ "Kernel"; "Bits"; "Median"; "Deviation"; "GFLOP/s"; "Of the matrix product" ]
        [ for report in reports do
              let case = cases[unbox<int> report.BenchmarkCase.Parameters["Number"]]
              let seconds = report.ResultStatistics.Median / 1e9
              let rate = case.Operations |> Option.map (fun count -> count * float Points / seconds)

              [ case.Name
                if case.Precision = Precision.Bits32 then "32" else "64"
                Markdown.duration seconds
                Markdown.percent (report.ResultStatistics.StandardDeviation / 1e9 / seconds)
                rate |> Markdown.optional (fun rate -> $"{rate / 1e9:F0}")
                Option.map2 (/) rate limits[case.Precision] |> Markdown.optional Markdown.percent ] ]
