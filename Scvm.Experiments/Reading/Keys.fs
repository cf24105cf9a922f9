namespace Scvm.Experiments.Reading

open System
open Scvm

/// The keys of each table, and how loosely a word may be spelt.
module internal Keys =
    let top =
        [ "title"; "variables"; "dimension"; "time"; "parameters"; "tables" ]
        @ [ "initial"; "equation"; "domain"; "solver" ]

    let equation =
        [ "drift"; "potential"; "target"; "diffusion"; "noise"; "calculus" ]
        @ [ "interaction"; "internal_energy"; "velocity"; "keyframes" ]

    let solver =
        [ "recipe"; "method"; "objective"; "divergence"; "integrator"; "tolerance"; "substeps"; "width"; "depth" ]
        @ [ "layer_norm"; "batch"; "times"; "iterations"; "learning_rate"; "precision"; "target_error"; "max_seconds" ]
        @ [ "step"; "particles"; "accuracy" ]
        @ [ "frame"; "networks" ]

    /// Neither letter case nor the way in which words are joined matters.
    let normalise (word: string) =
        word.ToLowerInvariant().Replace("_", "").Replace("-", "").Replace(" ", "").Replace('ô', 'o').Replace('ō', 'o')

    let same (a: string) (b: string) = a = b || normalise a = normalise b

    /// Where a key belongs, if it is one of another table.
    let private properPlace (word: string) =
        let isIn keys = List.exists (same word) keys

        if isIn top then
            " The key of this name belongs at the top of the file, above the first [table]."
        elif isIn equation then
            " The key of this name belongs in [equation]."
        elif isIn solver then
            " The key of this name belongs in [solver]."
        else
            ""

    /// What to do about a key that is not among the known ones.
    let advice (known: string list) (word: string) =
        let isIn keys = List.exists (same word) keys

        if isIn [ "seed" ] then
            " The seed is no part of the file: give it with --seed."
        elif isIn [ "std"; "sd"; "sigma"; "variance"; "var" ] && List.contains "covariance" known then
            " Give 'covariance', which is the square of the standard deviation."
        elif isIn [ "mass" ] then
            " It belongs in [initial]."
        else
            match Spelling.Suggestion(word, known) + properPlace word with
            | "" -> " The keys here are " + String.Join(", ", known) + "."
            | hints -> hints
