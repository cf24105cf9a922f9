module Scvm.PropertyTests.Formulas.ConditionTests

open System
open Expecto
open MathNet.Numerics
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Shell

let private x = Variables.Position 2
let private parameters = readOnlyDict [ "m", expr 1.0; "sign", expr [ 5.0; 6.0 ] ]
let private parse text = Formula.Parse(text, 2, parameters)
let private at (point: float list) (value: Expr) = valueAt [ x, Array.ofList point; Var.time, [| 0.5 |] ] value

/// Formulas and their values at x = (3, −4) and t = 0.5.
let private known =
    [ "[x1 < 3, x1 <= 3, x1 > 3, x1 >= 3, x1 == 3, x1 != 3, x1 ~= 2, x2 ≤ 0]", [ 0.; 1.; 0.; 1.; 1.; 0.; 1.; 1. ]
      "[0 < x1 < 2, -5 < x2 < 0, 1 + 1 < 3 - 2]", [ 0.; 1.; 0. ]
      "[x1 > 0 or x1 > 5 and x2 > 0, not x1 > 5, (x1 > 0) & (x2 > 0), x2 > 0 || t, ~t]", [ 1.; 1.; 0.; 1.; 0. ]
      "x2 > 0 and log(x2) > 1", [ 0. ]
      "if(x > 0, sqrt(x), 7) + where(m == 1, 0, 1/(m - 1))", [ sqrt 3.0; 7.0 ]
      "[sign(x2), heaviside(x2), heaviside(0*t), heaviside(0*t, 1), sign[2]]", [ -1.; 0.; 0.5; 1.; 6. ]
      "[floor(-t), ceil(t), round(3.4*t), mod(x2, 3), hypot(x1, x2), pow(x1, 2)]", [ -1.; 1.; 2.; 2.; 5.; 9. ]
      "[ln(t), log2(t), log10(2000*t), 1e20*log1p(1e-20*t), 1e20*expm1(1e-20*t)]", [ log 0.5; -1.; 3.; 0.5; 0.5 ]
      "[arcsin(t), acos(-t), atan(x2), arctan2(x1, x2)]", [ asin 0.5; acos -0.5; atan -4.0; atan2 3.0 -4.0 ]
      "[asinh(x2), arccosh(x1), atanh(t)]", [ Math.Asinh -4.0; Math.Acosh 3.0; Math.Atanh 0.5 ]
      "[lgamma(t), lgamma(x1), lgamma(-t)]", [ 0.5 * log Math.PI; log 2.0; log (2.0 * sqrt Math.PI) ]
      "2.*x.^2./4", [ 4.5; 8.0 ]
      "Exp[-t]*Sin[Pi*t] + If[t < 1, ArcTan[1], 0]", [ exp -0.5 + Math.PI / 4.0 ]
      "np.maximum(np.linalg.norm(x), math.e)*np.pi", [ 5.0 * Math.PI ] ]

let private branches =
    [ for text, expected in known do
          test $"value of {text}" { allClose 1e-13 text (Array.ofList expected) (at [ 3.0; -4.0 ] (parse text)) }

      test "the branch not taken stays out of first and second derivatives" {
          let y = parse "sum(if(x > 0, t*sqrt(x)^3, x^2)) + if(x2 > 0, log(dot(x, [0, 1])), 0)"
          let gradient = Derivative.Grad(y, x)
          allClose 1e-13 "gradient" [| 1.5; -2.0 |] (at [ 4.0; -1.0 ] gradient)
          allClose 1e-13 "Hessian" [| 0.1875; 0.0; 0.0; 2.0 |] (at [ 4.0; -1.0 ] (Derivative.Hessian(y, x)))
          allClose 1e-13 "Laplacian" [| 2.1875 |] (at [ 4.0; -1.0 ] (Derivative.Laplacian(y, x)))
          let compiled = CompiledFunction([| x |], gradient.Substitute(Var.time, expr 0.5), Precision.Bits32)
          allClose 1e-6 "compiled" [| 1.5; -2.0 |] (compiled.EvaluateFlat [| 4.0; -1.0 |])
      }

      test "a cotangent that is zero by chance keeps its second derivative" {
          let y = parse "if(x1 < 1, sin(x1)^2, sqrt(x1 - 1))"
          allClose 1e-13 "Hessian" [| 2.0; 0.0; 0.0; 0.0 |] (at [ 0.0; 0.0 ] (Derivative.Hessian(y, x)))
      }

      test "an undefined value does not pass for false" {
          Expect.isTrue (Double.IsNaN(Array.head (at [ -1.0; 0.0 ] (parse "if(log(x1) > 0, 1, 2)")))) "not a number"
      }

      test "the slope of lgamma is the digamma function" {
          for z in [ -2.3; 0.01; 1.0; 7.7; 1e5 ] do
              let slope = at [ z; 0.0 ] (Derivative.Grad(parse "lgamma(x1)", x))
              close 1e-11 $"at {z}" (SpecialFunctions.DiGamma z) slope[0]
      }

      test "a hint never leads to a different function" {
          for name in [ "sinc"; "erfi"; "cot"; "arccoth"; "softmin"; "gamma"; "exp2"; "fmod"; "log3"; "acot" ] do
              Expect.isFalse (FunctionHints.For(name, []).Contains "Did you mean") name

          refuses [ "Did you mean 'heaviside'" ] (fun () -> parse "heavyside(t)")
      } ]

let private experiment (lines: string list) =
    "variables = ['z']\ntime = 1\n" + String.concat "\n" lines |> ExperimentFile.parse []

let private bell = "initial = { type = 'gaussian', mean = 0.3, covariance = 0.01 }"
let private dynamics lines = Dynamics.Of (experiment (bell :: lines)).Problem
let private along (z: float) (value: Expr) = Array.head (valueAt [ Var.position 1, [| z |] ] value)

let private tables =
    [ test "a table passes through its points, never overshoots, and is constant beyond them" {
          let z = Var.position 1
          let knots = [| 0.0; 1.0; 1.5; 4.0 |]
          let values = [| 1.0; 1.0; 9.0; 9.5 |]
          let cubic = TabulatedFunction.Cubic(knots, values).At z
          allClose 1e-13 "knots" values (knots |> Array.map (fun knot -> along knot cubic))
          let sweep = CompiledFunction([| z |], cubic).EvaluateFlat [| -1.0 .. 0.01..5.0 |]
          Expect.all (Array.pairwise sweep) (fun (left, right) -> right >= left - 1e-13) "it rises"
          allClose 1e-13 "ends" [| 1.0; 9.5 |] [| Array.head sweep; Array.last sweep |]
          let linear = TabulatedFunction.Linear(knots, values).At z
          let slopes = [| -1.0; 1.25; 4.0; 5.0 |] |> Array.map (fun place -> along place (Derivative.Grad(linear, z)))
          allClose 1e-13 "slopes" [| 0.0; 16.0; 0.2; 0.0 |] slopes
      }

      test "a bad table is refused with its place and cause" {
          let read table () = experiment [ bell; "equation.diffusion = 'D(z)'"; "tables.D = " + table ]
          refuses [ "tables.D.x"; "not sorted"; "point 3" ] (read "{ x = [0, 2, 1], y = [1, 1, 1] }")
          refuses [ "repeats x = 2" ] (read "{ x = [0, 2, 2], y = [1, 1, 1] }")
          refuses [ "3 values of x, but 2" ] (read "{ x = [0, 1, 2], y = [1, 1] }")

          Scratch.inFolder (fun folder ->
              let path = put folder "d.csv" "z,D\n0,1\n1,\n2,3\n"
              refuses [ "line 3"; "missing" ] (read $"{{ file = '{path}' }}"))
      }

      test "a run keeps its parameters and tables for queries" {
          Scratch.inFolder (fun folder ->
              let text =
                  "variables = ['z']\ntime = 0.1\nparameters = { a = 0.3, b = 'F(a)' }\n"
                  + "tables.F = { x = [-5, 5], y = [-10, 10] }\nequation.diffusion = 'F(1)'\n"
                  + "solver = { method = 'node', iterations = 1 }\n"
                  + bell

              let run = IO.Path.Combine(folder, "run")
              scvm [ "run"; put folder "a.toml" text; "--out"; run; "--no-report" ] |> ignore
              let row = scvm [ "moments"; run; "--time"; "0"; "--of"; "F(z) > b" ] |> cells |> Array.last
              close 0.02 "the probability of the upper half" 0.5 (number row[2]))
      } ]

let private pieces =
    [ test "jumps are told from kinks" {
          let hasJump term = Traits.HasJump(dynamics [ "equation." + term ])

          for term in [ "drift = 'sign(z - 40)'"; "potential = 'abs(z)'"; "noise = '1 + ((z - 3)^2 < 1e-4)'" ] do
              Expect.isTrue (hasJump term) term

          for term in [ "drift = 'if(z < 0, -z, z^2)'"; "drift = 'abs(z)*(t < 0.5) + expect(z > 0)'" ] do
              Expect.isFalse (hasJump term) term
      }

      test "an energy with a jump is refused, and one whose pieces meet is not" {
          refuses [ "potential"; "jump"; "z = 2" ] (fun () -> dynamics [ "equation.potential = 'z^2 + (z > 2)'" ])
          refuses [ "interaction"; "jump" ] (fun () -> dynamics [ "equation.interaction = '-(norm(r) < 1)'" ])
          let huber = dynamics [ "equation.potential = 'if(abs(z) < 1, z^2, 2*abs(z) - 1)'" ]
          close 1e-13 "the force" -2.0 (along 3.0 huber.Drift)
      }

      test "paths are not simulated across a jump in noise that they would misread" {
          let layers calculus = dynamics [ $"equation = {{ diffusion = 'if(z < 0, 1, 4)', calculus = '{calculus}' }}" ]
          Expect.stringContains (Simulator.Obstacle(layers "fick")) "jumps" "Fick"
          Expect.isNull (Simulator.Obstacle(layers "ito")) "Itô"
      }

      test "one cell of a periodic variable is repeated" {
          let circle = "domain.z = { min = 0, max = 1, boundary = 'periodic' }"
          let ratchet = dynamics [ circle; "equation.potential = 'if(z < 0.8, z, 4*(1 - z)) - z/2'" ]
          allClose 1e-13 "the force" [| -0.5; 4.5 |] [| along 2.3 ratchet.Drift; along -0.1 ratchet.Drift |]
          mentions [ "repeated"; "tilt" ] (Seq.exactlyOne ratchet.Notes)
          Expect.isTrue (Traits.HasJump(dynamics [ circle; "equation.drift = 'z'" ])) "at the ends of the cell"
      }

      test "a start's own mass is kept on request, and pointed out otherwise" {
          let porous mass =
              experiment
                  [ "initial = { type = 'density', formula = 'max(1 - z^2, 0)'" + mass + " }"
                    "equation.internal_energy = 'p^2'" ]

          close 1e-6 "the mass" (4.0 / 3.0) (porous ", mass = 'integral'").Problem.Mass
          mentions [ "1.33333"; "mass = \"integral\"" ] (Seq.exactlyOne (Dynamics.Of (porous "").Problem).Notes)
      } ]

[<Tests>]
let tests = testList "formulas: conditions and tables" (branches @ tables @ pieces)
