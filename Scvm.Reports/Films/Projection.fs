namespace Scvm.Reports

open System
open MathNet.Numerics.LinearAlgebra

/// Perpendicular unit directions, and the share of the variance that lies along each.
type internal Projection = { Directions: float[][]; Shares: float[] }

module internal Projection =
    let private dot (left: float[]) (right: float[]) =
        let mutable sum = 0.0

        for i in 0 .. left.Length - 1 do
            sum <- sum + left[i] * right[i]

        sum

    let apply (directions: float[][]) (cloud: float[][]) =
        cloud |> Array.map (fun point -> Array.map (dot point) directions)

    let private centre (cloud: float[][]) =
        let mean = Array.transpose cloud |> Array.map Array.average
        cloud |> Array.map (fun point -> Array.map2 (-) point mean)

    /// The three directions in which the clouds, taken together, vary most. Each points towards the longer tail.
    let principal (clouds: float[][][]) =
        let offsets = clouds |> Array.collect (Array.truncate (max 100 (8000 / clouds.Length))) |> centre
        let centred = Array.transpose offsets
        let dimension = centred.Length
        let scatter = Matrix<float>.Build.Dense(dimension, dimension, fun i j -> dot centred[i] centred[j])
        let eigen = scatter.Evd Symmetricity.Symmetric

        let largest =
            [| 0 .. dimension - 1 |] |> Array.sortByDescending (fun i -> eigen.EigenValues[i].Real) |> Array.take 3

        // An eigenvector's sign is arbitrary. It is chosen so that the third moment along it is positive.
        let oriented (direction: float[]) =
            if offsets |> Array.sumBy (fun offset -> pown (dot offset direction) 3) < 0.0 then
                Array.map (~-) direction
            else
                direction

        { Directions = largest |> Array.map (fun i -> oriented (eigen.EigenVectors.Column(i).ToArray()))
          Shares = largest |> Array.map (fun i -> eigen.EigenValues[i].Real / max Double.Epsilon (scatter.Trace())) }

    /// Right, up and towards the reader, for a film in space. The line of sight is the direction of least variance,
    /// and the longest stands upright. With key times, the shapes at those and at the start decide, wherever they lie.
    let view (film: Film) =
        let keys = Film.keyTimes film.Problem

        let shapes =
            [| for time, cloud in Array.zip film.Times film.Clouds do
                   if time = 0.0 || Array.contains time keys then
                       centre cloud |]

        let deciding = if keys.Length > 0 && shapes.Length > 0 then shapes else film.Clouds
        let directions = (principal deciding).Directions
        let up = directions[0]
        let near = directions[2]

        // Taking the cross product keeps a right hand from showing as a left one.
        let right = Array.init 3 (fun i -> up[(i + 1) % 3] * near[(i + 2) % 3] - up[(i + 2) % 3] * near[(i + 1) % 3])
        [| right; up; near |]
