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

    /// The three directions in which the clouds, taken together, vary most. Each points towards the longer tail.
    let principal (clouds: float[][][]) =
        let points = clouds |> Array.collect (Array.truncate (max 100 (8000 / clouds.Length)))

        let centred =
            Array.transpose points
            |> Array.map (fun values ->
                let mean = Array.average values
                values |> Array.map (fun value -> value - mean))

        let dimension = centred.Length
        let scatter = Matrix<float>.Build.Dense(dimension, dimension, fun i j -> dot centred[i] centred[j])
        let eigen = scatter.Evd Symmetricity.Symmetric

        let largest =
            [| 0 .. dimension - 1 |] |> Array.sortByDescending (fun i -> eigen.EigenValues[i].Real) |> Array.take 3

        let offsets = Array.transpose centred

        let oriented (direction: float[]) =
            if offsets |> Array.sumBy (fun offset -> pown (dot offset direction) 3) < 0.0 then
                Array.map (~-) direction
            else
                direction

        { Directions = largest |> Array.map (fun i -> oriented (eigen.EigenVectors.Column(i).ToArray()))
          Shares = largest |> Array.map (fun i -> eigen.EigenValues[i].Real / max Double.Epsilon (scatter.Trace())) }

    /// Right, up and towards the reader, for a film in space. The line of sight is the direction of least variance,
    /// and the longest stands upright. Where the film has key times, they alone decide.
    let view (film: Film) =
        let keys = Film.keyTimes film.Problem

        let atKeys =
            Array.zip film.Times film.Clouds
            |> Array.filter (fun (time, _) -> Array.contains time keys)
            |> Array.map snd

        let directions = (principal (if atKeys.Length > 0 then atKeys else film.Clouds)).Directions
        let up, near = directions[0], directions[2]

        // Taking the cross product keeps a right hand from showing as a left one.
        let right = Array.init 3 (fun i -> up[(i + 1) % 3] * near[(i + 2) % 3] - up[(i + 2) % 3] * near[(i + 1) % 3])
        [| right; up; near |]
