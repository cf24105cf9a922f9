/// Images and meshes, from the file to the distribution.
module Scvm.PropertyTests.ShapeFileTests

open System
open System.IO
open System.IO.Compression
open System.Text
open Expecto
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Scratch

let private png (depth: byte) (colour: byte) width height (pixel: int -> int -> byte[]) =
    let bigEndian (value: int) = Array.rev (BitConverter.GetBytes value)

    let chunk (kind: byte[]) (data: byte[]) =
        let body = Array.append kind data
        Array.concat [ bigEndian data.Length; body; bigEndian (int (PngFile.Checksum(ReadOnlySpan body))) ]

    use packed = new MemoryStream()

    using (new ZLibStream(packed, CompressionLevel.Fastest)) (fun zip ->
        for row in 0 .. height - 1 do
            zip.WriteByte 0uy
            zip.Write(ReadOnlySpan(Array.collect (pixel row) [| 0 .. width - 1 |])))

    Array.concat
        [ [| 0x89uy |]
          "PNG\r\n\026\n"B
          chunk "IHDR"B (Array.concat [ bigEndian width; bigEndian height; [| depth; colour; 0uy; 0uy; 0uy |] ])
          chunk "IDAT"B (packed.ToArray())
          chunk "IEND"B [||] ]

/// Two inked pixels towards the top left of a picture 10 wide and 6 high.
let private drawing depth colour ink background =
    png depth colour 10 6 (fun row column -> if row = 1 && (column = 2 || column = 3) then ink else background)

let private image bytes = withFile "a.png" bytes Distribution.Image

let private mesh (text: string) =
    withFile "a.obj" (Encoding.UTF8.GetBytes text) (fun path -> Distribution.Mesh(path, 0.0))

let private fillsTheBox (law: Distribution) =
    allClose 5e-3 "mean" [| 2.0; 0.5; 0.5 |] law.Mean
    allClose 5e-3 "variances" [| 1.0 / 3.0; 1.0 / 12.0; 1.0 / 12.0 |] (law.Covariance |> Array.mapi Array.item)

/// The six faces of a box from one corner to the opposite one. They turn inwards if that mirrors it.
let private cuboid (low: float list) (high: float list) =
    let corner index = Array.init 3 (fun axis -> if index &&& (4 >>> axis) = 0 then low[axis] else high[axis])

    [ [ 0; 1; 3; 2 ]; [ 4; 6; 7; 5 ]; [ 0; 4; 5; 1 ]; [ 2; 3; 7; 6 ]; [ 0; 2; 6; 4 ]; [ 1; 5; 7; 3 ] ]
    |> List.map (List.map corner)

/// Meshes as lists of faces, each with its volume.
let private awkwardMeshes =
    let slab left right = cuboid [ left; 0.0; 0.0 ] [ right; 1.0; 1.0 ]
    let cube = slab 0.0 1.0
    let core = cuboid [ 0.1; 0.1; 0.1 ] [ 0.9; 0.9; 0.9 ]
    let reversed faces = List.map List.rev faces
    let twoSided faces = faces @ reversed faces
    let triangles faces = faces |> List.collect (fun (face: float[] list) -> [ face[..2]; face[0] :: face[2..] ])
    let corner = cube @ slab 1.0 2.0 @ cuboid [ 0.0; 1.0; 0.0 ] [ 1.0; 2.0; 1.0 ]

    [ "a mirrored part that overlaps", cube @ slab 1.5 0.5, 1.5
      "a repeated face on parts that overlap", cube @ slab 0.5 1.5 @ [ cube[0]; cube[0] ], 1.5
      "every face twice", cube @ cube, 1.0
      "two-sided faces", twoSided cube, 1.0
      "some two-sided faces", cube @ reversed cube[..3], 1.0
      "two sides with different diagonals", triangles (twoSided cube), 1.0
      "parts that share walls", corner, 3.0
      "two-sided parts that share walls", twoSided corner, 3.0
      "a cavity", cube @ reversed core, 0.488
      "a two-sided cavity", twoSided (cube @ core), 0.488
      "a part within another", cube @ core, 1.0 ]

[<Tests>]
let tests =
    testList
        "files, shapes"
        [ for name, taken, bytes in
              [ "bright ink", "bright", drawing 8uy 0uy [| 250uy |] [| 0uy |]
                "blue ink on white", "dark", drawing 8uy 2uy [| 0uy; 0uy; 200uy |] [| 255uy; 255uy; 250uy |]
                "red on equally bright green", "coloured", drawing 8uy 2uy [| 150uy; 0uy; 0uy |] [| 0uy; 77uy; 0uy |]
                "faint ink in 16 bits", "bright", drawing 16uy 0uy [| 0uy; 90uy |] [| 0uy; 3uy |]
                "black on clear black", "opaque", drawing 8uy 6uy [| 0uy; 0uy; 0uy; 255uy |] (Array.zeroCreate 4) ] do
              test name {
                  let law = image bytes
                  allClose 1e-12 "mean" [| 0.3; 0.65 |] law.Mean
                  Expect.stringContains (Seq.exactlyOne law.Notes) $"{taken} pixels are the mass: 2 of 60" "the note"
              }

          test "an image and a mesh are called so, also on a domain and after saving" {
              let picture = image (drawing 8uy 0uy [| 250uy |] [| 0uy |])
              let confined = picture.Restrict [| Boundary.Reflecting(0.0, 1.0); Boundary.Free |]
              Expect.equal (string (Distribution.FromData(confined.ToData()))) "image in 2 dimensions" "the image"
              Expect.equal (string (mesh Samples.box)) "mesh in 3 dimensions" "the mesh"

              inFolder (fun folder ->
                  let problem = Problem(Equation.Diffusion(Expr.Constant 1.0), picture, 1.0)
                  RunFolder.Save(Solver.Init problem, folder)
                  Expect.equal (string (RunFolder.Load folder).Problem.Initial) "image in 2 dimensions" "loaded")
          }

          test "the notes on a target and on keyframes reach the equation's" {
              let bright = image (drawing 8uy 0uy [| 250uy |] [| 0uy |])
              let dark = image (drawing 8uy 0uy [| 0uy |] [| 250uy |])

              let notes (equation: Equation) =
                  String.concat "\n" (Dynamics.Of(Problem(equation, Distribution.StandardNormal 2, 1.0))).Notes

              let keyframes =
                  Equation.Keyframe(0.5, bright, Interpolation.Score)
                  + Equation.Keyframe(1.0, dark, Interpolation.Score)

              Expect.isMatch (notes (Equation.Target dark)) "^The target: .*dark pixels" "the target"
              Expect.isMatch (notes keyframes) "time 0.5: .*bright pixels.*\n.*time 1: .*dark pixels" "the keyframes"
          }

          test "an image with no mass is refused" {
              for level in [ 0uy; 255uy ] do
                  refuses [ "a.png"; "no mass" ] (fun () -> image (drawing 8uy 0uy [| level |] [| level |]))
          }

          test "a large image is merged into blocks with the same moments" {
              let isInk row column =
                  if (row - 100) * (row - 100) + (column - 250) * (column - 250) < 6400 then 1.0 else 0.0

              let law = Distribution.Image(Array.init 400 (isInk >> Array.init 400)) :?> GaussianMixture
              Expect.isLessThanOrEqual law.Centres.Count ImageDistribution.MaxComponents "components"
              allClose 1e-9 "mean" [| 250.5 / 400.0; 1.0 - 100.5 / 400.0 |] law.Mean
              close 5e-5 "variance" (0.2 ** 2.0 / 4.0 + 0.02 ** 2.0) (law.Covariance[0][0])
          }

          test "quads, negative indices and v/vt/vn faces" { fillsTheBox (mesh Samples.box) }

          test "a hole or a face that turns the wrong way does no harm" {
              let holed = mesh (Samples.box.Replace("f 3 8 7\n", ""))
              fillsTheBox holed
              Expect.stringContains (Seq.last holed.Notes) "holes" "the note"
              fillsTheBox (mesh (Samples.box.Replace("f -1 -2 -3 -4", "f 1 2 3 4")))
          }

          test "parts that overlap are filled once" {
              let struct (vertices, faces) = withFile "a.obj" (Encoding.UTF8.GetBytes Samples.box) ObjFile.Read
              let scaled shift = vertices |> Array.map (fun v -> [| 0.75 * v[0] + shift; v[1]; v[2] |])
              let both = Array.append faces (Array.map (Array.map ((+) 8)) faces)
              fillsTheBox (Distribution.Mesh(Array.append (scaled 0.25) (scaled 0.75), both))
          }

          for name, faces, volume in awkwardMeshes do
              test $"the volume of a mesh with {name}" {
                  let vertices = Array.ofList (List.concat faces)
                  let size = faces.Head.Length
                  let law = Distribution.Mesh(vertices, Array.chunkBySize size [| 0 .. vertices.Length - 1 |], 0.0)
                  let stated = RegularExpressions.Regex.Match(law.Notes[0], "volume ([0-9.]+)").Groups[1].Value
                  close 0.01 "the volume" volume (float stated)
              }

          test "a tetrahedron has the density of its volume" {
              let corners = [| [| 0.0; 0.0; 0.0 |]; [| 3.0; 0.0; 0.0 |]; [| 0.0; 2.0; 0.0 |]; [| 0.0; 0.0; 2.0 |] |]
              let law = Distribution.Mesh(corners, [| [| 0; 2; 1 |]; [| 0; 1; 3 |]; [| 1; 2; 3 |]; [| 0; 3; 2 |] |])
              allClose 3e-3 "centroid" [| 0.75; 0.5; 0.5 |] law.Mean
              let inside = Distribution.Uniform([| 0.2; 0.2; 0.2 |], [| 0.7; 0.5; 0.5 |]).Sample(40, RandomKey 0L)
              close 0.04 "density" 0.5 (law.LogDensity inside |> Array.averageBy exp)
          }

          test "broken meshes are refused with the line" {
              refuses [ "line 4"; "vertex 9" ] (fun () -> mesh "v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 9")
              refuses [ "line 2"; "'-2'" ] (fun () -> mesh "v 0 0 0\nf 1 1 -2")
              refuses [ "line 1"; "'x'" ] (fun () -> mesh "v 0 x 0")
              refuses [ "no faces" ] (fun () -> mesh "v 0 0 0")
              refuses [ "no volume" ] (fun () -> mesh "v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 3")
          }

          let original = drawing 8uy 0uy [| 250uy |] [| 0uy |]

          property "a damaged image gives the same picture or a clear error" 300 (damaged original)
          <| readsOrRefuses "a.png" (fun path -> Expect.equal (Distribution.Image path) (image original) "picture") ]
