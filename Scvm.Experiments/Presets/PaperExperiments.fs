/// The paper's experiments as commented files, each for a given dimension.
module internal Scvm.Experiments.PaperExperiments

open System
open MathNet.Numerics
open Scvm
open Scvm.Experiments.PresetText

/// Draws that belong to the problem: the same on every run, whatever the seed of the training.
let private draws (name: string) (count: int) (law: Distribution) =
    law.Sample(count, RandomKey(0L).Split(name).Split(int64 law.Dimension))

let mixture (d: int) =
    let means = draws "mixture" 10 (Distribution.uniform (Array.create d -5.0) (Array.create d 5.0))

    """# The gradient flow of the KL divergence towards ten Gaussians: Langevin sampling, as a flow.
# Far-apart modes keep whatever mass falls in early, so even the exact solution stays away from the target.

title = "Flow towards a mixture of Gaussians"
dimension = <d>
time = 5

[initial]
type = "gaussian"
mean = 0
covariance = 16

[equation]
diffusion = 1

[equation.target]
type = "mixture"
covariance = 1
# One row per component, drawn uniformly from [-5, 5].
means = <means>
"""
    |> fill [ "d", string d; "means", rows means ]

/// Γ = Q diag(rates) Qᵀ, where one reflection mixes the slow axes and another turns the fast axis at random.
let ou (d: int) =
    let normals = draws "ou" 3 (Distribution.standardNormal d)
    let rates = (draws "rates" 1 (Distribution.uniform (Array.create d 0.05) (Array.create d 1.0)))[0]
    rates[0] <- float d + 0.5
    let dot (a: float[]) (b: float[]) = Array.fold2 (fun total x y -> total + x * y) 0.0 a b

    // The Householder reflection v − 2 n (n·v) / (n·n).
    let reflect (normal: float[]) (v: float[]) =
        let factor = 2.0 * dot normal v / dot normal normal
        Array.map2 (fun x n -> x - factor * n) v normal

    // The reflection along fast ± e₁ takes the first axis to the fast one. The sign avoids cancellation.
    let fast = normals[1] |> Array.map (fun x -> x / sqrt (dot normals[1] normals[1]))
    let toFast = fast |> Array.mapi (fun i x -> if i = 0 then x + Math.CopySign(1.0, x) else x)
    let mixSlow = if d > 1 then reflect (Array.updateAt 0 0.0 normals[2]) else id

    let applyGamma = reflect toFast >> mixSlow >> Array.map2 (*) rates >> mixSlow >> reflect toFast
    let unitVector i = Array.init d (fun j -> if i = j then 1.0 else 0.0)
    let gamma = Array.init d (unitVector >> applyGamma)

    """# The Ornstein-Uhlenbeck process: the gradient flow towards the Gaussian with mean beta and precision Gamma.
# The exact solution is a Gaussian at every time.

title = "Ornstein-Uhlenbeck process"
dimension = <d>
time = 2

[parameters]
beta = <beta>
# One eigenvalue is the dimension plus 1/2 and the others lie below 1, so the equation is stiff.
Gamma = <gamma>

[initial]
type = "gaussian"
mean = 0
covariance = 1

[equation]
drift = "Gamma @ (beta - x)"
diffusion = 1
"""
    |> fill [ "d", string d; "beta", row normals[0]; "gamma", rows gamma ]

/// For m = 2, Barenblatt's profile at time t₀ is (R² − |x|²)₊ / (4(d + 2) t₀). This R gives it unit mass at t₀ = 0.001.
let private porousRadius (d: float) =
    // The unit ball has the volume V = π^(d/2) / Γ(d/2 + 1), and the profile has the mass V R^(d+2) / (2 (d + 2)² t₀).
    let logBall = d / 2.0 * log Math.PI - SpecialFunctions.GammaLn(d / 2.0 + 1.0)
    exp ((log (2.0 * (d + 2.0) ** 2.0 * 0.001) - logBall) / (d + 2.0))

let porous (d: int) =
    """# The porous medium equation dp/dt = Laplacian(p^m). Its support grows at a finite speed.
# The exact solution is Barenblatt's profile at every time.

title = "Porous medium equation"
dimension = <d>
time = 0.025

[parameters]
m = 2

[initial]
type = "barenblatt"
m = "m"
# For m = 2, the radius that unit mass reaches from a point in a time of 0.001.
radius = <radius>

[equation]
internal_energy = "p^m / (m - 1)"
"""
    |> fill [ "d", string d; "radius", number (porousRadius (float d)) ]

let movingTrap (d: int) =
    let third (text: string) = if d = 3 then ", " + text else ""

    """# Particles chase a harmonic trap that circles, and in three dimensions also rises.
# This is no gradient flow. The exact solution is a Gaussian at every time.

title = "Moving trap"
dimension = <d>
time = 10

[parameters]
# The radius and the pace of the trap's path.
a = 3
omega = 1

[initial]
type = "gaussian"
mean = [0, "a"<start>]
covariance = 0.25

[equation]
drift = ["a*sin(pi*omega*t) - x[1]", "3*(a*cos(pi*omega*t) - x[2])"<rise>]
diffusion = 0.25
"""
    |> fill [ "d", string d; "start", third "0"; "rise", third "\"a*t - x[3]\"" ]

let flock (_: int) =
    """# Infinitely many birds follow a point round an ellipse, and are in turn driven from and drawn to their own mean.
# The equation is linear, so the exact solution is a Gaussian at every time.

title = "A flock of birds"
dimension = 2
time = 10

[parameters]
a = 3
omega = 0.5

[initial]
type = "gaussian"
mean = 0
covariance = 0.25

[equation]
# expect(x) is the mean of the flock at time t.
drift = "a*[cos(2*pi*omega*t), sin(2*pi*omega*t)/2] - x + 2*sin(pi*omega*t)*(x - expect(x))"
diffusion = 0.25
"""

let obstacles (_: int) =
    """# A flow on its way to a sink splashes against three segments.

title = "A flow splashes against obstacles"
dimension = 2
time = 5

[parameters]
sink = [4, 0]
# The ends of the obstacles.
a1 = [0, 3]
b1 = [3, 0.5]
a2 = [1, 0]
b2 = [1.5, 0]
a3 = [-2, -4]
b3 = [6, 0]
reach = "sqrt(2*0.04)"

[initial]
type = "gaussian"
mean = 0
covariance = 0.25

[equation]
# Each obstacle pushes with 20 times the density of a Gaussian of variance 0.04 at the distance from it.
potential = '''
  sum((x - sink)^2)/2 + 10*erfc(segment_distance(x, a1, b1)/reach)
  + 10*erfc(segment_distance(x, a2, b2)/reach) + 10*erfc(segment_distance(x, a3, b3)/reach)'''
diffusion = 1
"""

let private keyframe (by: string) (kind: string) (time: int, shape: string) =
    """
[[equation.keyframes]]
time = <time>
by = "<by>"
type = "<type>"
shape = "<shape>"
"""
    |> fill [ "time", string time; "by", by; "type", kind; "shape", shape ]

let digits (_: int) =
    """# A Gaussian becomes the digits 1, 2 and 3 in turn, each by a Fokker-Planck flow towards it.
# For a picture of your own, replace a `shape` by file = "one.png".

title = "One, two, three"
dimension = 2
time = 3

[initial]
type = "gaussian"
mean = 0.5
covariance = 0.04
"""
    + String.Concat(List.map (keyframe "score" "image") [ 1, "digit-1"; 2, "digit-2"; 3, "digit-3" ])

let hands (_: int) =
    """# A hand bends its fingers and then becomes a ball, by optimal transport.
# For a mesh of your own, replace a `shape` by file = "hand.obj".
# The ball takes the centre and size of the shape before it.

title = "Hand, hand, ball"
dimension = 3
time = 2

[initial]
type = "mesh"
shape = "hand"
"""
    + String.Concat(List.map (keyframe "transport" "mesh") [ 1, "bent-hand"; 2, "ball" ])
