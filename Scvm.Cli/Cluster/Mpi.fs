/// The system's MPI library, which is loaded only when it is asked for.
module internal Scvm.Cli.Mpi

open System
open System.Runtime.InteropServices
open Scvm

// A handle is a pointer in Open MPI and an int in MPICH. On 64-bit systems either travels in one argument slot.
type private Start = delegate of nativeint * nativeint * int * byref<int> -> int
type private Query = delegate of nativeint * byref<int> -> int
type private Reduce = delegate of nativeint * nativeint * int * nativeint * nativeint * nativeint -> int
type private Finish = delegate of unit -> int

/// The constants of mpi.h, which the two families of libraries define differently.
type private Constants = { World: nativeint; Double: nativeint; Sum: nativeint; InPlace: nativeint }

/// Only the thread that started MPI calls it.
[<Literal>]
let private Funneled = 1

/// An environment variable, unless it is unset or empty.
let private variable (name: string) = Environment.GetEnvironmentVariable name |> Option.ofObj |> Option.filter ((<>) "")

let private load () =
    let openMpi = [ "libmpi.so.40"; "libmpi.40.dylib" ]
    let mpich = [ "libmpich.so.12"; "libmpi.so.12"; "libmpi.12.dylib" ]

    // MPICH's launchers set PMI_RANK, so its libraries are then tried first.
    let names =
        match variable "SCVM_MPI_LIBRARY", variable "PMI_RANK" with
        | Some chosen, _ -> [ chosen ]
        | None, Some _ -> mpich @ openMpi
        | None, None -> openMpi @ mpich

    let tryLoad (name: string) =
        match NativeLibrary.TryLoad name with
        | true, library when fst (NativeLibrary.TryGetExport(library, "MPI_Allreduce")) -> Some library
        | _ -> None

    match List.tryPick tryLoad names with
    | Some library when Environment.Is64BitProcess -> library
    | _ ->
        Command.refuse (
            $"""--mpi needs a 64-bit MPI library, but found none as {String.concat " or " names}. """
            + "Install Open MPI or MPICH, or set SCVM_MPI_LIBRARY to the library's path."
        )

/// Open MPI's handles are the addresses of exported objects. MPICH's are fixed numbers.
let private constantsOf (library: nativeint) =
    match NativeLibrary.TryGetExport(library, "ompi_mpi_comm_world") with
    | true, world ->
        { World = world
          Double = NativeLibrary.GetExport(library, "ompi_mpi_double")
          Sum = NativeLibrary.GetExport(library, "ompi_mpi_op_sum")
          InPlace = 1n }
    | _ -> { World = 0x44000000n; Double = 0x4c00080bn; Sum = 0x58000003n; InPlace = -1n }

let private export<'T> (library: nativeint) (name: string) : 'T =
    Marshal.GetDelegateForFunctionPointer<'T>(NativeLibrary.GetExport(library, name))

let private check (code: int) =
    if code <> 0 then
        raise (InvalidOperationException $"MPI gave the error code {code}.")

/// Under the launcher of another MPI, each process would believe itself alone.
let private requireLauncherFits (size: int) =
    match List.tryPick variable [ "OMPI_COMM_WORLD_SIZE"; "PMI_SIZE"; "SLURM_STEP_NUM_TASKS" ] with
    | Some launched when size = 1 && launched <> "1" ->
        Command.refuse (
            $"{launched} processes were started, but the MPI library sees only one. "
            + "Use the library's own launcher, or set SCVM_MPI_LIBRARY to the launcher's library."
        )
    | _ -> ()

/// The runtime has threads of its own, so a library that allows only one may fail at any later call.
let private requireThreads (granted: int) =
    if granted < Funneled then
        Command.refuse (
            "The MPI library grants only MPI_THREAD_SINGLE, but Scvm needs MPI_THREAD_FUNNELED. "
            + "Use a build of it that supports threads."
        )

/// Starts MPI. Gives the team of all processes, and the function with which each must leave it.
let join () : Team * (unit -> unit) =
    let library = load ()
    let constants = constantsOf library
    let reduce = export<Reduce> library "MPI_Allreduce"
    let mutable provided = 0
    let start = export<Start> library "MPI_Init_thread"
    check (start.Invoke(0n, 0n, Funneled, &provided))
    requireThreads provided

    let query name =
        let mutable answer = 0
        check ((export<Query> library name).Invoke(constants.World, &answer))
        answer

    let sum (values: float[]) (count: int) =
        let pin = GCHandle.Alloc(values, GCHandleType.Pinned)

        try
            let first = pin.AddrOfPinnedObject()
            check (reduce.Invoke(constants.InPlace, first, count, constants.Double, constants.Sum, constants.World))
        finally
            pin.Free()

    let team = Team(query "MPI_Comm_rank", query "MPI_Comm_size", sum)
    requireLauncherFits team.Size
    let leave () = check ((export<Finish> library "MPI_Finalize").Invoke())
    team, leave
