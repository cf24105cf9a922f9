// Writes the public API of the F# libraries whose names are given, as compiled, to FOLDER/NAME/PublicAPI.txt.
// Usage, from the repository's root after a release build: dotnet fsi .ci/api/List.fsx FOLDER NAME...
open System
open System.IO
open System.Reflection
open System.Runtime.CompilerServices
open System.Runtime.Loader

let rec nameOf (kind: Type) : string =
    if kind.IsGenericParameter then
        "'" + kind.Name
    elif kind.HasElementType then
        nameOf (kind.GetElementType()) + (if kind.IsArray then "[]" else "&")
    else
        let owner = if kind.IsNested then nameOf kind.DeclaringType + "." else ""
        let arguments = kind.GetGenericArguments() |> Array.map nameOf |> String.concat ", "
        owner + kind.Name.Split('`').[0] + (if kind.IsGenericType then $"<{arguments}>" else "")

let has (attribute: Type) (item: MemberInfo) =
    item.CustomAttributes |> Seq.tryFind (fun data -> data.AttributeType.FullName = attribute.FullName)

/// In their curried groups, since regrouping them breaks callers too.
let parameters (method: MethodBase) =
    let all = [ for parameter in method.GetParameters() -> $"{parameter.Name}: {nameOf parameter.ParameterType}" ]

    let counts =
        match has typeof<CompilationArgumentCountsAttribute> method with
        | Some data ->
            let arguments = unbox<CustomAttributeTypedArgument seq> data.ConstructorArguments[0].Value
            [ for argument in arguments -> unbox<int> argument.Value ]
        | None -> [ all.Length ]

    let takeGroup (rest: string list) (count: int) =
        let group, later = List.splitAt count rest
        "(" + String.concat ", " group + ")", later

    let groups, _ = List.mapFold takeGroup all counts
    String.concat " " groups

let describe (item: MemberInfo) : string option =
    match item with
    | :? ConstructorInfo as constructor -> Some $"new {parameters constructor}"
    | :? PropertyInfo as property ->
        let setter = if property.CanWrite then " with set" else ""
        Some $"{property.Name}: {nameOf property.PropertyType}{setter}"
    | :? FieldInfo as field -> Some $"{field.Name}: {nameOf field.FieldType}"
    | :? MethodInfo as method when method.Name.StartsWith "get_" || method.Name.StartsWith "set_" -> None
    // The compiler adds these for equality, for union cases and for inlined constraints.
    | :? MethodInfo as method when method.Name.EndsWith "$W" -> None
    | :? MethodInfo as method when (has typeof<CompilerGeneratedAttribute> method).IsSome -> None
    | :? MethodInfo as method -> Some $"{method.Name} {parameters method}: {nameOf method.ReturnType}"
    | _ -> None

let listing (library: string) =
    let path = Path.GetFullPath $"{library}/bin/Release/net10.0/{library}.dll"
    let context = AssemblyLoadContext library

    context.add_Resolving (fun _ name ->
        context.LoadFromAssemblyPath(Path.Combine(Path.GetDirectoryName path, name.Name + ".dll")))

    let own = BindingFlags.Public ||| BindingFlags.Instance ||| BindingFlags.Static ||| BindingFlags.DeclaredOnly

    [ for kind in context.LoadFromAssemblyPath(path).GetExportedTypes() do
          let isGenerated = kind.FullName.IndexOfAny [| '@'; '<' |] >= 0 || kind.Name = "Tags"

          if not isGenerated then
              let name = $"{kind.Namespace}.{nameOf kind}"
              name
              yield! kind.GetInterfaces() |> Seq.map (fun contract -> $"{name} is {nameOf contract}")
              yield! kind.GetMembers own |> Seq.choose describe |> Seq.map (fun line -> $"{name}.{line}") ]
    |> List.sort

let folder = fsi.CommandLineArgs[1]

for library in fsi.CommandLineArgs[2..] do
    let target = Directory.CreateDirectory(Path.Combine(folder, library))
    File.WriteAllText(Path.Combine(target.FullName, "PublicAPI.txt"), String.concat "\n" (listing library) + "\n")
