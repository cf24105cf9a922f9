/// Teams whose members are threads of this process.
module Scvm.PropertyTests.ClusterTests

open System
open System.Threading
open System.Threading.Tasks
open Expecto
open Scvm
open Scvm.Cli
open Scvm.Experiments
open Scvm.PropertyTests.Check

/// What each member gives. One that waits in vain for the others fails.
let private inTeam (size: int) (work: Team -> 'T) : 'T[] =
    use barrier = new Barrier(size)
    let offers: float[][] = Array.zeroCreate size

    let meet () = Expect.isTrue (barrier.SignalAndWait(TimeSpan.FromMinutes 2.0)) "all members meet"

    let sum (rank: int) (values: float[]) (count: int) =
        offers[rank] <- Array.truncate count values
        meet ()
        (offers |> Array.reduce (Array.map2 (+))).CopyTo(values, 0)
        meet ()

    let start rank =
        Task.Factory.StartNew((fun () -> work (Team(rank, size, sum rank))), TaskCreationOptions.LongRunning)

    Task.WhenAll(Array.init size start).GetAwaiter().GetResult()

let private x = Var.position 3
let private r = Var.difference 3

let private experiment (equation: Equation) =
    equation + Equation.drift (x - x ** 3.0) + Equation.diffusion 0.4
    |> Experiment.create (Distribution.gaussian [ 0.3; -0.1; 0.5 ] 0.2) 0.5
    |> Experiment.withPrecision Precision.Bits64
    |> Experiment.withWidth 8
    |> Experiment.withDepth 1
    |> Experiment.withBatch 23
    |> Experiment.withTimes 3
    |> Experiment.withIterations 4

let private local = lazy (experiment (Equation.drift (mean x - x)))

let private weightsAfterTraining (experiment: Experiment) (team: Team) =
    Team.Current <- team
    let start = Pipeline.init experiment

    // A state keeps the team that set it up, so its stages never call another.
    Team.Current <- Team(0, 1, fun _ _ -> failtest "a stage used the thread's team")
    Pipeline.weights (Seq.last (Pipeline.steps start))

let private agreesWithin (tolerance: float) (experiment: Experiment) =
    let alone = inTeam 1 (weightsAfterTraining experiment) |> Array.exactlyOne
    let shared = inTeam 2 (weightsAfterTraining experiment)
    Expect.equal shared[1] shared[0] "the members hold the same bits"
    allClose tolerance "the weights" alone shared[0]

    let neverSums = Team(0, 2, fun _ _ -> ())
    let halfBatch () = inTeam 1 (fun _ -> weightsAfterTraining experiment neverSums) |> Array.exactlyOne
    catches "A share without the sum" (fun () -> allClose tolerance "the weights" alone (halfBatch ()))

/// Two processes round their sums in another order than one. SOAP magnifies that along axes which its first few
/// gradients barely determine, and Adam does not.
let private agreesWithOneProcess (experiment: Experiment) =
    let byAdam = Training.withOptimiser (Optimiser.adam 0.6 0.98) Training.auto
    agreesWithin 1e-8 (Experiment.withTraining byAdam experiment)
    agreesWithin 1e-3 experiment

/// The exit code and message of each of three members that all do the same work.
let private outcomes (work: int -> unit) =
    inTeam 3 (fun team ->
        let leavings = ref 0
        let leave () = leavings.Value <- leavings.Value + 1

        let outcome =
            try
                Cluster.run (team, leave) (fun _ -> work 0) (fun () -> work team.Rank)

                0, None
            with failure ->
                Exit.explain failure

        Expect.equal (leavings.Value, Team.Current.Size) (1, 1) "it leaves the team, once"
        outcome)

/// Takes part in two sums, unless it is the one to fail after this many.
let private failing (culprit: int) (sums: int) (failure: exn) (rank: int) =
    for taken in 0..2 do
        if rank = culprit && taken = sums then
            raise failure
        elif taken < 2 then
            Team.Current.Agree 1.0 |> ignore

[<Tests>]
let tests =
    testList
        "Cluster"
        [ test "two members train as one does, with probes" {
              agreesWithOneProcess (local.Value |> Experiment.withDivergence Divergence.Probes)
          }

          test "two members train as one does, with mean-field terms" {
              agreesWithOneProcess (
                  experiment (Equation.interaction (exp (-(dot r r))) + Equation.drift (-x * expect (x * x)))
              )
          }

          test "two members train an invertible flow as one does" {
              agreesWithOneProcess (local.Value |> Experiment.withMethod Method.Tipf)
          }

          test "shares cover a batch exactly, and one that is too small is refused" {
              let shares = [ for rank in 0..4 -> Team(rank, 5, null).Share 13 ]

              let covered =
                  [ for struct (first, count) in shares do
                        yield! [ first .. first + count - 1 ] ]

              Expect.equal covered [ 0..12 ] "the paths"
              refuses [ "solver.batch"; "5 processes" ] (fun () -> Team(0, 5, null).Share 4)
          }

          test "a failure of any member at any moment ends all, and the first reports it" {
              for culprit, sums in List.allPairs [ 0..2 ] [ 0..2 ] do
                  let message = (if culprit = 0 then "" else $"In process {culprit} of 0 to 2: ") + "θ is lost."
                  let failed = outcomes (failing culprit sums (NumericalException "θ is lost."))
                  Expect.equal failed [| 3, Some message; 0, None; 0, None |] "after a failure"
                  let interrupted = outcomes (failing culprit sums (OperationCanceledException()))
                  Expect.equal interrupted [| 130, None; 0, None; 0, None |] "after Ctrl-C"
          }

          test "members must start from the same state" {
              let same = Pipeline.init local.Value
              let other = Pipeline.init { local.Value with Seed = 1L }
              Expect.allEqual (outcomes (fun _ -> Cluster.requireSame same)) (0, None) "the same state"
              let code, message = (outcomes (fun rank -> Cluster.requireSame (if rank = 2 then other else same)))[0]
              Expect.equal code 2 "the exit code"
              Expect.stringContains message.Value "Process 2 would start from another state" "the message"
          } ]
