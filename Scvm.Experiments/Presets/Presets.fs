namespace Scvm.Experiments

open System
open Scvm
open Scvm.Experiments.Reading

/// A ready-made experiment.
type Preset = { Name: string; Summary: string }

/// The paper's experiments. Each is a commented experiment file; the override `dimension=N` draws its numbers anew.
[<RequireQualifiedAccess>]
module Presets =
    [<NoEquality; NoComparison>]
    type private Template = { Preset: Preset; Least: int; Usual: int; Most: int; Write: int -> string }

    let private templates () =
        let template name (least, usual, most) write summary =
            { Preset = { Name = name; Summary = summary }
              Least = least
              Usual = usual
              Most = most
              Write = write }

        [ template
              "mixture"
              (1, 10, Limits.Dimension)
              PaperExperiments.mixture
              "Flow towards ten Gaussians (any dimension; 10 by default)"
          template
              "ou"
              (1, 10, Limits.Dimension)
              PaperExperiments.ou
              "Stiff Ornstein-Uhlenbeck process (any dimension; 10 by default)"
          template
              "porous"
              (1, 1, Limits.Dimension)
              PaperExperiments.porous
              "Porous medium equation (any dimension; 1 by default)"
          template
              "moving-trap"
              (2, 2, 3)
              PaperExperiments.movingTrap
              "Particles chase a circling trap (dimension 2 or 3)"
          template "flock" (2, 2, 2) PaperExperiments.flock "A flock swells and gathers around its own mean"
          template "obstacles" (2, 2, 2) PaperExperiments.obstacles "A flow splashes against three obstacles"
          template "digits" (2, 2, 2) PaperExperiments.digits "The digits 1, 2 and 3 in turn, by Fokker-Planck flows"
          template "hands" (3, 3, 3) PaperExperiments.hands "A hand bends and becomes a ball, by optimal transport" ]

    /// Every preset, in the paper's order.
    let all: Preset list = templates () |> List.map _.Preset

    /// The text in the dimension that the overrides ask for, and the other overrides.
    let private write (name: string) (overrides: string list) : Origin * string * string list =
        let template =
            match templates () |> List.tryFind (fun template -> Keys.same template.Preset.Name name) with
            | Some template -> template
            | None ->
                let names = List.map _.Name all
                let listing = String.Join(", ", names) + "." + Spelling.Suggestion(name, names)
                raise (InputException $"There is no preset {InputFile.Quote name}. The presets are {listing}")

        let sizeIn setting =
            match Overrides.read setting with
            | [ key ], node when Keys.same key "dimension" -> Some node
            | _ -> None

        let dimension =
            match List.choose sizeIn overrides |> List.tryLast with
            | None -> template.Usual
            | Some node ->
                match Document.dimensionOf node with
                | size when size >= template.Least && size <= template.Most -> size
                | size ->
                    let sizes = String.Join(" or ", [ template.Least .. template.Most ])
                    Node.fail node $"The preset '{template.Preset.Name}' has dimension {sizes}, not {size}."

        { Name = "preset " + template.Preset.Name; Folder = ""; HasLines = true },
        (template.Write dimension).ReplaceLineEndings "\n",
        List.filter (sizeIn >> Option.isNone) overrides

    /// The experiment, with overrides as in `ExperimentFile.load`.
    let load (name: string) (overrides: string list) : Experiment =
        let origin, text, others = write name overrides
        Document.read origin others text

    /// The commented file that reads as the same experiment as `load` gives, if it is saved in the current folder.
    let text (name: string) (overrides: string list) : string =
        let origin, text, others = write name overrides

        if others.IsEmpty then
            text
        else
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
