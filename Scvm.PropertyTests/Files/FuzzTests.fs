/// Every reader must answer a mutated sample with a result or a refusal, in bounded time and memory.
/// SCVM_FUZZ=N tries N times as many inputs, of which the usual ones are the first.
module Scvm.PropertyTests.FuzzTests

open System
open System.IO
open System.Text
open System.Text.Json.Nodes
open System.Threading.Tasks
open Expecto
open Scvm
open Scvm.Experiments
open Scvm.PropertyTests.Mutation

let private effort =
    match Environment.GetEnvironmentVariable "SCVM_FUZZ" with
    | null -> 1
    | text -> int text

/// All that one input may allocate, garbage included. No input is longer than a few hundred kilobytes.
[<Literal>]
let private MostBytes = 1_000_000_000L

/// This only ends a reader that hangs. Most inputs take a millisecond.
let private patience = TimeSpan.FromSeconds 60.0

/// What is wrong with the way in which a reader ends, if anything.
let private faultOf (mostBytes: int64) (read: unit -> unit) : string option =
    let before = GC.GetTotalAllocatedBytes()

    let outcome () =
        try
            read ()
            None
        with
        | :? InputException -> None
        | failure -> Some(string failure)

    let task = Task.Run outcome

    if not (task.Wait patience) then
        failtest "a reader hangs"

    match task.Result, GC.GetTotalAllocatedBytes() - before with
    | None, bytes when bytes > mostBytes -> Some $"{bytes} bytes were allocated"
    | fault, _ -> fault

/// A test of so many inputs. `prepare` writes one into a folder, and gives the call that reads it.
let private fuzz (name: string) (count: int) (prepare: Random -> string -> unit -> unit) =
    test name {
        let folder = Directory.CreateTempSubdirectory("scvm-fuzz-").FullName

        let faults =
            [ for seed in 1 .. count * effort do
                  let place = Directory.CreateDirectory(Path.Combine(folder, string seed)).FullName

                  match faultOf MostBytes (prepare (Random seed) place) with
                  | Some fault -> $"The input in {place} gave: {fault}"
                  | None -> Directory.Delete(place, true) ]

        if not faults.IsEmpty then
            failtest (String.concat "\n" ($"{faults.Length} inputs failed." :: List.truncate 20 faults))

        Directory.Delete folder
    }

let private utf8 (text: string) = Encoding.UTF8.GetBytes text

/// Writes a mutation of one of the samples, and gives its path.
let private mutant edit (samples: byte[][]) (name: string) (random: Random) (folder: string) =
    let path = Path.Combine(folder, name)
    File.WriteAllBytes(path, mutate edit random (pick random samples))
    path

let private areFinite (dimension: int) (points: float[][]) =
    Expect.all points (fun point -> point.Length = dimension && Array.forall Double.IsFinite point) "finite points"

let private formulas =
    let samples =
        [| "x - x^3 + 0.5*sin(2*pi*t)"
           "[x[2], -x[1] - 0.1*x[2]*(1 - x[1]**2)]"
           "[[1, 2], [0, 5]] @ (x - expect(x)) / sqrt(1 + sum(x^2))"
           "exp(-norm(x)²/2) * tanh(log(1 + abs(x1)))"
           "if(x[1] > 0 and t <= 1, max(x[2], 0), -1e-3)" |]
        |> Array.map utf8

    let words = "( ) [ ] , ^ ** * @ / - + . e x t p ² γ _ ' expect( sum( exp( [x,x] x^ if( < not ,x".Split ' '

    fuzz "formulas" 800 (fun random folder ->
        let text = File.ReadAllText(mutant (editText words) samples "formula.txt" random folder)
        fun () -> Formula.Parse(text, 2) |> ignore)

let private tableWords =
    [| yield! ", ; | \" # % // ( ) [ ] x θ theta - . e #N/A sep= \uFEFF".Split ' '
       " "
       "\t"
       "\n"
       "\r"
       "\"\n" |]

let private tableSamples = [| for _, text in Samples.tables -> utf8 text |]

let private tables =
    fuzz "tables" 600 (fun random folder ->
        let path = mutant (editText tableWords) tableSamples "a.csv" random folder
        fun () -> areFinite 2 (PointFile.Read(path, Nullable(), [| "x"; "θ" |])))

let private pairs =
    fuzz "pairs of tables, in both orders" 200 (fun random folder ->
        let first = mutant (editText tableWords) tableSamples "a.csv" random folder
        let second = Path.Combine(folder, "b.csv")
        File.WriteAllBytes(second, pick random tableSamples)

        let read one other =
            try
                Some((PointFilePair.Read(one, other, false, null)).ToTuple())
            with :? InputException ->
                None

        fun () -> Expect.equal (read second first |> Option.map (fun (b, a) -> a, b)) (read first second) "the points")

let private arrays =
    let samples =
        [| Samples.npy "<f8" "False" "(2, 2)" (Array.init 32 byte)
           Samples.npy ">i2" "True" "(3, 2)" (Array.init 12 byte)
           Samples.npy "<f4" "False" "(2,)" (Array.init 8 byte) |]

    let edit (random: Random) (bytes: byte[]) =
        let words = "( ) , ' True f8 u1 O > L".Split ' '

        if random.Next 3 = 0 && bytes.Length > 0 then
            editBinary random bytes
        else
            editText words random bytes

    fuzz "NPY arrays" 400 (fun random folder ->
        let path = mutant edit samples "a.npy" random folder

        fun () ->
            let points = PointFile.Read path
            areFinite points[0].Length points)

let private meshWords = [| "\nv "; "\nf "; "\nf 1 2 3\n"; " "; "/"; "-"; "\\\n"; "#"; "1 "; "\n" |]

let private meshes =
    fuzz "OBJ files" 400 (fun random folder ->
        let path = mutant (editText meshWords) [| utf8 Samples.box |] "a.obj" random folder

        fun () ->
            let struct (vertices, faces) = ObjFile.Read path
            Expect.all (Array.concat faces) (fun corner -> corner >= 0 && corner < vertices.Length) "corners")

let private solids =
    fuzz "OBJ files, filled" 15 (fun random folder ->
        let path = mutant (editText meshWords) [| utf8 Samples.box |] "a.obj" random folder
        fun () -> Expect.equal (Distribution.Mesh(path, 0.0)).Dimension 3 "the dimension")

/// The checksums are made to fit, or they would stop every mutation before the decoder.
let private runs =
    let fixtures = Path.Combine(__SOURCE_DIRECTORY__, "..", "Storage", "Fixtures")

    let rec leaves (node: JsonNode) : JsonNode list =
        match node with
        | :? JsonObject as entries -> entries |> Seq.collect (_.Value >> leaves) |> List.ofSeq
        | :? JsonArray as items -> items |> Seq.collect leaves |> List.ofSeq
        | null -> []
        | leaf -> [ leaf ]

    let values = """0 1 2 3 7 -1 0.5 1e300 40000000 2147483647 null true "" "x" [] {} [0]""".Split ' '

    fuzz "run folders" 200 (fun random folder ->
        let source = Directory.GetFiles(fixtures, "run.json", SearchOption.AllDirectories) |> Array.sort |> pick random
        let manifest = Manifest.Parse(File.ReadAllBytes source)
        let run = JsonNode.Parse(manifest.Run.GetRawText()).AsObject()
        let original = File.ReadAllBytes(Path.Combine(Path.GetDirectoryName source, manifest.DataName))
        let data = if random.Next 2 = 0 then mutate editBinary random original else original

        if obj.ReferenceEquals(data, original) then
            let leaf = pick random (Array.ofList (leaves run))
            leaf.ReplaceWith(JsonNode.Parse(pick random values))

        File.WriteAllBytes(Path.Combine(folder, manifest.DataName), data)
        File.WriteAllBytes(Path.Combine(folder, Manifest.FileName), Manifest.Compose(run, manifest.DataName, data))
        fun () -> (Pipeline.load folder).ToSolution() |> ignore)

let private control =
    test "a crash and a large allocation are noticed, and a refusal is not" {
        Expect.isSome (faultOf MostBytes (fun () -> ignore (Array.empty<int>[0]))) "a crash"
        Expect.isSome (faultOf 1_000_000L (fun () -> GC.KeepAlive(Array.zeroCreate<byte> 9_000_000))) "memory"
        Expect.isNone (faultOf MostBytes (fun () -> raise (InputException "No."))) "a refusal"
    }

[<Tests>]
let tests = testList "fuzzing" [ control; formulas; tables; pairs; arrays; meshes; solids; runs ]
