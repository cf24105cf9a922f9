/// The core's folders use each other in one direction only, judged from its compiled code.
module Scvm.PropertyTests.LayerTests

open System.IO
open System.Text.RegularExpressions
open Expecto
open Mono.Cecil
open Scvm

/// Each folder may use itself and those before it. A line is one layer of docs/architecture.md.
let private order =
    [ [ "."; "Vectors"; "Differentiation"; "Execution"; "Randomness"; "Integration"; "Optimisation" ]
      [ "Space"; "Formulas"; "Files"; "Distributions"; "Transport"; "Equations" ]
      [ "Frames"; "Flows"; "Networks"; "Simulation"; "Fitting"; "Grids" ]
      [ "Solutions" ]
      [ "Training"; "Checking"; "Stationary"; "Choice" ]
      [ "Exact"; "Metrics"; "Storage" ] ]
    |> List.concat

let private root = Path.GetFullPath(Path.Combine(__SOURCE_DIRECTORY__, "..", "..", "Scvm.Core"))

let private declaration =
    Regex(
        @"^(?:public|internal)[a-z ]* (?:class|struct|record|enum|interface|delegate \S+) ([A-Z]\w*)",
        RegexOptions.Multiline
    )

/// The folder of each top-level type.
let private folders =
    lazy
        (Map
            [ for path in Directory.EnumerateFiles(root, "*.cs", SearchOption.AllDirectories) do
                  let relative = Path.GetRelativePath(root, Path.GetDirectoryName path)
                  let folder = relative.Split(Path.DirectorySeparatorChar).[0]

                  if folder <> "obj" && folder <> "bin" then
                      for found in declaration.Matches(File.ReadAllText path) -> found.Groups[1].Value, folder ])

/// The top-level types of the core that a reference names, also as its generic arguments.
let rec private named (reference: obj) : string list =
    match reference with
    | :? GenericParameter -> []
    | :? GenericInstanceType as generic -> named generic.ElementType @ allNamed generic.GenericArguments
    | :? TypeSpecification as derived -> named derived.ElementType
    | :? TypeReference as kind when kind.IsNested -> named kind.DeclaringType
    | :? TypeReference as kind -> if kind.Namespace = "Scvm" then [ kind.Name.Split('`').[0] ] else []
    | :? GenericInstanceMethod as generic -> named generic.ElementMethod @ allNamed generic.GenericArguments
    | :? MemberReference as part -> named part.DeclaringType
    | _ -> []

and private allNamed (references: TypeReference seq) = references |> Seq.collect named |> List.ofSeq

/// All that a type mentions in its own declaration, its fields, its signatures and its code.
let private mentions (kind: TypeDefinition) : obj seq =
    seq {
        yield kind.BaseType
        yield! kind.Interfaces |> Seq.map (fun implemented -> box implemented.InterfaceType)
        yield! kind.Fields |> Seq.map (fun field -> box field.FieldType)

        for method in kind.Methods do
            yield method.ReturnType
            yield! method.Parameters |> Seq.map (fun parameter -> box parameter.ParameterType)

            if method.HasBody then
                yield! method.Body.Instructions |> Seq.map _.Operand
    }

/// Each pair of a type and one that it uses.
let private uses =
    lazy
        (use core = ModuleDefinition.ReadModule typeof<Expr>.Assembly.Location

         set
             [ for kind in core.GetTypes() do
                   yield! List.allPairs (named kind) (mentions kind |> Seq.collect named |> List.ofSeq) ])

/// The uses that point to a later folder.
let private backwards (order: string list) =
    let place name = List.findIndex ((=) folders.Value[name]) order

    [ for user, used in uses.Value do
          if place user < place used then
              $"{folders.Value[user]}/{user} uses {folders.Value[used]}/{used}" ]

[<Tests>]
let tests =
    testList
        "layers"
        [ test "every folder has its place" { Expect.isEmpty (set folders.Value.Values - set order) "folders to place" }

          test "no folder uses a later one" {
              Expect.equal (String.concat "\n" (backwards order)) "" "uses that point backwards"
              Expect.contains (backwards (List.rev order)) "Training/Matcher uses Execution/Kernel" "when reversed"
          } ]
