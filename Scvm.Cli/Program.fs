module internal Scvm.Cli.Program

open System
open System.IO
open System.Runtime.InteropServices
open System.Text
open Microsoft.Win32.SafeHandles

/// The console's own stream hides a closed pipe, so that `scvm sample ... | head` would compute to the end.
let private standardOutput () : Stream =
    if OperatingSystem.IsWindows() || not Console.IsOutputRedirected then
        Console.OpenStandardOutput()
    else
        // File descriptor 1 is the standard output. Only a pipe cannot seek.
        match new FileStream(new SafeFileHandle(1n, ownsHandle = false), FileAccess.Write, bufferSize = 0) with
        | file when file.CanSeek -> Console.OpenStandardOutput()
        | pipe -> pipe

/// The commands that are so quick that compiling is most of their time.
let private quickQueries = [ "sample"; "paths"; "density"; "velocity"; "score"; "moments" ]

let private warmUpIfUseful (words: string list) =
    match words with
    | command :: folder :: _ when List.contains command quickQueries ->
        if Environment.ProcessorCount > 1 && Directory.Exists folder then
            SavedRun.warmUp folder
    | _ -> ()

[<EntryPoint>]
let main arguments =
    warmUpIfUseful (List.ofArray arguments)

    let encoding = UTF8Encoding false

    let terminal =
        { Out = new StreamWriter(standardOutput (), encoding, 1 <<< 14, NewLine = "\n")
          Error = new StreamWriter(Console.OpenStandardError(), encoding, AutoFlush = true)
          IsInteractive = not Console.IsErrorRedirected && Environment.GetEnvironmentVariable "TERM" <> "dumb"
          Interruption = Interruption() }

    if OperatingSystem.IsWindows() then
        Console.OutputEncoding <- encoding

    let interrupt (context: PosixSignalContext) =
        context.Cancel <- true

        if not (terminal.Interruption.Request()) then
            exit Exit.Interrupted

    use _onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, interrupt)
    use _onTerminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, interrupt)
    CommandLine.execute terminal (List.ofArray arguments)
