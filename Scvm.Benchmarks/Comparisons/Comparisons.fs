/// The paper's comparisons with other methods, as the tables of docs/comparisons.md.
module internal Scvm.Benchmarks.Comparisons

open System
open Scvm

let private studies =
    [ "ou", Errors.ou
      "mixture", Errors.mixture
      "porous", Errors.porous
      "trap", Errors.trap
      "obstacles", Leakage.run
      "dfe-steps", Errors.dfeSteps
      "growth", Growth.run ]

let private usage () =
    eprintfn "USAGE: dotnet run -c Release --project Scvm.Benchmarks -- comparisons [STUDY]... [OPTION]...\n"

    eprintfn $"""The studies are {String.Join(", ", List.map fst studies)}; by default all run."""
    eprintfn "--scale S   1 by default; 250 gives the paper's settings."
    eprintfn "--recipe R  auto or paper: only that recipe's rows, in every study but growth."
    eprintfn "--out DIR   keeps each finished run, so that it is not repeated; runs/comparisons by default."
    2

let run (arguments: string list) : int =
    let rec read (setup: Setup) (chosen: string list) (words: string list) =
        match words with
        | "--out" :: folder :: rest -> read { setup with Folder = folder } chosen rest
        | "--recipe" :: "auto" :: rest -> read { setup with Recipes = [ Recipe.Auto ] } chosen rest
        | "--recipe" :: "paper" :: rest -> read { setup with Recipes = [ Recipe.Paper ] } chosen rest
        | "--scale" :: text :: rest ->
            match Double.TryParse text with
            | true, scale when scale > 0.0 && scale <= 1e4 -> read { setup with Scale = scale } chosen rest
            | _ -> usage ()
        | name :: rest when List.exists (fst >> (=) name) studies -> read setup (name :: chosen) rest
        | _ :: _ -> usage ()
        | [] ->
            // Waiting threads spin, which would count as CPU time.
            Workers.Threads <- 1
            printfn $"{Markdown.machine ()} One thread, scale {setup.Scale}, seed 0."

            for name, study in studies do
                if chosen.IsEmpty || List.contains name chosen then
                    study setup

            0

    let folder = IO.Path.Combine("runs", "comparisons")
    read { Scale = 1.0; Recipes = [ Recipe.Paper; Recipe.Auto ]; Folder = folder } [] arguments
