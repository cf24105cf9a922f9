/// The public types and members of a compiled library, written as its own language would declare them.
module Signatures

open System
open System.IO
open System.Reflection
open System.Runtime.CompilerServices
open System.Runtime.Loader
open Microsoft.FSharp.Reflection

let load (library: string) : Assembly =
    let path = Path.GetFullPath $"{library}/bin/Release/net10.0/{library}.dll"
    let context = AssemblyLoadContext library

    // A C# library's build folder lacks its packages, and the tool's has them.
    let find (name: AssemblyName) =
        [ Path.GetDirectoryName path; Path.GetFullPath "Scvm.Cli/bin/Release/net10.0" ]
        |> List.map (fun folder -> Path.Combine(folder, name.Name + ".dll"))
        |> List.tryFind File.Exists

    context.add_Resolving (fun _ name -> find name |> Option.map context.LoadFromAssemblyPath |> Option.toObj)
    context.LoadFromAssemblyPath path

let private has<'T> (item: MemberInfo) = item.IsDefined(typeof<'T>, false)
let private plainName (kind: Type) = kind.Name.Split('`').[0]
let private commas (texts: string seq) = String.concat ", " texts

/// A type's heading. F# adds "Module" to the name of a module that shares its name with a type.
let rec title (kind: Type) : string =
    let name = plainName kind

    let own =
        if FSharpType.IsModule kind && name.EndsWith "Module" then
            name[.. name.Length - 7] + " module"
        else
            name

    if kind.IsNested then
        $"""{(title kind.DeclaringType).Replace(" module", "")}.{own}"""
    else
        own

/// What kind of type this is, and which of the library's types it derives from.
let role (isFSharp: bool) (kind: Type) : string =
    let isOurs (parent: Type) = not (isNull parent) && parent.IsVisible && parent.Namespace.StartsWith "Scvm"
    let parents = [ kind.BaseType; yield! kind.GetInterfaces() ] |> List.filter isOurs

    let name =
        match kind with
        | _ when isFSharp && FSharpType.IsModule kind -> "Module"
        | _ when isFSharp && FSharpType.IsUnion kind -> "Union"
        | _ when isFSharp && FSharpType.IsRecord kind -> "Record"
        | _ when kind.IsEnum -> "Enum"
        | _ when kind.IsInterface -> "Interface"
        | _ when kind.IsValueType -> "Struct"
        | _ when kind.IsAbstract && kind.IsSealed -> "Static class"
        | _ -> "Class"

    if parents.IsEmpty then
        name
    else
        $"{name}, a kind of {commas (List.map plainName parents)}"

let visibleTypes (assembly: Assembly) : Type list =
    let isCase (kind: Type) = kind.IsNested && FSharpType.IsUnion kind.DeclaringType

    assembly.GetExportedTypes()
    |> List.ofArray
    |> List.filter (fun kind -> kind.FullName.IndexOfAny [| '@'; '<' |] < 0 && not (isCase kind))
    |> List.filter (has<ComponentModel.EditorBrowsableAttribute> >> not)

/// The members that the source declares, and the cases of a union, in its order.
let visibleMembers (kind: Type) : MemberInfo list =
    let routine = set [ "Equals"; "GetHashCode"; "ToString"; "CompareTo"; "Deconstruct"; "value__"; "Tag" ]

    let isVisible (item: MemberInfo) =
        match item with
        | _ when routine.Contains item.Name || item.Name.Contains '$' -> false
        | :? Type -> false
        | :? MethodInfo as method when method.Name.StartsWith "get_" || method.Name.StartsWith "set_" -> false
        | :? MethodInfo when FSharpType.IsUnion kind && item.Name.StartsWith "New" -> true
        | :? MethodInfo -> not (has<CompilerGeneratedAttribute> item)
        | :? PropertyInfo when FSharpType.IsUnion kind ->
            not (item.Name.StartsWith "Is" && has<CompilerGeneratedAttribute> item)
        | :? ConstructorInfo -> not (FSharpType.IsRecord kind)
        | _ -> true

    kind.GetMembers(BindingFlags.Public ||| BindingFlags.Instance ||| BindingFlags.Static ||| BindingFlags.DeclaredOnly)
    |> List.ofArray
    |> List.filter isVisible
    |> List.sortBy (fun item -> not (item :? ConstructorInfo), item :? MethodInfo, item.MetadataToken)

let private operators =
    Map
        [ "op_Addition", "+"
          "op_Subtraction", "-"
          "op_UnaryNegation", "-"
          "op_Multiply", "*"
          "op_Division", "/"
          "op_Equality", "=="
          "op_Inequality", "!=" ]

let private keywords = Map [ "Boolean", "bool"; "Int32", "int"; "String", "string"; "Byte", "byte" ]

module CSharp =
    let private own = Map [ "Double", "double"; "Int64", "long"; "UInt64", "ulong"; "Void", "void"; "Object", "object" ]

    let rec private nameOf (kind: Type) : string =
        let arguments = kind.GetGenericArguments() |> Array.map nameOf

        match plainName kind with
        | _ when kind.IsArray -> nameOf (kind.GetElementType()) + "[]"
        | _ when kind.IsByRef -> nameOf (kind.GetElementType())
        | "Nullable" -> arguments[0] + "?"
        | "ValueTuple" -> $"({commas arguments})"
        | name when arguments.Length > 0 -> $"{name}<{commas arguments}>"
        | name -> own.TryFind name |> Option.orElse (keywords.TryFind name) |> Option.defaultValue name

    let private annotated (info: NullabilityInfo) =
        let mayBeNull = info.ReadState = NullabilityState.Nullable && not info.Type.IsValueType
        nameOf info.Type + (if mayBeNull then "?" else "")

    let private parameter (given: ParameterInfo) =
        let isParams = given.IsDefined(typeof<ParamArrayAttribute>) || given.IsDefined typeof<ParamCollectionAttribute>

        let fallback =
            match given.DefaultValue with
            | _ when not given.HasDefaultValue -> ""
            | null when given.ParameterType.IsValueType && plainName given.ParameterType <> "Nullable" -> " = default"
            | null -> " = null"
            | :? string as text -> $" = \"{text}\""
            | :? bool as flag -> if flag then " = true" else " = false"
            | value -> " = " + string value

        let prefix =
            if isParams then "params "
            elif given.IsOut then "out "
            else ""

        $"{prefix}{annotated (NullabilityInfoContext().Create given)} {given.Name}{fallback}"

    let signature (item: MemberInfo) : string =
        let listed (parameters: ParameterInfo[]) = commas (Array.map parameter parameters)
        let prefix isStatic = if isStatic then "static " else ""

        match item with
        | :? ConstructorInfo as constructor ->
            $"new {plainName item.DeclaringType}({listed (constructor.GetParameters())})"
        | :? MethodInfo as method ->
            let result = annotated (NullabilityInfoContext().Create method.ReturnParameter)

            match operators.TryFind method.Name with
            | Some symbol -> $"{result} operator {symbol}({listed (method.GetParameters())})"
            | None when method.Name = "op_Implicit" -> $"implicit operator {result}({listed (method.GetParameters())})"
            | None -> $"{prefix method.IsStatic}{result} {method.Name}({listed (method.GetParameters())})"
        | :? PropertyInfo as property ->
            let indices = property.GetIndexParameters()
            let name = if indices.Length = 0 then property.Name else $"this[{listed indices}]"
            $"{prefix property.GetMethod.IsStatic}{annotated (NullabilityInfoContext().Create property)} {name}"
        | :? FieldInfo as field when not field.DeclaringType.IsEnum ->
            $"{prefix field.IsStatic}{nameOf field.FieldType} {field.Name}"
        | _ -> item.Name

module FSharp =
    let private own = Map [ "Double", "float"; "Int64", "int64"; "Void", "unit"; "Unit", "unit"; "Object", "obj" ]
    let private postfix = Map [ "FSharpList", "list"; "FSharpOption", "option"; "IEnumerable", "seq" ]

    let rec private nameOf (kind: Type) : string =
        let arguments = kind.GetGenericArguments()

        match plainName kind with
        | name when kind.IsGenericParameter -> "'" + name
        | _ when kind.IsArray -> tight (kind.GetElementType()) + "[]"
        | "FSharpFunc" -> $"{tight arguments[0]} -> {nameOf arguments[1]}"
        | "Tuple" -> arguments |> Array.map tight |> String.concat " * "
        | name when postfix.ContainsKey name -> $"{tight arguments[0]} {postfix[name]}"
        | name when arguments.Length > 0 -> $"""{name.Replace("FSharp", "")}<{commas (Array.map nameOf arguments)}>"""
        | name -> own.TryFind name |> Option.orElse (keywords.TryFind name) |> Option.defaultValue name

    /// A type's name, in brackets if it is a function or a tuple.
    and private tight (kind: Type) : string =
        if List.contains (plainName kind) [ "FSharpFunc"; "Tuple" ] then
            $"({nameOf kind})"
        else
            nameOf kind

    /// The parameters in their curried groups.
    let private parameters (method: MethodBase) =
        let all = [ for parameter in method.GetParameters() -> $"{parameter.Name}: {nameOf parameter.ParameterType}" ]

        let counts =
            match method.GetCustomAttribute<CompilationArgumentCountsAttribute>() |> box with
            | :? CompilationArgumentCountsAttribute as curried -> List.ofSeq curried.Counts
            | _ -> [ all.Length ]

        let takeGroup (rest: string list) (count: int) = $"({commas (List.truncate count rest)})", rest[count..]
        let groups, _ = List.mapFold takeGroup all counts
        String.concat " " groups

    let signature (item: MemberInfo) : string =
        let isCase = FSharpType.IsUnion item.DeclaringType

        match item with
        | :? MethodInfo as method when isCase && method.Name.StartsWith "New" ->
            $"{method.Name[3..]} {parameters method}"
        | :? MethodInfo as method ->
            let name =
                match operators.TryFind method.Name with
                | Some symbol -> $"( {symbol} )"
                | None -> method.Name

            $"{name} {parameters method} : {nameOf method.ReturnType}"
        | :? ConstructorInfo as constructor -> $"new {parameters constructor}"
        | :? PropertyInfo as property when not (isCase && property.GetMethod.IsStatic) ->
            $"{property.Name} : {nameOf property.PropertyType}"
        | _ -> item.Name
