/// One experiment for each method of `scvm compare`, from shared settings and those for one method.
module internal Scvm.Cli.Entrants

open System
open Scvm
open Scvm.Baselines
open Scvm.Experiments
open Scvm.Experiments.Reading

let word (method: Method) : string = StoredOptions.Word method

/// The method that an override is for, if it names one, and the override itself.
let private addressed (methods: Method list) (setting: string) =
    let key = setting.Split('=') |> Array.head

    match key.IndexOf ':' with
    | -1 -> None, setting
    | colon when key.Substring(colon + 1).StartsWith("solver.", StringComparison.Ordinal) ->
        let compared = [ for method in methods -> word method, method ]
        let method = Command.choice "The method in --set" compared (setting.Substring(0, colon))
        Some method, setting.Substring(colon + 1)
    | _ -> Command.refuse $"All methods solve the same problem, so '{setting}' may only change a key of the solver."

/// The key of the table [solver] that an override changes, if any.
let private solverKey (setting: string) =
    match fst (Overrides.read setting) with
    | [ table; key ] when Keys.same table "solver" -> List.tryFind (Keys.same key) Keys.solver
    | _ -> None

/// Each method takes those of the shared options that it uses, and then its own.
let experiments (source: string) (settings: string list) (methods: Method list) : Experiment list =
    let overrides = List.map (addressed methods) settings
    let given owner = overrides |> List.filter (fst >> (=) owner) |> List.map snd
    let options, others = given None |> List.partition (solverKey >> Option.isSome)
    let basis = Authoring.load others source

    // The file's own options become overrides too, so that each method can take only those that it uses.
    let shared =
        [ for entry in StoredOptions.Write basis.Options -> $"solver.{entry.Key}={entry.Value.ToJsonString()}" ]
        @ options

    let suits setting method = solverKey setting |> Option.forall (fun key -> Admission.Uses(method, key))

    for setting in shared do
        if not (List.exists (suits setting) methods) then
            Command.refuse $"{setting} has no meaning for any of these methods. Leave it out."

    if List.exists (solverKey >> (=) (Some "method")) (List.map snd overrides) then
        Command.refuse "--methods chooses the methods, so --set cannot change solver.method."

    [ for method in methods do
          let taken = shared |> List.filter (fun setting -> suits setting method)
          let own = ("solver.method=" + word method) :: given (Some method)

          // The empty table clears the file's options before the method's are set.
          let experiment = Authoring.load (others @ [ "solver={}" ] @ taken @ own) source
          { experiment with Problem = basis.Problem } ]
