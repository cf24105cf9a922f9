module Scvm.PropertyTests.KernelTests

open System
open System.Threading.Tasks
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Expressions

let private precisions = [ Precision.Bits64, 1e-11; Precision.Bits32, 1e-4 ]

/// Inputs for a signature, with the interpreter's view of them.
type private Batch(signature: Signature, groups: int, points: int, key: RandomKey) =
    let shared = numbers (key.Split "shared") (Kernel.SizeOf signature.Shared)
    let rows = numbers (key.Split "groups") (groups * Kernel.SizeOf signature.PerGroup)

    let inputs =
        [| for i, x in Seq.indexed signature.PerPoint -> numbers (key.Split(int64 i)) (groups * points * x.Size) |]

    let cut (variables: Expr seq) (values: float[]) row =
        [| for part in Summand.EndToEnd variables ->
               struct (part.Value, Array.sub values (row * Kernel.SizeOf variables + part.Offset) part.Value.Size) |]

    // Results start as NaN, so that an entry which the kernel skips shows.
    let blank count (values: Expr seq) = [| for value in values -> Array.create (count * value.Size) nan |]

    member _.Bindings(index: int) =
        [| yield! cut signature.Shared shared 0
           yield! cut signature.PerGroup rows (index / points)
           for x, values in Seq.zip signature.PerPoint inputs do
               yield! cut [ x ] values index |]

    member _.Run(kernel: Kernel) =
        let outputs = blank (groups * points) signature.Outputs
        let sums = Array.concat (blank 1 signature.Sums)
        kernel.Run(shared, Groups(groups, points, rows), inputs, outputs, sums)
        outputs, sums

    member _.Scan(kernel: Kernel, kept: int[]) =
        let outputs = blank (kept.Length * points) signature.Outputs
        kernel.Scan(shared, Groups(groups, points, rows), inputs, outputs, kept)
        outputs

let private kernelsFor signature = [ for precision, tolerance in precisions -> Kernel(signature, precision), tolerance ]

let private agree (signature: Signature) kernels (groups, points) key =
    let batch = Batch(signature, groups, points, key)
    let interpret (y: Expr) = Array.init (groups * points) (fun index -> y.Evaluate(batch.Bindings index))
    let outputs = [| for y in signature.Outputs -> Array.concat (interpret y) |]
    let all = Expr.Stack(Array.ofSeq signature.Sums)
    let sums = interpret all |> Array.fold (Array.map2 (+)) (Array.zeroCreate all.Size)

    for kernel, tolerance in kernels do
        let actualOutputs, actualSums = batch.Run kernel
        Array.iteri2 (fun k -> closeInNorm tolerance $"output {k} at {groups} × {points}") outputs actualOutputs
        closeInNorm tolerance $"sums at {groups} × {points}" sums actualSums

/// A loss with a divergence, on a network whose biases and gates come from a network of the time.
let private training dimension width =
    let x = Expr.Variable("x", dimension)
    let probe = Expr.Variable("probe", dimension)
    let t = Expr.Variable "t"
    let first = Expr.Variable("first", width, dimension)
    let last = Expr.Variable("last", dimension, width)
    let rate = Expr.Variable("rate", 3)
    let mix = Expr.Variable("mix", width, 3)
    let timing = Expr.MatMul(mix, Expr.Sin(rate * t))
    let hidden = Expr.Silu(Expr.MatMul(first, x) + timing) * Expr.Sigmoid timing
    let velocity = Expr.MatMul(last, hidden - Expr.Mean hidden) / float width + x * rate[0]
    let loss = Expr.Dot(velocity, velocity) + t * Derivative.ProbedDiv(velocity, x, probe) + Expr.LogSumExp velocity
    let weights = [| first; last; rate; mix |]
    let sums = Array.append [| loss |] (Derivative.Reverse(loss, weights, Expr.Constant 1.0))
    Signature(Shared = weights, PerGroup = [| t |], PerPoint = [| x; probe |], Outputs = [| velocity |], Sums = sums)

let private variables = [ Expr.Variable("u", 3); Expr.Variable("v", 2, 3); Expr.Variable "w"; Expr.Variable("z", 7) ]

/// Random results, and the gradient of one of them, with each variable shared, per group or per point.
let private signatures =
    gen {
        let! roles = Gen.elements [ 0; 1; 2 ] |> Gen.listOfLength variables.Length
        let! output, sum = Gen.two (gen.Bind(shapes, continuous variables 4))
        let! loss = smooth variables 3 (1, 1)

        let playing role =
            [| for x, its in List.zip variables roles do
                   if its = role then
                       x |]

        let gradients = Derivative.Reverse(Expr.Sin loss, playing 0, Expr.Constant 1.0)

        return
            Signature(
                Shared = playing 0,
                PerGroup = playing 1,
                PerPoint = playing 2,
                Outputs = [| output; loss |],
                Sums = Array.append [| sum; loss |] gradients
            )
    }

let private sizes = Gen.zip (Gen.elements [ 1; 2; 3; 9 ]) (Gen.elements [ 1; 5; 17; 33; 67 ])

let private scanAgrees (next: Expr, (steps, points), key) =
    let u = variables[0]
    let v = variables[1]
    let w = variables[2]
    let z = variables[3]
    let previous = Expr.Variable("previous", 3)
    let results = [| Expr.Tanh(0.25 * next) + 0.5 * previous; u |]
    let signature = Signature(Shared = [| v |], PerGroup = [| w |], PerPoint = [| u; previous; z |], Outputs = results)
    let batch = Batch(signature, steps, points, key)
    let kept = [| 0; steps / 2; steps - 1 |]

    let path point =
        let advance state step =
            let bound = Array.append (batch.Bindings(step * points + point)) state
            Array.map2 (fun x (y: Expr) -> struct (x, y.Evaluate bound)) [| u; previous |] results

        Array.scan advance [||] [| 0 .. steps - 1 |] |> Array.tail |> Array.map (Array.map (fun (struct (_, y)) -> y))

    let paths = Array.init points path

    let expected =
        Array.init 2 (fun k ->
            [| for step in kept do
                   for states in paths do
                       yield! states[step][k] |])

    for kernel, tolerance in kernelsFor signature do
        Array.iteri2 (fun k -> allClose tolerance $"state {k}") expected (batch.Scan(kernel, kept))

let private bits (outputs: float[][], sums) =
    Array.concat outputs |> Array.append sums |> Array.map BitConverter.DoubleToInt64Bits

let private onThreads count (work: unit -> 'T) =
    Task.Run(fun () ->
        Workers.Threads <- count
        work ())

let private sameBits precision =
    let signature = training 3 19
    let kernel = Kernel(signature, precision)
    let batches = [ for groups, points in [ 1, 2111; 5, 333; 37, 65 ] -> Batch(signature, groups, points, RandomKey 3) ]
    let run () = batches |> List.map (fun batch -> bits (batch.Run kernel))
    let expected = (onThreads 1 run).Result

    for threads in [ 2; 3 ] do
        Expect.isTrue ((onThreads threads run).Result = expected) $"the bits on {threads} threads"

    for caller in List.init 6 (fun i -> onThreads (1 + i % 3) run) do
        Expect.isTrue (caller.Result = expected) "the bits of a concurrent caller"

[<Tests>]
let tests =
    testList
        "Kernels"
        [ property "random programs agree with the interpreter" 150 (Gen.zip3 signatures sizes keys)
          <| fun (signature, size, key) -> agree signature (kernelsFor signature) size key

          test "a training step agrees with the interpreter at awkward widths" {
              for dimension, width in [ 1, 1; 2, 7; 13, 17; 9, 67 ] do
                  let signature = training dimension width
                  agree signature (kernelsFor signature) (2, 35) (RandomKey 1)
          }

          test "the gradient of a time network is formed from each group's totals" {
              let signature = training 2 7
              let split = SumSplit.Of(signature, Graph.Downstream(Graph.Order signature.Sums, signature.PerPoint))
              let mix = Kernel.SizeOf signature.Sums - signature.Shared[3].Size
              Expect.exists split.PerGroup (fun sum -> sum.Offset = mix) "per group"
              Expect.all split.PerPoint (fun sum -> sum.ByGroup || sum.Offset <> mix) "not per point"
          }

          test "every number of points from none to past two tiles, and of groups likewise" {
              let x = Expr.Variable("x", 2)
              let t = Expr.Variable "t"
              let w = Expr.Variable("w", 3)
              let y = Expr.Sin(w * x[0] + t)
              let sums = [| Expr.Outer(y, x); t * y + w; Expr.Constant 1.0 |]

              let signature =
                  Signature(Shared = [| w |], PerGroup = [| t |], PerPoint = [| x |], Outputs = [| y |], Sums = sums)

              let kernels = kernelsFor signature

              for size in [ for points in 0..131 -> 1, points ] @ [ for groups in 0..19 -> groups, 3 ] @ [ 2, 1301 ] do
                  agree signature kernels size (RandomKey 2)
          }

          property
              "a scan feeds each step's outputs to the next"
              20
              (Gen.zip3 (smooth variables 3 (3, 1)) sizes keys)
              scanAgrees

          test "a point that is not finite spoils the sums and no other point" {
              let x = Expr.Variable("x", 3)
              let y = Expr.Softmax(Expr.MatMul(constantLike (RandomKey 4) (Expr.Outer(x, x)), x))
              let signature = Signature(PerPoint = [| x |], Outputs = [| y |], Sums = [| Expr.Outer(y, x) |])

              for kernel, _ in kernelsFor signature do
                  for spoilt, value in [ 0, nan; 37, infinity; 69, nan ] do
                      let points = numbers (RandomKey 5) 210
                      let output = Array.zeroCreate 210
                      let sums = Array.zeroCreate 9
                      points[3 * spoilt + 1] <- value
                      kernel.Run([||], Groups.One 70, [| points |], [| output |], sums)

                      let damaged =
                          [ for i in 0..209 do
                                if not (Double.IsFinite output[i]) then
                                    i / 3 ]

                      Expect.equal (List.distinct damaged) [ spoilt ] "the points that are not finite"
                      Expect.all sums (Double.IsFinite >> not) "the sums"
          }

          for precision, _ in precisions do
              test $"threads and concurrent callers change no bit in {precision}" { sameBits precision }

          test "a parallel loop reports its first failing item on any number of threads" {
              let body item =
                  if item = 3 then
                      Threading.Thread.Sleep 20

                  if item >= 3 then
                      raise (InputException($"item {item}.", null))

              for threads in 1..3 do
                  (onThreads threads (fun () -> refuses [ "item 3." ] (fun () -> Workers.For(50, body)))).Wait()
          }

          test "runs of rows cover each row once" {
              for (rows, size), threads in List.allPairs (List.allPairs [ 0; 1; 7; 1001 ] [ 1; 300 ]) [ 1..3 ] do
                  let visits: int[] = Array.zeroCreate rows

                  let visit first last =
                      for row in first .. last - 1 do
                          Threading.Interlocked.Increment &visits[row] |> ignore

                  (onThreads threads (fun () -> Workers.ForRuns(rows, size, visit))).Wait()
                  Expect.equal visits (Array.create rows 1) $"{rows} rows of {size} on {threads} threads"
          }

          test "control: a kernel with a transposed product is caught" {
              let x = Expr.Variable("x", 3)
              let w = Expr.Variable("w", 3, 3)
              let summing (y: Expr) = Signature(Shared = [| w |], PerPoint = [| x |], Sums = [| y |])

              for kernel in kernelsFor (summing (Expr.TransposedMatMul(w, x))) do
                  catches "the transpose" (fun () ->
                      agree (summing (Expr.MatMul(w, x))) [ kernel ] (1, 5) (RandomKey 6))
          } ]
