namespace Scvm.Experiments

open System
open Scvm
open Scvm.Experiments.Reading

/// <summary>A ready-made experiment.</summary>
/// <example><code>
/// for preset in Presets.all do
///     printfn $"{preset.Name}: {preset.Summary}"
/// </code></example>
type Preset = { Name: string; Summary: string }

/// <summary>
/// The paper's experiments. Each is a commented experiment file; the override `dimension=N` draws its numbers anew.
/// </summary>
/// <example><code>let stiff = Presets.ou 5 |> Experiment.withRecipe Recipe.Paper</code></example>
[<RequireQualifiedAccess>]
module Presets =
    /// The dimensions that a preset can have.
    type private Dimensions = { Least: int; Usual: int; Most: int }

    [<NoEquality; NoComparison>]
    type private Template = { Preset: Preset; Dimensions: Dimensions; Write: int -> string }

    let private templates () =
        let anyDimension usual = { Least = 1; Usual = usual; Most = Limits.Dimension }
        let only dimension = { Least = dimension; Usual = dimension; Most = dimension }

        let template name dimensions write summary =
            { Preset = { Name = name; Summary = summary }; Dimensions = dimensions; Write = write }

        [ "Flow towards ten Gaussians (any dimension; 10 by default)"
          |> template "mixture" (anyDimension 10) PaperExperiments.mixture
          "Stiff Ornstein-Uhlenbeck process (any dimension; 10 by default)"
          |> template "ou" (anyDimension 10) PaperExperiments.ou
          "Porous medium equation (any dimension; 1 by default)"
          |> template "porous" (anyDimension 1) PaperExperiments.porous
          "Particles chase a circling trap (dimension 2 or 3)"
          |> template "moving-trap" { Least = 2; Usual = 2; Most = 3 } PaperExperiments.movingTrap
          template "flock" (only 2) PaperExperiments.flock "A flock swells and gathers around its own mean"
          template "obstacles" (only 2) PaperExperiments.obstacles "A flow splashes against three obstacles"
          template "digits" (only 2) PaperExperiments.digits "The digits 1, 2 and 3 in turn, by Fokker-Planck flows"
          template "hands" (only 3) PaperExperiments.hands "A hand bends and becomes a ball, by optimal transport" ]

    /// Every preset, in the paper's order.
    let all: Preset list = templates () |> List.map _.Preset

    let private find (name: string) : Template =
        match templates () |> List.tryFind (fun template -> Keys.same template.Preset.Name name) with
        | Some template -> template
        | None ->
            let names = List.map _.Name all
            let listing = String.Join(", ", names) + "." + Spelling.Suggestion(name, names)
            raise (InputException $"There is no preset {InputFile.Quote name}. The presets are {listing}")

    /// The value of an override, if it is one of the dimension.
    let private dimensionIn (setting: string) : Node option =
        match Overrides.read setting with
        | [ key ], node when Keys.same key "dimension" -> Some node
        | _ -> None

    let private checkedDimension (template: Template) (node: Node) : int =
        let size = Document.dimensionOf node
        let allowed = template.Dimensions

        if size < allowed.Least || size > allowed.Most then
            let sizes = String.Join(" or ", [ allowed.Least .. allowed.Most ])
            Node.fail node $"The preset '{template.Preset.Name}' has dimension {sizes}, not {size}."

        size

    /// The preset's origin, its text in the dimension that the overrides ask for, and the other overrides.
    let private write (name: string) (overrides: string list) : Origin * string * string list =
        let template = find name

        let dimension =
            match List.choose dimensionIn overrides |> List.tryLast with
            | Some node -> checkedDimension template node
            | None -> template.Dimensions.Usual

        let origin = { Name = "preset " + template.Preset.Name; Folder = ""; HasLines = true }
        let text = (template.Write dimension).ReplaceLineEndings "\n"
        let others = List.filter (dimensionIn >> Option.isNone) overrides
        origin, text, others

    /// <summary>The experiment, with overrides as in `ExperimentFile.load`.</summary>
    /// <example><code>let rising = Presets.load "moving-trap" [ "dimension=3"; "parameters.a=2" ]</code></example>
    let load (name: string) (overrides: string list) : Experiment =
        let origin, text, others = write name overrides
        Document.read origin others text

    /// The commented file that reads as the same experiment as `load` gives, if it is saved in the current folder.
    let text (name: string) (overrides: string list) : string =
        let origin, text, others = write name overrides

        if others.IsEmpty then
            text
        else
            // Reading refuses overrides that would leave a file which cannot be run.
            Document.read origin others text |> ignore
            Toml.parse origin text |> Overrides.apply others |> PresetText.rewrite text

    let private sized (name: string) (dimension: int) = load name [ "dimension=" + string dimension ]

    /// The flow from a wide Gaussian towards a mixture of ten. The paper goes from 10 to 60 dimensions.
    let mixture (dimension: int) : Experiment = sized "mixture" dimension

    /// A stiff Ornstein-Uhlenbeck process. The paper goes up to 60 dimensions.
    let ou (dimension: int) : Experiment = sized "ou" dimension

    /// The porous medium equation from Barenblatt's profile. The paper goes from 1 to 6 dimensions.
    let porous (dimension: int) : Experiment = sized "porous" dimension

    /// Particles in a circling trap, in 2 or 3 dimensions.
    let movingTrap (dimension: int) : Experiment = sized "moving-trap" dimension

    /// A flock that interacts through its own mean.
    let flock () : Experiment = load "flock" []

    /// A flow that splashes against three obstacles.
    let obstacles () : Experiment = load "obstacles" []

    /// The digits 1, 2 and 3 as keyframes by score.
    let digits () : Experiment = load "digits" []

    /// A bent hand and a ball as keyframes by transport, from a flat hand.
    let hands () : Experiment = load "hands" []
