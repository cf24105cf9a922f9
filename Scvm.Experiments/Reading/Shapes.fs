/// Shapes that are drawn by code, so that a file can name one where it would name an image or a mesh.
module internal Scvm.Experiments.Reading.Shapes

open System
open System.Numerics
open Scvm

/// All points within a radius of a segment.
type private Capsule =
    { From: Vector3
      To: Vector3
      Radius: float32 }

    member this.Contains(point: Vector3) =
        let axis = this.To - this.From
        let projection = Vector3.Dot(point - this.From, axis) / max (axis.LengthSquared()) 1e-12f
        let nearest = this.From + Math.Clamp(projection, 0f, 1f) * axis
        Vector3.Distance(point, nearest) <= this.Radius

let private at (x: float) (y: float) (z: float) = Vector3(float32 x, float32 y, float32 z)

/// A tube of this radius around a polygonal path.
let private along (radius: float) (path: Vector3 list) =
    [ for a, b in List.pairwise path -> { From = a; To = b; Radius = float32 radius } ]

let private covers (capsules: Capsule list) (point: Vector3) = capsules |> List.exists _.Contains(point)

/// Part of an ellipse, between two angles in degrees.
let private arc (x, y) (width, height) (first: float, last: float) =
    [ for i in 0..16 do
          let angle = Double.DegreesToRadians(first + (last - first) * float i / 16.0)
          at (x + width * cos angle) (y + height * sin angle) 0.0 ]

/// A pen stroke in the unit square, on a grid twice as fine as that of an MNIST digit.
let private drawn (stroke: Vector3 list) (bandwidth: Nullable<float>) =
    let side = 56
    let pen = along 0.04 stroke
    let centre index = (float index + 0.5) / float side
    let pixel row column = if covers pen (at (centre column) (1.0 - centre row) 0.0) then 1.0 else 0.0
    Distribution.Image(Array.init side (fun row -> Array.init side (pixel row)), bandwidth)

/// The digits by name. Each takes the bandwidth with which it is smoothed.
let images () : (string * (Nullable<float> -> Distribution)) list =
    [ "digit-1", drawn [ at 0.38 0.68 0.0; at 0.53 0.82 0.0; at 0.53 0.18 0.0 ]
      "digit-2", drawn (arc (0.5, 0.65) (0.18, 0.17) (165, -40) @ [ at 0.3 0.18 0.0; at 0.72 0.18 0.0 ])
      "digit-3", drawn (arc (0.48, 0.665) (0.18, 0.155) (150, -90) @ arc (0.48, 0.345) (0.21, 0.165) (90, -150)) ]

/// Evenly spread points in a part of the cube [−1, 1]³, scaled and moved, and smoothed as those of a mesh are.
let private filled (contains: Vector3 -> bool) (centre: float[]) (scale: float) (bandwidth: Nullable<float>) =
    let inside = ResizeArray<float[]>()
    let candidates = Array.zeroCreate<float>(3 * 16384)
    let mutable tried = 0

    while inside.Count < Solid.InteriorPoints do
        Sobol.Fill(Span candidates, 3, RandomKey(int64 tried))

        for i in 0..3 .. candidates.Length - 1 do
            if inside.Count < Solid.InteriorPoints then
                let point = 2f * at candidates[i] candidates[i + 1] candidates[i + 2] - Vector3.One
                tried <- tried + 1

                if contains point then
                    inside.Add(Array.init 3 (fun j -> centre[j] + scale * float point[j]))

    // The points that were tried are about this far apart, since they fill a cube of side 2 · scale.
    let spacing = 2.0 * scale / Math.Cbrt(float tried)
    Distribution.Points(inside.ToArray(), bandwidth.GetValueOrDefault(0.6 * spacing))

/// A hand with its fingers along z and its palm towards −y. The curls are angles per joint, from the thumb on.
let private hand (curls: float list) =
    // Each of a finger's three bones takes a share of its length, and is bent by one more curl than the one before.
    let finger (knuckle: Vector3, lean: float, length: float) (curl: float) =
        let nextJoint (joint: Vector3) (curls: float, share: float) =
            let bend = curls * curl
            let direction = at (sin lean * cos bend) (-sin bend) (cos lean * cos bend)
            joint + float32 (share * length) * direction

        [ 1.0, 0.42; 2.0, 0.32; 3.0, 0.26 ] |> List.scan nextJoint knuckle |> along 0.07

    // Each finger has a knuckle, an angle by which it leans towards x, and a length.
    let fingers =
        [ at -0.36 0.0 -0.38, -0.85, 0.56
          at -0.27 0.0 0.08, -0.2, 0.72
          at -0.08 0.0 0.13, -0.03, 0.78
          at 0.11 0.0 0.1, 0.14, 0.72
          at 0.28 0.0 0.02, 0.36, 0.57 ]

    let palm =
        [ for knuckle, _, _ in fingers do
              yield! along 0.11 [ at (0.45 * float knuckle.X) 0.0 -0.62; knuckle ] ]

    let wrist =
        [ for x in [ -0.08; 0.06 ] do
              yield! along 0.12 [ at x 0.0 -0.86; at x 0.0 -0.6 ] ]

    let parts = palm @ wrist @ List.concat (List.map2 finger fingers curls)
    filled (fun point -> point.Y < 0.13f && covers parts point) (Array.zeroCreate 3) 1.0

/// The ball with the same centre and mean square radius as another law; a ball's is 3/5 of its squared radius.
let private ball (like: Distribution option) =
    let centre, meanSquare =
        match like with
        | Some law -> law.Mean, law.Covariance |> Array.mapi (fun i row -> row[i]) |> Array.sum
        | None -> Array.zeroCreate 3, 0.0

    let radius = if meanSquare > 0.0 then sqrt (meanSquare / 0.6) else 1.0
    filled (fun point -> point.LengthSquared() <= 1f) centre radius

/// The solids by name. The ball takes the centre and the size of the distribution that comes before it in time.
let solids (previous: Distribution option) : (string * (Nullable<float> -> Distribution)) list =
    [ "hand", (fun bandwidth -> hand [ 0.0; 0.0; 0.0; 0.0; 0.0 ] bandwidth)
      "bent-hand", (fun bandwidth -> hand [ 0.35; 0.0; 0.05; 0.85; 0.9 ] bandwidth)
      "ball", (fun bandwidth -> ball previous bandwidth) ]
