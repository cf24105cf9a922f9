/// `scvm marginal`.
module internal Scvm.Cli.Marginals

open Argu
open Scvm

[<Literal>]
let private GridSteps = 100

[<RequireQualifiedAccess>]
type Argument =
    | [<MainCommand; ExactlyOnce>] Folder of DIR: string
    | [<Unique>] Time of T: string
    | [<ExactlyOnce>] Of of FORMULA: string
    | At of VALUE: string
    | Quantile of Q: string
    | [<Unique>] Count of N: string
    | [<Unique>] Seed of N: string
    | [<Unique>] Out of FILE: string

    interface IArgParserTemplate with
        member this.Usage =
            match this with
            | Folder _ -> SavedRun.FolderHelp
            | Time _ -> "the time of the law; by default the final time."
            | Of _ -> "a scalar formula in the variables, the parameters and t."
            | At _ -> "a value of the formula to give a row for; repeat it for more."
            | Quantile _ -> "a probability, such as 0.95, whose value gets a row; repeat it for more."
            | Count _ -> "the number of points, where they must be drawn; 100000 by default."
            | Seed _ -> SavedRun.SeedHelp
            | Out _ -> SavedRun.CsvHelp

let private row (marginal: Marginal) (value: Measurement) : obj list =
    let density = marginal.Density value.Value
    let cdf = marginal.Cdf value.Value
    [ value.Value; density.Value; cdf.Value; value.StandardError; density.StandardError; cdf.StandardError ]

let execute (terminal: Terminal) (arguments: ParseResults<Argument>) : unit =
    let solution = SavedRun.load terminal (arguments.GetResult Argument.Folder)
    let formula = SavedRun.formula solution (arguments.GetResult Argument.Of)

    let time =
        match arguments.TryGetResult Argument.Time with
        | Some text -> SavedRun.time solution text
        | None -> solution.Time

    let key = SavedRun.key (arguments.TryGetResult Argument.Seed)

    let count =
        match arguments.TryGetResult Argument.Count with
        | Some text -> int (Command.whole "--count" 2L Metrics.MostCoordinates text)
        | None -> min Marginal.DefaultCount (Metrics.MostCoordinates / solution.Dimension)

    // The law is computed only when it is needed, so that a mistyped --at is refused at once.
    let marginal = lazy (Marginal.Of(solution, time, formula, key, count))

    let asked =
        [ for argument in arguments.GetAllResults() do
              match argument with
              | Argument.At text -> Measurement(Command.number "--at" text, 0.0)
              | Argument.Quantile text -> Command.number "--quantile" text |> marginal.Value.Quantile
              | _ -> () ]

    let values =
        if asked.IsEmpty then
            [ for value in marginal.Value.Grid GridSteps -> Measurement(value, 0.0) ]
        else
            asked

    let names = [ "value"; "density"; "cdf"; "value_standard_error"; "density_standard_error"; "cdf_standard_error" ]
    let rows = List.map (row marginal.Value) values
    SavedRun.writeCells terminal (arguments.TryGetResult Argument.Out) names rows
