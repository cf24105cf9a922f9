/// Keeps the processes of a run together, so that all start from one state and a failure of any ends them all.
module internal Scvm.Cli.Cluster

open System
open System.Security.Cryptography
open System.Text
open Scvm

/// Every process's number, in the order of the ranks. Each adds its own to an array that is zero elsewhere.
let private allGather (team: Team) (own: float) =
    let values = Array.zeroCreate team.Size
    values[team.Rank] <- own
    team.Sum.Invoke(values, values.Length)
    values

/// The text that one process gives while all others give an empty one.
let private broadcast (team: Team) (text: string) =
    let length = allGather team (float text.Length) |> Array.sum |> int
    let letters = Array.zeroCreate length
    text |> Seq.iteri (fun i letter -> letters[i] <- float letter)
    team.Sum.Invoke(letters, letters.Length)
    String(Array.map char letters)

/// Each process says whether it has failed, and all learn of the first that has.
let private rollCall (team: Team) (failure: exn option) : exn option =
    // The code 0 says that all is well, so a failure counts as at least 1.
    let ownCode, ownMessage =
        match Option.map Exit.explain failure with
        | Some(code, message) -> max 1 code, defaultArg message ""
        | None -> 0, ""

    let codes = allGather team (float ownCode)

    match codes |> Array.tryFindIndex (fun code -> code > 0.0) with
    | None -> None
    | Some rank ->
        let message = broadcast team (if rank = team.Rank then ownMessage else "")

        match int codes[rank] with
        | Exit.Interrupted -> Some(OperationCanceledException() :> exn)
        | code -> Some(PeerException(code, $"In process {rank} of 0 to {team.Size - 1}: {message}") :> exn)

/// Runs `lead` in the first process and `follow` in the others, as the current team. `lead` gets a function that lets
/// the others go before it goes on alone. Only the first process fails, and it does so for any.
///
/// A roll call comes before every sum, and one at the end. A process that fails goes straight to its next roll call,
/// so nobody waits for a sum that never comes.
let run (world: Team, leave: unit -> unit) (lead: (unit -> unit) -> unit) (follow: unit -> unit) : unit =
    let alone = Team.Current
    let isTogether = ref true

    // This holds a roll call, leaves MPI after the last one or after a failure, and raises another process's failure.
    let meet (failure: exn option) (isLast: bool) =
        let first = if isTogether.Value then rollCall world failure else None

        if isTogether.Value && (isLast || first.IsSome) then
            isTogether.Value <- false
            leave ()

        if failure.IsNone then
            Option.iter raise first

    let sum (values: float[]) (count: int) =
        meet None false
        world.Sum.Invoke(values, count)

    let dismiss () =
        Team.Current <- alone
        meet None true

    try
        Team.Current <- Team(world.Rank, world.Size, sum)
        if world.Rank = 0 then lead dismiss else follow ()
        dismiss ()
    with failure ->
        Team.Current <- alone
        meet (Some failure) true

        if world.Rank = 0 then
            reraise ()

/// Refuses a state that the team cannot train together. Only gradients are exchanged, so all else must start equal.
let requireSame (state: TrainingState) : unit =
    let team = Team.Current

    if team.Size > 1 then
        if not (state.Inner :? MatchingState) then
            Command.refuse "Only the methods node and tipf share their work among processes. Leave out --mpi."

        let encoder = RunEncoder(SkipsCaches = true)
        let description = Encoding.UTF8.GetBytes $"{VectorUnit.Bytes} {(encoder.State state).ToJsonString()}"
        let hash = SHA256.HashData(Array.append description (encoder.Data.ToBytes()))
        let fingerprints = allGather team (float (BitConverter.ToUInt32 hash))

        match fingerprints |> Array.tryFindIndex ((<>) fingerprints[0]) with
        | Some rank ->
            Command.refuse (
                $"Process {rank} would start from another state than process 0. "
                + "All need the same command, the same files and the same kind of processor."
            )
        | None -> ()
