module Scvm.PropertyTests.EncodingTests

open System
open System.IO
open System.Text.Json
open Expecto
open Scvm
open Scvm.PropertyTests.Check

let private x = Variables.Position 2
let private t = Variables.Time
let private matrix = Expr.Variable("m", 2, 2)

let private reread (root: Expr) =
    let file = DataFile()
    let number = file.Add root
    DataFile.Read(file.ToBytes()).Expression number

let private subclasses (parent: Type) =
    parent.Assembly.GetTypes()
    |> Seq.filter (fun kind -> kind.IsSubclassOf parent && not kind.IsAbstract)
    |> Seq.map _.Name
    |> set

let private kindsOf (items: 'T seq) = items |> Seq.map (fun item -> item.GetType().Name) |> set

let private everyPrimitive =
    [ Expr.Expect(x * 3.0)
      Expr.Stack(x[1], t, Expr.LogSumExp x)
      Expr.TransposedMatMul(Expr.Inverse matrix, x)
      Expr.Outer(x, x) * Expr.LogAbsDeterminant matrix
      Derivative.Diff(Chebyshev.Basis(t, 5), t)
      Expr.Vector(-0.0, infinity, 5e-324)
      t.Broadcast 3
      Derivative.Diff(TabulatedFunction.Linear([| 0.0; 1.0 |], [| 2.0; 5.0 |]).At t, t)
      for op in Elementwise.All do
          if op.Name <> "copy" then
              op.Of(Array.take op.Arity [| x; t; -x |]) ]

let private anyState =
    lazy (Solver.Init(Problem(Equation.Diffusion 1.0, Distribution.StandardNormal 1, 1.0)).Inner :?> MatchingState)

/// Saves and loads a problem without solving it, under the model of another.
let private throughFolder (problem: Problem) (seed: int64) =
    let plan = Plan(problem, SolverOptions(), seed, anyState.Value.Plan.Model, [||])

    Scratch.inFolder (fun folder ->
        RunFolder.Save(MatchingState(plan, anyState.Value.Progress), folder)
        RunFolder.Load folder)

let private cloud = Array.init 7 (fun i -> Expressions.numbers (RandomKey(int64 i)) 2)
let private skewed = [| 0.1; 0.7; 0.3; 1.1; 0.2; 0.9; 1.3 |]

let private laws =
    [ Distribution.Gaussian([| 0.1; -2.0 |], [| [| 2.0; 0.3 |]; [| 0.3; 0.7 |] |])
      Distribution.Mixture(cloud, [| 0.3; 0.1 |], skewed)
      Distribution.Point [| 1.0; 1e-300 |]
      Distribution.Uniform([| 0.0; -1.0 |], [| 0.3; 1.0 |])
      Distribution.Barenblatt(2, 3.0, 0.7)
      Distribution.FromLogDensity(-Expr.Sum(x ** 4.0), 2)
      Distribution.Points(cloud, Nullable(), skewed)
      Distribution.Points(cloud, 0.0, skewed) ]

let private everyTerm =
    Equation.Drift(-x * t).WithSource("-x * t")
    + Equation.Drift(fun _ position -> position)
    + Equation.Potential(Expr.Dot(x, x))
    + Equation.Diffusion(1.0 + x * x, Calculus.Fick)
    + Equation.SharedNoise(x, Calculus.Stratonovich)
    + Equation.Noise 0.3
    + Equation.Interaction(Expr.Norm(Variables.Difference 2))
    + Equation.InternalEnergy(Variables.Density ** 2.0)
    + Equation.Velocity(Variables.Score 2).WithSource("\"γ\" <b>\\ score")
    + Equation.Target laws[1]
    + Equation.Keyframe(0.1 + 0.2, laws[7], Interpolation.Transport)

let private someValue (kind: Type) : obj =
    match Nullable.GetUnderlyingType kind with
    | inner when inner.IsEnum -> Enum.GetValues inner |> Seq.cast<obj> |> Seq.last
    | inner when inner = typeof<float> -> box (0.1 + 0.2)
    | inner -> Convert.ChangeType(7, inner)

[<Tests>]
let tests =
    testList
        "Storage"
        [ test "every primitive comes back as the same object" {
              let used = Graph.Order everyPrimitive |> Seq.map _.Op
              Expect.equal (kindsOf used) (subclasses typeof<Primitive>) "each primitive needs an example here"

              Expect.containsAll
                  (Seq.map (fun (op: Primitive) -> op.Name) used)
                  (Elementwise.All |> Seq.map _.Name)
                  "functions"

              for root in everyPrimitive do
                  Expect.isTrue (obj.ReferenceEquals(reread root, root)) (string root)
          }

          property
              "random expressions and their gradients come back as the same objects"
              100
              (Expressions.continuous [ x; t; matrix ] 4 (1, 1))
              (fun value ->
                  let root = Expr.Stack(value, Derivative.Grad(value, x))
                  Expect.isTrue (obj.ReferenceEquals(reread root, root)) (string root))

          test "a node of the wrong shape or of no known kind is refused" {
              for name, settings, args, rows, columns in
                  [ "view", [| 1 |], [| x |], 2, 1
                    "stack", [||], [| x; t |], 4, 1
                    "product", [| 0; 0 |], [| matrix; t |], 2, 1
                    "add", [||], [| x |], 2, 1
                    "add", [||], [| x; matrix |], 2, 2
                    "constant", [||], [||], 2, 1
                    "inverse", [||], [| x |], 2, 1
                    "variable", [||], [||], 0, 1
                    "gamma", [||], [| x |], 2, 1 ] do
                  let apply () = StoredPrimitive(name, "", settings, [||]).Apply(args, rows, columns) |> ignore
                  Expect.throwsT<InvalidDataException> apply name
          }

          test "every term, with its source, and every part of a problem comes back" {
              Expect.equal (kindsOf everyTerm.Terms) (subclasses typeof<Term>) "each term needs an example here"

              let problem =
                  Problem(
                      everyTerm,
                      laws[0],
                      1.0 / 3.0,
                      Mass = 2.5,
                      Title = "Two\nlines",
                      Names = [| "θ"; "v" |],
                      Domain = [| Boundary.Periodic(-Math.PI, Math.PI); Boundary.Reflecting 0.1 |]
                  )

              let loaded = throughFolder problem Int64.MinValue

              let parts (problem: Problem) =
                  [ for term in problem.Equation.Terms -> if term :? CallbackTerm then null else term ],
                  (string problem.Equation, problem.Initial, problem.Time, problem.Mass, problem.Title),
                  (List.ofSeq problem.Names, List.ofSeq problem.Domain)

              Expect.equal (parts loaded.Problem) (parts problem) "the problem"
              Expect.equal loaded.Seed Int64.MinValue "the seed"
          }

          test "every kind of distribution comes back, and draws the same points" {
              let targets = laws |> List.map Equation.Target |> List.reduce (+)
              let loaded = throughFolder (Problem(targets, laws[0], 1.0)) 0L

              for law, term in Seq.zip laws loaded.Problem.Equation.Terms do
                  let copy = (term :?> TargetTerm).Law
                  Expect.equal copy law (string law)
                  Expect.equal (copy.Sample(20, RandomKey 1L)) (law.Sample(20, RandomKey 1L)) (string law)
          }

          test "every solver option comes back" {
              for option in typeof<SolverOptions>.GetProperties() |> Array.filter _.PropertyType.IsValueType do
                  let options = SolverOptions()
                  option.SetValue(options, someValue option.PropertyType)
                  use stored = JsonDocument.Parse(StoredOptions.Write(options).ToJsonString())
                  Expect.equal (StoredOptions.Read stored.RootElement) options option.Name
          }

          test "the checksum is CRC-32C" { Expect.equal (Manifest.Checksum(ReadOnlySpan "123456789"B)) "e3069283" "" } ]
