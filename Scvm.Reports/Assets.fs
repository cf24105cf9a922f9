namespace Scvm.Reports

open System
open System.Reflection

module internal Assets =
    /// A file that is embedded in this assembly.
    let stream (name: string) = Assembly.GetExecutingAssembly().GetManifestResourceStream name

    let text (name: string) =
        use reader = new IO.StreamReader(stream name)
        reader.ReadToEnd()
