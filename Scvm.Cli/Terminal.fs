namespace Scvm.Cli

open System.IO
open System.Threading

/// Carries Ctrl-C to work that has something to save or to tidy first.
type internal Interruption() =
    let source = new CancellationTokenSource()
    let mutable isWatched = false

    /// Asks the work to stop. It gives false if no work watches the token, or if this is not the first request.
    /// The caller then ends the process.
    member _.Request() : bool =
        let isFirst = not source.IsCancellationRequested
        source.Cancel()
        isFirst && Volatile.Read &isWatched

    /// Runs work that watches the token.
    member _.Heed(work: CancellationToken -> 'T) : 'T =
        Volatile.Write(&isWatched, true)

        let result =
            try
                work source.Token
            finally
                Volatile.Write(&isWatched, false)

        source.Token.ThrowIfCancellationRequested()
        result

/// All that a command knows of the process around it.
type internal Terminal =
    {
        /// For results.
        Out: TextWriter
        /// For progress, warnings and errors.
        Error: TextWriter
        /// Whether a person watches `Error` on a screen that can be redrawn.
        IsInteractive: bool
        Interruption: Interruption
    }

    /// Writes a line of progress or advice. Losing one is no reason to lose the work.
    member this.Tell(line: string) : unit =
        try
            this.Error.WriteLine line
        with :? IOException ->
            ()

    member this.Warn(text: string) : unit = this.Tell("Warning: " + text)

    /// Whether the failure is EPIPE: the reader of the output has all that it wants.
    static member IsClosedPipe(failure: exn) : bool = failure :? IOException && failure.HResult = 32

    /// Writes lines of a summary. The work goes on if nobody reads them.
    member this.Print(lines: string seq) : unit =
        try
            lines |> Seq.iter this.Out.WriteLine
            this.Out.Flush()
        with failure when Terminal.IsClosedPipe failure ->
            ()
