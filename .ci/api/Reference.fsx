// Writes the API reference, FOLDER/NAME.md for each library, from the compiled assemblies and their doc comments.
// Usage, from the repository's root after a release build: dotnet fsi .ci/api/Reference.fsx FOLDER NAME...
#load "Signatures.fsx"

open System
open System.IO
open System.Reflection
open System.Text.RegularExpressions
open System.Xml.Linq
open Signatures

/// The name of a type as it stands in the key of a doc comment.
let rec keyOfType (kind: Type) : string =
    if kind.IsGenericParameter then
        (if kind.IsGenericMethodParameter then "``" else "`") + string kind.GenericParameterPosition
    elif kind.HasElementType then
        keyOfType (kind.GetElementType()) + (if kind.IsArray then "[]" else "@")
    elif kind.IsConstructedGenericType then
        let arguments = kind.GenericTypeArguments |> Array.map keyOfType |> String.concat ","
        keyOfType(kind.GetGenericTypeDefinition()).Split('`').[0] + "{" + arguments + "}"
    else
        kind.FullName.Replace('+', '.')

/// The keys under which a member's doc comment may stand. F# files a union case as a type.
let keysOf (item: MemberInfo) : string list =
    let owner = keyOfType item.DeclaringType

    let listed (parameters: ParameterInfo[]) =
        let kinds = parameters |> Array.map (_.ParameterType >> keyOfType) |> String.concat ","
        if parameters.Length = 0 then "" else $"({kinds})"

    match item with
    | :? ConstructorInfo as constructor -> [ $"M:{owner}.#ctor{listed (constructor.GetParameters())}" ]
    | :? MethodInfo as method ->
        let arity = if method.IsGenericMethod then $"``{method.GetGenericArguments().Length}" else ""
        let key = $"M:{owner}.{method.Name}{arity}{listed (method.GetParameters())}"

        // The comment of an inline function stands under its twin, which takes the constraints as further arguments.
        let twins =
            method.DeclaringType.GetMethods()
            |> Seq.filter (fun twin -> twin.Name = method.Name + "$W")
            |> Seq.map (fun twin -> $"M:{owner}.{method.Name}{arity}{listed (twin.GetParameters())}")

        [ key
          yield! twins
          $"{key}~{keyOfType method.ReturnType}"
          $"""T:{owner}.{Regex.Replace(method.Name, "^New", "")}""" ]
    | :? PropertyInfo as property ->
        [ $"P:{owner}.{property.Name}{listed (property.GetIndexParameters())}"
          $"F:{owner}.{property.Name}"
          $"T:{owner}.{property.Name}" ]
    | _ -> [ $"F:{owner}.{item.Name}" ]

let attribute (name: string) (element: XElement) =
    element.Attribute(XName.Get name) |> Option.ofObj |> Option.map _.Value

/// The last word of a reference, such as Sample in "M:Scvm.ILaw.Sample(System.Int32)".
let shortName (reference: string) : string =
    let withoutArguments = reference.Split('(', '`') |> Array.head
    withoutArguments.Split('.', ':') |> Array.last

/// A doc comment's text as one line of Markdown.
let prose (element: XElement) : string =
    let piece (node: XNode) =
        match node with
        | :? XElement as inner ->
            match [ "cref"; "name"; "langword" ] |> List.tryPick (fun name -> attribute name inner) with
            | Some reference -> $"`{shortName reference}`"
            | None -> $"`{inner.Value}`"
        | :? XText as text -> text.Value
        | _ -> ""

    let text = element.Nodes() |> Seq.map piece |> String.concat ""
    Regex.Replace(text, @"\s+", " ").Trim()

/// The summary, and then a line for each parameter and exception.
let describe (comment: XElement) : string list =
    [ for part in comment.Elements() do
          match part.Name.LocalName, attribute "name" part, attribute "cref" part with
          | ("inheritdoc" | "example"), _, _ -> ()
          | "param", Some name, _ -> $"`{name}`: {prose part}"
          | "exception", _, Some name -> $"Throws `{Array.last (name.Split '.')}`: {prose part}"
          | "returns", _, _ -> $"Returns: {prose part}"
          | _ -> prose part ]

let indentOf (line: string) : int = line.Length - line.TrimStart().Length

/// The lines of some code, without the blank lines around it and the indentation that all its lines share.
let codeLines (code: string) : string list =
    let lines = [ for line in code.TrimEnd().Split '\n' -> line.TrimEnd() ] |> List.skipWhile String.IsNullOrEmpty
    let indents = lines |> List.filter (String.IsNullOrEmpty >> not) |> List.map indentOf
    let shared = List.fold min Int32.MaxValue indents
    [ for line in lines -> line.Substring(min shared line.Length) ]

/// The lines of each example of a doc comment.
let examples (comment: XElement) : string list list =
    [ for example in comment.Elements(XName.Get "example") -> codeLines example.Value ]

/// An example as the lines of a table's cell. A cell cannot hold a fenced block, so each line is a span of code, and
/// its indentation stands before the span.
let exampleInCell (lines: string list) : string list =
    let span (line: string) = String.replicate (indentOf line) "&nbsp;" + $"`{line.TrimStart()}`"
    "Example:" :: (lines |> List.filter (String.IsNullOrEmpty >> not) |> List.map span)

/// The folder of the library in which a type is declared, which is its subject.
let subjects (library: string) : Map<string, string> =
    let declaration = Regex @"(?m)^public (?:\w+ )*(?:class|record|struct|enum|interface) (\w+)"

    Map
        [ for folder in Directory.GetDirectories library do
              for file in Directory.GetFiles(folder, "*.cs", SearchOption.AllDirectories) do
                  for found in declaration.Matches(File.ReadAllText file) do
                      found.Groups[1].Value, Path.GetFileName folder ]

/// A member that has no comment of its own inherits that of the interface which declares it.
let inheritedKeys (item: MemberInfo) : string list =
    item.DeclaringType.GetInterfaces() |> Seq.collect _.GetMember(item.Name) |> Seq.collect keysOf |> List.ofSeq

let section (isFSharp: bool) (comments: Map<string, XElement>) (kind: Type) : string list =
    // Of the comments under these keys, the first that has some text counts.
    let commentOf keys = keys |> List.choose comments.TryFind |> List.tryFind (describe >> List.isEmpty >> not)
    let cell (text: string) = text.Replace("|", "\\|")

    let row (item: MemberInfo) =
        let signature = if isFSharp then FSharp.signature item else CSharp.signature item

        let lines =
            match commentOf (keysOf item @ inheritedKeys item) with
            | Some comment -> describe comment @ List.collect exampleInCell (examples comment)
            | None -> []

        let description = String.concat "<br>" lines
        $"| `{cell signature}` | {cell description} |"

    let rows = List.map row (visibleMembers kind)
    let own = commentOf [ "T:" + keyOfType kind ] |> Option.toList

    // A record documents its properties as the parameters of the type, so they would stand twice.
    let summary = List.collect describe own |> List.truncate 1
    let fence = if isFSharp then "```fsharp" else "```csharp"

    [ $"### {title kind}"
      ""
      String.concat " " ($"*{role isFSharp kind}.*" :: summary)
      ""
      for example in List.collect examples own do
          yield! [ fence; yield! example; "```"; "" ]
      if not rows.IsEmpty then
          yield! [ "| Member | Description |"; "| --- | --- |"; yield! rows; "" ] ]

let page (library: string) : string list =
    let assembly = load library
    let isFSharp = File.Exists $"{library}/{library}.fsproj"
    let document = XDocument.Load(Path.ChangeExtension(assembly.Location, "xml"))
    let members = document.Descendants(XName.Get "member")
    let comments = Map [ for comment in members -> (attribute "name" comment).Value, comment ]
    let subjects = subjects library
    let subjectOf (kind: Type) = subjects.TryFind kind.Name |> Option.defaultValue "General"
    let groups = visibleTypes assembly |> List.sortBy title |> List.groupBy subjectOf |> List.sortBy fst
    let anchor (kind: Type) = Regex.Replace((title kind).ToLowerInvariant(), "[^a-z0-9 ]", "").Replace(' ', '-')
    let links kinds = kinds |> List.map (fun kind -> $"[{title kind}](#{anchor kind})") |> String.concat ", "

    [ $"# {library}"
      ""
      assembly.GetCustomAttribute<AssemblyDescriptionAttribute>().Description
      "[The library](../library.md) shows how the parts fit together."
      "`.ci/api/reference` writes this page from the doc comments."
      ""
      for subject, kinds in groups do
          if groups.Length > 1 then $"- **{subject}:** {links kinds}" else links kinds
      ""
      for subject, kinds in groups do
          yield! [ (if groups.Length > 1 then $"## {subject}" else "## Types and modules"); "" ]
          yield! List.collect (section isFSharp comments) kinds ]

let folder = Directory.CreateDirectory(fsi.CommandLineArgs[1]).FullName

for library in fsi.CommandLineArgs[2..] do
    File.WriteAllText(Path.Combine(folder, library + ".md"), (String.concat "\n" (page library)).TrimEnd() + "\n")
