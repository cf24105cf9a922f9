module Scvm.PropertyTests.Equations.DynamicsTests

open System
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check

let private x = Variables.Position 2
let private parse text = Formula.Parse(text, 2)
let private start = Distribution.Gaussian([| 0.5; -1.0 |], 1.0)
let private problem equation = Problem(equation, start, 4.0)
let private reduce equation = Dynamics.Of(problem equation)
let private at time point (value: Expr) = value.Evaluate(struct (x, point), struct (Variables.Time, [| time |]))
let private bell mean = Distribution.Gaussian([| mean; 0.0 |], 0.5)
let private points = Gen.choose (-700, 700) |> Gen.map (fun n -> float n / 997.0) |> Gen.arrayOfLength 2
let private onDomain (first: Boundary) equation = Problem(equation, start, 4.0, Domain = [| first; Boundary.Free |])
let private onCircle = onDomain (Boundary.Periodic(-Math.PI, Math.PI))

let private general (dynamics: Dynamics) point density score =
    dynamics.General.Evaluate(
        struct (x, point),
        struct (Variables.Density, [| density |]),
        struct (Variables.Score 2, score)
    )

let private force (dynamics: Dynamics) difference =
    dynamics.Interaction.Evaluate(struct (Variables.Difference 2, difference))

let private terms =
    [ property "drifts, potentials, targets and plain velocities add up" 10 points (fun point ->
          let dynamics =
              Equation.Drift(parse "[x[2], t]")
              + Equation.Potential(parse "sum(x^4)/4")
              + Equation.Target(bell 2.0)
              + Equation.Velocity(Expr.Constant 3.0)
              |> reduce

          let a = point[0]
          let b = point[1]
          let expected = [| b - a ** 3.0 + 2.0 * (2.0 - a) + 3.0; 0.7 - b ** 3.0 - 2.0 * b + 3.0 |]
          allClose 1e-12 "drift" expected (at 0.7 point dynamics.Drift)
          Expect.isFalse dynamics.IsMeanField "mean field"
          Expect.equal (dynamics.NoiseCount, dynamics.Diffusion, dynamics.General) (0, null, null) "the other parts")

      property "the porous medium moves a Barenblatt profile by dilation" 10 points (fun point ->
          for m in [ 1.5; 2.0; 3.0 ] do
              // At time 1 the profile is (C − k|x|²)^(1/(m−1)), and its velocity x/(d(m−1) + 2).
              let rate = 1.0 / (2.0 * (m - 1.0) + 2.0)
              let profile = Expr.Pow(1.0 - rate * (m - 1.0) / (2.0 * m) * Expr.Dot(x, x), 1.0 / (m - 1.0))
              let dynamics = reduce (Equation.InternalEnergy(Expr.Pow(Variables.Density, m) / (m - 1.0)))
              let score = at 0.0 point (Derivative.Grad(Expr.Log profile, x))
              let actual = general dynamics point (at 0.0 point profile).[0] score
              allClose 1e-12 $"velocity for m = {m}" (Array.map ((*) rate) point) actual
              allClose 0.0 "velocity without mass" [| 0.0; 0.0 |] (general dynamics point 0.0 score)
              Expect.isTrue (dynamics.NeedsDensity && dynamics.IsMeanField) "uses the density")

      test "entropy is diffusion, and an energy that is linear in p a potential" {
          let dynamics = reduce (Equation.InternalEnergy(parse "p*log(p) + p*x[1]^2"))
          allClose 1e-12 "velocity" [| -7.0; 2.0 |] (general dynamics [| 3.0; 5.0 |] 0.02 [| 1.0; -2.0 |])
      }

      test "a velocity in the score alone needs no density" {
          let dynamics = reduce (Equation.Velocity(parse "x - 2*score"))
          allClose 0.0 "velocity" [| 1.0; 9.0 |] (general dynamics [| 3.0; 5.0 |] 1.0 [| 1.0; -2.0 |])
          Expect.equal (dynamics.NeedsDensity, dynamics.IsMeanField) (false, true) "needs"
      }

      test "an interaction scales with the mass and goes the short way round a circle" {
          let spring = Equation.Interaction(parse "norm(r)^2/2")
          let heavy = Dynamics.Of(Problem(spring, start, 1.0, Mass = 3.0))
          allClose 1e-12 "force" [| -18.0; 3.0 |] (force heavy [| 6.0; -1.0 |])
          allClose 0.0 "force on itself" [| 0.0; 0.0 |] (force heavy [| 0.0; 0.0 |])
          allClose 1e-12 "wrapped" [| 2.0 * Math.PI - 6.0; -6.0 |] (force (Dynamics.Of(onCircle spring)) [| 6.0; 6.0 |])
      }

      test "an expectation is constant in space" {
          let dynamics = reduce (Equation.Diffusion(parse "expect((x - expect(x))^2)"))
          Expect.isTrue (dynamics.IsMeanField && dynamics.Drift.IsZero) "mean field, with no correction"
          Expect.isEmpty dynamics.Notes "notes"
      }

      test "keyframes by score pull with the bump, and those by transport are left alone" {
          let dynamics =
              Equation.Keyframe(4.0, Distribution.Point [| 1.0; 1.0 |], Interpolation.Transport)
              + Equation.Keyframe(2.0, bell 3.0, Interpolation.Score)
              |> reduce

          for time, weight in [ 0.0, 0.0; 0.8, 0.0; 0.9, 0.5; 1.0, 1.0; 3.0, 1.0; 3.15, 0.25; 4.0, 0.0 ] do
              allClose 1e-12 "drift" [| 4.0 * weight; -2.0 * weight |] (at time [| 1.0; 1.0 |] dynamics.Drift)
              allClose 1e-12 "diffusion" [| weight |] (at time [| 1.0; 1.0 |] dynamics.Diffusion)

          allClose 0.0 "far away and out of time" [| 0.0; 0.0 |] (at 0.0 [| 1e308; 0.0 |] dynamics.Drift)
          let struct (weight, time, _, by) = dynamics.Keyframes[1]
          Expect.equal (time, by, dynamics.IsMeanField) (4.0, Interpolation.Transport, true) "the later keyframe"
          allClose 1e-12 "its weight" [| 0.5 |] (at 2.9 [| 0.0; 0.0 |] weight)
      }

      test "a diffusion is kept in its smallest form" {
          let sizeOf rows = (reduce (Equation.Diffusion(Expr.Matrix rows))).Diffusion.Size
          Expect.equal (sizeOf [| [| 2.0; 0.0 |]; [| 0.0; 2.0 |] |]) 1 "isotropic"
          Expect.equal (sizeOf [| [| 0.0; 0.0 |]; [| 0.0; 2.0 |] |]) 2 "diagonal"
          Expect.equal (sizeOf [| [| 0.0; 1.0 |]; [| -1.0; 0.0 |] |]) 4 "a pure rotation"
          Expect.isNull (reduce (Equation.Diffusion(Expr.Constant 0.0))).Diffusion "zero"
      }

      test "periodic and confined equations that make sense are accepted" {
          let synchrony = parse "cos(x[1])*expect(sin(x[1])) - sin(x[1])*expect(cos(x[1]))"
          let washboard = Equation.Potential(parse "cos(x[1]) - 2*x[1] + x[2]^2")
          let circle = Dynamics.Of(onDomain (Boundary.Periodic(0.0, 6.2832)) (Equation.Drift synchrony + washboard))
          Expect.stringContains (Seq.exactlyOne circle.Notes) "same value" "a scalar drift is pointed out"
          let wrapped = Dynamics.Of(onCircle (Equation.Target(bell 0.0)))
          allClose 1e-6 "a target is wrapped" [| 0.0; 0.0 |] (at 0.0 [| Math.PI; 0.0 |] wrapped.Drift)
          let halfLine = Dynamics.Of(onDomain (Boundary.Reflecting 0.0) (Equation.Diffusion(parse "x[1]")))

          allClose
              0.0
              "a diffusion that is negative only outside"
              [| -1.0; 0.0 |]
              (at 0.0 [| 1.0; 0.0 |] halfLine.Drift)
      }

      test "problems that are built alike are equal, whatever text they came from" {
          let build text = Equation.Drift(parse text).WithSource text + Equation.Target(bell 1.0)

          let spelled =
              Problem(build "- x", start, 4.0, Names = [ "x1"; "x2" ], Domain = [ Boundary.Free; Boundary.Free ])

          Expect.equal spelled (problem (build "-x")) "equal"
          Expect.equal (hash spelled) (hash (problem (build "-x"))) "hashes"
          Expect.notEqual spelled (problem (build "x")) "another drift"
          Expect.notEqual spelled (onCircle (build "-x")) "another domain"
          Expect.notEqual (Equation.Drift x) (Equation.Velocity x) "another kind of term"
          Expect.notEqual (Equation.Noise x) (Equation.Noise(x, Calculus.Fick)) "another calculus"
      }

      test "the description uses the source, or else the variables' names" {
          let equation =
              Equation.Drift(parse "[x[2], x[1] - x[1]^3]") + Equation.Noise(parse "1/2").WithSource "1 /\n 2"

          let dynamics = Dynamics.Of(Problem(equation, start, 1.0, Names = [ "q"; "v" ]))
          Expect.equal (dynamics.Describe()) "drift = [v, q - q^3]\nnoise = 1 / 2" "text"
      } ]

let private refusals =
    let drift = Equation.Drift x
    let callback (f: float[] -> float[]) = Equation.Drift(Func<float, float[], float[]>(fun _ point -> f point))
    let keyframe time = Equation.Keyframe(time, bell 0.0, Interpolation.Score)
    let atom = Distribution.Point [| 0.0; 0.0 |]

    [ problem (Equation(Seq.empty<Term>)), [ "no terms" ]
      Problem(drift, start, 0.0), [ "final time"; "not 0" ]
      Problem(drift, start, infinity), [ "final time"; "Infinity" ]
      Problem(drift, start, 1.0, Mass = nan), [ "mass"; "NaN" ]
      Problem(drift, start, 1.0, Names = [ "a"; "a" ]), [ "called 'a'" ]
      Problem(drift, start, 1.0, Names = [ "a" ]), [ "names 1 variables" ]
      Problem(drift, start, 1.0, Domain = [ Boundary.Free ]), [ "one range per variable" ]
      problem (Equation.Drift(parse "[1, 2, 3]")), [ "drift"; "vector of 2"; "vector of 3" ]
      problem (Equation.Drift(Variables.Position 3)), [ "drift"; "in dimension 2" ]
      problem (Equation.Drift(Expr.Variable "y")), [ "drift"; "unknown variable 'y'" ]
      problem (Equation.Drift(parse "p*x").WithSource "p*x"), [ "drift 'p*x'"; "density"; "velocity" ]
      problem (Equation.Potential x), [ "potential"; "scalar" ]
      problem (Equation.Diffusion(parse "score^2")), [ "diffusion cannot use the score" ]
      problem (Equation.Diffusion(Expr.Filled(1.0, 2, 3))), [ "diffusion"; "2 by 3" ]
      problem (Equation.Noise(Expr.Filled(1.0, 3, 2))), [ "noise"; "2 rows" ]
      problem (Equation.Interaction(parse "norm(x)")), [ "interaction cannot use the position" ]
      problem (Equation.Diffusion(Expr.Vector(1.0, -0.5))), [ "diffusion"; "negative"; "-0.5" ]
      problem (Equation.Diffusion(Expr.Matrix [| [| 1.0; 3.0 |]; [| 0.0; 1.0 |] |])), [ "semi-definite" ]
      problem (Equation.Diffusion(parse "x[1]")), [ "must not be negative"; "x1 = -" ]
      problem (Equation.Diffusion(parse "3 - t")), [ "must not be negative"; "t = 3" ]
      problem (Equation.Drift(Expr.Constant nan)), [ "drift is not finite" ]
      problem (Equation.Drift(parse "x/t")), [ "drift is not finite"; "t = 0" ]
      problem (Equation.Potential(parse "log(x[1])")), [ "potential is not finite"; "domain" ]
      problem (Equation.Noise(parse "sqrt(x)")), [ "noise is not finite" ]
      problem (Equation.Velocity(parse "sqrt(-p)")), [ "velocity is not finite" ]
      problem (Equation.Interaction(parse "sqrt(r[1])")), [ "interaction is not finite" ]
      problem (callback Array.tail), [ "must return 2"; "returned 1" ]
      problem (callback (Array.map log)), [ "drift function is not finite" ]
      problem (Equation.Target(Distribution.StandardNormal 3)), [ "target has dimension 3" ]
      problem (Equation.Target atom), [ "target"; "density" ]
      problem (keyframe 4.5), [ "keyframe at time 4.5"; "0 to 4" ]
      problem (keyframe 1.0 + keyframe 1.0), [ "Two keyframes" ]
      problem (Equation.Keyframe(1.0, atom, Interpolation.Score)), [ "density"; "transport" ]
      onCircle (callback id), [ "drift function is not periodic" ]
      onCircle (Equation.Drift(parse "sin(x[1] - expect(x[1]))")), [ "not periodic" ] ]
    |> List.mapi (fun i (bad, fragments) ->
        test $"refusal {i + 1}: {List.head fragments}" { refuses fragments (fun () -> Dynamics.Of bad) })

[<Tests>]
let tests = testList "dynamics" (terms @ refusals)
