/// A headless Chromium, driven through its DevTools protocol.
module Browser

open System
open System.Diagnostics
open System.IO
open System.Net.WebSockets
open System.Text.Json
open System.Text.Json.Nodes
open System.Threading

let private patience = TimeSpan.FromSeconds 60.0

let private launch (profile: string) =
    let flags =
        [ "--headless"
          "--disable-gpu"
          "--disable-quic"
          "--no-first-run"
          "--disable-background-networking"
          "--disable-component-update"
          "--disable-sync"
          // Only what is inside the window can be photographed.
          "--window-size=1000,1800"
          "--remote-debugging-port=0"
          $"--user-data-dir={profile}"
          // Chromium refuses to run as root with its sandbox.
          if Environment.IsPrivilegedProcess then
              "--no-sandbox"
          "about:blank" ]

    let program = Environment.GetEnvironmentVariable "CHROMIUM" |> Option.ofObj |> Option.defaultValue "chromium"
    let chromium = Process.Start(ProcessStartInfo(program, flags, RedirectStandardError = true))
    let address = Tasks.TaskCompletionSource<Uri>()

    chromium.ErrorDataReceived.Add(fun line ->
        match line.Data with
        | null -> address.TrySetException(Exception "Chromium ended before it was ready.") |> ignore
        | text when text.StartsWith "DevTools listening on " -> address.SetResult(Uri(Array.last (text.Split ' ')))
        | _ -> ())

    chromium.BeginErrorReadLine()
    chromium, address.Task

type Browser(profile: string) =
    let chromium, address = launch profile
    let socket = new ClientWebSocket()
    let events = ResizeArray<JsonNode>()
    let mutable lastId = 0
    let mutable session = None

    let receive () =
        use message = new MemoryStream()
        use deadline = new CancellationTokenSource(patience)
        let buffer = Array.zeroCreate<byte> 65536
        let mutable isWhole = false

        while not isWhole do
            let part = socket.ReceiveAsync(ArraySegment buffer, deadline.Token).Result
            message.Write(buffer, 0, part.Count)
            isWhole <- part.EndOfMessage

        JsonNode.Parse(ReadOnlySpan(message.ToArray()))

    let rec reply (id: int) =
        let message = receive ()

        if string message["id"] <> string id then
            events.Add message
            reply id
        elif isNull message["error"] then
            message["result"]
        else
            failwith $"""Chromium refused a command: {message["error"]}"""

    let call (name: string) (parameters: obj) =
        lastId <- lastId + 1
        let command = JsonSerializer.SerializeToNode {| id = lastId; method = name; ``params`` = parameters |}
        session |> Option.iter (fun (id: string) -> command["sessionId"] <- JsonValue.Create id)
        let bytes = ArraySegment(JsonSerializer.SerializeToUtf8Bytes command)
        socket.SendAsync(bytes, WebSocketMessageType.Text, true, CancellationToken.None).Wait()
        reply lastId

    do
        socket.Options.Proxy <- null
        socket.ConnectAsync(address.WaitAsync(patience).Result, CancellationToken.None).Wait()
        let target = call "Target.createTarget" {| url = "about:blank" |}
        let attached = call "Target.attachToTarget" {| targetId = string target["targetId"]; flatten = true |}
        session <- Some(string attached["sessionId"])

        for domain in [ "Page"; "Runtime"; "Log"; "Network" ] do
            call $"{domain}.enable" (obj ()) |> ignore

    member _.Call(name: string, parameters: obj) = call name parameters

    /// The parameters of each event of this kind since the page was opened.
    member _.Events(name: string) =
        [ for event in events do
              if string event["method"] = name then
                  event["params"] ]

    member browser.Open(path: string) =
        events.Clear()
        call "Page.navigate" {| url = Uri(path).AbsoluteUri |} |> ignore

        while browser.Events("Page.loadEventFired").IsEmpty do
            events.Add(receive ())

    /// The value of a JavaScript expression, as text. A promise is awaited.
    member _.Evaluate(code: string) =
        let outcome = call "Runtime.evaluate" {| expression = code; awaitPromise = true; returnByValue = true |}

        match outcome["exceptionDetails"] with
        | null -> string (outcome["result"]["value"])
        | details -> failwith $"The expression {code} failed: {details}"

    interface IDisposable with
        member _.Dispose() =
            socket.Dispose()
            chromium.Kill(entireProcessTree = true)
            chromium.WaitForExit()
